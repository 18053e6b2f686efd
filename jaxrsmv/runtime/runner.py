"""Run a pure function over cells: in calls of one shape, on every device, with results gathered in NumPy."""

import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrsmv.compiling import devices, programs, xla
from jaxrsmv.machine import cores
from jaxrsmv.options import Options
from jaxrsmv.runtime import processes
from jaxrsmv.runtime.batch import Batch, Column, joined
from jaxrsmv.runtime.sharing import spread_over

# Lanes of a vmap wait for the slowest. On a CPU that costs more than vectorising gains (bench/batch.py).
CPU_BATCH = 1
# Accelerators have lanes to spare. This figure is a guess; bench/batch.py measures it on the device at hand.
ACCELERATOR_BATCH = 64
# A spare lane costs a CPU as much as a used one, so there a few cells run in this share of the lanes.
NARROW = 16
# Single cells per call, one after the other. A call costs about half a millisecond in Python.
DEPTH = 8
# Bytes that the largest arrays of one device's batch, or of all threads, may take.
CHUNK_MEMORY = 2**29
# From this size on a cell factorises matrices that are large enough for BLAS threads to pay.
LARGE_CELL = 2**26
TINY_MARKET = 64
SPLIT, WHOLE = PartitionSpec(None, "cells"), PartitionSpec()

Result = TypeVar("Result")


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


@dataclass(frozen=True)
class Runner:
    """Maps stages over cells. With a mesh it uses all of its devices, whose processes must make the same calls."""

    batch: int
    mesh: Mesh | None
    progress: bool | None
    called_off: threading.Event | None  # for a caller that is not the main thread, and so gets no Ctrl-C of its own
    stop: threading.Event = field(default_factory=threading.Event)
    heavy: threading.Lock = field(default_factory=threading.Lock)
    # By id, each device array with its copy on the whole mesh. Holding the array keeps its id from being used again.
    copies: dict[int, tuple[jax.Array, jax.Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, options: Options, called_off: threading.Event | None, *, spread: bool) -> "Runner":
        among = spread_over() if spread else []
        mesh = Mesh(np.array(among), ("cells",)) if len(among) > 1 else None
        batch = options.batch or (CPU_BATCH if devices.on_cpu() else ACCELERATOR_BATCH)
        return cls(batch if spread else 1, mesh, options.progress, called_off)

    @property
    def device_count(self) -> int:
        return 1 if self.mesh is None else self.mesh.size

    @property
    def threads(self) -> int:
        """A cell's operations are too small for XLA to spread over cores, so on a CPU parts run side by side."""
        return cores() if self.mesh is None and devices.on_cpu() else 1

    def fitted(self, count: int) -> "Runner":
        """For work on so many cells, which may leave most lanes spare."""
        few = devices.on_cpu() and count <= self.batch * self.device_count // 2
        return replace(self, batch=-(-self.batch // NARROW)) if few else self

    def by_market(self, markets: int) -> "Runner":
        """For work that is done once for each of so many."""
        return self.fitted(markets) if markets > 1 else replace(self, batch=1, mesh=None)

    def _place(self, array: Any, spec: PartitionSpec) -> Any:
        if self.mesh is None:
            return array
        array = np.asarray(array)
        return jax.make_array_from_callback(array.shape, NamedSharding(self.mesh, spec), array.__getitem__)

    def _share(self, array: Any) -> Any:
        """What is on a device already, as a covariance is, goes from there to the others, and once for all stages."""
        if self.mesh is None or not isinstance(array, jax.Array):
            return self._place(array, WHOLE)
        if id(array) not in self.copies:
            parts = [jax.device_put(array, device) for device in self.mesh.local_devices]
            whole = jax.make_array_from_single_device_arrays(array.shape, NamedSharding(self.mesh, WHOLE), parts)
            self.copies[id(array)] = array, whole
        return self.copies[id(array)][1]

    def _fetch(self, result: Result) -> Result:
        if self.mesh is None or not self.mesh.is_multi_process:
            return jax.tree.map(np.asarray, result)
        return processes.gathered(result, self.mesh)

    def _keep_in_step(self, name: str, arguments: Batch[tuple]) -> None:
        """Unlike processors round differently, and may then choose other cells and take another's answer for theirs."""
        if self.mesh is None or not self.mesh.is_multi_process:
            return
        cells = [leaf.index.astype(np.int64).tobytes() for leaf in arguments.leaves if isinstance(leaf, Column)]
        if not processes.agree(b"".join([name.encode(), *cells])):
            raise RuntimeError(
                "The processes of this sweep have come to different steps. Give them processors and software of one "
                "kind, or keep each to itself with jax.default_device(jax.local_devices()[0])."
            )

    def bind(
        self, function: Callable[..., object], arguments: Batch[tuple], cell_bytes: int, **static: Hashable
    ) -> tuple[Future[jax.stages.Compiled], Callable[[np.ndarray], tuple], int]:
        """Set the program compiling. Also returns a function from cells to its operands, and how many it takes."""
        layout = arguments.tree, tuple(isinstance(leaf, Column) for leaf in arguments.leaves)
        batch = min(self.batch, max(1, CHUNK_MEMORY // cell_bytes))
        width, depth = batch * self.device_count, DEPTH if batch == 1 and cell_bytes < LARGE_CELL / 4 else 1
        columns = [leaf for leaf in arguments.leaves if isinstance(leaf, Column)]
        shared = [self._share(leaf) for leaf in arguments.leaves if not isinstance(leaf, Column)]

        def operands(cells: np.ndarray) -> tuple:
            # A spare lane repeats a cell, and so makes no other wait.
            spots, steps = np.resize(cells, (depth, width)), np.int32(-(-len(cells) // width))
            varying = [self._place(leaf.values[leaf.index[spots]], SPLIT) for leaf in columns]
            return varying, shared, self._place(steps, WHOLE)

        shapes = [np.empty((depth, width, *leaf.values.shape[1:]), leaf.values.dtype) for leaf in columns]
        sizes = [size for leaf in shapes for size in leaf.shape[2:]] + [size for leaf in shared for size in leaf.shape]
        future = programs.begin(
            function.__name__.strip("_"),
            (tuple(sorted(static.items())), layout, batch, self.mesh),
            lambda: kernel(function, static, layout, batch, self.mesh),
            (shapes, shared, np.int32(1)) if self.mesh is None else operands(np.zeros(1, int)),
            stored=self.mesh is None,
            tiny=max(sizes) <= TINY_MARKET,
        )
        return future, operands, depth * width

    def map(
        self, function: Callable[..., Result], arguments: Batch[tuple], count: int, cell_bytes: int, **static: Hashable
    ) -> Result:
        """The results of the first `count` cells, stacked. `cell_bytes` is about what one cell needs to run."""
        self._keep_in_step(function.__name__, arguments)
        future, operands, size = self.bind(function, arguments, cell_bytes, **static)
        program = programs.ready(future, function.__name__.strip("_"), self.progress)

        def call(cells: np.ndarray) -> Result:
            if self.stop.is_set():
                raise KeyboardInterrupt
            result = self._fetch(program(*operands(cells)))
            return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[: len(cells)], result)

        alone = self.heavy if cell_bytes * cores() > CHUNK_MEMORY * 2 else nullcontext()
        with alone, xla.serial_blas if cell_bytes < LARGE_CELL else nullcontext(), xla.settings():
            return joined(call(np.arange(first, min(first + size, count))) for first in range(0, count, size))

    def each(
        self, count: int, work: Callable[[slice], Result], *, even: bool = False
    ) -> Iterator[tuple[slice, Result]]:
        """Work through `count` cells in parts, and in other threads, so that Ctrl-C reaches this one at once.

        A part fills a call, or is smaller where threads would otherwise stand idle: less so if the cells take `even`
        times. Each comes out when it is done.
        """
        depth = min(DEPTH, max(count - 1, 0) // (self.threads * (1 if even else 4)) + 1) if self.batch == 1 else 1
        size, device = depth * self.batch * self.device_count, devices.choice()
        parts = deque(slice(first, min(first + size, count)) for first in range(0, count, size))
        done, waiting = SimpleQueue[tuple[slice, Result] | BaseException](), len(parts)

        def worker(number: int) -> None:
            # Neighbours need the same programs and paths. From opposite ends, one thread works while another waits.
            with xla.settings(), jax.default_device(device), suppress(IndexError):
                while not self.stop.is_set():
                    part = parts.pop() if number % 2 else parts.popleft()
                    try:
                        done.put((part, work(part)))
                    except BaseException as error:
                        return done.put(error)

        threads = min(self.threads, waiting)
        try:
            with xla.serial_blas if threads > 1 else nullcontext():
                for number in range(threads):
                    threading.Thread(target=worker, args=(number,)).start()
                while waiting:
                    if self.called_off is not None and self.called_off.is_set():
                        raise KeyboardInterrupt
                    with suppress(Empty):
                        if isinstance(result := done.get(timeout=0.2), BaseException):
                            raise result
                        waiting -= 1
                        yield result
        finally:
            # A kernel cannot be stopped. It runs to its end in the background, and its result is dropped.
            if waiting:
                self.stop.set()
