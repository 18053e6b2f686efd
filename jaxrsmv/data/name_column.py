"""Where a table with one row per asset stands in a file, told from the names that it is expected to hold."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from jaxrsmv.data.grid import TOP_ROWS, Grid, whole_match
from jaxrsmv.data.headings import called, column_under
from jaxrsmv.data.numbers import MISSING, NUMBER_LIKE
from jaxrsmv.data.sections import sections
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.tables import Table, list_tables, split_tables, table_called
from jaxrsmv.data.vocabulary import HEADINGS, POSITION_TITLES, TICKER_WORDS, TRADE_HEADINGS, word
from jaxrsmv.errors import InputError

VALUE = rf"{NUMBER_LIKE}|[-+]?inf(?:inity)?"
CORNER_WORDS = ("group", "sector", *TICKER_WORDS)  # what heads a column of names
FRACTION = r"[-+]?\d*[.,]\d+(?:e[-+]?\d+)?"
COLUMNS_JUDGED = 100


class Names:
    """Finds a name however a file spells it: brk-b and BRKB are BRK.B, unless that could be another name too."""

    def __init__(self, known: Collection[str]) -> None:
        self.exact = set(known)
        self.loose, self.tight = (self._unique(spelling) for spelling in (loosely, _tightly))

    def _unique(self, spelling: Callable[[str], str]) -> dict[str, str]:
        counts = Counter(map(spelling, self.exact))
        return {key: name for name in self.exact if counts[key := spelling(name)] == 1}

    def __contains__(self, cell: object) -> bool:
        return self.spelled(str(cell)) in self.exact

    def spelled(self, cell: str) -> str:
        # Our own CSV output puts an apostrophe before a name that a spreadsheet would take for a formula.
        name = re.sub(r"^'(?=[=+\-@'])", "", cell)
        return name if name in self.exact else self.loose.get(loosely(name)) or self.tight.get(_tightly(name), name)

    def among(self, grid: Grid) -> np.ndarray:
        """A heading such as Low or Name is an asset only in the asset's own spelling."""
        cells = grid.cells().dictionary_encode()
        found = [
            cell in self.exact or (cell in self and word(cell) not in HEADINGS) for cell in cells.dictionary.to_pylist()
        ]
        return np.array(found, bool)[cells.indices.to_numpy()].reshape(grid.positions.shape)


def loosely(name: str) -> str:
    """Without case, the kind of mark between its parts, or the leading zeros that a spreadsheet drops."""
    if not name.isdigit() and re.fullmatch(r"[-+.,\d]*", name):  # -1 and .1 are values, not the name 1
        return name
    return re.sub(r"[-./\s]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip().lstrip("'0") or name


def _tightly(name: str) -> str:
    """Also without the mark before a share class. Other letters there may be an exchange's."""
    return re.sub(r"(?<=[a-z]) (?=[abc]$)", "", loosely(name))


def choose_named_table(grids: dict[str, Grid], names: Names, dialect: Dialect, notes: list[str]) -> Table:
    """The table that was asked for, or the one that has known names in it, or else the only one."""
    parts = [part for sheet, grid in grids.items() for part in sections(grid.trimmed(), sheet)]
    tables = [table for title, grid in parts for table in _named_tables(grid, title, names, dialect.asset_column)]
    if not tables and dialect.asset_column is not None:
        raise InputError(f"--asset-column {dialect.asset_column} names no column. Give its heading, or its number.")
    if not tables:
        raise InputError("It holds no table. Expected a name and its values on each row.")

    def has_names(table: Table) -> bool:
        return table.key is not None and bool(names.among(table.body.columns([table.key])).any())

    found = list(range(len(tables))) if dialect.table is None else [table_called(tables, dialect.table)]
    for is_preferred in (has_names, _is_shown, _is_called_positions, _lists_no_trades):
        found = [at for at in found if is_preferred(tables[at])] or found
    if len(found) > 1:
        raise InputError(f"It holds {len(tables)} tables. Name one with --table: {list_tables(tables)}.")
    if len(tables) > 1:
        notes.append(f"Read table {found[0] + 1} of {len(tables)}; --table picks another: {list_tables(tables)}.")
    return tables[found[0]]


def _is_shown(table: Table) -> bool:
    return not table.body.is_hidden


def _is_called_positions(table: Table) -> bool:
    return word(table.title) in POSITION_TITLES


def _lists_no_trades(table: Table) -> bool:
    return TRADE_HEADINGS.isdisjoint(map(word, table.header.cells().to_pylist()))


def numbers_and_words(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are which. The others are empty, or say that a value is missing."""
    numbers, words = grid.matches(VALUE), np.zeros(grid.positions.shape, bool)
    words[~numbers] = ~whole_match(grid.store.take(grid.positions[~numbers]), MISSING)
    return numbers, words


def _named_tables(grid: Grid, sheet: str, names: Names, wanted: str | None) -> list[Table]:
    if not len(grid):
        return []
    if grid.padding[0, -1] and grid.row(0)[0] in grid.column(0)[1:] and grid.width == len(grid):
        # R's write.table gives a matrix's column of names no cell in the header.
        grid = replace(grid, positions=np.vstack([np.roll(grid.positions[0], 1), grid.positions[1:]]))
    if wanted is None:
        grid, key, known = _find_names(grid, names)
    elif (key := column_under(grid, wanted)) is None:
        return []
    else:
        known = names.among(grid.columns([key]))[:, 0]
    numbers, words = numbers_and_words(grid)
    if not known.any() and wanted is None:
        key = _first_column_of_names(grid, numbers, words)
    beside = np.arange(grid.width) != key
    filled, numbers, words = grid.filled() & beside, numbers & beside, words & beside

    # Rows that are surely data show which columns hold values. A header has words there, or a heading above the names.
    sure = known if known.any() else numbers.sum(axis=1) > numbers.sum(axis=1).max() / 2
    if not sure.any():
        return []
    first = int(sure.argmax())
    balance = 2 * numbers[sure].sum(axis=0) - words[sure].sum(axis=0)
    valued = balance > 0
    has_values = numbers[:, balance >= 0].any(axis=1)
    keys = np.array([word(cell) for cell in grid.column(key or 0)])
    is_corner = np.isin(keys, CORNER_WORDS) | ((keys == "") & (np.arange(len(grid)) <= first))
    is_corner &= filled.any(axis=1) & (key is not None)
    is_header = ~known & ~has_values & (is_corner | words[:, valued].any(axis=1))
    for row in np.flatnonzero(~known[: first + 1]).tolist():
        if valued.any():  # headings may be numbers, as in the ",0" that pandas writes above a Series
            titled = is_corner[row] or not HEADINGS.isdisjoint(map(word, grid.columns(valued).row(row)))
            is_header[row] |= titled and not (is_header[:row] & filled[:row, filled[row]].all(axis=1)).any()
        elif not is_header[:row].any():  # in a table of words, such as sectors
            is_header[row] = filled[row].any() and (row == first - 1 or bool(called(grid.row(row), "group")))

    # A value that is marked as missing makes a row data too.
    is_data = known | (~is_header & (has_values | (filled & ~words)[:, valued].any(axis=1) | ~valued.any()))
    is_data &= known | filled.any(axis=1)
    top = _heading_row(grid, np.flatnonzero(is_header[: first + 1]), filled)
    if top is not None:
        is_data[top + 1 : first] |= grid.rows(slice(top + 1, first)).columns(valued).matches(r".*\d.*").any(axis=1)
    # A line with neither a name nor a value, such as a deposit among trades, heads no table. It may be a title.
    place = np.arange(len(grid))
    is_remark = valued.any() & (place > first) & (keys == "") & ~filled[:, valued].any(axis=1) & ~numbers.any(axis=1)
    kept = (place >= (top or 0)) & ~(is_remark & ~np.roll(is_header, -1))
    return split_tables(grid.rows(kept), sheet, key, is_data[kept], "a name")


def _find_names(grid: Grid, names: Names) -> tuple[Grid, int | None, np.ndarray]:
    """The grid with the known names running down, their column, and the rows that have one."""

    def best_column(part: Grid) -> tuple[int, int, np.ndarray]:
        known = np.zeros(part.positions.shape, bool)
        wordy = (part.matches(FRACTION).mean(axis=0) < 0.9) & bool(names.exact)
        known[:, wordy] = names.among(part.columns(wordy))
        # Whole numbers may be names, but they may be values too, so each counts once.
        counts = [len(set(part.rows(known[:, at]).column(at))) for at in range(part.width)]
        return max(counts), int(np.argmax(counts)), known[:, np.argmax(counts)]

    down, column, known = best_column(grid.columns(slice(COLUMNS_JUDGED)))
    across, row, known_across = best_column(grid.rows(slice(TOP_ROWS)).turned())
    if across > 1 >= down or (across == grid.width == down == 1 and len(grid) > row + 1):
        return grid.rows(slice(row, None)).turned(), 0, known_across
    return grid, column, known


def _first_column_of_names(grid: Grid, numbers: np.ndarray, words: np.ndarray) -> int | None:
    """Without known names to go by: the first column of words beside numbers, or numbers under a heading for names."""
    valued = numbers.any(axis=1)
    wordy = np.flatnonzero(2 * words[valued].sum(axis=0) > valued.sum())
    if len(wordy):
        return int(wordy[0])
    corners = grid.columns([0]).rows(slice(valued.argmax() + 1)).column(0)
    return 0 if grid.width > 1 and any(word(cell) in ("", *CORNER_WORDS) for cell in corners) else None


def _heading_row(grid: Grid, rows: np.ndarray, filled: np.ndarray) -> int | None:
    """The fullest of the last run of rows. Details of the export may stand right above it, and units right below."""

    def rank(row: int) -> tuple[int, int, int, int]:
        cells = grid.row(row)
        return filled[row].sum(), sum(word(cell) in HEADINGS for cell in cells), sum(map(bool, cells)), row

    runs = np.split(rows, np.flatnonzero(np.diff(grid.lines[rows]) > 1) + 1)
    return max(runs[-1].tolist(), key=rank, default=None)
