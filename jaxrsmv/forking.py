"""JAX's threads do not survive a fork, and a child that calls it hangs. This turns the hang into an error."""

import os
import sys

_orphaned = False


def _note_fork() -> None:
    global _orphaned
    bridge = sys.modules.get("jax._src.xla_bridge")
    _orphaned = bridge is not None and bool(getattr(bridge, "backends_are_initialized", lambda: True)())


def refuse_after_fork() -> None:
    if _orphaned:
        raise RuntimeError(
            "This process was forked from one in which JAX was running, and JAX would hang here. Start workers with "
            'multiprocessing.get_context("spawn"), or use threads, or let jaxrsmv.sweep run the cases.'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
