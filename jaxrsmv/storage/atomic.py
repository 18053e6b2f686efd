"""Files that are put in place whole or not at all."""

import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxrsmv.errors import InputError


@contextmanager
def _folder_beside(target: Path) -> Iterator[Path]:
    folder = target.with_name(f".jaxrsmv-{uuid.uuid4().hex[:12]}")
    # On Windows a file takes its rights from the folder that it is made in, and keeps them when it is moved.
    folder.mkdir(mode=0o777 if sys.platform == "win32" else 0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside the destination, then rename over it, which either happens or does not."""
    target = Path(os.path.realpath(path))  # through a link, not over it
    try:
        with _folder_beside(target) as folder:
            draft = Path(folder, "draft" + path.suffix.lower())
            write(draft)
            with draft.open("rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is intact. "
            "Free some space, close the program that has it open, or choose another place."
        ) from None
