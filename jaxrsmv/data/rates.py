"""Rates by date beside returns by date. A rate is per period, so the two must agree on what a period is."""

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import day
from jaxrsmv.data.frequency import CALENDARS, Frequency, days_between, frequency

# Rows are evenly spaced if this share of their steps is this near to the usual one. Weekends are the rest.
EVEN_SHARE, EVEN_STEP = 0.6, 0.15
# Calendars whose periods in a year differ by less are the same but for holidays.
SAME_CALENDAR = 1.15


def other_spacing(rates: pd.Index, returns: pd.Index) -> Frequency | None:
    """The frequency of the rates, if it is not the returns'. Rates that are listed when they change have none."""
    own, theirs = frequency(rates), frequency(returns)
    if "undated" in (own.family, theirs.family):
        return None
    steps = days_between(rates)
    is_even = len(steps) > 1 and np.isclose(steps, np.median(steps), rtol=EVEN_STEP, atol=0).mean() >= EVEN_SHARE
    if not is_even and own.name not in CALENDARS:
        return None
    if own.periods_per_year and theirs.periods_per_year:
        ratio = own.periods_per_year / theirs.periods_per_year
    else:
        ratio = float(np.median(days_between(returns)) / np.median(steps))
    return None if 1 / SAME_CALENDAR < ratio < SAME_CALENDAR else own


def both_spacings(own: Frequency, returns: pd.Index) -> str:
    """For a message."""

    def spelled(each: Frequency) -> str:
        return each.name + (f" ({each.periods_per_year:.0f} a year)" if each.periods_per_year else "")

    return f"The rate has {spelled(own)} rows, and the returns have {spelled(frequency(returns))} ones."


def early_end(rates: pd.DatetimeIndex, returns: pd.DatetimeIndex) -> list[str]:
    """A remark, if the rates stop well before the returns."""
    if len(rates) > 1 and returns[-1] - rates[-1] > 2 * rates.diff().max():
        return [f"rate ends on {day(rates[-1])}, and its last value holds from then on."]
    return []
