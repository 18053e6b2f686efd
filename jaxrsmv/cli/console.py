"""Writing to the terminal: results on standard output, everything else on standard error."""

import io
import os
import sys
from collections.abc import Iterable
from typing import TextIO

from jaxrsmv.errors import InputError


def prepare_streams() -> None:
    """A name that the terminal's encoding lacks should be escaped, not end the run."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def reserve_stdout() -> None:
    """Leave standard output to Python alone, for the rest of the process.

    HiGHS prints a line of its own there now and then, which would spoil --json. C may hold it back until the exit.
    """
    stream = sys.stdout
    if stream is not sys.__stdout__ or not isinstance(stream, io.TextIOWrapper):
        return
    stream.flush()
    sys.stdout = os.fdopen(os.dup(stream.fileno()), "w", encoding=stream.encoding, errors=stream.errors)
    _discard(stream)


def _discard(stream: TextIO) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def printable(text: object) -> str:
    """Names come from files, and a control character in one must not move the cursor or change the colours."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(text))


def tell(kind: str, message: object) -> None:
    lines = [printable(line) for line in str(message).split("\n")]
    _write(sys.stderr, [f"{kind}: " + "\n  ".join(lines)])


def show(lines: Iterable[str]) -> None:
    _write(sys.stdout, lines)


def _write(stream: TextIO | None, lines: Iterable[str]) -> None:
    if stream is None:  # closed before the program started
        return
    try:
        stream.writelines(line + "\n" for line in lines)
        stream.flush()
    except OSError as error:
        # Python flushes once more on its way out, and would complain then.
        _discard(stream)
        if not isinstance(error, BrokenPipeError):  # as after `| head`, where the reader has all that it wants
            raise InputError(f"Cannot write the output: {error.strerror}. Send it somewhere else.") from None
