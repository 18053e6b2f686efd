"""The tree that drops assets from the closed form. `bounds.nodes` says where it applies."""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.bounds.nodes import relax
from jaxrsmv.exact.tree import Incumbent, OpenNodes, in_batches
from jaxrsmv.machine import cores
from jaxrsmv.model.problem import Problem, value_before_phi
from jaxrsmv.model.table import Table
from jaxrsmv.search.rooms import SMALL_MARKET
from jaxrsmv.search.survey import Line

# A batch holds about this many matrix entries, which stay in cache and take milliseconds.
BATCH_ENTRIES = 2**18
MAX_BATCH = 256
# Rounding may make up this share of the frontier's numbers, at most.
MOST_NOISE = 1e-9


def _points_are_at_rest(table: Table) -> bool:
    points, rest = table.segments.allowed & ~table.segments.tile, 0 if table.holdings is None else table.holdings[None]
    return bool(np.all(~points | (table.segments.low == rest)))


def _cap(table: Table) -> float:
    """A table without bounds has one count at most, of the assets that are off their points."""
    return np.inf if table.counts is None else float(table.counts.high[0])


def applies(problem: Problem, line: Line) -> bool:
    table = problem.table
    simple = not table.bounded and problem.omega is None and problem.benchmark is None and float(table.budget) != 0
    simple = simple and problem.risk_cap is None
    simple = simple and problem.size <= SMALL_MARKET and _points_are_at_rest(table)
    exact = (
        line.noise.variance < MOST_NOISE * line.frontier.variance
        and line.noise.slope2 <= MOST_NOISE * line.frontier.slope2
    )
    return bool(simple and line.definite and exact)


class Nodes(NamedTuple):
    """Portfolios that trade every forced asset, and none that is not allowed."""

    bound: np.ndarray
    allowed: np.ndarray
    forced: np.ndarray


def branch(nodes: Nodes, relaxed: Any, phi: np.ndarray, cap: float, cutoff: float) -> tuple[Nodes, float]:
    """With the undecided assets in order of usefulness, child m keeps the first m and drops the next one.

    Every portfolio of the node but the one that keeps them all is in exactly one child, and `relaxed` is that one.
    Also returns a bound on the portfolios that are in no child.
    """
    undecided = nodes.allowed & ~nodes.forced
    order = np.argsort(np.where(undecided, -np.nan_to_num(relaxed.without), np.inf), axis=1, kind="stable")
    costs, kept = phi[order], np.arange(len(phi))[None, :]
    spent = (nodes.forced @ phi)[:, None] + np.cumsum(costs, axis=1) - costs
    bounds = np.take_along_axis(relaxed.without, order, axis=1) + spent
    names = nodes.forced.sum(axis=1)[:, None] + kept
    exists = np.take_along_axis(undecided, order, axis=1) & (names <= cap)
    parent, child = np.nonzero(exists & (bounds < cutoff))
    rank, bound = np.argsort(order, axis=1)[parent], bounds[parent, child]
    forced = nodes.forced[parent] | (undecided[parent] & (rank < child[:, None]))
    # A child that cannot afford one more asset is its forced assets and nothing else.
    more, full = bound + phi.min(), names[parent, child] == cap
    allowed = np.where((full | (more >= cutoff))[:, None], forced, nodes.allowed[parent] & (rank != child[:, None]))
    whole = np.maximum(relaxed.value + nodes.allowed @ phi, nodes.bound)[nodes.allowed.sum(axis=1) <= cap]
    rest = np.concatenate([bounds[exists & (bounds >= cutoff)], more[~full & (more >= cutoff)], whole])
    return Nodes(np.maximum(bound, nodes.bound[parent]), allowed, forced), rest.min(initial=np.inf)


class DroppingTree:
    def __init__(self, incumbent: Incumbent, bound: float, pool: Executor, progress: bool | None) -> None:
        problem = incumbent.problem
        table = problem.table
        self.phi, self.cap = np.asarray(table.phi), _cap(table)
        self.problem, self.incumbent, self.pool, self.progress = jax.device_put(problem), incumbent, pool, progress
        real = np.asarray(table.real)
        self.open = OpenNodes(
            Nodes(np.array([bound]), real[None], (real & (self.phi == 0) & (self.cap == np.inf))[None])
        )
        self.batch = int(np.clip(BATCH_ENTRIES // problem.size**2, 1, MAX_BATCH))
        # No node stands for the portfolio that trades nothing.
        if table.holdings is not None and abs(np.sum(table.holdings) - table.budget) < 1e-9:
            incumbent.offer(np.asarray(table.holdings))
            self.open.give_up(np.array(value_before_phi(problem, table.holdings)))

    def step(self) -> int:
        nodes = self.open.pop(self.batch * cores())
        relaxed = in_batches(relax, self.problem, nodes.allowed, self.batch, self.pool, self.progress, lockstep=True)
        if relaxed.objective.min() < self.incumbent.cutoff:
            self.incumbent.offer(relaxed.weights[relaxed.objective.argmin()])
        for at in np.flatnonzero(np.isneginf(relaxed.value) & (nodes.allowed.sum(axis=1) <= self.cap))[:1]:
            # Either there is no minimum, or the closed form was too inexact to certify.
            self.incumbent.offer(np.where(nodes.allowed[at], 1.0, 0) / nodes.allowed[at].sum(), alone=True)
        children, rest = branch(nodes, relaxed, self.phi, self.cap, self.incumbent.cutoff)
        self.open.give_up(np.array(rest))
        self.open.push(children, self.incumbent.cutoff)
        return len(nodes.bound)
