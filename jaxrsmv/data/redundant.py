"""Assets that are constant or copy another, either of which makes the covariance singular."""

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import day
from jaxrsmv.errors import InputError, name_some

DIGITS_COMPARED = 12  # one price series in pounds and in pence gives returns that agree only up to rounding
SAME = 2 * 10.0**-DIGITS_COMPARED
# Fewer returns than this may be alike by chance, and no window is shorter.
EVIDENCE = 10


def _comparable(returns: pd.DataFrame) -> np.ndarray:
    """A row for each asset, in which equal returns are equal bytes."""
    values = np.round(returns.to_numpy().T, DIGITS_COMPARED) + 0.0  # adding zero makes -0.0 and 0.0 the same bytes
    values[np.isnan(values)] = np.nan  # likewise for the sign of a NaN
    return values


def without_redundant(returns: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop the assets that are redundant from the first date to the last."""
    values = _comparable(returns)
    constant = np.nanmax(values, axis=1) - np.nanmin(values, axis=1) <= SAME
    span = f"from {day(returns.index[0])} to {day(returns.index[-1])}"
    if constant.all():
        raise InputError(f"No asset's return varies {span}, so there is no risk to estimate. Check the file and dates.")
    if constant.any():
        notes.append(f"Dropped assets whose return is constant {span}: {name_some(returns.columns[constant])}.")
    originals: dict[bytes, str] = {}
    copies = {}
    for name, column in zip(returns.columns[~constant], values[~constant], strict=True):
        if (original := originals.setdefault(column.tobytes(), name)) != name:
            copies[name] = f"{name} (same as {original})"
    if copies:
        notes.append(f"Dropped assets whose returns are identical to another's {span}: {name_some(copies.values())}.")
    return returns.loc[:, ~constant & ~returns.columns.isin(list(copies))]


def without_redundant_starts(returns: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Blank an asset for as long as a history that ended there would have lost it to `without_redundant`.

    Otherwise a backtest could hold it early on just because it comes to life later.
    """
    blank, blanked = np.zeros(returns.shape, bool), []
    alike: dict[bytes, list[np.ndarray]] = {}
    for column, values in enumerate(_comparable(returns)):
        if len(present := np.flatnonzero(~np.isnan(values))) < EVIDENCE:
            continue
        start, stop = present[EVIDENCE - 1], np.argmax(np.fmax.accumulate(values) - np.fmin.accumulate(values) > SAME)
        earlier = alike.setdefault(values[: max(start, stop) + 1].tobytes(), [])
        stop = max([stop, *(np.argmax(values.view(np.int64) != other.view(np.int64)) for other in earlier)])
        earlier.append(values)
        if stop > start:
            blank[start:stop, column] = True
            blanked.append(f"{returns.columns[column]} (until {day(returns.index[stop - 1])})")
    if not blanked:
        return returns
    notes.append(
        f"Left out returns while they had only been constant, or identical to another's: {name_some(blanked)}."
    )
    return returns.mask(blank)
