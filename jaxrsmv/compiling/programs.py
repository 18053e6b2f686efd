"""Traced programs kept on disk. JAX's own cache spares a new process the compiling, and this spares it the tracing."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax import export

from jaxrsmv.functional.solution import Solution
from jaxrsmv.functional.stages import Draft
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.search.elimination import Path as EliminationPath
from jaxrsmv.search.exchange import Found
from jaxrsmv.search.survey import Survey

DIGEST_BYTES = hashlib.sha256().digest_size

# Only the command line sets this. A library call writes nothing.
folder: Path | None = None

for _result in (Frontier, Found, Draft, Survey, EliminationPath, Solution):
    export.register_namedtuple_serialization(_result, serialized_name=f"jaxrsmv.{_result.__name__}")


@cache
def _edition() -> str:
    """Any change to the source, or to JAX, retires every stored program."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return f"{hashlib.sha256(sources).hexdigest()} {jax.__version__} {jax.default_backend()}"


def _load_or_trace(function: Callable[..., Any], path: Path, arguments: tuple[Any, ...]) -> export.Exported:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:DIGEST_BYTES] == hashlib.sha256(stored[DIGEST_BYTES:]).digest():
            return export.deserialize(bytearray(stored[DIGEST_BYTES:]))
    program = export.export(jax.jit(function))(*arguments).serialize()
    with suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(program).digest() + program)
        os.replace(file.name, path)
    # Going through the stored form gives JAX's cache the same key now as in later runs.
    return export.deserialize(program)


def remembered(function: Callable[..., Any], identity: str) -> Callable[..., Any]:
    """`function`, for use under jit, traced only if no earlier run has. `identity` must tell it from all others."""

    def call(*arguments: Any) -> Any:
        if folder is None:
            return function(*arguments)
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arguments)
        key = hashlib.sha256(f"{_edition()} {identity} {shapes}".encode()).hexdigest()
        return _load_or_trace(function, folder / f"{function.__name__}-{key}.program", shapes).call(*arguments)

    call.__name__ = function.__name__
    return call
