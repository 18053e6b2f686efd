"""JAX's threads do not survive a fork, and a child that calls it hangs. This turns the hang into an error."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# Linux sets this flag on a process that was forked and has started no other program since.
FORKED_FLAG = 0x40
# The place of the flags among the fields of /proc/self/stat that follow the program's name.
FLAGS_FIELD = 6


def _jax_has_started() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bridge is not None and bool(getattr(bridge, "backends_are_initialized", lambda: True)())


def _is_xlas(thread: Path) -> bool:
    with suppress(OSError):  # it may just have ended
        name = (thread / "comm").read_bytes()
        return name.startswith(b"tf_") or b"XLA" in name
    return False


def _lost_threads_before_import() -> bool:
    """No hook saw a fork that came before this import. Only Linux tells of one, and only there is it the default."""
    with suppress(OSError, ValueError, IndexError):
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        forked = bool(int(fields[FLAGS_FIELD]) & FORKED_FLAG)
        # A child that started JAX by itself has the threads.
        return forked and not any(map(_is_xlas, Path("/proc/self/task").iterdir()))
    return False


_orphaned = _jax_has_started() and _lost_threads_before_import()


def _note_fork() -> None:
    global _orphaned
    _orphaned = _jax_has_started()


def refuse_after_fork() -> None:
    if _orphaned:
        raise RuntimeError(
            "This process was forked from one in which JAX was running, and JAX would hang here. Start workers with "
            'multiprocessing.get_context("spawn"), or use threads, or let jaxrsmv.sweep run the cases.'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
