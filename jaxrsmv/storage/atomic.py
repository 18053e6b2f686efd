"""Files that are put in place whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from jaxrsmv.errors import InputError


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
