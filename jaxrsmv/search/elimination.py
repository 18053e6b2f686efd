"""The dense end: nested supports, from all assets down, that serve every cell of a market.

A hedged book can be far better than any portfolio that a descent from a few assets reaches, because no small part of it
pays on its own. Its order of elimination hardly depends on kappa, epsilon or phi, so it is found once.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxrsmv.model.arrays import count, top
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.inverse import Swept, read_unlimited, sweep
from jaxrsmv.model.problem import Guard, Problem, average_variance
from jaxrsmv.model.risk import Risk, budget_lift
from jaxrsmv.model.risk_cap import capped_value
from jaxrsmv.search.rooms import SMALL_MARKET
from jaxrsmv.search.survey import Survey

# Under a cap on names up to this, no hedged book fits.
FEW_NAMES = 24
ROUNDS = 20
# Assets are ranked within a book with this many times the least volatility: those are the books that descent misses.
HEDGED_RISK = 10.0
# A bent row, such as leverage, whose scaled upper side is no more than this is taken to leave no room for such a book.
HEDGED_LEVERAGE = 10.0
# Keeping a useful part of the all-asset gain takes at least this share of the assets that carry it.
NEEDED_BREADTH = 0.4
# Exchange search can take up to about this share of the fixed costs off a nested support's value.
SLACK = 0.04


class Path(NamedTuple):
    last_round: Array  # support k holds the assets with last_round >= k
    frontiers: Frontier


def _schedule(size: int) -> tuple[int, int]:
    batch = -(-size // ROUNDS)
    return batch, (size - 1) // batch + 1


def has_path(problem: Problem) -> bool:
    return len(problem.table.real) > SMALL_MARKET


def no_path(size: int, dtype: DTypeLike) -> Path:
    blank = np.full(_schedule(size)[1], np.nan, dtype)
    return Path(np.zeros(size, np.int32), Frontier(blank, blank, blank))  # type: ignore[arg-type]


def eliminate(mean: Array, risk: Risk, real: Array, guard: Guard) -> Path:
    """Drop the least useful assets, a batch at a time. Limits and holdings are left to the search that follows."""
    size, lift = len(mean), budget_lift(risk.diagonal() + guard.ridge, real, guard.typical)
    batch, rounds = _schedule(size)

    def drop(mean: Array, state: tuple[Swept, Array], index: Array) -> tuple[tuple[Swept, Array], Frontier]:
        swept, last_round = state
        face = read_unlimited(swept, lift, mean, jnp.zeros_like(mean), jnp.ones_like(lift))
        variance, slope2 = jnp.maximum(face.frontier.variance, 0) + guard.floor, jnp.maximum(face.frontier.slope2, 0)
        risk_tolerance = jnp.where(slope2 > 0, HEDGED_RISK * jnp.sqrt(variance / slope2), 0)
        usefulness = (face.base + risk_tolerance * face.tilt) ** 2 / jnp.abs(face.curvature) / variance
        leaving = top(jnp.where(swept.free, -usefulness, -jnp.inf), batch)
        frontier = Frontier(variance, face.frontier.mean, jnp.where(index * batch < count(real), slope2, jnp.nan))
        last_round = jnp.where(swept.free & (index * batch < count(real)), index, last_round)
        return (swept.without(leaving), last_round), frontier

    def run(risk: Risk, assets: Array, free: Array, first: int, last: int) -> tuple[tuple[Swept, Array], Frontier]:
        start = sweep(risk, free, len(free), guard.ridge[assets], lift), jnp.full(len(free), -1, jnp.int32)
        return lax.scan(partial(drop, mean[assets]), start, jnp.arange(first, last, dtype=jnp.int32))

    # Halfway, the assets that are left are swept afresh, and the rounds then take a quarter of the time.
    (swept, last_round), early = run(risk, jnp.arange(size), real, 0, rounds // 2)
    left = top(swept.free, size - rounds // 2 * batch)
    (_, later), late = run(risk.restrict(left), left, swept.free[left], rounds // 2, rounds)
    return Path(last_round.at[left].max(later), jax.tree.map(jnp.append, early, late))


def _estimate(problem: Problem, frontier: Frontier, bound: Array) -> Array:
    """The value of a frontier, ignoring the limits and taking Ω for a multiple of Σ, but never below a true bound."""
    if problem.omega is not None:
        ratio = jnp.mean(problem.omega.diagonal()) / average_variance(problem.risk)
        problem = problem._replace(epsilon=problem.epsilon * ratio)
    budget = problem.table.budget
    frontier = Frontier(frontier.variance * budget**2, frontier.mean * budget, frontier.slope2).clipped()
    return jnp.maximum(capped_value(frontier, problem), bound)


def is_promising(problem: Problem, survey: Survey, bound: Array, incumbent: Array) -> Array:
    """Whether the dense end can gain enough to be worth a search, and in a large market a path.

    The path knows no benchmark, and its books break any floor at 0, any gap, and any tight row of their sizes.
    """
    table, small = problem.table, problem.size <= SMALL_MARKET
    roomy = ~table.has_gaps() & (table.most_names() > FEW_NAMES) & jnp.any(table.box[0] < 0)
    if small:
        return roomy | (not table.bounded)
    roomy = roomy & ~problem.tracks()
    if table.bent is not None:
        roomy = roomy & jnp.all(table.bent.high > HEDGED_LEVERAGE)
    breadth = jnp.minimum(1 / jnp.sum(survey.shares**2), table.real.sum())
    hope = _estimate(problem, survey.line.frontier, bound) + NEEDED_BREADTH * breadth * jnp.mean(table.phi)
    return survey.line.definite & ~table.is_convex() & roomy & (hope < incumbent)


def support_within(path: Path, most: Array) -> Array:
    """The largest support on the path with no more than `most` assets. It may be empty."""
    first = -((most - count(path.last_round >= 0)) // _schedule(len(path.last_round))[0])
    return path.last_round >= jnp.maximum(first, 0)


def dense_start(problem: Problem, path: Path, bound: Array) -> tuple[Array, Array]:
    """The best support on the path, and the least value that a search from it might reach."""
    table, (batch, rounds) = problem.table, _schedule(problem.size)
    costs = jnp.cumsum(jax.ops.segment_sum(table.phi, path.last_round, rounds)[::-1])[::-1]
    values = _estimate(problem, path.frontiers, bound) + costs
    values = jnp.where(count(table.real) - batch * jnp.arange(1, rounds + 1) < table.most_names(), values, jnp.inf)
    values = jnp.where(jnp.isnan(path.frontiers.slope2), jnp.inf, values)
    best = jnp.argmin(values - SLACK * costs)
    return path.last_round >= best, values[best] - SLACK * costs[best]
