"""Compiled programs: from memory, else from disk, else traced here and compiled in the background."""

import pickle
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
from tqdm import tqdm

from jaxrsmv.compiling import devices, store, xla
from jaxrsmv.forking import refuse_after_fork
from jaxrsmv.model.arrays import barriers_hold

# Each program holds up to about 30 MB and 400 memory mappings, of which Linux allows a process 65,530.
MAX_IN_MEMORY = 32
# A wait longer than this is explained on a terminal.
QUIET_SECONDS = 1.0
# JAX may move or drop this module. It is imported where a failure costs only the store.
SERIALISER = "jax.experimental.serialize_executable"

_programs: OrderedDict[Hashable, Future[jax.stages.Compiled]] = OrderedDict()
_lock = threading.Lock()


def _described(device: Any) -> tuple[Hashable, ...]:
    """A program is tied to the very device that it was compiled for."""
    return device.platform, device.id, device.device_kind, device.client.platform_version


def _load(path: Path | None) -> jax.stages.Compiled | None:
    content = path and store.read(path)
    if content:
        # Whatever keeps a stored program from loading, compiling it again mends.
        with suppress(Exception):
            xla.bind_lapack()
            load, device = import_module(SERIALISER).deserialize_and_load, devices.current()
            return load(*pickle.loads(content), backend=device.client, execution_devices=[device])
    return None


def _compile(
    lowered: jax.stages.Lowered, options: dict[str, Any], path: Path | None, future: Future[jax.stages.Compiled]
) -> None:
    try:
        with xla.settings():
            compiled = lowered.compile(options)
    except BaseException as error:
        return future.set_exception(error)
    # Not every back end can store its programs.
    with suppress(Exception):
        if path:
            store.write(path, pickle.dumps(import_module(SERIALISER).serialize(compiled)))
    future.set_result(compiled)


def _named(function: Callable[..., Any], name: str, *, unique: bool) -> Callable[..., Any]:
    """A program that comes out of JAX's own cache cannot be stored again whole. A unique name keeps it from that."""

    def program(*arguments: Any) -> Any:
        return function(*arguments)

    program.__name__ = f"{name}_{uuid.uuid4().hex}" if unique else name
    return program


def begin(
    name: str,
    identity: Hashable,
    build: Callable[[], Callable[..., Any]],
    arguments: Any,
    *,
    stored: bool = True,
    tiny: bool = False,
) -> Future[jax.stages.Compiled]:
    """Set about getting `build()` compiled for such arguments. `identity` must tell it from all others of its name.

    XLA needs no interpreter lock, so the caller can trace the next program meanwhile.
    """
    refuse_after_fork()
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = name, identity, tree, shapes, _described(devices.current())
    with _lock:
        known = key in _programs and not (_programs[key].done() and _programs[key].exception())
        future = _programs[key] = _programs[key] if known else Future()
        _programs.move_to_end(key)
        while len(_programs) > MAX_IN_MEMORY:
            _programs.popitem(last=False)
    if known:
        return future
    try:
        unoptimised = (
            jax.config.values.get("jax_disable_most_optimizations"),
            jax.config.values.get("jax_optimization_level"),
        )
        path = store.place(name, f"{key} {unoptimised}") if stored else None
        with xla.settings(), barriers_hold(True):
            if compiled := _load(path):
                future.set_result(compiled)
            else:
                lowered = jax.jit(_named(build(), name, unique=path is not None)).lower(*arguments)
                threading.Thread(target=_compile, args=(lowered, xla.options(tiny), path, future)).start()
    except BaseException as error:
        future.set_exception(error)
        raise
    return future


def ready(future: Future[jax.stages.Compiled], name: str, progress: bool | None) -> jax.stages.Compiled:
    """Wait for a program, and on a terminal say why."""
    if not future.done() and not wait([future], QUIET_SECONDS).done:
        kept = "once; later runs load it from disk" if store.folder() else "for this process"
        line = f"Compiling the {name.replace('_', ' ')} for this size and kind of problem ({kept}): {{elapsed}}"
        with tqdm(bar_format=line, leave=False, disable=None if progress is None else not progress) as bar:
            while not wait([future], 0.2).done:
                bar.refresh()
    return future.result()


def call(function: Callable[..., Any], *arguments: Any, progress: bool | None = None, **static: Hashable) -> Any:
    """`function(*arguments, **static)` as a compiled program, with NumPy arrays for results."""
    name = function.__name__.strip("_")
    future = begin(name, tuple(sorted(static.items())), lambda: lambda *each: function(*each, **static), arguments)
    program = ready(future, name, progress)
    with xla.settings():
        return jax.device_get(program(*arguments))
