"""What the XML of .xlsx and .ods says of each cell beside its value: that it is an error, or is shown in percent."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import IO
from xml.etree.ElementTree import Element, fromstring, iterparse
from xml.parsers.expat import ParserCreate
from zipfile import ZipFile

import numpy as np

from jaxrsmv.data.grid import check_size

UNCALCULATED = "#UNCALCULATED"
BUILT_IN_PERCENT = {"9", "10"}
TRUE = ("1", "true")
OFFICE, TABLE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table"))
OPEN_CELLS = (f"{TABLE}table-cell", f"{TABLE}covered-table-cell")


@dataclass
class Markup:
    """The filled cells of a sheet. Rows and columns count from 0."""

    counts_from_1904: bool = False
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    _cells: array = field(default_factory=lambda: array("q"))  # row, column and whether in percent, for each in turn

    def add(self, row: int, column: int, is_percent: bool, error: str) -> None:
        self._cells.extend((row, column, is_percent and not error))
        if error:
            self.errors[row, column] = error

    @property
    def places(self) -> np.ndarray:
        return np.asarray(self._cells).reshape(-1, 3)[:, :2]

    @property
    def percent_places(self) -> np.ndarray:
        return self.places[np.asarray(self._cells)[2::3] == 1]


def read_markup(book: ZipFile) -> dict[str, Markup]:
    """By sheet. The binary .xlsb has none."""
    if "content.xml" in book.namelist():
        with book.open("content.xml") as stream:
            return dict(_open_sheets(stream))
    return dict(_excel_sheets(book))


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column > 25 else "") + chr(ord("A") + column % 26)


@cache
def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1


def _elements(book: ZipFile, part: str, path: str) -> list[Element]:
    return fromstring(book.read(part)).findall(path) if part in book.namelist() else []


def _shows_percent(code: str) -> bool:
    """Whether a number format multiplies by 100. A sign in quotes, or after one of \\ _ and *, is only text."""
    signs = iter("".join(code.split('"')[::2]))
    for sign in signs:
        if sign == "%":
            return True
        if sign in "\\_*":
            next(signs, None)
    return False


def _percent_styles(book: ZipFile) -> set[str]:
    formats = _elements(book, "xl/styles.xml", "{*}numFmts/*")
    codes = {each.get("numFmtId", ""): each.get("formatCode", "") for each in formats}
    shown = (BUILT_IN_PERCENT - codes.keys()) | {key for key, code in codes.items() if _shows_percent(code)}
    styles = _elements(book, "xl/styles.xml", "{*}cellXfs/*")
    return {str(at) for at, style in enumerate(styles) if style.get("numFmtId") in shown}


def _excel_sheets(book: ZipFile) -> Iterator[tuple[str, Markup]]:
    def is_set(path: str, name: str) -> bool:
        return any(each.get(name) in TRUE for each in _elements(book, "xl/workbook.xml", path))

    percent = _percent_styles(book)
    counts_from_1904, is_stale = is_set("{*}workbookPr", "date1904"), is_set("{*}calcPr", "fullCalcOnLoad")
    parts = {link.get("Id"): link.get("Target", "") for link in _elements(book, "xl/_rels/workbook.xml.rels", "*")}
    for sheet in _elements(book, "xl/workbook.xml", "{*}sheets/*"):
        part = parts.get(next((value for key, value in sheet.items() if key.endswith("}id")), None), "")
        markup = Markup(counts_from_1904)
        if part:  # a sheet of macros has none
            with book.open(part[1:] if part.startswith("/") else f"xl/{part}") as stream:
                _ExcelSheet(markup, percent, is_stale).parser.ParseFile(stream)
        yield sheet.get("name", ""), markup


class _ExcelSheet:
    """Fills a `Markup` from the parser's events, which is several times as fast as building the elements."""

    def __init__(self, markup: Markup, percent: set[str], is_stale: bool) -> None:
        self.markup, self.percent, self.is_stale = markup, percent, is_stale
        self.row = self.column = -1
        self.cell: dict[str, str] = {}
        self.in_extension = False
        self.value: list[str] = []
        self.parser = ParserCreate()
        self.parser.StartElementHandler = self._start

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """A row or a cell without an address follows the one before."""
        tag = _local_name(tag)
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self.column = _column_number(letters) if letters else self.column + 1
            self.cell, self.in_extension = attributes, False
            if attributes.get("t") == "e":
                self._read_to_the_end()
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
        elif tag == "extLst":
            self.in_extension = True
        elif self.in_extension:  # its formulas are no cell's
            return
        elif self.parser.EndElementHandler is not None:
            self.parser.CharacterDataHandler = self.value.append if tag == "v" else None
        elif tag == "f":
            self._read_to_the_end()
        elif tag in ("v", "is"):
            self._add("")

    def _read_to_the_end(self) -> None:
        """Only the values of formulas and errors are looked at."""
        self.value = []
        self.parser.EndElementHandler = self._end

    def _end(self, tag: str) -> None:
        self.parser.CharacterDataHandler = None
        if _local_name(tag) == "c":
            self.parser.EndElementHandler = None
            value = "".join(self.value)
            error = _excel_error(self.cell.get("t"), value, self.is_stale)
            if value or error:
                self._add(error)

    def _add(self, error: str) -> None:
        self.markup.add(self.row, self.column, self.cell.get("s", "0") in self.percent, error)


@cache
def _local_name(tag: str) -> str:
    return tag.rpartition(":")[2]


def _excel_error(kind: str | None, value: str, is_stale: bool) -> str:
    """Programs that write formulas leave out the result, or put 0 and ask for the book to be calculated on opening."""
    if kind == "e":
        return value or "#N/A"
    is_absent = not value and kind != "str"
    return UNCALCULATED if is_absent or (is_stale and value in ("", "0")) else ""


def _open_sheets(stream: IO[bytes]) -> Iterator[tuple[str, Markup]]:
    """Rows may stand in groups of any depth, so they are taken as they end."""
    markup, row, counts_from_1904 = Markup(), 0, False
    for _, element in iterparse(stream):
        if element.tag == f"{TABLE}null-date":
            counts_from_1904 = element.get(f"{TABLE}date-value", "").startswith("1904")
        elif element.tag == f"{TABLE}table-row":
            rows = range(row, row + int(element.get(f"{TABLE}number-rows-repeated", 1)))
            _read_open_row(element, rows, markup)
            row = rows.stop
            element.clear()
        elif element.tag == f"{TABLE}table":
            markup.counts_from_1904 = counts_from_1904
            yield element.get(f"{TABLE}name", ""), markup
            markup, row = Markup(), 0


def _read_open_row(element: Element, rows: range, markup: Markup) -> None:
    columns = range(0)
    for cell in (each for each in element if each.tag in OPEN_CELLS):
        columns = range(columns.stop, columns.stop + int(cell.get(f"{TABLE}number-columns-repeated", 1)))
        kind, error = cell.get(f"{OFFICE}value-type"), _open_error(cell)
        if kind is None and not error:
            continue
        check_size(len(rows), len(columns))
        for row in rows:
            for column in columns:
                markup.add(row, column, kind == "percentage", error)


def _open_error(cell: Element) -> str:
    if any(key.endswith("}value-type") and value == "error" for key, value in cell.items()):
        return "#" + ("".join(cell.itertext()).strip().removeprefix("#") or "N/A")
    has_result = cell.get(f"{OFFICE}value-type") is not None or len(cell) > 0
    return UNCALCULATED if cell.get(f"{TABLE}formula") and not has_result else ""
