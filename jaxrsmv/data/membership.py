"""Who belongs to an index when, as a table of dates x names."""

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import day
from jaxrsmv.errors import InputError

ALWAYS = pd.Timestamp("1700-01-01")


def from_spells(names: pd.Index, first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> pd.DataFrame:
    """A name is a member from each first date to the last, both included. A missing date leaves that end open."""
    first, after = first.fillna(ALWAYS).normalize(), last.normalize() + pd.Timedelta(days=1)
    if (backwards := after <= first).any():
        at = backwards.argmax()
        raise InputError(
            f"universe has {names[at]} leave on {day(last[at])}, before it joins on {day(first[at])}. "
            "Give name, first date and last date, in that order."
        )
    dates = first.append(after.dropna()).unique().sort_values()
    codes, columns = pd.factorize(names)
    steps = np.zeros((len(dates), len(columns)), int)
    np.add.at(steps, (dates.get_indexer(first), codes), 1)
    np.add.at(steps, (dates.get_indexer(after.dropna()), codes[after.notna()]), -1)
    return pd.DataFrame(steps.cumsum(axis=0) > 0, dates, columns)
