"""One node of the tree that drops assets: the closed form on the allowed ones, and what dropping each of them costs.

It needs a definite covariance and no limit but a cap on the assets that trade. Where assets are so alike that a split
has little diagonal, as between industries, it proves more in a second than the perspective bound does.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.bounds.certificate import ROUNDINGS, least_value, tangent
from jaxrsmv.model.arrays import count, rounding
from jaxrsmv.model.frontier import Aversion, Frontier, best_risk_tolerance, nearby_risk_tolerance, proven_value
from jaxrsmv.model.inverse import Unlimited, read_unlimited, sweep
from jaxrsmv.model.problem import Problem, average_variance
from jaxrsmv.model.risk import budget_lift
from jaxrsmv.model.tolerances import feasibility

# The losses come from the diagonal of an inverse. For the matrices that this tree takes, it has more digits than this.
SAFETY = 1 - 1e-7


class Relaxed(NamedTuple):
    value: Array  # a bound on the objective without fixed costs; -inf if the certificate fails or there is no minimum
    without: Array  # per asset, a bound on that value once the asset is put to rest too
    weights: Array
    objective: Array  # of `weights`, with costs; infinite if they break the cap


def _losses(face: Unlimited, rest: Array, prices: Aversion, risk_tolerance: Array) -> Array:
    """By how much the value of a face rises, at least, when one free asset is pinned at rest."""
    (variance, mean, slope2), shift = face.frontier, (rest - face.base) / face.curvature
    after = Frontier(
        variance - shift * (rest - face.base), mean - shift * face.tilt, slope2 + face.tilt**2 / face.curvature
    )
    after = after.clipped()
    loss = proven_value(after, prices, nearby_risk_tolerance(after, prices, risk_tolerance, steps=2))
    return SAFETY * jnp.fmax(loss - face.frontier.value_at(prices, risk_tolerance), 0)


def relax(problem: Problem, allowed: Array) -> Relaxed:
    """Solve with the other assets at rest, and certify the answer."""
    table, prices, variances = problem.table, Aversion(problem.kappa, problem.radius), problem.risk.diagonal()
    pinned, lift = jnp.where(allowed, 0, table.rest), budget_lift(variances, allowed, average_variance(problem.risk))
    pull = pinned if table.holdings is None else problem.risk.product(pinned)
    swept = sweep(problem.risk, allowed, problem.size, jnp.zeros_like(pinned), lift)
    face = read_unlimited(swept, lift, problem.mean, pull, table.budget - pinned.sum())
    variance, mean, slope2 = face.frontier
    frontier = Frontier(variance + pinned @ pull, mean + pinned @ problem.mean, slope2 * (count(allowed) > 1))
    face = face._replace(frontier=frontier.clipped())
    risk_tolerance = best_risk_tolerance(face.frontier, prices)
    x = pinned + face.base + jnp.where(count(allowed) > 1, risk_tolerance, 0) * face.tilt
    exposure = problem.risk.product(x)
    length = jnp.sqrt(x @ exposure)
    plane = tangent(problem, x, exposure, x / length, exposure / length)
    within = table.segments.allowed & (allowed[None] | ~table.segments.wide)
    level = -plane.slope[jnp.argmax(allowed)][None]
    value = least_value(table, plane, x, level, within, jnp.asarray(ROUNDINGS * rounding(x), x.dtype))
    value = jnp.where(allowed.any(), value, jnp.inf)
    admissible = jnp.isfinite(value) & (table.count_excess(table.segments.locate(x)) == 0)
    objective = jnp.where(admissible, value + table.fixed_cost(x), jnp.inf)
    # An asset that the others leave no choice has a curvature of 0, but for rounding.
    movable = jnp.isfinite(value) & (-face.curvature * (variances + lift) >= feasibility(x))
    return Relaxed(
        value, value + jnp.where(movable, _losses(face, table.rest, prices, risk_tolerance), 0), x, objective
    )
