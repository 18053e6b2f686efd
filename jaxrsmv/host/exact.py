"""Branch and bound: the open nodes, the clock and the progress display. `search.nodes` evaluates them in batches."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.compiling.xla import serial_blas, tuned_jit
from jaxrsmv.host.chunks import cores, progress_bar
from jaxrsmv.model.problem import NO_CAP, Problem
from jaxrsmv.options import Options
from jaxrsmv.proof.bounds import forced_trades
from jaxrsmv.proof.nodes import Relaxed, relax
from jaxrsmv.status import Status

# A node is pruned if it cannot beat the incumbent by this share of the objective's size.
OPTIMALITY = 1e-10
# Bytes for the open nodes. The search is best first in the lower half of that and depth first in the upper.
NODE_MEMORY = 2**28
# A batch holds about this many matrix entries, which stay in cache and take milliseconds.
BATCH_ENTRIES = 2**18
MAX_BATCH = 256


@cache
def _kernel() -> Callable[..., Relaxed]:
    return tuned_jit(jax.vmap(relax, in_axes=(None, 0, 0, 0)))


def _evaluate(problem: Problem, nodes: "Nodes", batch: int, pool: Executor) -> Any:
    """Relax the nodes in batches of one size, side by side. The result is a `Relaxed` of NumPy arrays."""
    count = len(nodes.bound)

    def part(start: int) -> Relaxed:
        padded = nodes.take(np.arange(start, start + batch) % count)
        with jax.enable_x64():
            return jax.device_get(_kernel()(problem, padded.allowed, padded.warm, padded.warm_free))

    return jax.tree.map(lambda *fields: np.concatenate(fields)[:count], *pool.map(part, range(0, count, batch)))


class Nodes(NamedTuple):
    """Portfolios that trade every forced asset, and none that is not allowed."""

    bound: np.ndarray
    allowed: np.ndarray
    forced: np.ndarray
    warm: np.ndarray  # the parent's solution; it has no columns unless there are bounds
    warm_free: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Nodes":
        return Nodes(*(field[rows] for field in self))


class OpenNodes:
    """A stack of fixed size. Nodes that do not fit are given up, and `floor` keeps their bound."""

    def __init__(self, root: Nodes) -> None:
        self.room = max(1, NODE_MEMORY // sum(field.nbytes for field in root))
        self.nodes = Nodes(*(np.empty((self.room, *field.shape[1:]), field.dtype) for field in root))
        self.size, self.floor, self.unsorted = 0, np.inf, 0
        self.push(root)

    def push(self, new: Nodes) -> None:
        fits = min(len(new.bound), self.room - self.size)
        self.floor = min(self.floor, new.bound[fits:].min(initial=np.inf))
        for stack, field in zip(self.nodes, new, strict=True):
            stack[self.size : self.size + fits] = field[:fits]
        self.size += fits

    def peek(self, count: int) -> Nodes:
        # Sorting now and then costs little per node, and works on the nodes that hold the lower bound down.
        self.unsorted += count
        if self.size < self.room // 2 and self.unsorted > self.size // 4:
            ordered, self.unsorted = self.nodes.take(np.argsort(-self.nodes.bound[: self.size])), 0
            for stack, field in zip(self.nodes, ordered, strict=True):
                stack[: self.size] = field
        return self.nodes.take(np.arange(max(0, self.size - count), self.size))

    def bound(self) -> float:
        return float(min(self.floor, self.nodes.bound[: self.size].min(initial=np.inf)))


class Proof(NamedTuple):
    weights: np.ndarray | None  # None if the incumbent was not beaten
    free: np.ndarray | None
    lower_bound: float
    status: Status


def branch(nodes: Nodes, relaxed: Any, phi: np.ndarray, cap: int, cutoff: float) -> Nodes:
    """With the undecided assets in order of usefulness, child m keeps the first m and drops the next one.

    Every portfolio of the node but the one that keeps them all is in exactly one child, and `relaxed` is that one.
    """
    undecided = nodes.allowed & ~nodes.forced
    order = np.argsort(np.where(undecided, -relaxed.without, np.inf), axis=1, kind="stable")
    costs, kept = phi[order], np.arange(len(phi))[None, :]
    spent = (nodes.forced @ phi)[:, None] + np.cumsum(costs, axis=1) - costs
    bounds = np.take_along_axis(relaxed.without, order, axis=1) + spent
    names = nodes.forced.sum(axis=1)[:, None] + kept
    alive = np.take_along_axis(undecided, order, axis=1) & (bounds < cutoff) & (names <= cap)
    parent, child = np.nonzero(alive)
    rank, bound = np.argsort(order, axis=1)[parent], bounds[parent, child]
    forced = nodes.forced[parent] | (undecided[parent] & (rank < child[:, None]))
    # A child that cannot afford one more asset is its forced assets and nothing else.
    complete = (bound + phi.min() >= cutoff) | (names[parent, child] == cap)
    allowed = np.where(complete[:, None], forced, nodes.allowed[parent] & (rank != child[:, None]))
    width = nodes.warm.shape[1]
    warm = relaxed.weights[parent, :width], relaxed.free[parent, :width]
    return Nodes(np.maximum(bound, nodes.bound[parent]), allowed, forced, *warm)


def prove(
    problem: Problem, weights: np.ndarray, free: np.ndarray, value: float, bound: float, options: Options
) -> Proof:
    """Search until the incumbent, of objective `value`, is proven or beaten, time is up or Ctrl-C is pressed."""
    rules, size = problem.rules, problem.size
    phi, cap = np.asarray(rules.phi), NO_CAP if rules.max_assets is None else int(rules.max_assets)
    forced = np.asarray(forced_trades(rules)) | ((phi == 0) & (cap == NO_CAP))
    width = size if rules.bounded else 0
    stack = OpenNodes(
        Nodes(np.array([bound]), np.ones((1, size), bool), forced[None], weights[None, :width], free[None, :width])
    )
    batch, problem = int(np.clip(BATCH_ENTRIES // size**2, 1, MAX_BATCH)), jax.device_put(problem)
    slack = OPTIMALITY * (abs(value) + abs(float(np.asarray(problem.mean) @ weights))) if np.isfinite(value) else 0.0
    threads = cores()
    best: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    status, deadline, shown, proven = Status.TIME_LIMIT, np.inf, 0.0, bound
    with (
        progress_bar(options, "exact", unit="node", unit_scale=True) as bar,
        serial_blas(),
        ThreadPoolExecutor(threads) as pool,
    ):
        try:
            while stack.size and time.monotonic() < deadline:
                nodes = stack.peek(batch * threads)
                relaxed, count = _evaluate(problem, nodes, batch, pool), len(nodes.bound)
                if relaxed.objective.min() < value - slack:
                    winner = relaxed.objective.argmin()
                    best, value = (relaxed.weights[winner], relaxed.free[winner]), relaxed.objective[winner]
                # A failed solve prices no portfolio, so that node's bound must stand.
                stack.floor = min(stack.floor, nodes.bound[np.isneginf(relaxed.value)].min(initial=np.inf))
                children = branch(nodes, relaxed, phi, cap, value - slack)
                stack.size -= count
                stack.push(children)
                # The clock starts once the first batch has been compiled.
                deadline = min(deadline, time.monotonic() + options.time_limit)
                bar.update(count)
                # An interrupt can land in the middle of an update, so the bound is read between updates.
                if time.monotonic() > shown + 0.2:
                    shown, proven = time.monotonic(), stack.bound()
                    bar.set_postfix_str(f"best {value:.6g}, bound {min(proven, value):.6g}", refresh=False)
            proven = stack.bound()
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
    if proven >= value - slack:
        return Proof(*best, value, Status.OPTIMAL)
    if not stack.size and status != Status.INTERRUPTED:
        status = Status.STALLED
    # At kappa = 0 a node with no minimum was given a finite value, which is no bound.
    return Proof(*best, bound if np.isneginf(bound) and float(problem.kappa) == 0 else proven, status)
