"""From a panel with holes to a full table of returns: the window, the choice of assets and the policy on gaps."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxrsmv.data.checks import note_holes, refuse_cells
from jaxrsmv.data.dates import day
from jaxrsmv.errors import InputError, name_some


def select_assets(
    frame: pd.DataFrame, assets: Iterable[str] | None, exclude: Iterable[str], notes: list[str]
) -> pd.DataFrame:
    def known(flag: str, names: Iterable[str]) -> list[str]:
        listed = [names] if isinstance(names, str) else list(dict.fromkeys(names))
        if unknown := [name for name in listed if name not in frame.columns]:
            raise InputError(
                f"{flag} names {name_some(unknown)}, not in the data. Use names such as {name_some(frame)}."
            )
        return listed

    excluded = set(known("--exclude", exclude))
    if assets is None and not excluded:
        return frame
    kept = [name for name in (frame.columns if assets is None else known("--assets", assets)) if name not in excluded]
    if not kept:
        raise InputError("--assets and --exclude leave no asset. Keep at least one.")
    notes.append(f"Kept {len(kept):,} of {frame.shape[1]:,} assets, as asked.")
    return frame[kept]


def window(index: pd.Index, start: object, end: object) -> slice:
    """The rows from the beginning of `start` to the close of `end`, each a year, a month or a day."""
    if start is None and end is None:
        return slice(0, len(index))
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("--start and --end need dates, and the data have none. Leave them out or add a date column.")
    first = 0 if start is None else int((index < _period("--start", start).start_time).sum())
    stop = len(index) if end is None else int((index <= _period("--end", end).end_time).sum())
    if stop <= first:
        raise InputError(f"--start and --end leave no dates: the data run from {day(index[0])} to {day(index[-1])}.")
    return slice(first, stop)


def _period(flag: str, value: object) -> pd.Period:
    match = re.fullmatch(r"(\d{4})(?:[-/]?(\d\d?))?(?:[-/]?(\d\d?))?(?:[ T]00:00:00)?", str(value).strip())
    try:
        if match:
            year, month, date = (int(part or 1) for part in match.groups())
            return pd.Period(pd.Timestamp(year, month, date), "D" if match[3] else "M" if match[2] else "Y")
    except ValueError:
        pass
    raise InputError(f"{flag} {value} is not a date. Write it as 2013, 2013-01 or 2013-01-31.")


def without_empty_dates(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    empty = np.isnan(frame.to_numpy()).all(axis=1)
    if empty.all():
        raise InputError(f"There are no values for {name_some(frame.columns)}. Choose other assets.")
    if not empty.any():
        return frame
    notes.append(f"Dropped dates on which no asset has a value: {name_some(map(day, frame.index[empty]))}.")
    return frame[~empty]


def returns_from_prices(
    prices: pd.DataFrame, rows: slice, max_gap: int, notes: list[str], *, hindsight: bool
) -> pd.DataFrame:
    """The returns dated within `rows`. The first of them starts from the price before, if there is one.

    With `hindsight` only gaps that turn out to be short are filled. Without, no return depends on a later price: every
    gap is filled for its first `max_gap` rows, and the return that ends it starts from the last price before it.
    """
    rows = slice(max(rows.start - 1, 0), rows.stop)
    inside = prices.iloc[rows]
    values = starts = inside.to_numpy()
    refuse_cells(inside, (values <= 0) | np.isinf(values), "Prices must be positive and finite")
    note_holes(inside.index, notes)
    absent = np.isnan(values)
    if absent.any():
        last, gap = (each[rows] for each in _last_prices(prices.to_numpy(), hindsight))
        values = np.where(gap <= max_gap, last, np.nan)
        starts = values if hindsight else last
        if (filled := absent & ~np.isnan(values)).any():
            reach = f"in gaps of at most {max_gap} rows" if hindsight else f"for up to {max_gap} rows of each gap"
            notes.append(
                f"Filled {filled.sum():,} missing price(s) with the one before, {reach} (--max-gap): "
                f"{_firsts(inside, filled)}."
            )
        if (resumed := np.isnan(values[:-1]) & ~np.isnan(starts[:-1] * values[1:])).any():
            notes.append(f"The return after a longer gap is the whole move across it: {_firsts(inside[1:], resumed)}.")
    with np.errstate(over="ignore"):
        return pd.DataFrame(values[1:] / starts[:-1] - 1, inside.index[1:], inside.columns)


def _last_prices(prices: np.ndarray, hindsight: bool) -> tuple[np.ndarray, np.ndarray]:
    """The latest price on each row, and the length of the gap that the row is in: in all, or else so far."""
    count = len(prices)
    rows = np.arange(count, dtype=np.int32)[:, None]
    present = (prices > 0) & (prices < np.inf)
    before = np.maximum.accumulate(np.where(present, rows, -1), axis=0)
    last = np.where(before >= 0, np.take_along_axis(prices, before, axis=0), np.nan)
    if not hindsight:
        last[-1, ~present[-1]] = np.nan  # no window holds the last row, and today's portfolio needs today's prices
        return last, rows - before
    after = np.minimum.accumulate(np.where(present, rows, count)[::-1], axis=0)[::-1]
    return np.where(after < count, last, np.nan), after - before - 1


def _firsts(frame: pd.DataFrame, marked: np.ndarray) -> str:
    columns = np.flatnonzero(marked.any(axis=0))
    return name_some(f"{frame.columns[at]} (first on {day(frame.index[marked[:, at].argmax()])})" for at in columns)


def complete(returns: pd.DataFrame, missing: str, notes: list[str]) -> pd.DataFrame:
    """Drop the assets, or the dates, that lack a return, or say where the gaps are."""
    absent = np.isnan(returns.to_numpy())
    if not absent.any():
        return returns
    empty = absent.all(axis=0)
    if empty.all():
        raise InputError("No asset has a return on these dates. Widen --start and --end, or raise --max-gap.")
    if empty.any():
        notes.append(f"Dropped assets with no returns on these dates: {name_some(returns.columns[empty])}.")
        returns, absent = returns.loc[:, ~empty], absent[:, ~empty]
    if not absent.any():
        return returns
    partial, shared = absent.any(axis=0), ~absent.any(axis=1)
    culprits = name_some(_history(returns, at, absent[:, at]) for at in np.flatnonzero(partial).tolist())
    if missing == "keep":
        notes.append(f"Kept {partial.sum():,} of {len(partial):,} assets that lack some returns: {culprits}.")
        return returns
    if missing == "drop-dates":
        if shared.sum() < 2:
            raise InputError(f"The assets share fewer than two dates: {culprits}. Leave some out with --exclude.")
        notes.append(f"Dropped {(~shared).sum():,} of {len(shared):,} dates, on which a return is missing: {culprits}.")
        return returns[shared]
    remedy = f"--missing drop-dates keeps them, on the {shared.sum():,} dates that all share"
    remedy = remedy if shared.sum() > 1 else "Other --start and --end dates may keep them"
    if partial.all():
        raise InputError(f"Every asset lacks some returns: {culprits}. {remedy}.")
    notes.append(f"Dropped {partial.sum():,} of {len(partial):,} assets for missing returns: {culprits}. {remedy}.")
    return returns.loc[:, ~partial]


def _history(returns: pd.DataFrame, column: int, absent: np.ndarray) -> str:
    name, present = returns.columns[column], np.flatnonzero(~absent)
    if present[0] > 0:
        return f"{name} (starts {day(returns.index[present[0]])})"
    if present[-1] + 1 == len(present):
        return f"{name} (ends {day(returns.index[present[-1]])})"
    return f"{name} (gap on {day(returns.index[absent.argmax()])})"
