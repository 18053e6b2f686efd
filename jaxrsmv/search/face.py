"""The first half of a trip: solve a point's face from scratch, and price every asset with one product."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.frontier import Aversion, Frontier, nearby_appetite
from jaxrsmv.model.problem import Guard, Guards, Problem, aversion, blend, net_mean
from jaxrsmv.model.risk import AnyRisk
from jaxrsmv.model.rules import Rules
from jaxrsmv.model.stationary import stationary
from jaxrsmv.search.point import Point

# Newton's step on the weight of Ω is cut to this factor, since it knows one face only.
MAX_WEIGHT_STEP = 100.0


class Setting(NamedTuple):
    """What stays the same during a search."""

    problem: Problem
    guards: Guards
    items: Rules
    aversion: Aversion
    variances: Array
    pulls: tuple[Array, Array] | None  # Σ and Ω times the benchmark
    capacity: int

    @classmethod
    def of(cls, problem: Problem, guards: Guards, capacity: int) -> "Setting":
        risks, benchmark = (problem.risk, problem.error_risk), problem.benchmark
        pulls = None if benchmark is None else (risks[0].product(benchmark), risks[1].product(benchmark))
        return cls(problem, guards, problem.rules.items(), aversion(problem), risks[0].diagonal(), pulls, capacity)

    def first_appetite(self) -> Array:
        """That of a portfolio with the risk of a typical asset."""
        return 1 / (2 * self.aversion.kappa + self.aversion.radius / jnp.sqrt(self.guards.error.typical))

    def weight(self, appetite: Array) -> Array:
        """With Ω, the face is that of kappa Σ + weight Ω. The gradients agree if this is sqrt(epsilon / a'Ωa) / 2."""
        return jnp.maximum(1 / (2 * appetite) - self.aversion.kappa, 0)

    def risk(self, appetite: Array) -> tuple[AnyRisk, Guard]:
        return blend(self.problem, self.guards, self.aversion.kappa, self.weight(appetite))


class Face(NamedTuple):
    """Gradients and prices are in units of variance: they are the objective's, times the appetite."""

    values: Array  # by item. Free ones may lie outside their segments
    exposure: Array  # the covariance times the active weights
    prices: Array  # of the budget and the rows. If these cannot be met, of the miss alone
    tilt_prices: Array  # their slopes in the appetite
    miss: Array  # by how much each falls short of where it is pinned
    met: Array  # whether that is rounding
    frontier: Frontier
    appetite: Array
    next_appetite: Array
    exact: Array  # whether the appetite is the face's best
    variance: Array
    radius: Array  # of the root of that variance
    value: Array  # without fixed costs
    noise: Array  # of the value


def _with_omega(setting: Setting, x: Array, free: Array, lines: Array, appetite: Array) -> tuple[Array, Array]:
    """a'Ωa, and a better weight for Ω.

    The reciprocal of sqrt(a'Ωa) is concave and nearly linear in the weight, so Newton's method converges fast, also
    towards the kink at 0 and away from it.
    """
    problem, radius, floor = setting.problem, setting.aversion.radius, setting.guards.error.floor
    exposure = problem.error_risk.quick_product(x) - (0 if setting.pulls is None else setting.pulls[1])
    error, weight = jnp.maximum(problem.active(x) @ exposure, 0) + floor, setting.weight(appetite)
    still = jnp.zeros_like(lines[None, :, 0])
    hedge = stationary(*setting.risk(appetite), free, lines, exposure[None], still, setting.capacity).moves[0]
    slope = radius * 2 * appetite * (exposure @ hedge) / error**1.5 - 2
    better = jnp.where(slope < 0, weight - (radius / jnp.sqrt(error) - 2 * weight) / slope, jnp.inf)
    better = jnp.clip(
        better, weight / MAX_WEIGHT_STEP, jnp.maximum(weight * MAX_WEIGHT_STEP, radius / jnp.sqrt(4 * error))
    )
    return error, jnp.minimum(better, radius / (2 * jnp.sqrt(floor)))


def solve_face(setting: Setting, point: Point, appetite: Array) -> Face:
    """`appetite` is that of the last face."""
    problem, rules, size, eps = setting.problem, setting.problem.rules, setting.problem.size, rounding(appetite)
    (kappa, radius), (risk, guard) = setting.aversion, setting.risk(appetite)
    free, lean = point.free[:size], point.lean(setting.items)
    lean = None if lean is None else lean[:, :size]
    (lines, constants), mean = rules.lines(lean), net_mean(problem, lean)
    held = point.held(size)
    holding, targets = jnp.where(held[:, None], lines, 0), jnp.append(rules.budget, point.values[size:])

    def exposure_of(x: Array) -> Array:
        exposure = risk.quick_product(x) + guard.ridge * problem.active(x)
        if setting.pulls is None:
            return exposure
        own = 1 if problem.omega is None else 2 * kappa * appetite
        return exposure - own * setting.pulls[0] - (1 - own) * setting.pulls[1]

    def sums(x: Array) -> Array:
        return x.sum()[None] if len(lines) == 1 else lines @ x + constants

    # The face's efficient portfolios are pinned + base + appetite * tilt.
    pinned = jnp.where(free, 0, point.values[:size])
    anchored = rules.bounded or rules.holdings is not None or problem.benchmark is not None
    pull = exposure_of(pinned) if anchored else jnp.zeros_like(pinned)
    shortfall = jnp.where(held, targets - sums(pinned), 0)
    right = jnp.stack([mean, -pull]), jnp.stack([jnp.zeros_like(shortfall), shortfall])
    (tilt, base), prices, strain = stationary(risk, guard, free, holding, *right, setting.capacity)
    miss = jnp.where(held, targets - sums(pinned + base), 0)
    met = jnp.abs(miss).max() <= eps**0.62 * (1 + jnp.abs(pinned + base).sum())
    least = jnp.sum(problem.active(pinned + base) * pull) - jnp.sum(prices[1] * shortfall)
    earned = jnp.sum(problem.mean * problem.active(pinned + base))
    frontier = Frontier(jnp.maximum(least, 0) + guard.floor, earned, jnp.maximum(jnp.sum(mean * tilt), 0))

    if problem.omega is None:
        before = nearby_appetite(frontier, setting.aversion, appetite, steps=3)
        appetite = better = jnp.where(met, nearby_appetite(frontier, setting.aversion, before, steps=1), appetite)
        exact = ~(jnp.abs(appetite - before) > eps**0.3 * appetite)
    x = pinned + base + appetite * tilt
    exposure = exposure_of(x)
    variance = error = jnp.maximum(jnp.sum(problem.active(x) * exposure), 0) + guard.floor
    risk_cost, own_radius = kappa * variance, radius
    if problem.omega is not None:
        weight, (error, wanted) = setting.weight(appetite), _with_omega(setting, x, free, holding, appetite)
        better = jnp.where(met, 1 / (2 * (kappa + wanted)), appetite)
        exact = ~(jnp.abs(better - appetite) > eps**0.35 * appetite)
        risk_cost, own_radius = variance / (2 * appetite) - weight * error, 2 * weight * error / jnp.sqrt(variance)
    risk_cost, earned = risk_cost + radius * jnp.sqrt(error), jnp.sum(problem.mean * problem.active(x))
    costs = 0 if lean is None else jnp.sum((problem.mean - mean) * (x - rules.rest))
    return Face(
        values=jnp.append(x, jnp.where(held, targets, sums(x))[1:]) if rules.row_count else x,
        exposure=exposure,
        prices=jnp.where(met, prices[1] + appetite * prices[0], strain[1]),
        tilt_prices=jnp.where(met, prices[0], 0),
        miss=jnp.where(met, 0, miss),
        met=met,
        frontier=frontier,
        appetite=appetite,
        next_appetite=better,
        exact=exact | ~met,
        variance=variance,
        radius=own_radius,
        value=risk_cost - earned + costs,
        noise=eps**0.67 * (jnp.abs(risk_cost) + jnp.abs(earned) + jnp.abs(costs)),
    )
