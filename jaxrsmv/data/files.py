"""From a path to grids of cells: unpacking and the limit on size. Formats are told by content."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from jaxrsmv.data.encoding import GUESS_ENDS, decode
from jaxrsmv.data.grid import Grid, check_size, check_text_size, grid_from_frame, grid_from_text
from jaxrsmv.data.months import with_english_months
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.workbooks import read_workbook
from jaxrsmv.errors import InputError, name_some

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 2**30  # unpacked; 20,000 assets over ten years of days take under half of it
SMALLER = "Keep only the dates and columns that you need, split it into several files, or pass arrays to jaxrsmv.solve."
UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# What comes in an archive beside a table, by its first bytes or else by its name.
DOCUMENTS = rb"%PDF|\x89PNG|\xff\xd8\xff|GIF8|\{\\rtf|\s*(?i:<!doctype|<html|<\?xml|\[?\s*\{)"
DOCUMENT_NAMES = r"(?i)\.(docx?|pptx?|od[tp]|md|db)$"
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, pa.ArrowException)


@contextmanager
def blaming(path: FilePath | None, notes: Iterable[str] = ()) -> Iterator[None]:
    """Put the file's name in front of any complaint about it, and a guess at its encoding behind."""
    try:
        yield
    except (InputError, MemoryError) as error:
        complaint = str(error) if isinstance(error, InputError) else f"There is too little memory to read it. {SMALLER}"
        guess = next((f" {note[: note.index(GUESS_ENDS)]}{GUESS_ENDS}" for note in notes if GUESS_ENDS in note), "")
        raise InputError(("" if path is None else f"{os.fspath(path)}: ") + complaint + guess) from None


@contextmanager
def reading(path: FilePath, dialect: Dialect, notes: list[str]) -> Iterator[list[str]]:
    """A list for the notes on one file. They go into `notes` as one line, and complaints get the file's name."""
    said: list[str] = []
    with blaming(path, chain(said, notes)):
        try:
            yield said
        except InputError as error:
            raise InputError(dialect.respelled(str(error))) from None
    notes.append(f"{Path(path).name}: {dialect.respelled(' '.join(said))}")


def read_grids(path: FilePath, encoding: str | None, notes: list[str], names: Container[str] = ()) -> dict[str, Grid]:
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
            " ".join(filter(None, (member, sheet))): with_english_months(grid)
            for member, data in _members(content, notes).items()
            for sheet, grid in _sheets(data, encoding, notes, names).items()
        }
    except MemoryError:  # Arrow's is an ArrowException too, but says nothing about the file
        raise
    except DAMAGE as error:
        raise InputError(f"It is damaged, cut short or locked ({error}). Download or save it again.") from None


def _check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"Unpacked, it is past the limit of {MAX_FILE_BYTES / 2**20:,.0f} MiB. {SMALLER}")


def _read_limited(stream: IO[bytes]) -> bytes:
    """Read in pieces, since a compressed stream does not say how large it will get."""
    content = io.BytesIO()
    while piece := stream.read(2**24):
        _check_bytes(content.tell() + len(piece))
        content.write(piece)
    return content.getvalue()


def _members(content: bytes, notes: list[str]) -> dict[str, bytes]:
    if not content.startswith(ZIP):
        return {"": content}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        if WORKBOOK_PARTS & set(archive.namelist()):
            return {"": content}
        hidden = re.compile(r"(^|/)(\.|__MACOSX|$)")
        members = {name: archive.read(name) for name in archive.namelist() if not hidden.search(name)}
    others = [name for name, data in members.items() if re.match(DOCUMENTS, data) or re.search(DOCUMENT_NAMES, name)]
    if 0 < len(others) < len(members):
        notes.append(f"Skipped what is no table: {name_some(others)}.")
    return {name: data for name, data in members.items() if name not in others} or members


def _sheets(content: bytes, encoding: str | None, notes: list[str], names: Container[str]) -> dict[str, Grid]:
    if not content.startswith((ZIP, OLD_EXCEL, PARQUET)):
        check_text_size(content)
        return {"": grid_from_text(decode(content, encoding, notes, names))}
    if encoding:
        notes.append("--encoding has no effect: this is not a text file.")
    if content.startswith(ZIP):  # a workbook inside an archive has not been measured yet
        _check_bytes(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()))
    return {"": _parquet(content)} if content.startswith(PARQUET) else read_workbook(content, notes)


def _parquet(content: bytes) -> Grid:
    from pyarrow import parquet  # like the imports below, paid for only by files that need it

    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    _check_bytes(sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups)))
    return grid_from_frame(file.read().to_pandas())
