"""`backtest`."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.cells import parameter
from jaxrsmv.arguments.frames import from_any_library
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.labels import Assets, as_pandas
from jaxrsmv.backtesting.book import Book, Costs, Decision
from jaxrsmv.backtesting.caps import cap_notes
from jaxrsmv.backtesting.dated import check_per_period, dated_benchmark
from jaxrsmv.backtesting.estimates import UnusableEstimateError, check_estimator
from jaxrsmv.backtesting.notes import remarks, troubles
from jaxrsmv.backtesting.panel import Panel, read_panel
from jaxrsmv.backtesting.schedule import EVERY, WINDOW, spelled
from jaxrsmv.backtesting.strategy import Strategy
from jaxrsmv.backtesting.turnover import forbids_first_purchase
from jaxrsmv.backtesting.walk import Walk
from jaxrsmv.calls.api import sweep, sweep_axes
from jaxrsmv.calls.pipeline import EXTREME_LEVERAGE
from jaxrsmv.data.history import read_history
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.host.sharing import shared_call
from jaxrsmv.machine import progress_bar
from jaxrsmv.options import Options
from jaxrsmv.results.backtests import BacktestResult
from jaxrsmv.results.solves import recorded
from jaxrsmv.sizes import MAX_GRID_WEIGHTS
from jaxrsmv.storage.ledger import FAILED


def backtest(
    returns: Any,
    window: int = WINDOW,
    every: Any = EVERY,
    covariance: str | Callable[[pd.DataFrame], tuple[Any, Any]] = "sample",
    fee: float = 0.0,
    spread: float = 0.0,
    from_holdings: bool = False,
    *,
    factors: int | None = None,
    periods_per_year: float | None = None,
    **model: Any,
) -> BacktestResult:
    """Rebalance through history, each time from the `window` rows before.

    A rebalance chooses among the assets of the universe that have all of those returns. In between the weights
    drift, and a missing return counts as 0. A holding that is not among them is sold at its last price. A window
    without a solution keeps the drifted weights, and is listed in `failures`.
    Ctrl-C ends the run, and returns the windows that are done.

    Args:
        returns: simple returns, periods x assets and oldest first, with NaN where there is none; or a `MarketData`.
            A table may be of any dataframe library, with its dates in the index or in a column.
        window: the periods that each estimate is made from.
        every: the periods from one rebalance to the next; "W", "M", "Q" or "Y" to rebalance before the first row of
            each week, month, quarter or year; or dates, before the first row on or after each.
        covariance: "sample", "ledoit-wolf" or "factor", each with the sample mean; or a function from a window, as
            a DataFrame without gaps, to `(mean, cov)`. If it raises a ValueError, only that window fails.
        fee: the share of the wealth that is paid for each asset traded.
        spread: the share of the amount traded that is paid. The optimiser knows only `phi` and `trade_cost`.
        from_holdings: give the optimiser the drifted weights as `holdings`. They start from `holdings`, or from 0.
        factors: the number of factors for `covariance="factor"`.
        periods_per_year: for annual figures. By default it comes from the dates.
        **model: the keywords below, and those of `sweep`, with lists as axes. Values per asset are for all columns of
            `returns`. `benchmark` may also be a table by date, under the same rule as `universe`.

    Keyword Args:
        lag: the rows between the end of a window and its rebalance, 0 by default.
        rate: per period: a number, 0 by default, or a Series by date. Cash earns it, debt pays it, and Sharpe ratios
            are over it.
        short_fee: per period, on the value that is sold short, 0 by default.
        universe: who may be held: a table of booleans, dates x assets, or rows of name, first date and last date. The
            row in force is the last on or before the window's last date.

    Raises:
        InputError: for a bad argument, or if every window is refused.
    """
    if periods_per_year is not None:
        periods_per_year = float(parameter("periods_per_year", periods_per_year, listable=False, positive=True))
    lag, short_fee = model.pop("lag", 0), model.pop("short_fee", 0.0)
    rate, universe = as_pandas(from_any_library(model.pop("rate", 0.0))), from_any_library(model.pop("universe", None))
    history = read_history(returns)
    table = dated_benchmark(model.get("benchmark"), history.assets)
    model = read_tables(model if table is None else model | {"benchmark": None}, history.assets.labels, listable=True)
    dated = {"rate": rate, "universe": universe, "benchmark": model.get("benchmark") if table is None else table}
    every = list(every) if isinstance(every, Iterator) else every
    panel, told = read_panel(history, window, every, lag, periods_per_year, dated | {"goal": str(model.get("goal"))})
    check_estimator(covariance, factors)
    given = zip(Costs._fields, (fee, spread, short_fee), strict=True)
    costs = Costs._make(float(parameter(*each, listable=False)) for each in given)
    told += check_per_period("short_fee", costs.short_fee, panel.periods_per_year)
    strategy = _strategy(panel, covariance, factors, from_holdings, model)
    told += cap_notes(panel, model)
    for note in told:
        warnings.warn(note, stacklevel=2)
    options = model.get("options") or Options()
    parameters = recorded(**_defaults() | model | dated) | costs._asdict() | {
        "window": panel.window, "every": spelled(every), "lag": panel.lag, "from_holdings": from_holdings,
        "covariance": covariance if isinstance(covariance, str) else "function", "factors": factors,
    }  # fmt: skip

    start = np.zeros(len(panel.assets))
    if from_holdings and model.get("holdings") is not None:
        start = Assets(len(start), panel.assets).vector("holdings", model["holdings"], default=0.0)
    book = Book(panel, strategy.settings, costs, start)
    with ExitStack() as stack:
        inputs = Decision._fields, panel, parameters, strategy.options
        journal = stack.enter_context(shared_call(inputs, options.checkpoint, timed=model.get("method") == "exact"))
        bar = stack.enter_context(progress_bar(options, "backtest", total=panel.rebalances, unit="window"))
        try:
            Walk(strategy, book, journal, from_holdings).run(bar.update)
        except UnusableEstimateError as error:
            raise InputError(str(error)) from None
        except KeyboardInterrupt:
            if not book.position.done:
                raise
    return _result(strategy, book, parameters, (*history.notes, *told))


def _defaults() -> dict[str, Any]:
    keywords = inspect.signature(sweep).parameters.values()
    return {keyword.name: keyword.default for keyword in keywords if keyword.kind is keyword.KEYWORD_ONLY}


def _strategy(panel: Panel, covariance: Any, factors: Any, from_holdings: Any, given: dict[str, Any]) -> Strategy:
    """Refuse at once what no window could accept."""
    if unknown := given.keys() - _defaults().keys():
        raise TypeError(f"backtest() got an unexpected keyword argument {min(unknown)!r}")
    if not isinstance(from_holdings, bool | np.bool_):
        raise InputError(f"from_holdings is {from_holdings!r}. Give True or False; first weights go in holdings.")
    model = dict(given)
    if from_holdings and model.get("holdings") is None:
        model["holdings"] = np.zeros(len(panel.assets))
    axes = sweep_axes(panel.assets, **model)
    if model.get("holdings") is None and forbids_first_purchase(model):
        raise InputError("MaxTurnover would count from an empty portfolio in every window. Set from_holdings=True.")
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
