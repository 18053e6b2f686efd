"""From a path to grids of cells: unpacking, decoding and the limit on size. Formats are told by content."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from jaxrsmv.data.grid import Grid, check_size, grid_from_frame, grid_from_rows, grid_from_text
from jaxrsmv.errors import InputError

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 2**30  # unpacked; 20,000 assets over ten years of days take under half of it
UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, pa.ArrowException)


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def read_grids(path: FilePath, encoding: str | None, notes: list[str]) -> dict[str, Grid]:
    """The file's grids by name: one per sheet of a workbook or member of an archive, otherwise one."""
    try:
        with Path(path).expanduser().open("rb") as stream:
            _check_bytes(os.fstat(stream.fileno()).st_size)
            content = _read_limited(stream)
    except OSError as error:
        raise InputError(f"Cannot open it: {error.strerror}. Give the path of a file that you can read.") from None
    try:
        for magic, unpack in UNPACKERS.items():
            if content.startswith(magic):
                content = _read_limited(unpack(io.BytesIO(content)))
        return {
            " ".join(filter(None, (member, sheet))): grid
            for member, data in _members(content).items()
            for sheet, grid in _sheets(data, encoding, notes).items()
        }
    except DAMAGE as error:
        raise InputError(f"It is damaged, cut short or locked ({error}). Download or save it again.") from None


def _check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"Unpacked, it is past the limit of {MAX_FILE_BYTES / 2**20:,.0f} MiB. Keep only the dates and columns "
            "that you need, split it by asset into several files, or pass arrays to jaxrsmv.solve."
        )


def _read_limited(stream: IO[bytes]) -> bytes:
    """Read in pieces, since a compressed stream does not say how large it will get."""
    pieces, size = [], 0
    while piece := stream.read(2**24):
        size += len(piece)
        _check_bytes(size)
        pieces.append(piece)
    return b"".join(pieces)


def _members(content: bytes) -> dict[str, bytes]:
    if not content.startswith(ZIP):
        return {"": content}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        if WORKBOOK_PARTS & set(archive.namelist()):
            return {"": content}
        hidden = re.compile(r"(^|/)(\.|__MACOSX|$)")
        return {name: archive.read(name) for name in archive.namelist() if not hidden.search(name)}


def _sheets(content: bytes, encoding: str | None, notes: list[str]) -> dict[str, Grid]:
    if not content.startswith((ZIP, OLD_EXCEL, PARQUET)):
        return {"": grid_from_text(_decode(content, encoding, notes))}
    if encoding:
        notes.append("--encoding has no effect: this is not a text file.")
    return {"": _parquet(content)} if content.startswith(PARQUET) else _workbook(content)


def _parquet(content: bytes) -> Grid:
    from pyarrow import parquet  # like the imports below, paid for only by files that need it

    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    _check_bytes(sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups)))
    return grid_from_frame(file.read().to_pandas())


def _workbook(content: bytes) -> dict[str, Grid]:
    import python_calamine as calamine

    def printed(cell: object) -> str:
        return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)  # 201301.0 is a month

    if content.startswith(ZIP):  # a workbook inside an archive has not been measured yet
        _check_bytes(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()))
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise InputError(f"It cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None
    return {name: grid_from_rows([printed(cell) for cell in row] for row in rows) for name, rows in sheets.items()}


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    start = content[:4096]
    if encoding is None and start.count(0) > len(start) / 3:  # UTF-16 without its mark: every other byte is zero
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}. Try --encoding cp1252 or utf-8.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"It is not {encoding} text ({error}). Name the right one with --encoding.") from None
        encoding = _code_page(content)
        text = content.decode(encoding, errors="replace")
        notes.append(f"Not UTF-8, so read as {encoding}. If names look wrong, set --encoding.")
    if "\0" in text or re.match(r"\s*(<!doctype|<html|<\?xml|%PDF|\[?\s*\{)", text, re.IGNORECASE):
        raise InputError("It is not a table of text, a workbook or a Parquet file. Export the data as CSV.")
    return text.removeprefix("\ufeff")


def _code_page(content: bytes) -> str:
    """Guess a legacy encoding. Lone accents and currency signs are too little for a detector, and mostly Western."""
    if not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^\s,;]+", b"\n".join(line for line in content.splitlines() if not line.isascii())[:100_000])
    best = from_bytes(b" ".join(word for word in words if not word.isascii())).best()
    return best.encoding if best else "cp1252"
