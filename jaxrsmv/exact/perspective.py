"""The tree of perspective bounds. A step examines some nodes, and offers or solves those that are portfolios."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrsmv.bounds import root
from jaxrsmv.bounds.relaxation import Node, Relaxation
from jaxrsmv.bounds.screening import Effort, Examined, examine
from jaxrsmv.compiling import programs
from jaxrsmv.compiling.tables import trimmed
from jaxrsmv.exact import branching, shedding
from jaxrsmv.exact.branching import Nodes
from jaxrsmv.exact.tree import Incumbent, OpenNodes, in_batches, rows
from jaxrsmv.machine import cores
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk_cap import usual_price

# Multiplications that a thread's share of one step may take: a few hundredths of a second.
STEP_WORK = 2e7
MAX_SHARE = 32
# Where nodes are cheap one call takes this many, since calling costs more than such a node.
CALL_NODES = 4
# A node's first heat, as a multiple of its parent's distance to the cutoff.
WARMTH = 3.0
# A matrix is split afresh once screening has left this share of its assets.
SHRINKAGE = 0.75
# A relaxation with less doubt than this in every asset is a portfolio.
INTEGRAL = 1e-3
# A portfolio's bound that is this near to the cutoff lacks only digits.
STALLED = 1e-6


class _Shared(NamedTuple):
    relaxation: Relaxation
    x: Array
    scale: Array
    effort: Effort


def _examine_node(shared: _Shared, given: Nodes) -> Examined:
    allowed = jnp.unpackbits(given.allowed, axis=0, count=len(shared.relaxation.table.segments.low)) == 1
    node, cold = Node(allowed, given.interval, given.counts), jnp.isnan(given.y[0])  # type: ignore[arg-type]
    y = jnp.where(cold, root.first_dual(shared.relaxation, node, shared.x), given.y)
    heat = jnp.clip(WARMTH * (shared.effort.goal - given.bound), 1e-5 * shared.scale, 10 * shared.scale)
    seen = examine(shared.relaxation, node, y, jnp.where(cold, 10 * shared.scale, heat), shared.effort)
    return seen._replace(allowed=jnp.packbits(seen.allowed, axis=0))


def _overview(problem: Problem, x: Array) -> tuple[Any, Array]:
    return root.frame_of(problem)[1:], root.reference_volatility(problem, x)


class PerspectiveTree:
    def __init__(
        self, incumbent: Incumbent, bound: float, pool: Executor, progress: bool | None, splits: shedding.Splits
    ) -> None:
        self.problem = problem = trimmed(jax.device_get(incumbent.problem))
        self.incumbent, self.pool, self.progress = incumbent, pool, progress
        self.splits, self.examined, self.next_offer = splits, 0, 1
        self.extras, self.volatility = self._call(_overview, problem, incumbent.weights)
        self.assets, self.whole_counts = np.arange(problem.size), branching.whole_counts(problem.table)
        edges = self.volatility * np.array(root.EDGES if problem.epsilon > 0 else (0, np.inf))
        if problem.risk_cap is not None and problem.omega is None:
            edges = np.append(edges[edges < 0.9 * problem.risk_cap], problem.risk_cap)
        number = len(edges) - 1
        self.open = OpenNodes(
            Nodes(
                np.full(number, bound),
                np.tile(np.packbits(problem.table.segments.allowed, axis=0), (number, 1, 1)),
                np.c_[edges[:-1], edges[1:]],
                np.tile([[-np.inf], [np.inf]], (number, 1, len(self.whole_counts))),
                np.full((number, 1), np.nan),
            )
        )
        self.weights = np.asarray(problem.table.real, float)
        self.tuning: Iterator[None] | None = None
        self.relaxation: Any = None
        self.solved: dict[bytes, float] = {}  # nodes that differ in their intervals alone share a convex problem

    def _call(self, function: Any, *arguments: Any) -> Any:
        return self.pool.submit(programs.call, function, *arguments, progress=self.progress).result()

    def _examine(self, relaxation: Relaxation, nodes: Nodes) -> Any:
        incumbent, size = self.incumbent, len(relaxation.mean)
        cutoff = incumbent.cutoff
        goal = cutoff if cutoff < np.inf else 1e3 * incumbent.scale
        effort = Effort._make(
            (np.float64(cutoff), np.float64(goal), np.float64(1e-11 * incumbent.scale), np.int32(root.COLD_STEPS))
        )
        x = np.pad(incumbent.weights[self.assets], (0, size - len(self.assets)))
        shared = _Shared._make((relaxation, x, np.float64(incumbent.scale), effort))
        batch = CALL_NODES if self.share >= 4 * CALL_NODES else 1
        return in_batches(_examine_node, shared, nodes, batch, self.pool, self.progress, lockstep=False), cutoff

    def _shed(self) -> None:
        """Leave out the assets that no open node can hold, if that makes the nodes smaller or the split better."""
        nodes, dense = self.open.all(), self.problem.is_dense
        needed = np.flatnonzero(shedding.needed_assets(self.problem, self.assets, nodes.allowed))
        count, size = len(needed), shedding.padded_size(self.problem, len(needed))
        if self.relaxation and not (count <= SHRINKAGE * len(self.assets) if dense else size < len(self.weights)):
            return
        self.assets, self.weights = self.assets[needed], np.pad(self.weights[needed], (0, size - count))
        frame = shedding.restricted(root.Frame(self.problem, *self.extras), self.assets, size)
        allowed = np.tile(np.packbits(frame.problem.table.segments.allowed, axis=0), (len(nodes.bound), 1, 1))
        allowed[:, :, :count] = nodes.allowed[:, :, needed]
        width = shedding.dual_width(frame.problem)
        y = nodes.y if nodes.y.shape[1] == width and not dense else np.full((len(allowed), width), np.nan)
        self.open = OpenNodes(nodes._replace(allowed=allowed, y=y), self.open.floor)
        self.share = int(np.clip(STEP_WORK // (size * (width**2 + 2000)), 1, MAX_SHARE))
        self.tuning = self._tune(frame)

    def _tune(self, frame: root.Frame) -> Iterator[None]:
        """Each round is a step, for the clock's sake."""
        problem, first, nodes = frame.problem, self.relaxation is None, self.open.all()
        if first and (shared := self.splits.first):
            price = None if problem.risk_cap is None else self._call(usual_price, problem)
            own = {"kappa": problem.kappa, "radius": problem.epsilon**0.5, "table": problem.table}
            self.relaxation = shared._replace(**own, risk_cap=problem.risk_cap, usual_price=price)  # type: ignore[arg-type]
            return
        hull = np.bitwise_or.reduce(nodes.allowed, axis=0)[None]
        node = rows(nodes, [0])._replace(allowed=hull, interval=np.full((1, 2), self.volatility))

        def at_root(relaxation: Relaxation) -> tuple[Examined, float]:
            seen, cutoff = self._examine(relaxation, node)
            return rows(seen, 0), cutoff

        for split in shedding.tuned(problem, self.weights, partial(self._call, root.relaxed, frame), at_root):
            self.relaxation, self.weights = split
            yield
        self.splits.first = self.splits.first or self.relaxation

    def _spread(self, weights: np.ndarray) -> np.ndarray:
        spread = np.zeros(self.problem.size)
        spread[self.assets] = np.nan_to_num(weights[: len(self.assets)])
        return spread

    def _convex_bound(self, allowed: np.ndarray) -> float:
        """An asset that was shed is at 0."""
        segments = self.incumbent.problem.table.segments
        kept = np.asarray(segments.allowed & ~segments.holds).copy()
        kept[:, self.assets] = np.unpackbits(allowed[:, : len(self.assets)], axis=0, count=len(kept)) == 1
        if (key := np.packbits(kept).tobytes()) not in self.solved:
            found = self.incumbent.solve_within(kept)
            self.solved[key] = found.bound
            if found.bound < self.incumbent.cutoff and np.isfinite(found.weights).all():
                self.incumbent.offer(found.weights)
        return self.solved[key]

    def _resolved(self, bound: float, seen: Any, absurd: bool) -> float:
        """A node that no cut would mend may be a portfolio to adopt, or may need an exact solve."""
        incumbent, blind = self.incumbent, absurd or seen.bound == -np.inf
        if not blind and incumbent.cutoff - bound > STALLED * incumbent.scale:
            incumbent.offer(self._spread(seen.rounded))
        if bound < incumbent.cutoff and (
            blind or seen.asset < 0 or incumbent.cutoff - bound < STALLED * incumbent.scale
        ):
            return max(bound, self._convex_bound(seen.allowed))
        return bound

    def _children(self, nodes: Nodes, seen: Any, bound: np.ndarray) -> Nodes:
        # With no incumbent to prune it, a node that admits no portfolio shows by a bound beyond all reason.
        absurd = (self.incumbent.value == np.inf) & (bound > 100 * self.incumbent.scale)
        divides = branching.by_volatility(self.incumbent, self.volatility, nodes._replace(bound=bound), seen) & ~absurd
        settled = (seen.asset < 0) | (seen.doubt < INTEGRAL) | (seen.bound == -np.inf) | absurd
        # Where only digits are lacking, narrower intervals would not give them, and an exact solve will.
        divides &= ~(settled & (self.incumbent.cutoff - bound < STALLED * self.incumbent.scale))
        for at in np.flatnonzero(~divides & settled):
            bound[at] = self._resolved(bound[at], rows(seen, at), absurd[at])
        self.open.give_up(bound[~divides & (seen.asset < 0)])
        nodes = nodes._replace(bound=bound, allowed=seen.allowed, y=seen.y)
        return branching.children(self.whole_counts, nodes, seen, divides)

    def step(self) -> int:
        if self.tuning is None and (self.relaxation is None or self.examined >= self.next_offer):
            self.next_offer = self.examined + max(8, self.examined // 8)
            self._shed()
        if self.tuning is not None:
            self.tuning = self.tuning if next(self.tuning, True) is None else None
            return 0
        nodes = self.open.pop(self.share * cores())
        stale = nodes.bound >= self.incumbent.cutoff
        self.open.give_up(nodes.bound[stale])
        if stale.all():
            return 0
        nodes = rows(nodes, ~stale)
        (seen, cutoff), count = self._examine(self.relaxation, nodes), len(nodes.bound)
        bound, self.examined = np.maximum(nodes.bound, seen.bound), self.examined + count
        hopeful = bound < cutoff
        self.open.give_up(np.r_[bound[~hopeful], seen.floor[hopeful]])
        nodes, seen, bound = rows(nodes, hopeful), rows(seen, hopeful), bound[hopeful]
        if len(bound) and self.examined >= self.next_offer:
            self.incumbent.offer(self._spread(seen.rounded[np.argmin(bound)]))
        self.open.push(self._children(nodes, seen, bound), self.incumbent.cutoff)
        return count
