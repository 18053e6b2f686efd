"""The sheets of a workbook as grids.

Calamine reads the values of every format, but drops errors and number formats, and makes room for every empty cell up
to the last filled one. So `markup` parses the XML of .xlsx and .ods first.
"""

import io
import zipfile
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import numpy as np

from jaxrsmv.data.grid import Grid, check_size, grid_from_values
from jaxrsmv.data.markup import Markup, column_letters, read_markup
from jaxrsmv.errors import InputError

# A sheet is refused if the rectangle around its cells is larger than this, and than so many times their number.
LARGE_AREA, SPARSE = 10**6, 50
# Headings under which a reader would divide by 100, or take a bare number for more than a fraction.
SAYS_PERCENT = ".*(?:[%％]|percent|pct).*"


def read_workbook(content: bytes, notes: list[str]) -> dict[str, Grid]:
    import python_calamine as calamine

    grids = {}
    try:
        markups = read_markup(zipfile.ZipFile(io.BytesIO(content))) if content.startswith(b"PK") else {}
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        for about in (about for about in book.sheets_metadata if about.typ == calamine.SheetTypeEnum.WorkSheet):
            name, is_hidden = about.name, about.visible != calamine.SheetVisibleEnum.Visible
            stray = _stray(markups[name].places) if name in markups else None
            if stray and is_hidden:
                notes.append(f"Skipped the hidden sheet {name}.")
            elif stray:
                raise InputError(f"Cell {stray} of sheet {name} lies far from the rest. Delete it, or move it nearer.")
            else:
                grids[name] = replace(_grid(book.get_sheet_by_name(name), markups.get(name)), is_hidden=is_hidden)
    except InputError:
        raise
    except (calamine.CalamineError, ParseError, ExpatError, KeyError, ValueError) as error:
        raise InputError(f"It cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None
    return grids


def _stray(places: np.ndarray) -> str | None:
    """The cell that is furthest from the rest, if the sheet is almost all empty."""
    if not len(places) or np.prod(np.ptp(places, axis=0) + 1) <= max(LARGE_AREA, SPARSE * len(places)):
        return None
    row, column = places[np.prod(np.abs(places - np.median(places, axis=0)) + 1, axis=1).argmax()].tolist()
    return f"{column_letters(column)}{row + 1}"


def _grid(sheet: Any, markup: Markup | None) -> Grid:
    check_size(sheet.height, sheet.width)
    grid, corner = grid_from_values(sheet.to_python()), np.array(sheet.start or (0, 0))
    grid = replace(grid, lines=grid.lines + corner[0])
    if markup is None:
        return replace(grid, hides_formats=True)
    grid = _with_percent_signs(grid, markup.percent_places - corner[None])
    return replace(_with_errors(grid, corner, markup.errors), counts_from_1904=markup.counts_from_1904)


def _with_percent_signs(grid: Grid, places: np.ndarray) -> Grid:
    """On the cells shown in percent whose heading would have them divided by 100 once more."""
    if not len(places):
        return grid
    says_percent = grid.matches(SAYS_PERCENT)
    places = places[((places >= 0) & (places < np.array([says_percent.shape]))).all(axis=1)]
    in_row, in_column = (np.asarray(says_percent.any(axis=axis)) for axis in (1, 0))
    is_headed = in_row[places[:, 0]] | in_column[places[:, 1]]
    cells = tuple(places[is_headed].T)
    return grid.rewritten(cells, list(map(_in_percent, grid.store.take(grid.positions[cells]).to_pylist())))


def _in_percent(text: str) -> str:
    try:
        number = Decimal(text)
    except InvalidOperation:  # a word in a cell of that format
        return text
    return f"{number.scaleb(2):f}%" if number.is_finite() else text


def _with_errors(grid: Grid, corner: np.ndarray, errors: dict[tuple[int, int], str]) -> Grid:
    """The grid grows where an error lies outside the cells that have values."""
    if not errors:
        return grid
    places = np.array(list(errors)) - corner[None]
    before = np.maximum(-places.min(axis=0), 0)
    after = np.maximum(places.max(axis=0) + 1 - grid.positions.shape, 0)
    positions = np.pad(grid.positions, np.c_[before, after], constant_values=len(grid.store) - 1)
    grid = replace(grid, positions=positions, lines=np.arange(len(positions)) + corner[0] - before[0] + 1)
    return grid.rewritten(tuple((places + before[None]).T), list(errors.values()))
