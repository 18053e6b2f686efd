"""Files that a run writes: checked before the solve, and put in place whole or not at all."""

import os
import tempfile
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from jaxrsmv.cli.console import tell
from jaxrsmv.errors import InputError
from jaxrsmv.storage.atomic import write_atomically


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


def deliver(path: Path, write: Callable[[Path], object], solved: bool) -> None:
    """A run that fell short must not replace the file of one that did not."""
    if not solved and path.exists():
        tell("note", f"Kept the earlier {path}, since this run did not solve everything.")
        path = path.with_suffix(f".unsolved{path.suffix}")
    write_atomically(path, write)
    tell("note", f"Wrote {path}.")
