"""What the processes of `jax.distributed` tell each other. All of them must make these calls, in the same order."""

import hashlib
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrsmv.compiling import xla

# Bytes go in pieces of this one length, which bounds the memory and compiles once.
PIECE_BYTES = 2**20

Tree = TypeVar("Tree")


def _same(tree: Tree) -> Tree:
    return tree


def _first(rows: jax.Array) -> jax.Array:
    return rows[0]


def _whole_on_each(function: Any, tree: Any, mesh: Mesh) -> Any:
    results = jax.jit(function, out_shardings=NamedSharding(mesh, PartitionSpec()))(tree)
    return jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0)), results)


def gathered(tree: Tree, mesh: Mesh) -> Tree:
    """Arrays that are spread over a mesh of several processes, whole and in NumPy."""
    return _whole_on_each(_same, tree, mesh)


def _of_all(function: Any, own: np.ndarray) -> np.ndarray:
    """`function` of a table that has each process's array for a row."""
    firsts = [jax.local_devices(process)[0] for process in range(jax.process_count())]
    mesh = Mesh(np.array(firsts), ("processes",))
    by_process = NamedSharding(mesh, PartitionSpec("processes"))
    with xla.settings():
        table = jax.make_array_from_callback((len(firsts), *own.shape), by_process, lambda _: own[None])
        return _whole_on_each(function, table, mesh)


_from_first = partial(_of_all, _first)


def agree(on: bytes) -> bool:
    """Whether every process gives the same bytes."""
    digests = _of_all(_same, np.frombuffer(hashlib.sha256(on).digest(), np.uint8))
    return bool((digests == digests[0]).all())


def broadcast(content: bytes) -> bytes:
    """The first process's bytes."""
    length = int(_from_first(np.array(len(content), np.int64)))
    pieces = []
    for start in range(0, length, PIECE_BYTES):
        own = content[start : start + PIECE_BYTES].ljust(PIECE_BYTES, b"\0")
        pieces.append(_from_first(np.frombuffer(own, np.uint8)).tobytes())
    return b"".join(pieces)[:length]
