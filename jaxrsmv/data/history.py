"""A table of returns that is given in Python. Its dates are found and read as those of a file are."""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.arguments.frames import from_any_library
from jaxrsmv.arguments.labels import Assets, check_unique, numbers
from jaxrsmv.arguments.outsiders import outsiders
from jaxrsmv.data.date_column import Evidence, date_columns
from jaxrsmv.data.dates import read_dates, readings
from jaxrsmv.data.frequency import frequency
from jaxrsmv.data.grid import Grid, grid_from_frame
from jaxrsmv.data.market import MarketData
from jaxrsmv.data.months import with_english_months
from jaxrsmv.errors import InputError

LEAST_DATE = 1000  # as a number: a year has four digits, and all other spellings more
# Without a heading, 2010, 2011, ... may count the rows of a longer table as well as years. So may serial numbers.
CONSECUTIVE = 0.9
OFFSET = r".*\d:\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d:?\d\d)"


class History(NamedTuple):
    """`values` is periods x assets, oldest first. Rows and columns that have no labels are numbered."""

    values: np.ndarray
    dates: pd.Index
    assets: Assets
    periods_per_year: float | None
    notes: tuple[str, ...]
    calendar: pd.DatetimeIndex | None  # the dates as the clock on the wall showed them, if the labels tell


def _typed_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """The times, if the labels are dates by their type."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(list(labels))
    if labels.inferred_type == "period":
        return pd.PeriodIndex(labels).to_timestamp()
    if labels.dtype.kind != "M" and labels.inferred_type not in ("date", "datetime", "datetime64"):
        return None
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    try:
        return pd.DatetimeIndex(list(labels), name=labels.name)
    except (TypeError, ValueError):  # several zones
        return pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in labels], name=labels.name)


def _instants(labels: pd.Index) -> pd.DatetimeIndex | None:
    """In UTC, if each label has an offset of its own. Where the clocks go back, only the offsets keep the order."""
    if isinstance(labels, pd.MultiIndex) or labels.dtype.kind in "Mbiuf":
        return None
    texts = labels.astype(str)
    if not texts.str.fullmatch(OFFSET).all():
        return None
    with suppress(ValueError):
        return pd.to_datetime(texts, utc=True, format="ISO8601")
    return None


def _as_file(columns: pd.DataFrame) -> Grid:
    return with_english_months(grid_from_frame(columns.reset_index(drop=True)))


def _spelled_dates(labels: pd.Index) -> list[pd.DatetimeIndex]:
    """Each way in which text or numbers that are dates can be read: 01/02/2024 has two."""
    cells = _as_file(labels.to_frame(name="date")).rows(slice(1, None))
    with suppress(InputError):
        return [read_dates(cells, None, [])]
    found = readings(cells.column(0)).values()
    if None in (best := min(found, key=lambda dates: dates.count(None))):
        bad = labels.tolist()[best.index(None)]
        raise InputError(f"returns has {bad!r} among its dates, which is not a date like the others. Drop that row.")
    return [pd.DatetimeIndex(dates) for dates in found if None not in dates]


def _readings(labels: pd.Index) -> tuple[list[pd.Index], bool]:
    """The times that the labels may stand for, and whether they are surely dates."""
    if isinstance(labels, pd.MultiIndex):
        levels = (_readings(labels.get_level_values(level)) for level in range(labels.nlevels))
        return max(levels, key=lambda level: (level[1], len(level[0])))
    if (typed := _typed_dates(labels)) is not None:
        return [typed], True
    if labels.dtype.kind in "iuf" and not labels.min() >= LEAST_DATE:
        return [], False
    evidence = date_columns(_as_file(labels.to_frame(name=str(labels.name or "")))).get(0, Evidence.NONE)
    if evidence == Evidence.SPACED and np.mean(np.abs(np.diff(labels.astype(float))) == 1) > CONSECUTIVE:
        return [labels], False
    if evidence >= Evidence.SPACED:
        return [*_spelled_dates(labels)], True
    years = labels.astype(str).str.extract(r"(?<!\d)((?:19|20)\d\d)(?!\d)", expand=False)
    return [] if years.hasnans else [years], False


def _calendar(labels: pd.Index) -> pd.Index | None:
    """The dates, where the labels tell them. Rows that may run against time are refused."""
    found, sure = _readings(labels)
    if any(dates.hasnans for dates in found):
        raise InputError("returns has a row without a date. Drop it, or give it one.")
    orders = found if (instants := _instants(labels)) is None else [instants]
    forwards = [dates for dates in orders if dates.is_monotonic_increasing]
    backwards = any(dates.is_monotonic_decreasing and dates[0] != dates[-1] for dates in orders)
    if backwards or (sure and not forwards):
        fault, remedy = "is not in order of date", "Sort it by date, oldest first"
        if backwards:
            fault, remedy = "has the newest row first", "Reverse its order with returns[::-1]"
        raise InputError(
            f"returns {fault}, so windows would see the future. {remedy}; "
            "with a pandas index of dates that are not text, returns.sort_index() does it."
        )
    return found[0].tz_localize(None) if sure and len(found) == 1 and orders[0].is_unique else None


def dates_of(labels: pd.Index, *, at_end: bool = True) -> pd.DatetimeIndex | None:
    """The labels as times without a zone, if they are dates that read in one way. A period is its end or start."""
    if labels.inferred_type == "period" and at_end:
        return pd.PeriodIndex(labels).to_timestamp(how="end").floor("s")
    found, sure = _readings(labels)
    return pd.DatetimeIndex(found[0]).tz_localize(None) if sure and len(found) == 1 else None


def _date_positions(frame: pd.DataFrame) -> list[int]:
    """The columns that hold dates, best first."""
    plain = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], bool)
    suspect = ~plain
    suspect[plain] = frame.iloc[:1, plain].to_numpy(float, na_value=np.nan)[0] >= LEAST_DATE
    typed = [at for at in np.flatnonzero(~plain).tolist() if _typed_dates(pd.Index(frame.iloc[:, at])) is not None]
    others = np.setdiff1d(np.flatnonzero(suspect), typed).astype(int)
    if not len(others):
        return typed
    found = date_columns(_as_file(frame.iloc[:, others].set_axis(list(map(str, frame.columns[others])), axis=1)))
    return typed + [others[at] for at in found]


def _ranks(dates: pd.DatetimeIndex) -> list[int]:
    return dates.factorize(sort=True)[0].tolist()


def returns_table(returns: Any) -> Any:
    """A DataFrame with dates in no column, from a table of any library. What has no labels stays as it is."""
    frame = from_any_library(returns.returns if isinstance(returns, MarketData) else returns)
    if not isinstance(frame, pd.DataFrame) or frame.empty or not (dated := _date_positions(frame)):
        return frame
    labels, rest = pd.Index(frame.iloc[:, dated[0]]), frame.iloc[:, np.delete(np.arange(frame.shape[1]), dated)]
    if _typed_dates(frame.index) is not None:
        return rest
    if not isinstance(labels, pd.PeriodIndex):
        found = _spelled_dates(labels) if (typed := _typed_dates(labels)) is None else [typed]
        instants = _instants(labels)
        needs_offsets = instants is not None and _ranks(found[0]) != _ranks(instants)
        labels = found[0].rename(labels.name) if len(found) == 1 and not needs_offsets else labels
    return rest.set_axis(labels)


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the rows that each asset has."""
    present = np.isfinite(values)
    count = np.maximum(present.sum(axis=0), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = values.sum(axis=0, where=present, keepdims=True) / count
        return mean, ((values - mean) ** 2).sum(axis=0, where=present, keepdims=True) / count


def read_history(returns: Any) -> History:
    """For a study that walks through time. It warns of columns that cannot be returns."""
    table = returns_table(returns)
    values, named = numbers("returns", table), isinstance(table, pd.DataFrame)
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"returns has shape {values.shape}. Give one row per period and one column per asset.")
    dates = table.index if named else pd.RangeIndex(len(values))
    assets = Assets(values.shape[1], table.columns if named else None)
    check_unique("returns", assets.index)
    periods_per_year = frequency(calendar := _calendar(dates)).periods_per_year
    calendar = dates_of(dates) if dates.inferred_type == "period" else calendar
    if isinstance(returns, MarketData):
        periods_per_year = returns.periods_per_year or periods_per_year
    if note := outsiders(*_moments(values), assets):
        warnings.warn(note, stacklevel=3)
    return History(values, dates, assets, periods_per_year, (note,) if note else (), calendar)
