"""The legs of a search, in order, and where each starts.

Effort 0 runs the descents. Each unit of effort adds one more lap of walks, with seeds of its own. So a search with less
effort is the beginning of one with more, and cannot end better.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, count, top, uniform
from jaxrsmv.model.pieces import inner_assets, is_shut, nearest
from jaxrsmv.model.problem import Problem, simple_start
from jaxrsmv.model.rules import Rules
from jaxrsmv.search.elimination import Path, dense_start, support_within
from jaxrsmv.search.exchange import HUGE_PORTFOLIO, MANY_HELD, Start
from jaxrsmv.search.pool import POOL, SMALL_MARKET
from jaxrsmv.search.review import Found

FROM_DRAFT, FROM_SPARSE_END, FROM_DENSE_END, FROM_HALF = range(4)
DESCENTS = (FROM_DRAFT, FROM_SPARSE_END, FROM_DENSE_END)
LAP = (FROM_DRAFT, FROM_SPARSE_END, FROM_DENSE_END, FROM_HALF)
# The first and the last leg of a search from a portfolio that was found for a problem nearby.
WARM_LEGS = (len(DESCENTS), len(DESCENTS))
# A portfolio of this many free assets has rivals that share few of them, and that no short walk reaches.
LARGE_PORTFOLIO = 16
# A round of the search takes in a few dozen assets, so a huge portfolio loses about this many and not half.
MAX_DROPPED = 128


def last_leg(effort: Array | int) -> Array | int:
    return len(DESCENTS) - 1 + effort * len(LAP)


class Leg(NamedTuple):
    origin: Array
    walks: Array

    @classmethod
    def numbered(cls, number: Array) -> "Leg":
        walks = number >= len(DESCENTS)
        index = jnp.where(walks, len(DESCENTS) + (number - len(DESCENTS)) % len(LAP), number)
        return cls(jnp.array(DESCENTS + LAP)[index], walks)


class Lead(NamedTuple):
    """What is known about the dense end."""

    path: Path
    promising: Array
    bound: Array


def _at(rules: Rules, x: Array, free: Array, hopeful: Array | bool) -> Start:
    """A start at a portfolio, whose shut assets stay shut."""
    return Start(x, free, jnp.zeros_like(free), jnp.asarray(hopeful))


def from_draft(rules: Rules, best: Found) -> Start:
    """The best portfolio so far. A draft that is far over the cap on names keeps only its largest positions."""
    x, free = best.weights, best.free
    if rules.max_assets is not None and len(x) > SMALL_MARKET:
        largest = top(jnp.abs(x), POOL)
        least = jnp.abs(x[largest[jnp.minimum(rules.max_assets + POOL // 4, POOL - 1)]])
        small = (jnp.abs(x) < least) & (rules.max_assets < POOL * 3 // 4)
        x, free = jnp.where(small, 0, x), free & ~small
    return _at(rules, x, free, True)


def _from_dense_end(problem: Problem, lead: Lead, best: Found, resting: Array) -> Start:
    """The path's best support or, if that has no hope against a large portfolio, its support of the same size."""
    rules, (low, high), held = problem.rules, problem.rules.box, count(best.free)
    if problem.size <= SMALL_MARKET:
        support, hopeful = rules.real, jnp.asarray(True)
    else:
        support, hopeful = dense_start(problem, lead.path, lead.bound, best.value)
        rival = support_within(lead.path, held)
        support = jnp.where(hopeful, support, rival)
        hopeful = lead.promising & (hopeful | ((held >= LARGE_PORTFOLIO) & rival.any()))
    return Start(resting, support & (low < high), support, hopeful)


def _from_half(rules: Rules, luck: Array, best: Found, resting: Array) -> Start:
    """The best portfolio so far, with a random part of its traded assets put to rest."""
    traded = best.weights != resting
    kept = luck < jnp.maximum(0.5, 1 - MAX_DROPPED / count(traded))
    hopeful = (count(traded) >= (2 if rules.bounded else LARGE_PORTFOLIO)) & (traded & kept).any()
    return _at(rules, jnp.where(kept, best.weights, resting), best.free & kept, hopeful)


def start_of(problem: Problem, lead: Lead, leg: Leg, seed: Array, best: Found) -> Start:
    rules, sparse = problem.rules, simple_start(problem)
    resting, luck = nearest(rules, rules.rest), uniform(seed, leg.origin, problem.size)
    start = from_draft(rules, best)
    start = choose(leg.origin == FROM_SPARSE_END, _at(rules, sparse, inner_assets(rules, sparse), True), start)
    start = choose(leg.origin == FROM_DENSE_END, _from_dense_end(problem, lead, best, resting), start)
    start = choose(leg.origin == FROM_HALF, _from_half(rules, luck, best, resting), start)
    if problem.size > SMALL_MARKET and not rules.bounded:
        start = start._replace(hopeful=start.hopeful & ~(leg.walks & (leg.origin == FROM_SPARSE_END)))
    # The dense end has had its descent, and in a portfolio this large a second one from there would end alike.
    repeats = leg.walks & (leg.origin == FROM_DENSE_END) & (count(best.free) > MANY_HELD)
    repeats = repeats | leg.walks & (count(best.free) >= HUGE_PORTFOLIO)
    return completed(rules, start._replace(hopeful=start.hopeful & ~repeats))


def most_assets(problem: Problem, lead: Lead, leg: Leg, last: Array) -> Array | int:
    """Growing a huge portfolio takes many rounds. Where the dense end will start at one, other descents need not."""
    path_is_exact = not problem.rules.bounded and problem.omega is None and problem.rules.holdings is None
    if problem.size < HUGE_PORTFOLIO or not path_is_exact:
        return problem.size + 1
    support, hopeful = dense_start(problem, lead.path, lead.bound, jnp.full_like(lead.bound, jnp.inf))
    follows = lead.promising & hopeful & (count(support) >= HUGE_PORTFOLIO) & (last >= DESCENTS.index(FROM_DENSE_END))
    # The path's last support may only be the nearest that it has to a much smaller portfolio.
    follows = follows & jnp.any(support & (lead.path.last_round < lead.path.last_round.max()))
    return jnp.where(follows & ~leg.walks & (leg.origin != FROM_DENSE_END), MANY_HELD, problem.size + 1)


def completed(rules: Rules, start: Start) -> Start:
    """Some asset must be free to take up the budget, and without bounds so must each that is not shut."""
    x = nearest(rules, start.weights)
    free = (
        start.free & (start.opened | ~is_shut(rules, x))
        if rules.bounded
        else start.free | rules.real & ~is_shut(rules, x)
    )
    return start._replace(free=jnp.where(free.any(), free, inner_assets(rules, x)))
