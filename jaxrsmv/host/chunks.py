"""Run a pure function over cells: in calls of one shape, on every device, with results gathered in NumPy."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tqdm import tqdm

from jaxrsmv.compiling import programs, xla
from jaxrsmv.options import Options

# Lanes of a vmap wait for the slowest in every loop. On a CPU that costs more than vectorising gains (bench/batch.py).
CPU_BATCH = 1
# Accelerators have lanes to spare. This figure is a guess; bench/batch.py measures it on the device at hand.
ACCELERATOR_BATCH = 64
# Single cells per call, one after the other. A call costs about half a millisecond in Python.
DEPTH = 8
# Bytes that the largest arrays of one device's batch, or of all threads, may take.
CHUNK_MEMORY = 2**29
# From this size on a cell factorises matrices that are large enough for BLAS threads to pay.
LARGE_CELL = 2**26
TINY_MARKET = 64
SPLIT, WHOLE = PartitionSpec(None, "cells"), PartitionSpec()

Part = TypeVar("Part")
# A pytree with the structure of a stage's argument, whose leaves are columns or arrays that all cells share.
Columns = Any


@dataclass(frozen=True)
class Column:
    """An argument that differs by cell: `values[index[cell]]`, or `values[cell]` without an index."""

    values: Any
    index: np.ndarray | None = None

    def take(self, cells: Any) -> np.ndarray:
        return self.values[cells if self.index is None else self.index[cells]]


def columns(tree: Any, index: np.ndarray | None = None) -> Columns:
    return jax.tree.map(lambda values: Column(values, index), tree)


def one_cell(tree: Columns, cell: int) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf.take(cell)) if isinstance(leaf, Column) else leaf, tree)


def progress_bar(options: Options, label: str, *, hidden: bool = False, **settings: Any) -> tqdm:
    disable = hidden or (None if options.progress is None else not options.progress)
    return tqdm(desc=label, disable=disable, leave=False, **settings)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: Callable[..., Any], static: dict[str, Any], layout: Any, batch: int, mesh: Mesh | None) -> Any:
    """`function` for steps x batch cells, of which only the first `steps` need to be there.

    `layout` is the arguments' tree, and which of its leaves differ by cell.
    """
    tree, varies = layout

    def cell(varying: list[Any], shared: list[Any]) -> Any:
        sources = iter(varying), iter(shared)
        return function(*tree.unflatten(next(sources[not flag]) for flag in varies), **static)

    def lockstep(varying: list[Any], shared: list[Any]) -> Any:
        if batch > 1:
            return jax.vmap(cell, in_axes=(0, None))(varying, shared)
        return jax.tree.map(lambda leaf: leaf[None], cell([leaf[0] for leaf in varying], shared))

    def chunk(varying: list[Any], shared: list[Any], steps: Any) -> Any:
        if not varying or len(varying[0]) == 1:
            return jax.tree.map(lambda leaf: leaf[None], lockstep([leaf[0] for leaf in varying], shared))
        traced = jax.jit(lockstep)

        def step(index: Any, results: Any) -> Any:
            result = traced([leaf[index] for leaf in varying], shared)
            return jax.tree.map(lambda whole, part: whole.at[index].set(part), results, result)

        shapes = traced.eval_shape([leaf[0] for leaf in varying], shared)
        blank = jax.tree.map(lambda leaf: jnp.zeros((len(varying[0]), *leaf.shape), leaf.dtype), shapes)
        return jax.lax.fori_loop(0, steps, step, blank)

    if mesh is None:
        return chunk
    # Nothing is communicated, so there is no need to track which values vary across devices.
    return jax.shard_map(chunk, mesh=mesh, in_specs=(SPLIT, WHOLE, WHOLE), out_specs=SPLIT, check_vma=False)


class Stopped(Exception):
    """Ends a worker whose caller has been interrupted."""


class Runner:
    """Maps stages over cells. With `spread` it uses all devices of all processes, which must make the same calls."""

    def __init__(self, options: Options, *, spread: bool) -> None:
        self.options = options
        self.mesh = Mesh(np.array(jax.devices()), ("cells",)) if spread and jax.device_count() > 1 else None
        self.on_cpu = jax.default_backend() == "cpu"
        self.batch = (options.batch or (CPU_BATCH if self.on_cpu else ACCELERATOR_BATCH)) if spread else 1
        self.devices = 1 if self.mesh is None else self.mesh.size
        self._stop, self._heavy = threading.Event(), threading.Lock()
        # For a caller that is not the main thread, and so gets no Ctrl-C of its own.
        self.called_off: threading.Event | None = None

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

    def _bind(
        self, function: Callable[..., Any], arguments: Columns, cell_bytes: int, static: dict[str, Any]
    ) -> tuple[Future[Any], Callable[[np.ndarray], Any], int]:
        """The program, a function from cells to its operands, and how many cells it takes."""
        leaves, tree = jax.tree.flatten(arguments)
        layout, affordable = (
            (tree, tuple(isinstance(leaf, Column) for leaf in leaves)),
            max(1, CHUNK_MEMORY // cell_bytes),
        )
        batch = min(self.batch, affordable)
        width, depth = batch * self.devices, DEPTH if batch == 1 and cell_bytes < LARGE_CELL / 4 else 1
        shared = [self._place(leaf, WHOLE) for leaf in leaves if not isinstance(leaf, Column)]

        def operands(cells: np.ndarray) -> Any:
            # A spare lane repeats a cell, and so makes no other wait.
            spots, steps = np.resize(cells, (depth, width)), np.int32(-(-len(cells) // width))
            varying = [self._place(leaf.take(spots), SPLIT) for leaf in leaves if isinstance(leaf, Column)]
            return varying, shared, self._place(steps, WHOLE)

        shapes = [
            jax.ShapeDtypeStruct((depth, width, *leaf.values.shape[1:]), leaf.values.dtype)
            for leaf in leaves
            if isinstance(leaf, Column)
        ]
        example = (shapes, shared, np.int32(1)) if self.mesh is None else operands(np.zeros(1, int))
        identity = tuple(sorted(static.items())), layout, batch, self.mesh
        future = programs.begin(
            function.__name__,
            identity,
            lambda: kernel(function, static, layout, batch, self.mesh),
            example,
            stored=self.mesh is None,
            tiny=max(
                max(np.shape(leaf.values if isinstance(leaf, Column) else leaf)[isinstance(leaf, Column) :], default=1)
                for leaf in leaves
            )
            <= TINY_MARKET,
        )
        return future, operands, depth * width

    def prepare(self, function: Callable[..., Any], arguments: Columns, *, cell_bytes: int, **static: Any) -> bool:
        """Set the program compiling that `run` will need. Returns whether it is there already."""
        return self._bind(function, arguments, cell_bytes, static)[0].done()

    def run(
        self,
        function: Callable[..., Any],
        arguments: Columns,
        cells: np.ndarray,
        store: Callable[[np.ndarray, Any], None],
        *,
        cell_bytes: int,
        **static: Any,
    ) -> None:
        """Call `store(cells, results)` for each call's cells. `cell_bytes` is about what one cell needs to run."""
        if not len(cells):
            return
        stop, (future, operands, size) = self._stop, self._bind(function, arguments, cell_bytes, static)
        program = programs.ready(future, function.__name__, self.options.progress)
        alone = self._heavy if cell_bytes * cores() > CHUNK_MEMORY * 2 else nullcontext()
        with alone, xla.serial_blas if cell_bytes < LARGE_CELL else nullcontext(), xla.settings():
            for part in np.split(cells, range(size, len(cells), size)):
                result = None if stop.is_set() else self._fetch(program(*operands(part)))
                if stop.is_set():
                    raise Stopped
                store(
                    part, jax.tree.map(lambda leaf, part=part: leaf.reshape(-1, *leaf.shape[2:])[: len(part)], result)
                )

    def split(self, cells: np.ndarray) -> list[np.ndarray]:
        """Parts that fill a call, or smaller ones where threads would otherwise stand idle."""
        depth = min(DEPTH, -(-len(cells) // (4 * cores()))) if self.batch == 1 else 1
        size = max(1, depth * self.batch * self.devices)
        return [cells[start : start + size] for start in range(0, len(cells), size)]

    def each(self, parts: Iterable[Part], work: Callable[[Part], object]) -> None:
        """Work through the parts in other threads, so that Ctrl-C reaches this one at once.

        A cell's operations are too small for XLA to spread over cores, so on one CPU device parts run side by side.
        """
        parts = list(parts)
        threads = min(cores(), len(parts)) if self.on_cpu and self.mesh is None else min(1, len(parts))
        queue, stop, device = deque(parts), self._stop, xla.default_device()

        def worker(number: int) -> None:
            # Neighbours need the same programs and paths. From opposite ends, one thread works while another waits.
            with xla.settings(), jax.default_device(device):
                while not stop.is_set():
                    try:
                        part = queue.pop() if number % 2 else queue.popleft()
                    except IndexError:
                        return
                    work(part)

        pool = ThreadPoolExecutor(max(threads, 1))
        try:
            with xla.serial_blas if threads > 1 else nullcontext():
                pending = {pool.submit(worker, number) for number in range(threads)}
                while pending:
                    done, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                    for job in done:
                        job.result()
                    if self.called_off is not None and self.called_off.is_set():
                        raise KeyboardInterrupt
        except BaseException:
            # A kernel cannot be stopped. It runs to its end in the background, and its result is dropped.
            stop.set()
            raise
        finally:
            pool.shutdown(wait=False)


class Table:
    """A pytree of arrays with one row per cell, allocated when the first rows arrive. Threads may store their own."""

    def __init__(self, length: int) -> None:
        self.length, self._lock = length, threading.Lock()
        self.rows: Any = None

    def take(self, cells: np.ndarray) -> Any:
        return jax.tree.map(lambda field: field[cells], self.rows)

    def store(self, cells: np.ndarray, values: Any) -> None:
        with self._lock:
            if self.rows is None:
                self.rows = jax.tree.map(lambda leaf: np.zeros((self.length, *leaf.shape[1:]), leaf.dtype), values)
        for whole, part in zip(jax.tree.leaves(self.rows), jax.tree.leaves(values), strict=True):
            whole[cells] = part
