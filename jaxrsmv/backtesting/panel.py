"""The history of returns, cut into windows."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.holdings import weights_by_asset
from jaxrsmv.arguments.labels import Assets, check_unique
from jaxrsmv.backtesting.dated import dated_benchmark, read_benchmark, read_rate, read_universe
from jaxrsmv.backtesting.index import read_index
from jaxrsmv.backtesting.schedule import rebalance_rows, whole
from jaxrsmv.data.dates import day
from jaxrsmv.data.history import History
from jaxrsmv.errors import InputError

# No market gains this much in a typical period without ever losing.
LEAST_PRICE = 0.5


@dataclass(frozen=True)
class Panel:
    """`values` is periods x assets, with NaN where an asset has no return. Rebalances are counted from 0."""

    values: np.ndarray
    dates: pd.Index
    assets: pd.Index
    periods_per_year: float | None
    window: int
    lag: int
    rows: np.ndarray  # before which it rebalances
    rates: np.ndarray  # by row
    members: np.ndarray | None  # rebalances x assets: who may be held
    benchmarks: np.ndarray | None  # likewise
    index: pd.Series | None = None  # by row: the returns of one that stands in for the benchmark

    @property
    def rebalances(self) -> int:
        return len(self.rows)

    def past(self, rebalance: int) -> slice:
        return slice(self.rows[rebalance] - self.lag - self.window, self.rows[rebalance] - self.lag)

    def ahead(self, rebalance: int) -> slice:
        return slice(*np.append(self.rows[rebalance : rebalance + 2], len(self.values))[:2])

    def date(self, rebalance: int) -> str:
        """For a message."""
        label = self.dates[self.ahead(rebalance).start]
        counts_rows = isinstance(label, Integral) and int(label) <= len(self.dates)
        return day(label) if counts_rows or isinstance(label, pd.Timestamp) else str(label)

    def complete(self, rebalance: int) -> np.ndarray:
        """Which assets have every return of the window."""
        return ~np.isnan(self.values[self.past(rebalance)]).any(axis=0)

    def universe(self, rebalance: int) -> np.ndarray:
        """Those of them that may be held."""
        return self.complete(rebalance) & (True if self.members is None else self.members[rebalance])

    def estimated(self, rebalance: int) -> np.ndarray:
        """Those that the optimiser sees. Risk is measured against a benchmark's assets, even ones that are barred."""
        if self.members is None or self.benchmarks is None:
            return self.universe(rebalance)
        return self.complete(rebalance) & (self.members[rebalance] | (self.benchmarks[rebalance] != 0))


def check_history(history: History) -> None:
    check_unique("The index of returns", history.dates)
    values: Any = history.values
    assets = Assets(history.assets.size, history.assets.index)
    assets.refuse(np.isinf(values).any(axis=0), "returns is infinite", "Write NaN where there is no return")
    assets.refuse((values < -1).any(axis=0), "returns is below -100%", "Give simple returns as fractions: 0.01 for 1%")
    if not (values <= 0).any() and (values > LEAST_PRICE).sum() > np.isfinite(values).sum() / 2:
        raise InputError("returns looks like prices: no value is 0 or less. Pass prices.pct_change().iloc[1:].")


def first_row(history: History, window: Any, lag: Any) -> int:
    """The first that has a full window behind it."""
    window, lag, periods = whole("window", window, 2), whole("lag", lag, 0), len(history.values)
    if periods <= window + lag:
        raise InputError(
            f"A window of {window:,}{f' and a lag of {lag:,}' * (lag > 0)} leaves none of the {periods:,} periods "
            "to test on. Shorten the window, or give a longer history."
        )
    return window + lag


def read_panel(
    history: History, every: Any, first: int, periods_per_year: float | None, dated: dict[str, Any]
) -> tuple[Panel, list[str]]:
    """Also returns remarks.

    Args:
        first: the row before which nothing is rebalanced. All settings are tested on the same rows.
        dated: the window, the lag, the goal, the rate, the universe, the benchmark and the index.
    """
    values, dates, assets = history.values, history.dates, history.assets.index
    window, lag, named = int(dated["window"]), int(dated["lag"]), Assets(len(assets), assets)
    rows, year = rebalance_rows(history, every, first), periods_per_year or history.periods_per_year
    ends, benchmarks = rows - lag - 1, None
    rates, notes = read_rate(dated["rate"], history, ends[0] if dated["goal"] == "sharpe" else rows[0], year)
    members = None if dated["universe"] is None else read_universe(dated["universe"], history, ends)
    if (table := dated_benchmark(dated["benchmark"], named)) is not None:
        benchmarks, remarks = read_benchmark(table, history, ends)
        notes += remarks
    elif dated["benchmark"] is not None:
        with warnings.catch_warnings(action="ignore"):  # the solver has its say on the same weights
            weights = weights_by_asset("benchmark", dated["benchmark"], named, "Correct the names, or leave them out")
        benchmarks = np.broadcast_to(weights, (len(rows), len(assets)))
    index = None
    if dated["index"] is not None:
        if benchmarks is not None:
            raise InputError("index stands in for a benchmark whose weights are not known. Give only one of the two.")
        index = read_index(dated["index"], history, rows[0] - lag - window)
    return Panel(values, dates, assets, year, window, lag, rows, rates, members, benchmarks, index), notes
