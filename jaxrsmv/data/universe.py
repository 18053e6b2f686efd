"""A file of who belongs to an index when: spells by name, the members on each date, or dates x names."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.data.by_date import ANY_DATE, NO_DATE, choose_sheet, dated_panel, dates_in
from jaxrsmv.data.date_column import date_pattern, find_dates
from jaxrsmv.data.dates import SERIAL
from jaxrsmv.data.files import FilePath, read_grids
from jaxrsmv.data.grid import TOP_ROWS, Grid
from jaxrsmv.data.headings import called, picked, picked_pair, rank, unclear
from jaxrsmv.data.membership import from_spells
from jaxrsmv.data.name_column import Names
from jaxrsmv.data.numbers import MISSING
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.tables import choose_table
from jaxrsmv.data.vocabulary import TICKER_WORDS, pattern, word
from jaxrsmv.errors import InputError

YES, NO = pattern("yes"), pattern("no")
REMEDY = (
    "Name the columns of the dates on which names joined and left with --column FIRST,LAST, leaving out one that the "
    "file lacks. If the rows of each date list all its members, name that column with --date-column."
)


class Rows(NamedTuple):
    """A table in which a column has the names."""

    labels: list[str]
    body: Grid
    names: int
    dated: list[int]  # the columns that hold dates


def read_membership(path: FilePath, assets: Collection[str], dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    """Dates x names. Each row holds from its date until the next."""
    known = Names(assets)
    grids = read_grids(path, dialect.encoding, notes, known)
    rows = _rows(choose_sheet(grids, dialect), known, dialect)
    if rows is not None and (ends := _ends(rows, dialect)):
        return _spells(rows, ends, dialect, notes)
    if rows is not None and not _has_flags(rows):
        return _members_on_each_date(rows, known, dialect, notes)
    flags = {name: _with_digits(grid.trimmed()) for name, grid in grids.items() if grid.filled().any()}
    return dated_panel(choose_table(flags, dialect, notes), dialect, notes).values


def _listed(cell: str, known: Names) -> list[str]:
    """The names in a cell, which may hold a list of them."""
    if cell in known:
        return [cell.removeprefix("'")]
    parts = [part.strip(" '\"[]{}") for part in re.split(r"[,;|\n]", cell)]
    if len(parts) == 1 and all(part in known for part in cell.split()):
        parts = cell.split()
    return list(filter(None, parts))


def _rows(grid: Grid, known: Names, dialect: Dialect) -> Rows | None:
    """None if no column has the names, so that they can only be across the top."""
    top = grid.rows(slice(TOP_ROWS))
    # Five digits are a spreadsheet's day only where nothing else is a date, since they may be a code.
    date = ANY_DATE if top.matches(ANY_DATE).any() else SERIAL
    is_dated = top.matches(date).any(axis=1) & (top.filled().sum(axis=1) > 1)
    first_dated = int(is_dated.argmax()) if is_dated.any() else len(top)
    if is_dated.sum() == 1 < len(top) - first_dated and not known.among(top)[first_dated].any():
        return None  # the dates are across the top
    above = top.rows(slice(first_dated))
    is_named = known.among(above)
    heads_names = is_named.any(axis=1) & (above.filled().sum(axis=1) > 1)
    # A name above the first date heads a column, unless more of them stand below it.
    below = top.rows(slice(first_dated, None)).columns(is_named.any(axis=0))
    if dialect.asset_column is None and heads_names.any() and not known.among(below).any():
        return None
    # Titles above the headings are narrower than they are.
    header = int(above.filled().sum(axis=1).argmax()) if len(above) else -1
    is_headed = header >= 0 and not is_named[header].any()
    labels = grid.row(header) if is_headed else [""] * grid.width
    body = grid.rows(slice(header + 1 if is_headed else 0, None))
    if (names := _name_column(body, labels, known, dialect)) is None:
        return None
    # A name alone on its line is a member with both ends open. Any other lone cell is a footer.
    body = body.rows((body.filled().sum(axis=1) > 1) | known.among(body.columns([names]))[:, 0])
    are_dates = 2 * body.matches(date).sum(axis=0) > (~body.matches(NO_DATE)).sum(axis=0)
    dated = [at for at in np.flatnonzero(are_dates).tolist() if at != names]
    return Rows(labels, body, names, dated) if dated or dialect.column else None


def _name_column(body: Grid, labels: list[str], known: Names, dialect: Dialect) -> int | None:
    if dialect.asset_column is not None:
        return picked(labels, dialect.asset_column, "--asset-column")
    sample = body.sample()
    columns = (sample.column(at) for at in range(min(body.width, TOP_ROWS)))
    counts = [len({name for cell in cells for name in _listed(cell, known) if name in known}) for cells in columns]
    headed = (at for at, label in enumerate(labels) if word(label) in TICKER_WORDS)
    return int(np.argmax(counts)) if max(counts) else next(headed, None)


def _has_flags(rows: Rows) -> bool:
    """Whether a column says yes or no beside each date and name."""
    others = [at for at in range(rows.body.width) if at != rows.names and at not in rows.dated]
    cells = rows.body.columns(others)
    are_flags = cells.matches(f"{YES}|{NO}|{MISSING}").all(axis=0) & cells.matches(YES).any(axis=0)
    return bool(are_flags.any())


def _ends(rows: Rows, dialect: Dialect) -> list[int | None]:
    """The columns of the first and the last date, or none if the table is not one of spells."""
    if dialect.date_column is not None:
        return []
    if dialect.column is not None:
        names_flags = "," not in dialect.column and _has_flags(rows)
        return [] if names_flags else picked_pair(rows.labels, dialect.column, "FIRST,LAST")
    if not any(rows.labels) and rows.body.width == 3 and rows.names == 0 and not _has_flags(rows):
        return [1, 2]
    empty = np.flatnonzero(rows.body.matches(NO_DATE).all(axis=0)).tolist()
    firsts, lasts = (called(rows.labels, end, rows.dated + empty) for end in ("first", "last"))
    if not firsts and not lasts and len(rows.dated) == 1:
        return []
    has_both = len(firsts) == len(lasts) == 1
    has_one_alone = len(rows.dated) == 1 and firsts + lasts == rows.dated
    if not has_both and not has_one_alone:
        raise unclear(rows.labels, "It is not certain which columns say when names joined and left.", REMEDY)
    return [each[0] if each else None for each in (firsts, lasts)]


def _spells(rows: Rows, ends: list[int | None], dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    names = pd.Index([name.removeprefix("'") for name in rows.body.column(rows.names)])
    given = [at for at in ends if at is not None]
    dates = dates_in(rows.body.columns(given), dialect, notes)
    open_end = pd.DatetimeIndex([pd.NaT] * len(names), dtype=dates.dtype)
    first, last = (open_end if at is None else dates[given.index(at) :: len(given)] for at in ends)
    sources = ("nowhere" if at is None else f"column {rows.labels[at] or at + 1}" for at in (rows.names, *ends))
    notes.append("Names from {}, dates of joining from {}, dates of leaving from {}.".format(*sources))
    if ends[1] is None:
        notes.append("No name ever leaves. If these are today's members only, they are survivors.")
    return from_spells(names, first, last)


def _members_on_each_date(rows: Rows, known: Names, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    column = rows.dated[0] if dialect.date_column is None else picked(rows.labels, dialect.date_column, "--date-column")
    cells = [_listed(cell, known) for cell in rows.body.column(rows.names)]
    dates = dates_in(rows.body.columns([column]), dialect, notes).repeat(list(map(len, cells)))
    names = pd.Index([name for cell in cells for name in cell])
    if dates.hasnans:
        raise InputError(f"It has no date for {names[dates.isna()][0]}. Fill it in or delete the line.")
    members = pd.crosstab(dates, names) > 0
    if dialect.date_column is None:
        _refuse_changes(rows, members.to_numpy())
    notes.append("Each date's rows are all its members.")
    return members


def _refuse_changes(rows: Rows, members: np.ndarray) -> None:
    """Most members of an index stay from one date to the next. In a list of changes few names come twice in a row."""
    stayed = (members[1:] & members[:-1]).sum()
    if len(members) > 1 and 3 * stayed < members[:-1].sum():
        fault = "Few names are on two dates in a row, so the dates may be those on which they joined or left."
        raise unclear(rows.labels, fault, REMEDY)
    for at in sorted(set(range(rows.body.width)) - set(rows.dated)):
        cells = set() if at == rows.names else set(rows.body.column(at))
        said = [rows.labels[at], *cells]
        says_change = any(rank(text, end) is not None for text in said for end in ("first", "last"))
        if says_change or (rank(rows.labels[at], "side") is not None and len(cells) > 1):
            raise unclear(rows.labels, f"The column {rows.labels[at] or at + 1} may tell who joined or left.", REMEDY)


def _with_digits(grid: Grid) -> Grid:
    """Words for yes and no as 1 and 0, in the columns that have nothing else beside their dates."""
    grid, dated = find_dates(grid, None)
    if not dated:
        return grid
    body = grid.columns(dated[:1]).matches(date_pattern(grid, dated[0]))
    yes, no = grid.matches(YES) & body, grid.matches(f"{NO}|{MISSING}") & body
    flags = (yes | no | ~body).all(axis=0)[None, :]
    places = np.nonzero(flags & (yes | no))
    return grid.rewritten(places, np.where(yes[places], "1", "0").tolist())
