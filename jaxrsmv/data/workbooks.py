"""The sheets of a workbook as grids.

Calamine reads the values of every format, but drops errors and number formats, and makes room for every empty cell up
to the last filled one. So the XML of .xlsx and .ods is looked at too: at a glance, and cell by cell only if need be.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from functools import partial
from html import unescape
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from jaxrsmv.data.grid import Grid, check_size, grid_from_values
from jaxrsmv.errors import InputError

# A sheet is refused if the rectangle around its cells is larger than this, and than so many times their number.
LARGE_AREA, SPARSE = 10**6, 50
UNCALCULATED = "#UNCALCULATED"
BUILT_IN_PERCENT = {"9", "10"}
CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*\br="([A-Z]+)(\d+)")([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
OPEN_PART = re.compile(
    rb"<table:(table-row|(?:covered-)?table-cell)\b([^>]*?)(?:/>|>(?:(?=<table:)|(.*?)</table:\1>))", re.DOTALL
)


class Cell(NamedTuple):
    row: int
    column: int
    error: str
    is_percent: bool


class Markup(NamedTuple):
    cells: Callable[[], Iterator[Cell]]  # those that are filled
    needs_scan: bool  # it may have errors, or a cell far from the rest
    has_percent: bool


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column > 25 else "") + chr(65 + column % 26)


def _excel_cells(xml: bytes, percent: set[bytes]) -> Iterator[Cell]:
    for match in CELL.finditer(xml):
        letters, row, attributes, inside = match.groups()
        value, style, error = re.search(rb"v>([^<]+)<", inside), re.search(rb'\bs="(\d+)"', attributes), ""
        if b't="e"' in attributes:
            error = value[1].decode() if value else "#N/A"
        elif not value and b"t>" not in inside:
            if not re.search(rb"<(?:\w+:)?f\b", inside) or b't="str"' in attributes:
                continue
            error = UNCALCULATED
        yield Cell(int(row) - 1, _number(letters), error, (style[1] if style else b"0") in percent)


def _excel_markup(book: zipfile.ZipFile) -> Iterator[tuple[str, Callable[[], Markup]]]:
    def elements(part: str, path: str) -> list[ElementTree.Element]:
        return ElementTree.fromstring(book.read(part)).findall(path) if part in book.namelist() else []

    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in elements("xl/styles.xml", "{*}numFmts/*")}
    shown = BUILT_IN_PERCENT - codes.keys() | {
        key for key, code in codes.items() if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)
    }
    percent = {
        b"%d" % at
        for at, style in enumerate(elements("xl/styles.xml", "{*}cellXfs/*"))
        if style.get("numFmtId") in shown
    }
    parts = {link.get("Id"): link.get("Target", "") for link in elements("xl/_rels/workbook.xml.rels", "*")}

    def markup(part: str) -> Markup:
        xml = book.read(part[1:] if part.startswith("/") else f"xl/{part}")
        end = b"</row>" if b"<sheetData" in xml else b":row>"
        lasts = (re.match(rb'([A-Z]+)(\d+)"', row.rpartition(b' r="')[2]) for row in xml.split(end))
        places = [(1, 1), *((_number(last[1]) + 1, int(last[2])) for last in lasts if last)]
        area = max(column for column, _ in places) * max(row for _, row in places)
        wide = area > LARGE_AREA and area > SPARSE * xml.count(b"c>")
        return Markup(partial(_excel_cells, xml, percent), wide or b't="e"' in xml or b"f>" in xml, bool(percent))

    for sheet in elements("xl/workbook.xml", "{*}sheets/*"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        yield sheet.get("name", ""), partial(markup, parts.get(link, ""))


def _open_cells(xml: bytes) -> Iterator[Cell]:
    row, rows, column = 0, 0, 0
    for match in OPEN_PART.finditer(xml):
        kind, attributes, inside = match.groups(b"")
        repeats = int(found[1]) if (found := re.search(rb'-repeated="(\d+)"', attributes)) else 1
        if kind == b"table-row":
            row, rows, column = row + rows, repeats, 0
            continue
        if b"value-type" in attributes:
            check_size(rows, repeats)
            text = re.sub(rb"<[^>]*>", b"", inside).decode() if b'"error"' in attributes else ""
            error = text if text.startswith("#") or not text else f"#{text}"
            yield from (
                Cell(row + down, column + across, error, b'"percentage"' in attributes)
                for down, across in np.ndindex(rows, repeats)
            )
        column += repeats


def _open_markup(book: zipfile.ZipFile) -> Iterator[tuple[str, Callable[[], Markup]]]:
    for xml in book.read("content.xml").split(b"<table:table ")[1:]:
        filled, name = xml[: xml.rfind(b"value-type")], re.search(rb'table:name="([^"]*)"', xml)
        gaps = re.search(
            rb'rows-repeated="\d{3}|columns-repeated="\d{3,}"[^>]*/>\s*<table:table-cell[^>]*value-type',
            filled + b"value-type",
        )
        markup = partial(Markup, partial(_open_cells, xml), bool(gaps) or b'"error"' in xml, b'"percentage"' in xml)
        yield unescape(name[1].decode()) if name else "", markup


def _markups(content: bytes) -> dict[str, Callable[[], Markup]]:
    """By sheet. The binary formats have none."""
    if not zipfile.is_zipfile(stream := io.BytesIO(content)) or not content.startswith(b"PK"):
        return {}
    book = zipfile.ZipFile(stream)
    return dict(_open_markup(book) if "content.xml" in book.namelist() else _excel_markup(book))


def _stray(cells: list[Cell]) -> str | None:
    """The cell that is furthest from the rest, if the sheet is almost all empty."""
    places = np.array([cell[:2] for cell in cells]).reshape(-1, 2)
    if not len(cells) or np.prod(np.ptp(places, axis=0) + 1) <= max(LARGE_AREA, SPARSE * len(cells)):
        return None
    row, column = places[np.prod(np.abs(places - np.median(places, axis=0)) + 1, axis=1).argmax()].tolist()
    return f"{_letters(column)}{row + 1}"


def _marked(grid: Grid, corner: tuple[int, int], cells: list[Cell], says_percent: np.ndarray) -> Grid:
    """With the errors, and with signs on percent cells whose heading would have them divided by 100 once more."""
    errors, (top, left) = [cell for cell in cells if cell.error], corner
    rows, columns = (np.flatnonzero(says_percent.any(axis=axis)) + start for axis, start in ((1, top), (0, left)))
    headed = set(rows.tolist()), set(columns.tolist())
    shares = [
        cell
        for cell in cells
        if cell.is_percent and not cell.error and (cell.row in headed[0] or cell.column in headed[1])
    ]
    places = np.array([cell[:2] for cell in [*errors, *shares]], int).reshape(-1, 2) - np.array([corner])
    before, after = (
        np.maximum(-places.min(axis=0, initial=0), 0),
        np.maximum(places.max(axis=0, initial=0) + 1 - grid.positions.shape, 0),
    )
    positions = np.pad(grid.positions, np.c_[before, after], constant_values=len(grid.store) - 1)
    grid, places = (
        replace(grid, positions=positions, lines=np.arange(len(positions)) + top - before[0] + 1),
        tuple((places + before[None]).T),
    )
    stored = grid.store.take(positions[places][len(errors) :]).to_pylist()
    signed = (f"{Decimal(text).scaleb(2):f}%" if re.fullmatch(r"-?[\d.]+(e.\d+)?", text) else text for text in stored)
    return grid.rewritten(places, [*(cell.error for cell in errors), *signed])


def read_workbook(content: bytes, notes: list[str]) -> dict[str, Grid]:
    import python_calamine as calamine

    try:
        book, markups, grids = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)), _markups(content), {}
        for about in (about for about in book.sheets_metadata if about.typ == calamine.SheetTypeEnum.WorkSheet):
            name, hidden = about.name, about.visible != calamine.SheetVisibleEnum.Visible
            markup = markups[name]() if name in markups else None
            cells = list(markup.cells()) if markup and markup.needs_scan else []
            if (stray := _stray(cells)) and hidden:
                notes.append(f"Skipped the hidden sheet {name}.")
                continue
            if stray:
                raise InputError(f"Cell {stray} of sheet {name} lies far from the rest. Delete it, or move it nearer.")
            sheet = book.get_sheet_by_name(name)
            check_size(sheet.height, sheet.width)
            grid, corner = grid_from_values(sheet.to_python()), sheet.start or (0, 0)
            says_percent = (
                grid.matches(".*(?:[%％]|percent|pct).*") if markup and markup.has_percent else np.zeros((0, 0), bool)
            )
            cells = cells or (list(markup.cells()) if markup and says_percent.any() else [])
            grids[name] = replace(
                _marked(grid, corner, cells, says_percent), is_hidden=hidden, hides_formats=markup is None
            )
    except (calamine.CalamineError, ElementTree.ParseError, KeyError) as error:
        raise InputError(f"It cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None
    return grids
