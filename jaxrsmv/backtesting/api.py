"""`backtest`."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxrsmv.arguments.axes import read_axes
from jaxrsmv.arguments.cells import parameter
from jaxrsmv.axis import Axis, for_each_level
from jaxrsmv.backtesting.book import Costs as Fees
from jaxrsmv.backtesting.book import Decision
from jaxrsmv.backtesting.estimates import UnusableEstimateError
from jaxrsmv.backtesting.outcome import result_of
from jaxrsmv.backtesting.panel import check_history
from jaxrsmv.backtesting.schedule import EVERY, WINDOW, spelled, whole
from jaxrsmv.backtesting.variants import Variant, inputs_of, read_variants, tracks_of, with_tables
from jaxrsmv.backtesting.walk import Walk
from jaxrsmv.calls.reading import read_options
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.data.history import read_history
from jaxrsmv.data.market import MarketData
from jaxrsmv.errors import InputError
from jaxrsmv.hints import Costs, Levels, Limits, Sides
from jaxrsmv.machine import progress_bar
from jaxrsmv.options import Options
from jaxrsmv.results.backtests import BacktestResult
from jaxrsmv.results.solves import recorded
from jaxrsmv.runtime.sharing import shared_call
from jaxrsmv.terms.term import Cost, PerAsset

if TYPE_CHECKING:
    from narwhals.stable.v2.typing import IntoFrame

# Of any dataframe library.
Table: TypeAlias = Union[pd.DataFrame, "IntoFrame"]
Covariance: TypeAlias = ArrayLike | FactorCovariance | Table
Estimator: TypeAlias = str | Callable[[pd.DataFrame], tuple[PerAsset, Covariance]]


def backtest(
    returns: Table | ArrayLike | MarketData,
    window: int | Axis = WINDOW,
    every: int | str | Iterable[object] = EVERY,
    covariance: Estimator = "sample",
    fee: float | Axis = 0.0,
    spread: float | Axis = 0.0,
    from_holdings: bool = False,
    *,
    factors: int | Axis | None = None,
    periods_per_year: float | None = None,
    lag: int | Axis = 0,
    universe: Table | None = None,
    short_fee: float | Axis = 0.0,
    pay_costs: bool = False,
    index: pd.Series | Table | ArrayLike | None = None,
    choose: int | None = None,
    kappa: Levels = 1.0,
    epsilon: Levels = 1.0,
    phi: PerAsset = 1e-3,
    method: str = "auto",
    t: float | Axis | None = None,
    bounds: Sides | Axis | None = None,
    max_assets: Levels | None = None,
    holdings: PerAsset | None = None,
    omega: Covariance | Axis | None = None,
    constraints: Limits | Axis | None = None,
    costs: Costs | Axis | None = None,
    trade_cost: PerAsset | None = None,
    benchmark: PerAsset | Table | None = None,
    budget: float | Axis = 1.0,
    goal: str = "utility",
    rate: float | pd.Series | Table | Axis = 0.0,
    options: Options | None = None,
) -> BacktestResult:
    """Rebalance through history, each time from the `window` rows before.

    A rebalance chooses among the assets of the universe that have all of those returns. In between the weights
    drift, and a missing return counts as 0. A holding that is not among them is sold at its last price. A window
    without a solution keeps the drifted weights, and is listed in `failures`.
    Ctrl-C ends the run, and returns the windows that are done.

    The keywords from `kappa` on are those of `sweep`, with its lists and axes. An `Axis` may also stand for `window`,
    `lag`, `factors`, `fee`, `spread` and `short_fee`. All settings are tested on the same rows, those after the longest
    window. Values per asset, and the weights that a `Piecewise` function gets, are for all columns of `returns`.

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
        index: an index's returns by date, as the benchmark where its weights are not known. A `covariance` function
            gets them as the window's last column.
        choose: also hold, from each rebalance on, the setting with the best Sharpe ratio over so many tested rows
            before it, and pay for each switch. Until there are so many, hold equal weights. See `chosen` in the result.
        benchmark: weights by asset, or a table of them by date, under the same rule as `universe`.
        rate: per period: a number, or a Series by date. Cash earns it, debt pays it, and Sharpe ratios are over it.

    Raises:
        InputError: for a bad argument, or if every window is refused.

    >>> returns = np.random.default_rng(0).normal(0.01, 0.05, (60, 3))
    >>> run = backtest(returns, window=24, every=12, epsilon=[0.5, 1.0], spread=0.001, periods_per_year=12)
    >>> run.returns.shape, len(run.summary())
    ((36, 2), 3)
    """
    if periods_per_year is not None:
        periods_per_year = float(parameter("periods_per_year", periods_per_year, positive=True))
    every = list(every) if isinstance(every, Iterator) else every
    given: dict[str, Any] = {
        "window": window, "every": every, "covariance": covariance, "fee": fee, "spread": spread,
        "from_holdings": from_holdings, "factors": factors, "periods_per_year": periods_per_year, "lag": lag,
        "universe": universe, "short_fee": short_fee, "pay_costs": pay_costs, "index": index, "choose": choose,
        "kappa": kappa, "epsilon": epsilon, "phi": phi, "method": method, "t": t, "bounds": bounds,
        "max_assets": max_assets, "holdings": holdings, "omega": omega, "constraints": constraints, "costs": costs,
        "trade_cost": trade_cost, "benchmark": benchmark, "budget": budget, "goal": goal, "rate": rate,
        "options": options,
    }  # fmt: skip
    history = read_history(returns)
    history = history._replace(values=np.ascontiguousarray(history.values))
    check_history(history)
    axes = read_axes(given, history.assets.labels)
    axes.check_size(history.assets.size)
    axes = replace(axes, keywords=with_tables(axes.keywords, history.assets))
    choose = None if choose is None else whole("choose", choose, 2)
    variants = read_variants(history, axes)
    axes = axes.with_levels(variants[0].grid.axes)
    told = list(dict.fromkeys(note for variant in variants for note in variant.doubts))
    for note in told:
        warnings.warn(note, stacklevel=2)
    told += _costs_from_nothing(variants)

    options, tracks = read_options(options), tracks_of(variants, axes.keywords)
    with ExitStack() as stack:
        inputs = Decision._fields, from_holdings, pay_costs, [inputs_of(each, drifts=pay_costs) for each in variants]
        journal = stack.enter_context(shared_call(inputs, options.checkpoint, timed=method == "exact"))
        walk = Walk(tracks, journal, from_holdings)
        bar = stack.enter_context(progress_bar(options, "backtest", total=walk.total, unit="window"))
        try:
            walk.run(bar.update)
        except UnusableEstimateError as error:
            raise InputError(str(error)) from None
        except KeyboardInterrupt:
            if not all(variant.book.position.done for variant in variants):
                raise
    return result_of(variants, axes, _parameters(axes.as_given() | {"choose": choose}), (*history.notes, *told))


def _parameters(given: dict[str, Any]) -> dict[str, Any]:
    parameters = recorded(**{name: value for name, value in given.items() if name != "periods_per_year"})
    kinds = dict.fromkeys(Fees._fields, float) | {"window": int, "lag": int, "pay_costs": bool}
    parameters |= {name: for_each_level(kind)(given[name]) for name, kind in kinds.items()}
    estimator = given["covariance"] if isinstance(given["covariance"], str) else "function"
    return parameters | {"every": spelled(given["every"]), "covariance": estimator}


def _costs_from_nothing(variants: Sequence[Variant]) -> list[str]:
    terms = [term for each in variants if each.strategy.model["holdings"] is None for term in each.terms]
    return [
        f"The optimiser counted {title} from an empty portfolio in every window. Set from_holdings=True."
        for title in dict.fromkeys(term.title for term in terms if isinstance(term, Cost) and term.follows_holdings)
    ]
