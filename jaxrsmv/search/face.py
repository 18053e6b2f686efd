"""The first half of a trip: solve a point's face from scratch, and price every asset with one product."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, rounding
from jaxrsmv.model.frontier import Aversion, Frontier, nearby_appetite
from jaxrsmv.model.problem import Guard, Guards, Problem, aversion, blend, net_mean
from jaxrsmv.model.risk import AnyRisk
from jaxrsmv.model.risk_cap import frontier_price, highest_price, overrun, rebate
from jaxrsmv.model.rules import Rules
from jaxrsmv.model.stationary import stationary
from jaxrsmv.search.omega import Pricing, Weighing, repriced
from jaxrsmv.search.point import Point


class Setting(NamedTuple):
    """What stays the same during a search."""

    problem: Problem
    guards: Guards
    items: Rules
    aversion: Aversion
    variances: Array
    pulls: tuple[Array, Array] | None  # Σ and Ω times the benchmark
    capacity: int
    highest_price: Array | None  # of a cap on volatility
    pricing: Pricing | None = None  # with Ω the trips refine that price

    @classmethod
    def of(cls, problem: Problem, guards: Guards, capacity: int) -> "Setting":
        risks, benchmark = (problem.risk, problem.error_risk), problem.benchmark
        pulls = None if benchmark is None else (risks[0].product(benchmark), risks[1].product(benchmark))
        items, highest = problem.rules.items(), None if problem.rules.risk_cap is None else highest_price(problem)
        return cls(problem, guards, items, aversion(problem), risks[0].diagonal(), pulls, capacity, highest)

    @property
    def kappa(self) -> Array:
        return self.aversion.kappa if self.pricing is None else self.aversion.kappa + self.pricing.price

    def first_appetite(self) -> Array:
        """That of a portfolio with the risk of a typical asset."""
        return 1 / (2 * self.aversion.kappa + self.aversion.radius / jnp.sqrt(self.guards.error.typical))

    def weight(self, appetite: Array) -> Array:
        """With Ω, the face is that of kappa Σ + weight Ω. The gradients agree if this is sqrt(epsilon / a'Ωa) / 2."""
        return jnp.maximum(1 / (2 * appetite) - self.kappa, 0)

    def risk(self, appetite: Array) -> tuple[AnyRisk, Guard]:
        return blend(self.problem, self.guards, self.kappa, self.weight(appetite))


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
    risk_price: Array | None
    next_pricing: Pricing | None
    overrun: Array | None  # the share by which even its least variance is above the cap


class _Refined(NamedTuple):
    error: Array  # a'Ωa
    weight: Array
    pricing: Pricing | None = None
    variance: Array | None = None  # a'Σa
    fits: Array | bool = True  # whether the price was right


def _with_omega(setting: Setting, x: Array, free: Array, lines: Array, appetite: Array) -> _Refined:
    problem, ridge, floor = setting.problem, setting.guards.risk.ridge, setting.guards.error.floor
    pulls, cap, active = setting.pulls or (0, 0), problem.rules.risk_cap, problem.active(x)
    exposures = [problem.error_risk.quick_product(x) - pulls[1]]
    exposures += [] if cap is None else [problem.risk.quick_product(x) - pulls[0] + ridge * active]
    forces, still = jnp.stack(exposures), jnp.zeros((len(exposures), len(lines)), x.dtype)
    hedges = stationary(*setting.risk(appetite), free, lines, forces, still, setting.capacity).moves
    error, bends = jnp.maximum(active @ forces[0], 0) + floor, 2 * appetite * forces @ hedges.T
    weighing = Weighing(setting.weight(appetite), setting.aversion.radius, error, bends[0, 0], floor)
    if cap is None or setting.pricing is None or (highest := setting.highest_price) is None:
        return _Refined(error, weighing.better())
    variance, price, eps = jnp.maximum(active @ forces[1], 0), setting.pricing.price, rounding(x)
    after = repriced(
        setting.pricing, weighing, variance, bends[1], cap, appetite, setting.aversion.kappa + eps**0.55 * highest
    )
    after = after._replace(price=jnp.fmin(after.price, highest))
    fits = jnp.where(variance < cap**2, price == 0, price == highest) | ~(jnp.abs(variance / cap**2 - 1) > eps**0.45)
    return _Refined(
        error, weighing.better(bends[0, 1] * (after.price - price)), after, variance - ridge @ active**2, fits
    )


def solve_face(setting: Setting, point: Point, appetite: Array) -> Face:
    """`appetite` is that of the last face."""
    problem, rules, size, eps = setting.problem, setting.problem.rules, setting.problem.size, rounding(appetite)
    kappa, radius, (risk, guard) = setting.kappa, setting.aversion.radius, setting.risk(appetite)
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

    cap, price, pricing = rules.risk_cap, setting.pricing and setting.pricing.price, None
    if problem.omega is None:
        if cap is not None and setting.highest_price is not None:
            limit = jnp.sqrt(cap**2 + guard.floor)
            price = met * frontier_price(frontier, setting.aversion, limit, setting.highest_price)
            kappa = kappa + price
            appetite = jnp.where(price > 0, 1 / (2 * kappa + radius / limit), appetite)
        before = nearby_appetite(frontier, Aversion(kappa, radius), appetite, steps=3)
        appetite = better = jnp.where(
            met, nearby_appetite(frontier, Aversion(kappa, radius), before, steps=1), appetite
        )
        exact = ~(jnp.abs(appetite - before) > eps**0.3 * appetite)
    x = pinned + base + appetite * tilt
    exposure = exposure_of(x)
    variance = error = jnp.maximum(jnp.sum(problem.active(x) * exposure), 0) + guard.floor
    risk_cost, own_radius, unguarded, over = kappa * variance, radius, None, None
    if problem.omega is not None:
        weight, (error, wanted, pricing, unguarded, fits) = (
            setting.weight(appetite),
            _with_omega(setting, x, free, holding, appetite),
        )
        pricing = pricing and choose(met, pricing, setting.pricing)
        better = jnp.where(met, 1 / (2 * (setting._replace(pricing=pricing).kappa + wanted)), appetite)
        exact = ~(jnp.abs(1 / (2 * (kappa + wanted)) - appetite) > eps**0.35 * appetite) & fits
        risk_cost, own_radius = variance / (2 * appetite) - weight * error, 2 * weight * error / jnp.sqrt(variance)
    returned = rebate(problem, price)
    if cap is not None and price is not None and setting.highest_price is not None:
        returned = returned + price * setting.guards.risk.floor
        if unguarded is None:
            unguarded = variance - guard.floor - guard.ridge @ problem.active(x) ** 2
        over = jnp.where(met & (price >= setting.highest_price), overrun(unguarded, cap), 0)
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
        value=risk_cost - earned + costs - returned,
        noise=eps**0.67 * (jnp.abs(risk_cost) + jnp.abs(earned) + jnp.abs(costs)),
        risk_price=price,
        next_pricing=pricing and choose(exact | ~met, Pricing.of(pricing.price), pricing),
        overrun=over,
    )
