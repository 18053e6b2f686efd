"""Finding the tables in a grid, among titles, footers and blank rows."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from jaxrsmv.data.date_column import date_pattern, find_dates
from jaxrsmv.data.grid import TOP_ROWS, Grid
from jaxrsmv.data.numbers import DECIMAL, MISSING, NUMBER_LIKE
from jaxrsmv.data.settings import NO_COLUMN, Dialect
from jaxrsmv.errors import InputError, name_some


@dataclass(frozen=True)
class Table:
    title: str
    header: Grid  # no rows, one, or several
    body: Grid
    key: int | None  # the column that labels the rows: dates in a history, names in a table by asset
    skipped: Grid  # comments and totals, within the body or below it
    date_columns: list[int] = field(default_factory=list)  # in a history: the key, then any others


def choose_table(grids: dict[str, Grid], dialect: Dialect, notes: list[str]) -> Table:
    """The table with this number (from 1) or these words in its title; by default the first visible, dated one."""
    wanted, dates = dialect.table, dialect.date_column
    tables = [table for name, grid in grids.items() for table in _histories(grid.trimmed(), name, dates)]
    if not tables and dates not in (None, NO_COLUMN):
        raise InputError(f"--date-column {dates} names no column of dates. Give its heading, or its number from 1.")
    if not tables:
        raise InputError("It holds no rows of numbers. Expected a row of names, then one row per date.")
    if wanted is None:
        chosen = min(range(len(tables)), key=lambda at: (tables[at].body.is_hidden, tables[at].key is None))
    else:
        chosen = table_called(tables, wanted)
    table = tables[chosen]
    if len(tables) > 1 or table.body.is_hidden:
        notes.append(f"Read table {chosen + 1} of {len(tables)}; --table picks another: {list_tables(tables)}.")
    note_skipped(table.skipped, notes)
    return table


def list_tables(tables: list[Table]) -> str:
    def shown(table: Table) -> str:
        return (table.title or f"(from line {table.body.lines[0]})") + " (hidden)" * table.body.is_hidden

    return "; ".join(f"{number} {shown(table)}" for number, table in enumerate(tables, 1))


def table_called(tables: list[Table], wanted: int | str) -> int:
    """The place of the table with this number from 1, or with these words in its title."""
    text = str(wanted).casefold()
    titles = [table.title.casefold() for table in tables]
    found = [number for number in range(len(tables)) if text == str(number + 1)]
    found = found or [number for number, title in enumerate(titles) if text == title]
    if not found and not text.isdigit():
        found = [number for number, title in enumerate(titles) if text in title]
    if len(found) != 1:
        raise InputError(
            f"--table {wanted} matches {len(found)} tables. Give the number of one: {list_tables(tables)}."
        )
    return found[0]


def note_skipped(skipped: Grid, notes: list[str]) -> None:
    if len(skipped):
        lines = (f"{line} ({_text(skipped, row)[:30]!r})" for row, line in enumerate(skipped.lines))
        notes.append(f"Skipped lines that are not data: {name_some(lines)}.")


def refuse_unnamed(body: Grid, column: int) -> None:
    """A value under no heading means that its line has a cell too many."""
    if (filled := body.columns([column]).filled()).any():
        raise InputError(
            f"Line {body.lines[filled.argmax()]} has a value in column {column + 1}, which has no name. "
            "Name the column, or quote numbers that contain the separator."
        )


def _histories(grid: Grid, name: str, wanted: str | None) -> list[Table]:
    """The tables whose rows are dates, or else just rows of numbers."""
    grid, dated = find_dates(grid, wanted) if len(grid) else (grid, [])
    if not len(grid):
        return []
    if dated:
        is_data = grid.columns(dated[:1]).matches(date_pattern(grid, dated[0]))[:, 0]
        is_data[: _title_rows(grid, is_data, dated[0]) if is_data.any() else 0] = False
    else:
        numbers = grid.matches(NUMBER_LIKE)
        is_data = numbers.sum(axis=1) >= np.maximum(1, (~numbers & ~grid.matches(MISSING)).sum(axis=1))
        is_data[0] &= not _starts_with_numbered_names(grid)
    tables = split_tables(grid, name, dated[0] if dated else None, is_data, "a date")
    return [replace(table, date_columns=dated) for table in tables]


def split_tables(grid: Grid, name: str, key: int | None, is_data: np.ndarray, labels_are: str) -> list[Table]:
    """Runs of data rows, each with the header above it. A header that is only repeated starts no new table."""
    data = np.flatnonzero(is_data)
    if not len(data):
        return []

    filled = grid.filled()
    beside_key = filled.sum(axis=1) - (0 if key is None else filled[:, key])
    is_header = np.zeros(len(grid), bool)
    is_header[: data[0]] = beside_key[: data[0]] > 0  # up here names may be numbers, as tickers are in Tokyo
    later = np.flatnonzero(~is_data & (np.arange(len(grid)) > data[0]))
    has_numbers = grid.rows(later).matches(NUMBER_LIKE).any(axis=1)
    is_header[later] = ~has_numbers & (beside_key[later] >= max(1, np.median(beside_key[data]) / 2))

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
        _refuse_lost_rows(grid, [*below_names, *strays], key, body[-1], labels_are)
        parts = grid.rows(header), grid.rows(body), key, grid.rows(np.union1d(within, strays))
        tables.append(Table(": ".join(filter(None, (name, title))), *parts))
        previous_end = body[-1]
    return tables


def _starts_with_numbered_names(grid: Grid) -> bool:
    """Distinct whole numbers above decimals are names, such as the 0, 1, 2 that pandas gives an array's columns."""
    top = grid.rows(slice(TOP_ROWS))
    whole = np.asarray(top.matches(r"\d*|\D+").all(axis=1))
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


def _refuse_lost_rows(grid: Grid, strays: list[int], key: int | None, last: int, labels_are: str) -> None:
    """Numbers outside the data are a total if they stand below it under a word, and otherwise a damaged row."""
    for row in strays:
        label = grid.row(row)[key or 0]
        if row < last or label[:1].isdigit():
            fault = "mixes words and numbers" if key is None else f"has numbers, but {label!r} is not {labels_are}"
            raise InputError(f"Line {grid.lines[row]} {fault}. Correct the line or delete it.")


def _text(grid: Grid, row: int) -> str:
    return " ".join(filter(None, grid.row(row)))[:80]
