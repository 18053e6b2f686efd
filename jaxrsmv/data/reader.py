"""From the files that a user has to a table of returns."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.data import checks, cleaning
from jaxrsmv.data.dates import day
from jaxrsmv.data.files import FilePath, blaming, read_grids
from jaxrsmv.data.frequency import frequency
from jaxrsmv.data.layouts import read_panel
from jaxrsmv.data.market import MarketData
from jaxrsmv.data.meaning import interpret
from jaxrsmv.data.other_fields import check_all_are_assets
from jaxrsmv.data.redundant import without_redundant, without_redundant_starts
from jaxrsmv.data.settings import DEFAULT_MAX_GAP, Dialect, check_choice
from jaxrsmv.data.tables import choose_table
from jaxrsmv.errors import InputError, name_some

LARGEST_RETURN = 1e12  # no market has done this, and a covariance of such numbers would mean nothing


class _File(NamedTuple):
    name: str
    values: pd.DataFrame
    is_prices: bool
    currencies: dict[str, str]
    notes: list[str]


def read_returns(
    *paths: FilePath,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    assets: Iterable[str] | None = None,
    exclude: Iterable[str] = (),
    missing: str = "drop-assets",
    max_gap: int | None = None,
    table: int | str | None = None,
    column: str | None = None,
    kind: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_column: int | str | None = None,
    asset_column: int | str | None = None,
) -> MarketData:
    """Read prices or returns from CSV, Excel or Parquet files, joined by date.

    Messages and notes name the command line's flags. Each is a keyword here: `--date-order dmy` is `date_order="dmy"`.

    Args:
        start, end: The first and last year, month or day to take returns from, such as "2013-01".
        assets, exclude: Names to keep, and names to leave out.
        missing: What goes where a return is missing: "drop-assets" or "drop-dates". "keep" is for `backtest`: it
            leaves NaN, and lets no return depend on a later row.
        max_gap: The most missing prices in a row to fill with the price before. 5 unless given.
        table: Which of several stacked tables or sheets: its number from 1, or words of its title.
        column: Which field of an open-high-low-close or long table. The adjusted close unless given.
        kind: "prices", "returns", "log-returns" or "gross-returns".
        units: Of returns: "fraction" or "percent".
        date_order: "dmy", "mdy" or "ymd".
        decimal: "point" or "comma".
        encoding: Of a text file that is not UTF-8 and has no byte-order mark.
        date_column, asset_column: The heading, or the number from 1, of the column of dates, and of the column that
            names each row's asset. "none" says that there is no such column.

    Raises:
        InputError: If a file is faulty, or can be read in two ways and no keyword says which.

    >>> import jaxrsmv, pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = (folder / "prices.csv").write_text("Date,A\\n2024-01-15,100\\n2024-01-16,102\\n2024-01-17,96.9")
    >>> jaxrsmv.read_returns(folder / "prices.csv").returns["A"].round(3).tolist()
    [0.02, -0.05]
    """
    if not paths:
        raise InputError("No file was given. Name at least one file of prices or returns.")
    check_choice("missing", missing)
    if max_gap is not None and max_gap < 0:
        raise InputError(f"--max-gap cannot be {max_gap}. Give a number of rows, or 0 to fill nothing.")
    columns = (None if each is None else str(each) for each in (date_column, asset_column))
    dialect = Dialect(table, column, kind, units, date_order, decimal, encoding, *columns)
    files = [_read_file(path, dialect) for path in paths]
    notes, hindsight = _file_notes(files), missing != "keep"
    with blaming(None, notes):  # names that do not match may be wrongly decoded
        frame = cleaning.select_assets(_join(files, notes, hindsight), assets, exclude, notes)
    if column is None:
        check_all_are_assets(frame, files[0].is_prices, kind is not None, notes)
    frame = cleaning.without_empty_dates(frame, notes)
    rows = cleaning.window(frame.index, start, end)
    if files[0].is_prices:
        max_gap = DEFAULT_MAX_GAP if max_gap is None else max_gap
        returns = cleaning.returns_from_prices(frame, rows, max_gap, notes, hindsight=hindsight)
    elif max_gap is not None:
        raise InputError("--max-gap fills prices, but these are returns. Leave it out; --missing decides on gaps.")
    else:
        returns = frame.iloc[rows]
    if len(returns) < 2:
        raise InputError(f"A covariance needs two returns or more, not {len(returns)}. Give a longer history.")
    values = returns.to_numpy()
    hint = "" if files[0].is_prices else _other_readings(values, kind)
    checks.refuse_cells(
        returns, (values < -1) | (values > LARGEST_RETURN), "Returns cannot be below -100% or astronomical", hint
    )
    spacing = frequency(frame.index[max(rows.start - 1, 0) : rows.stop])
    returns = without_redundant(cleaning.complete(returns, missing, notes), notes)
    returns = returns if hindsight else without_redundant_starts(returns, notes)
    checks.note_suspects(returns, notes)
    per_year = f", {spacing.periods_per_year:g} a year" if spacing.periods_per_year else ""
    notes.append(
        f"Using {len(returns):,} {spacing.name} returns from {day(returns.index[0])} to {day(returns.index[-1])}"
        f"{per_year}, of {returns.shape[1]:,} asset(s): {name_some(returns.columns)}."
    )
    if not files[0].is_prices:
        return MarketData(returns, spacing.periods_per_year, tuple(notes))
    prices = frame.loc[returns.index[-1], returns.columns]
    stated = {name: currency for file in files for name, currency in file.currencies.items()}
    currencies = pd.Series([stated.get(name, "") for name in returns.columns], returns.columns)
    return MarketData(returns, spacing.periods_per_year, tuple(notes), prices, currencies)


def _other_readings(returns: np.ndarray, kind: str | None) -> str:
    """A few losses beyond 100% are what log returns look like. In percent they would be everywhere."""
    if kind in ("log-returns", "gross-returns"):
        return ""
    if np.mean(returns < -1) > 0.05 * np.mean(~np.isnan(returns)):
        return " If the file is in percent, set --units percent; if it holds log returns, --kind log-returns."
    return " If the file holds log returns, which can be below -1, set --kind log-returns."


def _read_file(path: FilePath, dialect: Dialect) -> _File:
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InputError(
            f"Expected a path, not a {type(path).__name__}. For several files, write read_returns(*paths)."
        )
    notes: list[str] = []
    name = Path(path).name
    # Not Path.stem: the dot in BRK.B.csv.gz belongs to the ticker.
    stem = re.sub(r"(\.(csv|tsv|txt|xls[xmb]?|ods|parquet|gz|bz2|xz|zip))+$", "", name, flags=re.IGNORECASE)
    with blaming(path, notes):
        table = choose_table(read_grids(path, dialect.encoding, notes), dialect, notes)
        panel = read_panel(table, stem, dialect, notes)
        values, is_prices = interpret(panel, dialect, notes)
    return _File(name, values, is_prices, panel.currencies, notes)


def _file_notes(files: Sequence[_File]) -> list[str]:
    """Each remark once, with the files that it is about: fifty one-ticker files mostly earn the same ones."""
    about: dict[str, list[str]] = {}
    for file in files:
        for note in file.notes:
            about.setdefault(note, []).append(file.name)
    return [f"{name_some(names)}: {note}" for note, names in about.items()]


def _join(files: Sequence[_File], notes: list[str], shared_span: bool) -> pd.DataFrame:
    """Files side by side. Files that name the same assets may each hold a part of the history."""
    if len(files) == 1:
        return files[0].values
    sorts = {
        f"{frequency(file.values.index).family} {'prices' if file.is_prices else 'returns'}": file.name
        for file in files
    }
    if len(sorts) > 1 or not isinstance(files[0].values.index, pd.DatetimeIndex):
        raise InputError(
            f"Cannot join {name_some(f'{name} ({sort})' for sort, name in sorts.items())}. "
            "Give files with dates, of one frequency, and all of prices or all of returns."
        )
    frames = [file.values for file in files]
    if all(set(frame.columns) == set(frames[0].columns) for frame in frames):
        notes.append(f"The {len(files)} files name the same assets, so their dates were put end to end.")
        return checks.without_repeats(pd.concat(frames), notes)
    counts = Counter(name for frame in frames for name in frame.columns)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"More than one file holds {name_some(twice)}. Give each asset once, or rename one.")
    joined, family = pd.concat(frames, axis=1, sort=True), frequency(frames[0].index).family
    if not shared_span:
        _check_same_days([frame.index for frame in frames], family)
        notes.append(f"Joined {len(files)} files over all their dates, {_span(joined)}.")
        return joined
    first, last = max(frame.index[0] for frame in frames), min(frame.index[-1] for frame in frames)
    if first >= last:
        spans = (f"{file.name} ({_span(file.values)})" for file in files)
        raise InputError(f"The files share no dates: {name_some(spans)}. Leave out those that do not overlap.")
    _check_same_days([frame.loc[first:last].index for frame in frames], family)
    inside = joined.loc[first:last]
    cut = f", leaving out {len(joined) - len(inside):,} dates beyond it" if len(inside) < len(joined) else ""
    notes.append(f"Joined {len(files)} files over the span that all cover, {_span(inside)}{cut}.")
    return inside


def _span(frame: pd.DataFrame) -> str:
    return f"{day(frame.index[0])} to {day(frame.index[-1])}"


def _check_same_days(indices: list[pd.Index], family: str) -> None:
    """Holidays differ a little, and some assets trade at weekends; months dated by other days would double the rows."""
    known, *others = sorted(filter(len, indices), key=len, reverse=True)
    for dates in others:
        overlap = max(known[0], dates[0]), min(known[-1], dates[-1])
        union = known.union(dates)
        both, *each = (len(index[index.slice_indexer(*overlap)]) for index in (union, known, dates))
        if both > (1.5 if family == "daily" else 1.1) * max(each):
            raise InputError(f"The files are all {family}, but not on the same days. Give them the same dates.")
        known = union
