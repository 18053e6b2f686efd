"""Numbers as people write them: $1,234.50, 1.234,5, (0.3%), #N/A."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxrsmv.data.grid import TEXT, Grid, whole_match
from jaxrsmv.data.vocabulary import CURRENCY_CODES
from jaxrsmv.errors import InputError

ERROR = r"#[^0-9].*"
# Not a value: what pandas, R, SQL, spreadsheets in several languages, Bloomberg and FRED write for one that is missing.
MISSING = rf"|nan|na|n/a|n\.a\.?|<na>|nat|null|none|nd|missing|[-–—.?]+|{ERROR}"
CURRENCY = rf"(?:US|[ACRS]|HK|NZ|CA|AU)?\p{{Sc}}|{'|'.join(CURRENCY_CODES)}|GBp|ZAc|USc|zł|kr\.?"
NUMBER_LIKE = (
    rf"[-+−(\s]*(?:{CURRENCY})?[-+−(\s]*[.,]?\d[\d.,'’\s\p{{Zs}}]*(?:e[-+]?\d+)?(?:%|{CURRENCY}|(?-i:p))?\)?%?"
)
DECIMAL = r"[-+]?\d*[.,]\d+"
WITH_POINT = r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"
WITH_COMMA = r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"
CELLS_JUDGED = 10_000


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where missing; a cell with a percent sign is already divided by 100
    percent: np.ndarray  # by column: has percent signs
    currency: bool


def read_numbers(grid: Grid, names: Sequence[str], decimal: str | None, missing: str = "") -> Numbers:
    """Parse every cell. One decimal mark holds for the whole file, so clear cells settle those like 1,234.

    `missing` is a pattern for more ways to write that a value is missing.
    """
    cells, shape = grid.cells(), grid.positions.shape
    # Semicolons suggest a country where 1.234 is over a thousand, so such files are never taken at face value.
    doubts_points = grid.separator == ";"
    if decimal == "point" or (decimal is None and not doubts_points):
        with suppress(pa.ArrowInvalid):
            values = _cast(cells).reshape(shape)
            if decimal or not (doubts_points := _may_have_thousands(grid, values)):
                return Numbers(values, np.zeros(grid.width, bool), False)

    def describe(flags: np.ndarray) -> str:
        row, column = divmod(int(flags.argmax()), grid.width)
        return f"{grid.row(row)[column][:40]!r} (line {grid.lines[row]}, column {names[column]})"

    cells = pc.if_else(whole_match(cells, f"{MISSING}|{missing}"), pa.scalar("", TEXT), cells)
    percent = whole_match(cells, r".*\d.*[%％]\)?")
    currency = bool(whole_match(cells, rf".*(?:{CURRENCY}).*").any())
    bare = _undecorated(cells)
    empty = pc.binary_length(cells).to_numpy() == 0
    fits = {"point": whole_match(bare, WITH_POINT) | empty, "comma": whole_match(bare, WITH_COMMA) | empty}
    if (neither := ~(fits["point"] | fits["comma"])).any():
        raise InputError(f"{describe(neither)} is not a number. Correct it, or empty the cell to mark it as missing.")
    if decimal is None:
        decimal = "comma" if fits["comma"].sum() > fits["point"].sum() else "point"
        if fits["point"].all() and fits["comma"].all():
            doubtful = whole_match(bare, ".*[.,].*" if doubts_points or _mark_elsewhere(grid) == "comma" else ".*,.*")
            if doubtful.any() and not (decimal := _mark_elsewhere(grid)):
                raise InputError(
                    f"The mark in {describe(doubtful)} may set off decimals or thousands. "
                    "Name the decimal mark: --decimal comma or --decimal point."
                )
    if not fits[decimal].all():
        raise InputError(
            f"{describe(~fits[decimal])} is not a number with a decimal {decimal}. "
            "Use one decimal mark throughout, and if you set --decimal, set it to that one."
        )
    thousands, mark = (",", ".") if decimal == "point" else (".", ",")
    values = _cast(pc.replace_substring(pc.replace_substring(bare, thousands, ""), mark, "."))
    values = np.where(percent, values / 100, values).reshape(shape)
    return Numbers(values, np.asarray(percent.reshape(shape).any(axis=0)), currency)


def _may_have_thousands(grid: Grid, values: np.ndarray) -> bool:
    """Whether points with three digits after them may not be decimal, as beside 1,5% or between 998 and 997."""
    if (
        grid.sample().matches(r".*\.(?:\d{0,2}|\d{4,})|-?(?:0|\d{4,})\..*").any()
        or (mark := _mark_elsewhere(grid)) == "point"
    ):
        return False
    sizes, whole = np.abs(values), ~(values % 1 > 0)
    leaps = ((sizes < 10) & ~whole).any(axis=0) & (sizes >= 100).any(axis=0) & ((sizes < 10) | whole).all(axis=0)
    return mark == "comma" or bool((leaps & ~(sizes >= 1000).any(axis=0)).any())


def _mark_elsewhere(grid: Grid) -> str:
    """The decimal mark that the file's other cells show, such as a change of 1.5% beside a price of 46,470."""
    marks, cells = {"point": (r"\.", ","), "comma": (",", r"\.")}, grid.store[:CELLS_JUDGED]
    shown = r"[-+]?(?:\d+{0}(?:\d\d?|\d{{4,}})|0{0}\d+|\d{{1,3}}(?:{1}\d{{3}})+(?:{0}\d+|{1}\d{{3}})) ?[%kmb]?"
    sign = r"[-+]?\p{Sc}?"
    seen = [name for name, pair in marks.items() if whole_match(cells, sign + shown.format(*pair)).any()]
    return seen[0] if len(seen) == 1 else ""


def _undecorated(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.replace_substring_regex(cells, rf"\s*(?:{CURRENCY})\s*|\s*%|\s*p$|^'", "")
    cells = pc.replace_substring_regex(cells, r"[ '’](\d{3})", r"\1")
    return pc.replace_substring_regex(cells, r"^\((.*)\)$", r"-\1")  # an accountant's minus


def _cast(cells: pa.Array) -> np.ndarray:
    empty = pc.equal(pc.binary_length(cells), 0)
    if pc.any(empty).as_py():
        cells = pc.if_else(empty, pa.scalar(None, TEXT), cells)
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
