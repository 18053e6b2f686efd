"""Finding the tables in a grid, among titles, footers and blank rows."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxrsmv.data.dates import BARE_DATE, COMPACT_DATE, DATE
from jaxrsmv.data.grid import Grid
from jaxrsmv.data.numbers import MISSING, NUMBER_LIKE
from jaxrsmv.data.vocabulary import DATE_WORDS, word
from jaxrsmv.errors import InputError, name_some

DECIMAL = r"[-+]?\d*[.,]\d+"
TOP_ROWS = 50  # how far down a header is looked for when only its words can mark the date column


@dataclass(frozen=True)
class Table:
    title: str
    header: Grid  # no rows, one, or several
    body: Grid
    date_column: int | None
    skipped: Grid  # comments and totals, within the body or below it


def choose_table(grids: dict[str, Grid], wanted: int | str | None, notes: list[str]) -> Table:
    """The table with this number (from 1) or these words in its title; by default the first, dated ones first."""
    tables = [table for name, grid in grids.items() for table in _find_tables(grid, name)]
    if not tables:
        raise InputError("It holds no rows of numbers. Expected a row of names, then one row per date.")
    listing = "; ".join(f"{number} {table.title or '(untitled)'}" for number, table in enumerate(tables, 1))
    if wanted is None:
        found = [number for number, table in enumerate(tables) if table.date_column is not None][:1] or [0]
    else:
        text = str(wanted).casefold()
        titles = [table.title.casefold() for table in tables]
        found = [number for number in range(len(tables)) if text == str(number + 1)]
        found = found or [number for number, title in enumerate(titles) if text == title]
        if not found and not text.isdigit():
            found = [number for number, title in enumerate(titles) if text in title]
    if len(found) != 1:
        raise InputError(f"--table {wanted} matches {len(found)} tables. Give the number of one: {listing}.")
    table = tables[found[0]]
    if len(tables) > 1:
        notes.append(f"Read table {found[0] + 1} of {len(tables)}; --table picks another: {listing}.")
    if len(table.skipped):
        lines = (f"{line} ({_text(table.skipped, row)[:30]!r})" for row, line in enumerate(table.skipped.lines))
        notes.append(f"Skipped lines that are not data: {name_some(lines)}.")
    return table


def _find_tables(grid: Grid, name: str) -> list[Table]:
    filled = grid.filled()
    used = filled.any(axis=0)
    grid, filled = grid.rows(filled.any(axis=1)).columns(used), filled[filled.any(axis=1)][:, used]
    if not len(grid):
        return []
    date_column, pattern = _date_column(grid)
    if date_column is None and (turned := _turned(grid)) is not None:
        grid, filled, date_column, pattern = turned, turned.filled(), 0, DATE
    if date_column is None:
        numbers = grid.matches(NUMBER_LIKE)
        is_data = numbers.sum(axis=1) >= np.maximum(1, (~numbers & ~grid.matches(MISSING)).sum(axis=1))
        is_data[0] &= not _starts_with_numbered_names(grid)
    else:
        is_data = grid.columns([date_column]).matches(pattern)[:, 0]
        is_data[: _title_rows(grid, is_data, date_column)] = False
    data = np.flatnonzero(is_data)
    if not len(data):
        return []

    counts = filled.sum(axis=1)
    beside_date = counts - (0 if date_column is None else filled[:, date_column])
    is_header = np.zeros(len(grid), bool)
    is_header[: data[0]] = beside_date[: data[0]] > 0  # up here names may be numbers, as tickers are in Tokyo
    later = np.flatnonzero(~is_data & (np.arange(len(grid)) > data[0]))
    has_numbers = grid.rows(later).matches(NUMBER_LIKE).any(axis=1)
    is_header[later] = ~has_numbers & (beside_date[later] >= max(1, np.median(beside_date[data]) / 2))

    starts, headers = [0], [_header_rows(grid, is_header, -1, data[0])]
    for position in (np.flatnonzero(np.diff(data) > 1) + 1).tolist():
        before, first = data[position - 1], data[position]
        header = _header_rows(grid, is_header, before, first)
        same = [grid.row(row) for row in header] == [grid.row(row) for row in headers[-1]]
        repeated = same and len(header) == first - before - 1  # files glued together, or a printout's page break
        if header and not repeated:
            starts.append(position)
            headers.append(header)

    tables, previous_end = [], -1
    for header, (start, stop) in zip(headers, pairwise([*starts, len(data)]), strict=True):
        body = data[start:stop]
        top = header[0] if header else body[0]
        title = _text(grid, top - 1) if top - 1 > previous_end else ""
        within = later[(later > body[0]) & (later < (body[-1] if stop < len(data) else len(grid)))]
        strays = later[has_numbers & (later > body[0]) & (later < (data[stop] if stop < len(data) else len(grid)))]
        # A first row with a damaged date would otherwise pass for one more line of the header.
        below_names = [row for row in header[1:] if grid.rows([row]).matches(DECIMAL).any()]
        _refuse_lost_rows(grid, [*below_names, *strays], date_column, body[-1])
        parts = grid.rows(header), grid.rows(body), date_column, grid.rows(np.union1d(within, strays))
        tables.append(Table(": ".join(filter(None, (name, title))), *parts))
        previous_end = body[-1]
    return tables


def _date_column(grid: Grid) -> tuple[int | None, str]:
    """The column with most dates, and the pattern that they follow."""
    sample = grid.sample()
    dates = sample.matches(DATE).sum(axis=0)
    top = grid.rows(slice(TOP_ROWS))
    named = np.asarray(top.matches("|".join(DATE_WORDS)).any(axis=0))
    enough = max(1, sample.matches(NUMBER_LIKE).any(axis=1).sum() / 2)
    if dates.max() >= enough:
        return int(np.argmax(np.where(dates >= enough, 1 + named, 0))), DATE
    for column in [*np.flatnonzero(named), 0, grid.width - 1]:
        above = int(top.columns([column]).matches(NUMBER_LIKE).argmax()) - 1
        vouched = named[column] or (above >= 0 and not word(top.row(above)[column]))
        pattern = f"{COMPACT_DATE}|{BARE_DATE}" if vouched else COMPACT_DATE
        if (vouched or column == 0) and sample.columns([column]).matches(pattern).sum() >= enough:
            return int(column), pattern
    return None, ""


def _turned(grid: Grid) -> Grid | None:
    """The table on its side, if its dates run across the top. Messages then count its columns as lines."""
    across = np.flatnonzero(grid.rows(slice(TOP_ROWS)).matches(DATE).sum(axis=1) > max(2, grid.width / 2))
    if not len(across):
        return None
    return replace(grid, positions=grid.positions[across[0] :].T, lines=np.arange(1, grid.width + 1))


def _starts_with_numbered_names(grid: Grid) -> bool:
    """Distinct whole numbers above decimals are names, such as the 0, 1, 2 that pandas gives an array's columns."""
    top = grid.rows(slice(TOP_ROWS))
    whole = np.asarray(top.matches(r"\d*").all(axis=1))
    return bool(whole[0] and not whole[1:].any()) and len(set(top.row(0))) == grid.width > 1


def _title_rows(grid: Grid, dated: np.ndarray, date_column: int) -> int:
    """How many rows precede the first run of dated rows with numbers: a date up there is that of the export."""
    top = np.flatnonzero(dated)[:TOP_ROWS]
    has_numbers = grid.rows(top).columns(np.arange(grid.width) != date_column).matches(NUMBER_LIKE).any(axis=1)
    return int(np.flatnonzero(~dated[: top[has_numbers.argmax()]]).max(initial=-1)) + 1


def _header_rows(grid: Grid, is_header: np.ndarray, before: int, first: int) -> list[int]:
    """The rows of names nearest above row `first`. A blank line or a title ends them."""
    rows: list[int] = []
    for row in range(first - 1, before, -1):
        if rows and not (is_header[row] and grid.lines[row] + 1 == grid.lines[rows[0]]):
            break
        if is_header[row]:
            rows.insert(0, row)
    return rows


def _refuse_lost_rows(grid: Grid, strays: list[int], date_column: int | None, last: int) -> None:
    """Numbers outside the data are a total if they stand below it under a word, and otherwise a damaged row."""
    for row in strays:
        label = grid.row(row)[date_column or 0]
        if row < last or label[:1].isdigit():
            fault = "mixes words and numbers" if date_column is None else f"has numbers, but {label!r} is not a date"
            raise InputError(f"Line {grid.lines[row]} {fault}. Correct the line or delete it.")


def _text(grid: Grid, row: int) -> str:
    return " ".join(filter(None, grid.row(row)))[:80]
