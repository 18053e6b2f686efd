"""The history of returns, cut into windows."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets, check_unique
from jaxrsmv.data.dates import day
from jaxrsmv.data.history import History
from jaxrsmv.errors import InputError

# Three years and one month of trading days.
WINDOW, EVERY = 750, 21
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
    every: int

    @property
    def rebalances(self) -> int:
        return -(-(len(self.values) - self.window) // self.every)

    def past(self, rebalance: int) -> slice:
        return slice(rebalance * self.every, rebalance * self.every + self.window)

    def ahead(self, rebalance: int) -> slice:
        return slice(self.past(rebalance).stop, self.past(rebalance + 1).stop)

    def date(self, rebalance: int) -> str:
        """For a message."""
        label = self.dates[self.ahead(rebalance).start]
        counts_rows = isinstance(label, Integral) and int(label) <= len(self.dates)
        return day(label) if counts_rows or isinstance(label, pd.Timestamp) else str(label)

    def universe(self, rebalance: int) -> np.ndarray:
        """Which assets have every return of the window."""
        return ~np.isnan(self.values[self.past(rebalance)]).any(axis=0)


def _check_values(values: Any, assets: Assets) -> None:
    assets.refuse(np.isinf(values).any(axis=0), "returns is infinite", "Write NaN where there is no return")
    assets.refuse((values < -1).any(axis=0), "returns is below -100%", "Give simple returns as fractions: 0.01 for 1%")
    if not (values <= 0).any() and (values > LEAST_PRICE).sum() > np.isfinite(values).sum() / 2:
        raise InputError("returns looks like prices: no value is 0 or less. Pass prices.pct_change().iloc[1:].")


def read_panel(history: History, window: Any, every: Any, periods_per_year: float | None) -> Panel:
    values, dates, assets = history.values, history.dates, history.assets.index
    for name, value, least in (("window", window, 2), ("every", every, 1)):
        if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
            raise InputError(f"{name} is {value!r}. Give a whole number of periods, {least} or more.")
    if len(values) <= window:
        raise InputError(
            f"A window of {window:,} leaves none of the {len(values):,} periods to test on. "
            "Shorten the window, or give a longer history."
        )
    check_unique("The index of returns", dates)
    _check_values(values, Assets(len(assets), assets))
    periods_per_year = periods_per_year or history.periods_per_year
    return Panel(np.ascontiguousarray(values), dates, assets, periods_per_year, int(window), int(every))
