"""Files that a run writes: checked before the solve, and put in place whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from jaxrsmv.errors import InputError


def check_destination(flag: str, name: str, suffixes: Collection[str], inputs: Iterable[str]) -> Path:
    path = Path(os.path.expanduser(name))
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {name} does not say which format to write. End it in {' or '.join(suffixes)}.")
    try:
        if path.exists():
            if not path.is_file() or not os.access(path, os.W_OK):
                raise InputError(f"{flag} {name} is a folder or is read-only. Choose another name.")
            sources = (Path(os.path.expanduser(source)) for source in inputs)
            if any(source.exists() and source.samefile(path) for source in sources):
                raise InputError(f"{flag} {name} would overwrite an input of this run. Choose another name.")
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    except OSError as error:
        raise InputError(
            f"{flag} {name} cannot be written: {error.strerror}. Choose a folder that you can write in."
        ) from None
    return path


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside the destination, then rename over it, which either happens or does not."""
    target = Path(os.path.realpath(path))  # through a link, not over it
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".jaxrsmv-") as folder:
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
