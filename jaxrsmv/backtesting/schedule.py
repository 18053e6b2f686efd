"""On which rows a backtest rebalances."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.frames import from_any_library
from jaxrsmv.data.dates import day
from jaxrsmv.data.history import History, dates_of
from jaxrsmv.data.settings import CALENDARS
from jaxrsmv.errors import InputError

# Three years and one month of trading days.
WINDOW, EVERY = 750, 21


def whole(name: str, value: Any, least: int, otherwise: str = "") -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of periods, {least} or more{otherwise}.")
    return int(value)


def calendar_of(history: History, argument: str) -> pd.DatetimeIndex:
    if history.calendar is None:
        raise InputError(
            f"{argument} goes by date, but the rows of returns have no dates, or none that can be read in only one "
            f"way: the first is {history.dates[0]!r}. Give returns an index of dates, or leave {argument} out."
        )
    return history.calendar


def _listed(every: Any) -> pd.DatetimeIndex:
    labels = pd.Index(list(np.ravel(every) if isinstance(every, np.ndarray) else every))
    if not len(labels) or (dates := dates_of(labels, at_end=False)) is None or dates.hasnans:
        first = f"begins with {labels[0]!r}" if len(labels) else "is empty"
        raise InputError(f"every {first}. Give a list of dates that can be read in one way, such as '2024-01-31'.")
    return dates


def spelled(every: Any) -> int | str | list[str]:
    """For the record of a run."""
    if isinstance(every, str | Integral):
        return every if isinstance(every, str) else int(every)
    return list(map(day, _listed(from_any_library(every))))


def rebalance_rows(history: History, every: Any, first: int) -> np.ndarray:
    """The rows before which it rebalances. None comes before the `first`, which has a full window behind it."""
    every, total = from_any_library(every), len(history.values)
    if isinstance(every, str) and every in CALENDARS:
        periods = calendar_of(history, "every").to_period(every)
        rows = np.flatnonzero(periods[1:] != periods[:-1]) + 1
    elif np.iterable(every) and not isinstance(every, str):
        rows = np.unique(calendar_of(history, "every").searchsorted(_listed(every)))
    else:
        rows = np.arange(first, total, whole("every", every, 1, f"; one of {', '.join(CALENDARS)}; or a list of dates"))
    if not len(rows := rows[(rows >= first) & (rows < total)]):
        raise InputError(
            f"every has no rebalance from {day(history.dates[first])}, the first row with a full window behind it, to "
            f"{day(history.dates[-1])}, the last. Give other dates, a shorter window or a longer history."
        )
    return rows
