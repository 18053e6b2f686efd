"""`backtest`."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxrsmv.arguments.cells import parameter
from jaxrsmv.arguments.frames import from_any_library
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.labels import Assets, as_pandas
from jaxrsmv.backtesting.book import Book, Costs, Decision
from jaxrsmv.backtesting.caps import cap_notes
from jaxrsmv.backtesting.charges import Charges
from jaxrsmv.backtesting.dated import check_per_period, dated_benchmark
from jaxrsmv.backtesting.easing import refuse_without_holdings
from jaxrsmv.backtesting.estimates import UnusableEstimateError, check_estimator
from jaxrsmv.backtesting.notes import remarks, troubles
from jaxrsmv.backtesting.panel import Panel, read_panel
from jaxrsmv.backtesting.probes import probed
from jaxrsmv.backtesting.schedule import EVERY, WINDOW, spelled
from jaxrsmv.backtesting.strategy import Strategy
from jaxrsmv.backtesting.walk import Walk
from jaxrsmv.calls.api import sweep_axes
from jaxrsmv.calls.pipeline import EXTREME_LEVERAGE
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.data.history import read_history
from jaxrsmv.data.market import MarketData
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.machine import progress_bar
from jaxrsmv.options import Options
from jaxrsmv.results.backtests import BacktestResult
from jaxrsmv.results.solves import recorded
from jaxrsmv.runtime.sharing import shared_call
from jaxrsmv.sizes import MAX_GRID_WEIGHTS
from jaxrsmv.storage.ledger import FAILED
from jaxrsmv.terms.keywords import Bounds, terms_of
from jaxrsmv.terms.term import Cost, Limit, PerAsset, Term

if TYPE_CHECKING:
    from narwhals.stable.v2.typing import IntoFrame

# Of any dataframe library.
Table: TypeAlias = Union[pd.DataFrame, "IntoFrame"]
Covariance: TypeAlias = ArrayLike | FactorCovariance | Table
Estimator: TypeAlias = str | Callable[[pd.DataFrame], tuple[PerAsset, Covariance]]


def backtest(
    returns: Table | ArrayLike | MarketData,
    window: int = WINDOW,
    every: int | str | Iterable[object] = EVERY,
    covariance: Estimator = "sample",
    fee: float = 0.0,
    spread: float = 0.0,
    from_holdings: bool = False,
    *,
    factors: int | None = None,
    periods_per_year: float | None = None,
    lag: int = 0,
    universe: Table | None = None,
    short_fee: float = 0.0,
    pay_costs: bool = False,
    kappa: ArrayLike = 1.0,
    epsilon: ArrayLike = 1.0,
    phi: PerAsset = 1e-3,
    method: str = "auto",
    t: float | None = None,
    bounds: tuple[PerAsset | None, PerAsset | None] | None = None,
    max_assets: ArrayLike | None = None,
    holdings: PerAsset | None = None,
    omega: Covariance | None = None,
    constraints: Limit | Sequence[Limit] | None = None,
    costs: Cost | Sequence[Cost] | None = None,
    trade_cost: PerAsset | None = None,
    benchmark: PerAsset | Table | None = None,
    budget: float = 1.0,
    goal: str = "utility",
    rate: float | pd.Series | Table = 0.0,
    options: Options | None = None,
) -> BacktestResult:
    """Rebalance through history, each time from the `window` rows before.

    A rebalance chooses among the assets of the universe that have all of those returns. In between the weights
    drift, and a missing return counts as 0. A holding that is not among them is sold at its last price. A window
    without a solution keeps the drifted weights, and is listed in `failures`.
    Ctrl-C ends the run, and returns the windows that are done.

    The keywords from `kappa` on are those of `sweep`, with lists as axes. Values per asset, and the weights that a
    `Piecewise` function gets, are for all columns of `returns`.

    Args:
        returns: simple returns, periods x assets and oldest first, with NaN where there is none; or a `MarketData`.
            A table may be of any dataframe library, with its dates in the index or in a column.
        window: the periods that each estimate is made from.
        every: the periods from one rebalance to the next; "W", "M", "Q" or "Y" to rebalance before the first row of
            each week, month, quarter or year; or dates, before the first row on or after each.
        covariance: "sample", "ledoit-wolf" or "factor", each with the sample mean; or a function from a window, as
            a DataFrame without gaps, to `(mean, cov)`. If it raises a ValueError, only that window fails.
        fee: the share of the wealth that is paid for each asset traded.
        spread: the share of the amount traded that is paid. The optimiser knows neither this nor `fee`.
        from_holdings: give the optimiser the drifted weights as `holdings`. They start from `holdings`, or from 0.
        factors: the number of factors for `covariance="factor"`.
        periods_per_year: for annual figures. By default it comes from the dates.
        lag: the rows between the end of a window and its rebalance.
        universe: who may be held: a table of booleans, dates x assets, or rows of name, first date and last date. The
            row in force is the last on or before the window's last date.
        short_fee: per period, on the value that is sold short.
        pay_costs: also pay `costs` and `trade_cost`, though not `phi`. Those on trades are paid once at each rebalance,
            from the drifted weights, and those on positions in every period.
        benchmark: weights by asset, or a table of them by date, under the same rule as `universe`.
        rate: per period: a number, or a Series by date. Cash earns it, debt pays it, and Sharpe ratios are over it.

    Raises:
        InputError: for a bad argument, or if every window is refused.
    """
    if periods_per_year is not None:
        periods_per_year = float(parameter("periods_per_year", periods_per_year, listable=False, positive=True))
    model: dict[str, Any] = {
        "kappa": kappa, "epsilon": epsilon, "phi": phi, "method": method, "t": t, "bounds": bounds,
        "max_assets": max_assets, "holdings": holdings, "omega": omega, "constraints": constraints, "costs": costs,
        "trade_cost": trade_cost, "benchmark": benchmark, "budget": budget, "goal": goal, "options": options,
    }  # fmt: skip
    rate, universe = as_pandas(from_any_library(rate)), from_any_library(universe)
    history = read_history(returns)
    table = dated_benchmark(benchmark, history.assets)
    model = read_tables(model if table is None else model | {"benchmark": None}, history.assets.labels, listable=True)
    dated = {"rate": rate, "universe": universe, "benchmark": model["benchmark"] if table is None else table}
    every = list(every) if isinstance(every, Iterator) else every
    panel, told = read_panel(history, window, every, lag, periods_per_year, dated | {"goal": str(goal)})
    check_estimator(covariance, factors)
    given = zip(Costs._fields, (fee, spread, short_fee), strict=True)
    fees = Costs._make(float(parameter(*each, listable=False)) for each in given)
    told += check_per_period("short_fee", fees.short_fee, panel.periods_per_year)
    strategy = _strategy(panel, covariance, factors, from_holdings, model)
    assets = Assets(len(panel.assets), panel.assets)
    priced = terms_of(bounds=model["bounds"], trade_cost=model["trade_cost"], costs=model["costs"])
    charges = _charges(pay_costs, priced, assets)
    told += cap_notes(panel, strategy.limits)
    for note in told:
        warnings.warn(note, stacklevel=2)
    if not from_holdings and holdings is None:
        told += _costs_from_nothing(model["costs"] or [])
    options = options or Options()
    parameters = recorded(**model | dated) | fees._asdict() | {
        "window": panel.window, "every": spelled(every), "lag": panel.lag, "from_holdings": from_holdings,
        "covariance": covariance if isinstance(covariance, str) else "function", "factors": factors,
        "pay_costs": bool(pay_costs),
    }  # fmt: skip

    start = np.zeros(assets.size)
    if from_holdings and holdings is not None:
        start = assets.vector("holdings", model["holdings"], default=0.0)
    book = Book(panel, strategy.settings, fees, charges, start)
    with ExitStack() as stack:
        terms = probed([*strategy.limits, *priced], assets, drifts=pay_costs)
        inputs = Decision._fields, panel, parameters | {"constraints": None, "costs": None}, terms, strategy.options
        journal = stack.enter_context(shared_call(inputs, options.checkpoint, timed=method == "exact"))
        bar = stack.enter_context(progress_bar(options, "backtest", total=panel.rebalances, unit="window"))
        try:
            Walk(strategy, book, journal, from_holdings).run(bar.update)
        except UnusableEstimateError as error:
            raise InputError(str(error)) from None
        except KeyboardInterrupt:
            if not book.position.done:
                raise
    return _result(strategy, book, parameters, (*history.notes, *told))


def _charges(pay_costs: bool, terms: Sequence[Term], assets: Assets) -> Charges | None:
    """`terms` are the costs and the bounds."""
    if not isinstance(pay_costs, bool | np.bool_):
        raise InputError(f"pay_costs is {pay_costs!r}. Give True or False; the costs themselves go in costs.")
    if pay_costs and all(isinstance(term, Bounds) for term in terms):
        raise InputError("pay_costs has nothing to pay. Give costs or trade_cost; a cost for each trade goes in fee.")
    return Charges.of(terms, assets) if pay_costs else None


def _costs_from_nothing(costs: Sequence[Cost]) -> list[str]:
    return [
        f"The optimiser counted {title} from an empty portfolio in every window. Set from_holdings=True."
        for title in dict.fromkeys(cost.title for cost in costs if cost.follows_holdings)
    ]


def _strategy(
    panel: Panel, covariance: Estimator, factors: int | None, from_holdings: bool, given: dict[str, Any]
) -> Strategy:
    """Refuse at once what no window could accept."""
    if not isinstance(from_holdings, bool | np.bool_):
        raise InputError(f"from_holdings is {from_holdings!r}. Give True or False; first weights go in holdings.")
    model = dict(given)
    if from_holdings and model.get("holdings") is None:
        model["holdings"] = np.zeros(len(panel.assets))
    axes = sweep_axes(panel.assets, **model)
    if model["holdings"] is None:
        refuse_without_holdings(model["constraints"] or [], float(model["budget"]))
    options = replace(model.pop("options", None) or Options(), checkpoint=None, progress=False)
    strategy = Strategy(panel, covariance, factors, model, axes, options, threading.Event())
    if (size := panel.rebalances * strategy.settings * len(panel.assets)) > MAX_GRID_WEIGHTS:
        raise InputError(
            f"The backtest would keep {size:,} weights, and the limit is {MAX_GRID_WEIGHTS:,}. "
            "Use a coarser grid, rebalance less often, or run it in parts."
        )
    return strategy


def _result(strategy: Strategy, book: Book, parameters: dict[str, Any], told: tuple[str, ...]) -> BacktestResult:
    panel, ledger, done = strategy.panel, book.ledger(), book.position.done
    if done == panel.rebalances and (ledger.trading["status"][:, :-1] == FAILED).all():
        raise InputError(f"No window could be solved. For the rebalance of {panel.date(done - 1)}: {book.reasons[-1]}")
    if notes := list(troubles(panel, ledger, book.reasons)):
        warnings.warn(" ".join(notes), ConvergenceWarning, stacklevel=3)
    if (leverage := max(np.abs(weights).sum(axis=1).max() for weights in ledger.weights)) > EXTREME_LEVERAGE:
        notes.append(
            f"Gross leverage is extreme: up to {leverage:,.0f} times the wealth. "
            "Raise epsilon or kappa, set bounds, or shrink the covariance."
        )
        warnings.warn(notes[-1], LeverageWarning, stacklevel=3)
    return BacktestResult(
        axes=strategy.axes,
        assets=panel.assets,
        periods_per_year=panel.periods_per_year,
        notes=(*told, *notes, *remarks(book, ledger)),
        interrupted=done < panel.rebalances,
        parameters=parameters,
        _dates=panel.dates[panel.rows[0] :][: len(ledger.returns)],
        _rows=panel.rows[:done] - panel.rows[0],
        _reasons=tuple(book.reasons[:done]),
        _ledger=ledger,
    )
