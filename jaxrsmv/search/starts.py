"""The restarts of a search, in order: where each starts, and how long it may go on.

Effort 0 runs the descents. Each unit of effort adds a cycle of walks. No cycle depends on how many are still to come,
so from a cold start a search with less effort is the beginning of one with more, and cannot end better.
"""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import RANKED, choose, count, integer, top
from jaxrsmv.model.problem import Problem, simple_start
from jaxrsmv.model.table import Table
from jaxrsmv.search.elimination import ROUNDS, Path, dense_start, support_within
from jaxrsmv.search.point import Point, placed, with_free_rows
from jaxrsmv.search.rooms import SMALL_MARKET
from jaxrsmv.search.survey import Survey
from jaxrsmv.search.work import DESCENT_WORK, Stamina

# The relaxation has no phi, counts, gaps or jumps. The three descents follow, then a walk from the best, then the
# cycles. The order is relied on: restarts are compared, and `runtime.solver` takes 1 off the last to drop a cycle.
RELAXATION, FROM_DENSE_END, FROM_DRAFT, FROM_SPARSE_END, FROM_BEST, FIRST_CYCLE = range(6)
# A portfolio of this many free assets has rivals that share few of them, and that no short walk reaches.
LARGE_PORTFOLIO = 16
# The walks of a cycle: these start from scratch, and all later ones anneal the best portfolio.
SPARSE_WALK, DRAFT_WALK, DENSE_WALK, FIRST_ANNEAL = range(4)

Count = TypeVar("Count", int, Array)


def last_restart(effort: Count) -> Count:
    return FROM_SPARSE_END + effort + (effort > 0)


def first_draft(problem: Problem, survey: Survey) -> tuple[Array, Array]:
    """Weights at rest, and the assets that are free at first.

    Under bounds those are the best additions to equal weights. Without, they are the largest positions in the book of
    all assets, where hedged pairs show.
    """
    table, (low, high) = problem.table, problem.table.box
    x, usable, merit = jnp.clip(table.rest, low, high), table.real & (low < high), survey.shares
    if table.bounded:
        equal = problem.active(table.real / table.real.sum().astype(x.dtype))
        exposure = problem.risk.product(equal)
        price = 2 * problem.kappa + problem.radius / jnp.sqrt(jnp.abs(equal @ exposure) + survey.guards.risk.floor)
        merit = problem.mean - price * exposure
    first = top(jnp.where(usable, merit, -jnp.inf), RANKED)
    return x, jnp.zeros_like(usable).at[first].set(usable[first])


def inner_assets(table: Table, x: Array) -> Array:
    """The assets of a portfolio that lie inside a piece. At least one is named, since one must take up the budget."""
    own, (low, high) = table.segments.at(table.segments.locate(x)), table.box
    inner = own.wide & (low < x) & (x < high)
    fallback = jnp.argmax(table.real * (4 * (low < high) + 2 * own.wide + (x != 0) + 1))
    return inner | (~inner.any() & (jnp.arange(x.shape[0]) == fallback))


class Guess(NamedTuple):
    """Weights that need not be allowed, and the assets that are to be free."""

    weights: Array
    free: Array


class Starts(NamedTuple):
    """What the starts are made from."""

    problem: Problem
    resting: Array
    sparse: Guess
    path: Path | None
    promising: Array  # whether the dense end is worth a look
    support: Array  # the best on the path
    hope: Array  # the least value that a search from there might reach
    trimmed: Array  # it had to be much smaller than the path's best, for want of room

    @classmethod
    def of(cls, problem: Problem, path: Path | None, promising: Array, bound: Array, room: int) -> "Starts":
        table, segments = problem.table, problem.table.segments
        support, hope, trimmed = table.real, jnp.full_like(bound, -jnp.inf), jnp.asarray(False)
        if path is not None:
            support, hope = dense_start(problem, path, bound)
            fitting = support & support_within(path, integer(room))
            support, trimmed = fitting, promising & (count(support) > room + problem.size // ROUNDS)
        promising = promising & (path is not None or problem.size <= SMALL_MARKET)
        x = segments.nearest(simple_start(problem))[0]
        sparse = Guess(x, inner_assets(table, x) & (x != 0))
        resting = segments.nearest(table.rest)[0]
        return cls(problem, resting, sparse, path, promising, support, hope, trimmed)

    def _rounded(self, draft: Point) -> Guess:
        """An asset in a gap goes to its nearer side, and stays free only if that is no point."""
        segments = self.problem.table.segments
        x, segment = segments.nearest(draft.weights)
        return Guess(x, draft.free_assets & (segments.at(segment).wide | (x == draft.weights)))

    def _dense(self, best: Point, value: Array) -> tuple[Guess, Array]:
        """The path's best support or, if that has no hope against a large portfolio, its support of the same size."""
        held, support, hopeful = count(best.free_assets), self.support, self.hope < value
        if self.path is not None:
            support = jnp.where(hopeful, support, support_within(self.path, held))
            hopeful = (hopeful | (held >= LARGE_PORTFOLIO)) & (count(support) > 1)
        return Guess(self.resting, support), self.promising & hopeful

    def following(
        self, restart: Array, walks: Array, last: Array, draft: Point, best: Point, value: Array, stamina: Stamina
    ) -> tuple[Array, Array, Point]:
        """The first restart from `restart` on that is worth running, the first such walk of it, and its start."""
        dense, hopeful = self._dense(best, value)
        regrowth = jnp.where(value < jnp.inf, stamina.regrowth, 0)
        too_long, has_fees = regrowth > DESCENT_WORK, jnp.any(self.problem.table.phi != 0)
        restart = restart + ((restart == FROM_DENSE_END) & ~hopeful)
        restart = restart + ((restart == FROM_DRAFT) & too_long)
        restart = restart + ((restart == FROM_SPARSE_END) & (too_long | ~has_fees))
        # Single moves are too dear for a large portfolio that is going to be annealed.
        is_large = regrowth > stamina.allowance
        restart = restart + ((restart == FROM_BEST) & is_large & (last > FROM_BEST))
        cycle = restart >= FIRST_CYCLE
        walks = jnp.where(cycle & is_large, jnp.maximum(walks, FIRST_ANNEAL), walks)
        walks = walks + (cycle & (walks == DENSE_WALK) & ~hopeful)

        is_sparse = (restart == FROM_SPARSE_END) | (cycle & (walks == SPARSE_WALK))
        is_dense = (restart == FROM_DENSE_END) | (cycle & (walks == DENSE_WALK))
        is_best = (restart == FROM_BEST) | (cycle & (walks >= FIRST_ANNEAL))
        guess = choose(is_sparse, self.sparse, choose(is_dense, dense, self._rounded(draft)))
        start = with_free_rows(self.problem.table, *placed(self.problem.table, *guess))
        return integer(restart), integer(walks), choose(is_best & (value < jnp.inf), best, start)
