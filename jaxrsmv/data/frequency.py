"""How many rows make a year, counted on the calendar."""

from typing import NamedTuple

import numpy as np
import pandas as pd

YEAR = 365.25
# Typical days between rows, and the periods in a year that they usually stand for.
CALENDARS = {"weekly": (5, 9, 52), "monthly": (27, 34, 12), "quarterly": (88, 94, 4), "annual": (360, 370, 1)}
# A count this near to a usual one is taken for it: exchanges that are said to trade on 252 days have 242 to 261.
HOLIDAYS = 0.045
# Where a short history begins and ends moves its count by this many rows: a weekend's worth, or one longer period.
LOOSE_DAYS, LOOSE_PERIODS = 3, 1


class Frequency(NamedTuple):
    name: str
    periods_per_year: float | None
    family: str  # what files must share to be joined: a thinly traded stock is daily too


def days_between(dates: pd.Index) -> np.ndarray:
    return np.diff(dates.to_numpy()) / np.timedelta64(1, "D")


def are_holes(days: np.ndarray) -> np.ndarray:
    """Which steps pass over absent rows. No exchange's holidays last 12 days."""
    return days > max(12, 1.8 * np.median(days))


def frequency(index: pd.Index | None) -> Frequency:
    """Of dates that are in order, each once, and without a time zone."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return Frequency("undated", None, "undated")
    days = days_between(index)
    step, days = float(np.median(days)), days[~are_holes(days)]
    if step < 0.9:
        return Frequency("intraday", None, "intraday")
    rows, years, name = len(days), float(days.sum()) / YEAR, f"{step:g}-day"
    family, usual, loose = name, 0, LOOSE_PERIODS
    if step <= 3:
        family, loose = "daily", LOOSE_DAYS
        if step < 2 or rows <= LOOSE_DAYS:
            weekdays = np.bincount(index.day_of_week, minlength=7)
            name, usual = family, 365 if weekdays.min() > weekdays.max() / 2 else 252
    for each, (shortest, longest, periods) in CALENDARS.items():
        if shortest <= step <= longest:
            family, usual = each, periods
    if usual and abs(rows - usual * years) <= HOLIDAYS * usual * years + loose:
        return Frequency(family, usual, family)
    return Frequency(name, rows / years, family)
