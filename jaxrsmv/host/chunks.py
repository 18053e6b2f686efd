"""Run a pure function over many cells: in chunks of one shape, on every device, with results gathered in NumPy."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tqdm import tqdm

from jaxrsmv.compiling.programs import remembered
from jaxrsmv.compiling.xla import Compiler, serial_blas, tuned_jit
from jaxrsmv.options import Options

# Lanes of a vmap wait for the slowest in every loop. On a CPU that costs more than vectorising gains (bench/batch.py).
CPU_BATCH = 1
# Accelerators have lanes to spare. This figure is a guess; bench/batch.py measures it on the device at hand.
ACCELERATOR_BATCH = 64
# Batches per call, one after the other. A call costs about half a millisecond in Python.
DEPTH = 8
# Bytes that the largest arrays of one device's batch, or of all threads, may take.
CHUNK_MEMORY = 2**29
# From this size on a cell factorises matrices that are large enough for BLAS threads to pay.
LARGE_CELL = 2**26
SPLIT, WHOLE = PartitionSpec(None, "cells"), PartitionSpec()


@dataclass(frozen=True)
class Column:
    """An argument that differs by cell: `values[index[cell]]`, or `values[cell]` without an index."""

    values: Any
    index: np.ndarray | None = None

    def take(self, cells: Any) -> np.ndarray:
        return self.values[cells if self.index is None else self.index[cells]]


def columns(tree: Any, index: np.ndarray | None = None) -> Any:
    return jax.tree.map(lambda values: Column(values, index), tree)


def one_cell(tree: Any, cell: int) -> Any:
    return jax.tree.map(lambda leaf: leaf.take(cell) if isinstance(leaf, Column) else leaf, tree)


def progress_bar(options: Options, label: str, **settings: Any) -> tqdm:
    disable = None if options.progress is None else not options.progress
    return tqdm(desc=label, disable=disable, leave=False, **settings)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def kernel(function: Callable[..., Any], static: tuple[Any, ...], layout: Any, batch: int, mesh: Mesh | None) -> Any:
    """`function` compiled for a chunk of steps x batch cells, of which only the first `steps` need to be there.

    `layout` is the arguments' tree, and which of its leaves differ by cell.
    """
    tree, varies = layout

    def cell(varying: list[Any], shared: list[Any]) -> Any:
        sources = iter(varying), iter(shared)
        return function(*tree.unflatten(next(sources[not flag]) for flag in varies), **dict(static))

    @jax.jit
    def lockstep(varying: list[Any], shared: list[Any]) -> Any:
        if batch > 1:
            return jax.vmap(cell, in_axes=(0, None))(varying, shared)
        return jax.tree.map(lambda leaf: leaf[None], cell([leaf[0] for leaf in varying], shared))

    def chunk(varying: list[Any], shared: list[Any], steps: Any) -> Any:
        def step(index: Any, results: Any) -> Any:
            result = lockstep([leaf[index] for leaf in varying], shared)
            return jax.tree.map(lambda whole, part: whole.at[index].set(part), results, result)

        shapes = lockstep.eval_shape([leaf[0] for leaf in varying], shared)
        blank = jax.tree.map(lambda leaf: jnp.zeros((len(varying[0]), *leaf.shape), leaf.dtype), shapes)
        return jax.lax.fori_loop(0, steps, step, blank)

    chunk.__name__ = function.__name__
    if mesh is None:
        return tuned_jit(remembered(chunk, f"{static} {layout} {batch}"))
    # Nothing is communicated, so there is no need to track which values vary across devices.
    return tuned_jit(jax.shard_map(chunk, mesh=mesh, in_specs=(SPLIT, WHOLE, WHOLE), out_specs=SPLIT, check_vma=False))


class Runner:
    """Maps stages over cells. With `spread` it uses all devices of all processes, which must make the same calls."""

    def __init__(self, options: Options, *, spread: bool) -> None:
        self.options = options
        self.mesh = Mesh(np.array(jax.devices()), ("cells",)) if spread and jax.device_count() > 1 else None
        self.on_cpu = jax.default_backend() == "cpu"
        self.batch = (options.batch or (CPU_BATCH if self.on_cpu else ACCELERATOR_BATCH)) if spread else 1
        # In a rehearsal `run` only sets its kernel compiling, and stores zeros for one cell.
        self.compiler, self.rehearsal = Compiler(), False

    def _place(self, array: Any, spec: PartitionSpec) -> Any:
        if self.mesh is None:
            return array
        array = np.asarray(array)
        return jax.make_array_from_callback(array.shape, NamedSharding(self.mesh, spec), array.__getitem__)

    def _fetch(self, result: Any) -> Any:
        if self.mesh is None or jax.process_count() == 1:
            return jax.tree.map(np.asarray, result)
        from jax.experimental.multihost_utils import process_allgather

        return process_allgather(result, tiled=True)

    def run(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        cells: np.ndarray,
        store: Callable[[np.ndarray, Any], None],
        *,
        cell_bytes: int,
        **static: Any,
    ) -> None:
        """Call `store(cells, results)` for each chunk of `cells`. `cell_bytes` is about what one cell needs to run."""
        if not len(cells):
            return
        leaves, tree = jax.tree.flatten(arguments)
        varies = tuple(isinstance(leaf, Column) for leaf in leaves)
        affordable = max(1, CHUNK_MEMORY // cell_bytes)
        batch = min(self.batch, affordable)
        width, depth = (
            batch * (1 if self.mesh is None else self.mesh.size),
            min(DEPTH, max(1, affordable // (4 * batch))),
        )
        # A cell's operations are too small for XLA to spread over cores, so whole chunks run side by side.
        threads = min(cores(), affordable // batch, -(-len(cells) // width)) if self.on_cpu and self.mesh is None else 1
        size = width * min(depth, -(-len(cells) // (4 * threads * width)))
        compiled = kernel(function, tuple(sorted(static.items())), (tree, varies), batch, self.mesh)
        shared = [self._place(leaf, WHOLE) for leaf in leaves if not isinstance(leaf, Column)]

        def operands(part: np.ndarray) -> tuple[Any, ...]:
            padded, steps = np.resize(part, (depth, width)), np.int32(-(-len(part) // width))
            varying = [self._place(leaf.take(padded), SPLIT) for leaf in leaves if isinstance(leaf, Column)]
            return varying, shared, self._place(steps, WHOLE)

        if self.rehearsal:
            shapes = self.compiler.begin(compiled, *operands(cells[:1]))
            return store(cells[:1], jax.tree.map(lambda leaf: np.zeros((1, *leaf.shape[2:]), leaf.dtype), shapes))
        self.compiler.wait(compiled)
        starts, lock, stop = iter(range(0, len(cells), size)), threading.Lock(), threading.Event()

        def work(bar: tqdm) -> None:
            with jax.enable_x64():
                for start in starts:
                    part = cells[start : start + size]
                    result = self._fetch(compiled(*operands(part)))
                    with lock:
                        store(part, jax.tree.map(partial(_head, len(part)), result))
                        bar.update(len(part))
                    if stop.is_set():
                        return

        label, quiet = (
            function.__name__.removesuffix("_stage"),
            Options(progress=False) if len(cells) == 1 else self.options,
        )
        with progress_bar(quiet, label, total=len(cells), unit="cell") as bar, serial_blas(cell_bytes < LARGE_CELL):
            if threads == 1:
                return work(bar)
            with ThreadPoolExecutor(threads) as pool:
                try:
                    for job in [pool.submit(work, bar) for _ in range(threads)]:
                        job.result()
                finally:
                    stop.set()


def _head(length: int, array: np.ndarray) -> np.ndarray:
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])[:length]


class Table:
    """A pytree of arrays with one row per cell, allocated when the first rows arrive."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.rows: Any = None

    def take(self, cells: np.ndarray) -> Any:
        return jax.tree.map(lambda field: field[cells], self.rows)

    def store(self, cells: np.ndarray, values: Any) -> None:
        if self.rows is None:
            self.rows = jax.tree.map(lambda leaf: np.zeros((self.length, *leaf.shape[1:]), leaf.dtype), values)
        for whole, part in zip(jax.tree.leaves(self.rows), jax.tree.leaves(values), strict=True):
            whole[cells] = part
