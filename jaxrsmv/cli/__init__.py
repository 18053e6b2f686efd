"""The `jaxrsmv` command. pandas is imported once the arguments are sound, and JAX once the files are."""

import atexit
import gc
import sys
from collections.abc import Sequence

from jaxrsmv.cli.console import prepare_streams, reserve_stdout, tell
from jaxrsmv.cli.flags import parse
from jaxrsmv.errors import InputError

__all__ = ["main"]

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0 solved, 1 not solved, 2 bad input."""
    prepare_streams()
    if argv is None:  # the process is ours, not a caller's
        _spare_the_collector()
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        if argv is None:
            reserve_stdout()
        from jaxrsmv.cli.run import run

        return SOLVED if run(args) else NOT_SOLVED
    except InputError as error:
        tell("error", error)
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("error", "Interrupted.")
    except MemoryError:
        tell("error", "Out of memory. Use fewer assets or grid cells, or --covariance factor.")
    return NOT_SOLVED


def _spare_the_collector() -> None:
    """pandas and JAX create a great many objects that never die. Scanning them takes a fifth of a short run."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
