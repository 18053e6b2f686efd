"""A rectangle of text cells: the one form that every file takes before it is interpreted."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxrsmv.errors import InputError

MAX_CELLS = 200_000_000  # 20,000 assets on 10,000 dates
SEPARATORS = "\t;|,"  # the comma is last because it is also a decimal mark
ROWS_PER_BATCH = 1024  # bounds how many Python strings exist at once
TOP_ROWS = 50  # how far down a header is looked for
HEAD_BYTES = 2**20
FULL_WIDTH = rb"\xef\xbc[\x90-\x99]"  # digits as East Asian keyboards type them, in UTF-8
LEAST_CODE = 1000  # an unnamed index of whole numbers from this up may be dates or tickers
TEXT = pa.large_string()


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, stored once in Arrow and addressed by position, so that slicing copies no text."""

    store: pa.Array  # ends with the empty cell that pads short rows
    positions: np.ndarray  # rows x columns, into store
    lines: np.ndarray  # each row's number in the file, for messages
    separator: str | None = None
    is_turned: bool = False  # its rows are the file's columns
    is_hidden: bool = False  # as a sheet may be
    hides_formats: bool = False  # it is from a binary workbook, whose errors and percent formats cannot be seen
    counts_from_1904: bool = False  # the serial numbers of its dates do, as in workbooks from old Macs

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def width(self) -> int:
        return self.positions.shape[1]

    @property
    def padding(self) -> np.ndarray:
        return self.positions == len(self.store) - 1

    def rows(self, which: Any) -> Self:
        return replace(self, positions=self.positions[which], lines=self.lines[which])

    def columns(self, which: Any) -> Self:
        return replace(self, positions=self.positions[:, which])

    def turned(self) -> Self:
        """On its side. Messages then count the file's columns as lines."""
        return replace(self, positions=self.positions.T, lines=np.arange(1, self.width + 1), is_turned=True)

    def trimmed(self) -> Self:
        """Without empty rows and columns."""
        filled = self.filled()
        return self.rows(filled.any(axis=1)).columns(filled.any(axis=0))

    def rewritten(self, places: Any, texts: Sequence[str]) -> Self:
        """With other texts at these rows and columns."""
        if not len(texts):
            return self
        positions = self.positions + len(texts)
        positions[places] = np.arange(len(texts))
        return replace(self, store=pa.concat_arrays([pa.array(texts, TEXT), self.store]), positions=positions)

    def cells(self) -> pa.Array:
        """Every cell, row by row."""
        return self.store.take(self.positions.ravel())

    def row(self, number: int) -> list[str]:
        return self.rows([number]).cells().to_pylist()

    def column(self, number: int) -> list[str]:
        return self.columns([number]).cells().to_pylist()

    def filled(self) -> np.ndarray:
        offsets = np.frombuffer(self.store.buffers()[1], np.int64)[self.store.offset :]
        return offsets[1:][self.positions] > offsets[self.positions]

    def matches(self, pattern: str) -> np.ndarray:
        return whole_match(self.cells(), pattern).reshape(self.positions.shape)

    def sample(self, count: int = 40) -> Self:
        """Rows spread over the whole grid."""
        return self.rows(np.linspace(0, len(self) - 1, min(count, len(self))).astype(int))


def whole_match(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True).to_numpy(zero_copy_only=False)


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} cells are past the limit of {MAX_CELLS:,} cells. "
            "Keep fewer dates or assets, or pass arrays to jaxrsmv.solve."
        )


def check_text_size(content: bytes) -> None:
    """Refuse from the width of the first lines and the count of all, before gigabytes go into splitting them."""
    if len(content) > HEAD_BYTES:
        end = max(content.rfind(ending, 0, HEAD_BYTES) for ending in (b"\n", b"\r"))
        head = content[: end if end > HEAD_BYTES / 2 else HEAD_BYTES]
        check_size(content.count(b"\n" if b"\n" in head else b"\r"), grid_from_text(head.decode("latin-1")).width)


def grid_from_text(text: str) -> Grid:
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if declared := re.match(r'"?sep=(.)"?[ \t]*\n', text):  # Excel's hint
        text = text[declared.end() - 1 :]
    lines = text.split("\n")
    separator = declared[1] if declared else _separator(lines)
    if separator == " ":
        lines = [line.strip() for line in lines]
    if '"' in text or separator == " ":
        try:
            reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
            return grid_from_rows(reader, separator)
        except csv.Error as error:
            raise InputError(f"This is not a table ({error}). Look for a quote that is never closed.") from error
    check_size(len(lines), 1 + max(line.count(separator) for line in lines))
    return _rectangle(pc.split_pattern(pa.array(lines, TEXT), separator), separator)


def grid_from_rows(rows: Iterable[Sequence[str]], separator: str | None = None) -> Grid:
    remaining = iter(rows)
    batches = [pa.array([[]], pa.large_list(TEXT))[:0]]
    while batch := list(islice(remaining, ROWS_PER_BATCH)):
        batches.append(pa.array(batch, pa.large_list(TEXT)))
    return _rectangle(pa.concat_arrays(batches), separator)


def grid_from_values(rows: list[list[Any]]) -> Grid:
    """From a rectangle of objects. Arrow prints the floats, and whole ones without a point: 201301 is a month."""
    cells = np.array(rows or [[""]], object)
    is_float = np.array([type(cell) is float for cell in cells.flat])
    numbers = np.where(is_float, cells.ravel(), np.nan).astype(float)
    is_whole = (numbers == numbers.round()) & (np.abs(numbers) < 2**63)
    kinds = is_whole, is_float & ~is_whole, ~is_float
    parts = numbers[kinds[0]].astype(np.int64), numbers[kinds[1]], list(map(str, cells.ravel()[kinds[2]]))
    positions = np.empty(cells.size, np.int32)
    positions[np.concatenate(list(map(np.flatnonzero, kinds)))] = np.arange(cells.size)
    return Grid(
        _store([pa.array(part).cast(TEXT) for part in parts]),
        positions.reshape(cells.shape),
        np.arange(1, len(cells) + 1),
    )


def grid_from_frame(frame: pd.DataFrame) -> Grid:
    """The frame as `to_csv` would write it. Arrow prints floats with all their digits, so nothing is lost."""
    counts_rows = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
    if not counts_rows or frame.index.min() >= LEAST_CODE:
        frame = frame.reset_index(allow_duplicates=True, names=[name or "" for name in frame.index.names])
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    parts = []
    for number, (_, column) in enumerate(frame.items()):
        parts.append(pa.array([str(level[number]) for level in levels], TEXT))
        printed = pa.array(column if column.dtype.kind in "fiu" else column.astype("string")).cast(TEXT)
        parts.extend(printed.chunks if isinstance(printed, pa.ChunkedArray) else [printed])
    height = len(levels) + len(frame)
    positions = np.arange(height * frame.shape[1], dtype=np.int32).reshape(frame.shape[1], height).T
    return Grid(_store(parts), positions, np.arange(1, height + 1))


def _separator(lines: list[str]) -> str:
    """The mark found on most lines, outside quotes. Spaces separate only where nothing else does."""
    used = [line for line in lines if line and not line.isspace()]
    sample = [re.sub(r'"[^"]*"', "", line[:2000]) for line in used[:: max(1, len(used) // 50)]]
    counts = {mark: sum(mark in line for line in sample) for mark in SEPARATORS}
    most = max(counts.values())
    if most <= len(sample) / 10:
        return " "
    return next(mark for mark in SEPARATORS if counts[mark] >= 0.6 * most)


def _rectangle(rows: pa.Array, separator: str | None) -> Grid:
    lengths = pc.list_value_length(rows).to_numpy()
    width = max(1, int(lengths.max(initial=0)))
    check_size(len(rows), width)
    store = _store([rows.flatten()])
    positions = np.full((len(rows), width), len(store) - 1, dtype=np.int32)
    positions[np.arange(width) < lengths[:, None]] = np.arange(len(store) - 1, dtype=np.int32)
    return Grid(store, positions, np.arange(1, len(rows) + 1), separator)


def _store(parts: list[pa.Array]) -> pa.Array:
    cells = pa.concat_arrays([*parts, pa.array([""], TEXT)]).fill_null("")
    if re.search(FULL_WIDTH, cells.buffers()[2] or b""):
        cells = pc.if_else(whole_match(cells, r"[０-９．，－＋％／\d.,/-]+"), pc.utf8_normalize(cells, "NFKC"), cells)
    return pc.utf8_trim(cells, " \t\n\u00a0\u202f\u3000\u200b\ufeff")
