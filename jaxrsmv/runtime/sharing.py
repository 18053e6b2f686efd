"""Which devices a sweep or a backtest spreads over, and how its processes share a checkpoint.

Processes share the work of a call only if all of them make that very call. Otherwise each does its own.
"""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax

from jaxrsmv.compiling import devices
from jaxrsmv.errors import InputError
from jaxrsmv.runtime import processes
from jaxrsmv.runtime.journal import Journal, fingerprint

Checkpoint = str | os.PathLike[str] | None

# The records go from one process to the others in blocks of this size.
BLOCK_BYTES = 2**24

_apart = ContextVar("apart", default=False)
# Calls from several threads take turns, so that what one says is not heard by another.
_turn = threading.RLock()


def spread_over() -> list[Any]:
    """The device that the caller has chosen, or else all of its platform that take part in this call."""
    device = devices.current()
    if isinstance(devices.choice(), jax.Device):
        return [device]
    return jax.local_devices(backend=device.client) if _apart.get() else jax.devices(device.client)


def _kept_by_first(stack: ExitStack, path: str | os.PathLike[str], inputs: str) -> Journal:
    """Only the first process needs to reach the file. The others go on from passing copies of it."""
    journal, refusal = None, ""
    if jax.process_index() == 0:
        try:
            journal = stack.enter_context(Journal(path, inputs))
        except InputError as error:
            refusal = str(error)
    if refusal := processes.broadcast(os.fsencode(refusal)).decode(errors="replace"):
        raise InputError(refusal)
    if journal is not None:
        for block in journal.blocks(BLOCK_BYTES):
            processes.broadcast(block)
        processes.broadcast(b"")
        return journal
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxrsmv-")), Path(path).name)
    with copy.open("wb") as file:
        while block := processes.broadcast(b""):
            file.write(block)
    return stack.enter_context(Journal(copy, inputs))


@contextmanager
def shared_call(
    inputs: tuple, checkpoint: Checkpoint, *, starts: Any = None, timed: bool = False
) -> Iterator[Journal | None]:
    """Settle who takes part in a call, and open its checkpoint if it has one.

    Args:
        inputs: all that the result depends on.
        checkpoint: the path of the file.
        starts: what steers the work beside the inputs.
        timed: whether the work follows a clock. No two processes would keep in step, so each does all of it.
    """
    with ExitStack() as stack:
        several = len({device.process_index for device in spread_over()}) > 1
        alike = False
        digest = fingerprint(*inputs) if several or checkpoint is not None else ""
        del inputs  # a study lets its first batch go while the call is still open
        if several:
            stack.enter_context(_turn)
            alike = processes.agree(fingerprint(digest, starts, checkpoint is None).encode())
            stack.callback(_apart.reset, _apart.set(timed or not alike))
        if checkpoint is None:
            yield None
        elif alike:
            yield _kept_by_first(stack, checkpoint, digest)
        else:
            yield stack.enter_context(Journal(checkpoint, digest))


def chapter_of(inputs: tuple, journal: Journal | None) -> str:
    """A name for a later batch of a call, which its first fingerprint could not cover. Other inputs get another."""
    together = len({device.process_index for device in spread_over()}) > 1
    digest = fingerprint(*inputs) if together or journal is not None else ""
    if together and not processes.agree(digest.encode()):
        raise InputError(
            "The processes of this sweep began with the same inputs, but their later scenarios or axes differ. Give "
            "all the same ones, or keep each to itself with jax.default_device(jax.local_devices()[0])."
        )
    return digest and f"{digest[:32]} "
