"""The file behind `Options(checkpoint=...)`: finished work, appended record by record."""

import hashlib
import io
import json
import os
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import pandas as pd

from jaxrsmv.errors import InputError

# The file is this line, a line with the fingerprint, and records: the payload's length, its SHA-256, the payload.
MAGIC = b"jaxrsmv checkpoint 1\n"
LENGTH_BYTES, DIGEST_BYTES = 8, 32


def _pieces(value: Any) -> Iterator[Any]:
    """Bytes that tell `value` from any other. Each kind is tagged and each length stated, so none run together."""
    if value is None or isinstance(value, str | bytes | bool):
        yield f"{value!r};".encode()
    elif isinstance(value, Real):
        yield f"{float(value)!r};".encode()  # 1 and 1.0 state the same problem
    elif isinstance(value, pd.Series | pd.DataFrame):
        yield from _pieces(("labelled", *value.axes, value.to_numpy()))
    elif isinstance(value, Mapping):
        yield from _pieces(("mapping", sorted(value.items(), key=lambda item: repr(item[0]))))
    elif is_dataclass(value):
        yield from _pieces(
            (type(value).__name__, [getattr(value, each.name) for each in fields(value) if each.compare])
        )
    elif isinstance(value, Sequence):
        yield f"[{len(value)};".encode()
        for each in value:
            yield from _pieces(each)
    elif hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biuf":
        yield f"{array.dtype.str}{array.shape};".encode()
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    elif hasattr(value, "__array__"):
        yield from _pieces((np.shape(value), [str(each) for each in np.asarray(value).flat]))
    else:
        yield f"{type(value).__name__} {value};".encode()


def fingerprint(*inputs: Any) -> str:
    """A digest of arrays, pandas objects, dataclasses, containers and plain values, and of this package's version."""
    from importlib.metadata import version

    digest = hashlib.sha256()
    for piece in _pieces((version("jaxrsmv"), inputs)):
        digest.update(piece)
    return digest.hexdigest()


def _take_lock(file: BinaryIO) -> None:
    """Take the file's lock without waiting. Closing the file gives it back."""
    if sys.platform == "win32":
        import msvcrt

        # This locks the byte at the file's position, which is its first.
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Journal:
    """Records by key, each a dict or a flat list of arrays, that outlive the process. Threads may share it.

    Only the records' places are kept in memory. A key that is written again takes the later value. A record that is
    cut short or damaged counts as never written.

    Args:
        path: the file, which is made if it is missing or empty.
        inputs: the `fingerprint` of all that the records depend on.

    Raises:
        InputError: if the file is no checkpoint, is one of other inputs, or is in use. It is then left as it is.
    """

    def __init__(self, path: str | os.PathLike[str], inputs: str) -> None:
        self.path, self._lock = Path(os.path.expanduser(path)), threading.Lock()
        self._places: dict[str, int] = {}
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise InputError(f"The checkpoint {self.path} is not a file. Choose another name.")
        with self._explained():
            self.path.open("ab").close()
            self._file = self.path.open("r+b")
            try:
                self._claim()
                self._resume(MAGIC + inputs.encode() + b"\n")
            except BaseException:
                self._file.close()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot use the checkpoint {self.path}: {error.strerror or error}. "
                "Free some space, or choose a place that you can write in."
            ) from None

    def _claim(self) -> None:
        """Two runs would write over each other's records. The system drops the lock when its process dies."""
        try:
            _take_lock(self._file)
        except (BlockingIOError, PermissionError):
            raise InputError(f"Another run is using the checkpoint {self.path}. Give each its own.") from None
        except OSError:  # a file system without locks
            pass

    def _resume(self, header: bytes) -> None:
        found = self._file.read(len(header))
        if not header.startswith(found):
            if not found.startswith(MAGIC):
                raise InputError(f"{self.path} exists and is not a checkpoint. Choose another name.")
            raise InputError(
                f"The checkpoint {self.path} was made from other inputs, or by another version. "
                "Repeat the earlier call, choose another name, or delete the file to start afresh."
            )
        self._end = len(header)
        if found != header:
            self._write(0, header)
        size = os.fstat(self._file.fileno()).st_size
        while (place := self._file.tell()) < size:
            if (payload := self._read(size)) is not None:
                self._places[json.loads(payload.readline())[0]], self._end = place, self._file.tell()
        self._file.truncate(self._end)

    def _read(self, end: int) -> io.BytesIO | None:
        """The payload of the record at the file's position, if it is sound."""
        length, digest = int.from_bytes(self._file.read(LENGTH_BYTES), "little"), self._file.read(DIGEST_BYTES)
        payload = self._file.read(min(length, end))
        return io.BytesIO(payload) if hashlib.sha256(payload).digest() == digest else None

    def _write(self, place: int, content: bytes) -> None:
        self._file.seek(place)
        self._file.write(content)
        self._file.flush()

    def blocks(self, size: int) -> Iterator[bytes]:
        """The file's content, from which another journal can go on."""
        for place in range(0, self._end, size):
            with self._lock, self._explained():
                self._file.seek(place)
                block = self._file.read(size)
            yield block

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def keys(self) -> list[str]:
        """In the order in which they were first written."""
        with self._lock:
            return list(self._places)

    def __getitem__(self, key: str) -> Any:
        with self._lock, self._explained():
            self._file.seek(self._places[key])
            payload = self._read(self._end)
        if payload is None:
            raise InputError(f"The checkpoint {self.path} was changed during the run. Run again.")
        _, names, count = json.loads(payload.readline())
        arrays = [np.lib.format.read_array(payload, allow_pickle=False) for _ in range(count)]
        return arrays if names is None else dict(zip(names, arrays, strict=True))

    def __setitem__(self, key: str, arrays: Mapping[str, Any] | Sequence[Any]) -> None:
        names, values = (list(arrays), arrays.values()) if isinstance(arrays, Mapping) else (None, arrays)
        stream = io.BytesIO()
        stream.write(json.dumps([key, names, len(arrays)]).encode() + b"\n")
        for value in values:
            np.lib.format.write_array(stream, np.asarray(value), allow_pickle=False)
        payload = stream.getvalue()
        record = len(payload).to_bytes(LENGTH_BYTES, "little") + hashlib.sha256(payload).digest() + payload
        with self._lock, self._explained():
            self._write(self._end, record)
            self._places[key], self._end = self._end, self._end + len(record)

    def close(self) -> None:
        # Every record was flushed as it was written, and a failure to do so has been reported.
        with self._lock, suppress(OSError):
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
