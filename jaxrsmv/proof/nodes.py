"""One node of branch and bound: the convex problem on the allowed assets, and what dropping each of them costs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count
from jaxrsmv.model.frontier import Aversion, Frontier, best_appetite, best_value
from jaxrsmv.model.problem import Problem, aversion, typical_variance
from jaxrsmv.search.face import Face, build_face, excess_names
from jaxrsmv.search.tableau import Tableau, effect, settle

# With a singular covariance the losses carry rounding errors of about 1e-5; this keeps them on the safe side.
SAFETY = 0.999
BUDGET_SLACK = 1e-12


class Relaxed(NamedTuple):
    value: Array  # without costs; -inf if the solve failed, so that it prunes nothing
    without: Array  # per asset, a lower bound on that value once the asset is excluded too
    weights: Array
    free: Array
    objective: Array  # of `weights`, with costs; infinite if they break the cap


def _losses(face: Face, rest: Array, prices: Aversion) -> Array:
    """By how much the value of a face rises when one free asset is pinned at rest."""
    after = effect(face, jnp.asarray(False), rest).frontier.clipped()
    loss = best_value(after, prices) - best_value(face.frontier, prices)
    return jnp.where(face.free_count > 1, jnp.fmax(loss, 0), 0)


def relax(problem: Problem, allowed: Array, warm: Array, warm_free: Array) -> Relaxed:
    """Solve with the other assets at rest. `warm` and `warm_free` are the parent's solution, used with bounds only."""
    rules, prices, size = problem.rules, aversion(problem), problem.size
    wide, _, _ = build_face(problem, allowed, jnp.where(allowed, 0, rules.rest), size)
    face, appetite, solved = wide, best_appetite(wide.frontier, prices), jnp.asarray(True)
    low, high = (jnp.where(allowed, side, rules.rest) for side in rules.box)
    if rules.bounded:
        free = warm_free & allowed
        free = free | (~free.any() & (jnp.arange(size) == jnp.argmax(allowed)))
        start, couplings, _ = build_face(problem, free, jnp.where(free, 0, jnp.clip(warm, low, high)), size)
        tableau = Tableau(start, couplings.rows(jnp.arange(size)))
        (face, _), appetite, solved = settle(tableau, prices, low, high, typical_variance(problem.risk))
        # Adding the bounds' multipliers to the mean gives a relaxation with no box and the same solution. Its tilt
        # follows from that solution, and its losses are valid for the boxed problem.
        tilt = jnp.where(allowed, (face.weights(appetite) + wide.offset) / appetite, 0)
        slope2 = (face.frontier.variance_at(appetite) - wide.frontier.variance) / appetite**2
        wide = wide._replace(tilt=tilt, frontier=Frontier(wide.frontier.variance, 0 * slope2, slope2).clipped())
    x, value = jnp.clip(face.weights(appetite), low, high), face.frontier.value_at(prices, appetite)
    x = jnp.where(jnp.abs(x - rules.rest) < BUDGET_SLACK, rules.rest, x)
    possible = allowed.any() & (low.sum() <= 1 + BUDGET_SLACK) & (high.sum() >= 1 - BUDGET_SLACK)
    solved = solved & jnp.isfinite(value)
    admissible = possible & solved & (excess_names(rules, count(x != 0)) == 0)
    objective = jnp.where(admissible, value + rules.cost(x), jnp.inf)
    value = jnp.where(possible, jnp.where(solved, value, -jnp.inf), jnp.inf)
    losses = _losses(wide, rules.rest, prices) * (SAFETY if rules.bounded else 1)
    return Relaxed(value, value + losses, x, face.free, objective)
