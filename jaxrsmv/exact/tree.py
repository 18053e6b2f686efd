"""What both trees are made of: a stack of open nodes, and the incumbent that prunes them."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jax
import numpy as np

from jaxrsmv.compiling import programs, xla

# Bytes for a tree's open nodes. The search is best first in the lower half of that and depth first in the upper.
NODE_MEMORY = 2**28

Nodes = TypeVar("Nodes", bound=Any)


def rows(nodes: Nodes, which: Any) -> Nodes:
    return type(nodes)(*(field[which] for field in nodes))


class NoMinimum(Exception):
    """Some portfolio within the limits is proven to fall for ever."""


class Convex(NamedTuple):
    """What a convex problem shows about some segments."""

    bound: float
    weights: np.ndarray  # NaN if there are none


class Incumbent(Protocol):
    """The best portfolio so far, and the solver that can improve it."""

    problem: Any
    value: float  # infinite if there is none
    weights: np.ndarray
    scale: float  # the size against which gaps are measured

    @property
    def cutoff(self) -> float:
        """A node with a bound this high is of no interest."""

    def offer(self, weights: np.ndarray, *, alone: bool = False) -> None:
        """Search from these weights, which need not be feasible."""

    def solve_within(self, kept: np.ndarray) -> Convex:
        """Bound the portfolios on these segments by the convex problem on their hull."""


class OpenNodes(Generic[Nodes]):
    """A stack of fixed size, of a named tuple of arrays with a `bound`. `floor` keeps the least bound given up."""

    def __init__(self, root: Nodes, floor: float = np.inf) -> None:
        self.room = max(len(root.bound), NODE_MEMORY // sum(field[:1].nbytes for field in root))
        self.nodes = type(root)(*(np.empty((self.room, *field.shape[1:]), field.dtype) for field in root))
        self.size, self.floor, self.unsorted = 0, floor, 0
        self.push(root, np.inf)

    def give_up(self, bounds: np.ndarray) -> None:
        self.floor = min(self.floor, float(np.min(bounds, initial=np.inf)))

    def push(self, new: Nodes, cutoff: float) -> None:
        hopeful = np.flatnonzero(new.bound < cutoff)[: self.room - self.size]
        self.give_up(np.delete(new.bound, hopeful))
        for stack, field in zip(self.nodes, new, strict=True):
            stack[self.size : self.size + len(hopeful)] = field[hopeful]
        self.size += len(hopeful)

    def all(self) -> Nodes:
        return rows(self.nodes, slice(self.size))

    def pop(self, count: int) -> Nodes:
        # Sorting now and then costs little per node, and works on the nodes that hold the lower bound down.
        self.unsorted += count
        if self.size < self.room // 2 and self.unsorted > self.size // 4:
            ordered, self.unsorted = rows(self.nodes, np.argsort(-self.nodes.bound[: self.size])), 0
            for stack, field in zip(self.nodes, ordered, strict=True):
                stack[: self.size] = field
        self.size, end = max(0, self.size - count), self.size
        return rows(self.nodes, np.arange(self.size, end))

    def bound(self) -> float:
        return float(min(self.floor, self.nodes.bound[: self.size].min(initial=np.inf)))


def in_batches(
    function: Callable[..., Any],
    shared: Any,
    each: Any,
    batch: int,
    pool: Executor,
    progress: bool | None,
    *,
    lockstep: bool,
) -> Any:
    """`function(shared, row)` for the rows of `each`, in batches of one size that run side by side.

    A batch is worked through in `lockstep`, or else row by row, which suits loops of very different lengths.
    """
    count = len(jax.tree.leaves(each)[0])

    def part(start: int) -> Any:
        return jax.tree.map(lambda field: field[start + np.arange(batch) % min(batch, count - start)], each)

    def batched(shared: Any, each: Any) -> Any:
        one = partial(function, shared)
        return jax.vmap(one)(each) if lockstep and batch > 1 else jax.lax.map(one, each)

    name = function.__name__.strip("_")
    program = programs.ready(programs.begin(name, batch, lambda: batched, (shared, part(0))), name, progress)

    def run(start: int) -> Any:
        with xla.settings():
            return jax.device_get(program(shared, part(start)))

    return jax.tree.map(lambda *fields: np.concatenate(fields)[:count], *pool.map(run, range(0, count, batch)))
