"""The first half of a trip: solve a point's face from scratch, and price every asset with one product."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose
from jaxrsmv.model.frontier import Aversion, Frontier, nearby_risk_tolerance
from jaxrsmv.model.problem import Guard, Guards, Problem, aversion, blend
from jaxrsmv.model.risk import AnyRisk
from jaxrsmv.model.risk_cap import frontier_price, highest_price, overrun, rebate
from jaxrsmv.model.stationary import stationary
from jaxrsmv.model.tolerances import estimate, exactly_at, feasibility, met_exactly, ridge_share, rough, third_digits
from jaxrsmv.search.curving import Quadratic, quadratic, remodelled
from jaxrsmv.search.omega import Pricing, Weighing, repriced
from jaxrsmv.search.point import Point
from jaxrsmv.terms.parts import Line


class Setting(NamedTuple):
    """What stays the same during a search."""

    problem: Problem
    guards: Guards
    aversion: Aversion
    variances: Array
    pulls: tuple[Array, Array] | None  # Σ and Ω times the benchmark
    capacity: int
    highest_price: Array | None  # of a cap on volatility
    pricing: Pricing | None = None  # with Ω the trips refine that price
    chains: bool = True  # False where it is known that no chain would run, so that none is compiled

    @classmethod
    def of(cls, problem: Problem, guards: Guards, capacity: int) -> "Setting":
        risks, benchmark = (problem.risk, problem.error_risk), problem.benchmark
        pulls = None if benchmark is None else (risks[0].product(benchmark), risks[1].product(benchmark))
        highest = None if problem.risk_cap is None else highest_price(problem)
        return cls(problem, guards, aversion(problem), risks[0].diagonal(), pulls, capacity, highest)

    @property
    def kappa(self) -> Array:
        return self.aversion.kappa if self.pricing is None else self.aversion.kappa + self.pricing.price

    @property
    def variance_floor(self) -> Array:
        """Rankings add it to each asset's variance, so that no riskless asset seems to gain without limit."""
        return self.guards.risk.typical / 100

    def first_risk_tolerance(self) -> Array:
        """That of a portfolio with the risk of a typical asset."""
        return 1 / (2 * self.aversion.kappa + self.aversion.radius / jnp.sqrt(self.guards.error.typical))

    def weight(self, risk_tolerance: Array) -> Array:
        """With Ω, the face is that of kappa Σ + weight Ω. The gradients agree if this is sqrt(epsilon / a'Ωa) / 2."""
        return jnp.maximum(1 / (2 * risk_tolerance) - self.kappa, 0)

    def risk(self, risk_tolerance: Array, curving: Quadratic | None) -> tuple[AnyRisk, Guard]:
        """The curves' curvature joins the ridge."""
        risk, guard = blend(self.problem, self.guards, self.kappa, self.weight(risk_tolerance))
        return risk, guard if curving is None else guard._replace(
            ridge=guard.ridge + risk_tolerance * curving.curvature
        )

    def net_mean(self, cost: Line | None, curving: Quadratic | None) -> Array:
        mean = self.problem.mean if cost is None else self.problem.mean - cost.slope
        return mean if curving is None else mean - curving.slope


class Face(NamedTuple):
    """Gradients and prices are in units of variance: they are the objective's, times the risk tolerance."""

    values: Array  # by item. Free ones may lie outside their segments
    exposure: Array  # the covariance times the active weights
    prices: Array  # of the budget and the rows. If these cannot be met, of the miss alone
    tilt_prices: Array  # their slopes in the risk tolerance
    miss: Array  # by how much each falls short of where it is pinned
    met: Array  # whether that is rounding
    frontier: Frontier
    risk_tolerance: Array
    next_risk_tolerance: Array
    exact: Array  # whether the risk tolerance is the face's best
    variance: Array
    radius: Array  # of the root of that variance
    value: Array  # without phi
    noise: Array  # of the value
    risk_price: Array | None
    next_pricing: Pricing | None
    overrun: Array | None  # the share by which even its least variance is above the cap
    curving: Quadratic | None
    next_trade: Array | None  # about which the curves are modelled next


class _Line(NamedTuple):
    """A face's efficient portfolios: pinned + base + risk tolerance * tilt."""

    pinned: Array
    base: Array
    tilt: Array
    prices: Array  # of the tilt, and of the base
    strain: Array
    miss: Array
    met: Array
    frontier: Frontier


class _Tolerance(NamedTuple):
    """Where on that line the face lies, and what the next trip should use."""

    now: Array
    next: Array
    exact: Array
    kappa: Array  # with the price of a cap on volatility
    risk_price: Array | None
    next_pricing: Pricing | None = None


class _Risk(NamedTuple):
    """The risk terms at a portfolio."""

    cost: Array
    radius: Array
    variance: Array  # a'Σa, without the guard


def _exposure(setting: Setting, risk_tolerance: Array, x: Array) -> Array:
    """The guarded covariance times the active weights."""
    problem, (risk, guard) = setting.problem, setting.risk(risk_tolerance, None)
    exposure = risk.quick_product(x) + guard.ridge * problem.active(x)
    if setting.pulls is None:
        return exposure
    share = 1 if problem.omega is None else 2 * setting.kappa * risk_tolerance
    return exposure - share * setting.pulls[0] - (1 - share) * setting.pulls[1]


def _efficient_line(
    setting: Setting,
    point: Point,
    rows: tuple[Array, Array],
    mean: Array,
    risk_tolerance: Array,
    curving: Quadratic | None,
) -> _Line:
    problem, table, free, held = setting.problem, setting.problem.table, point.free_assets, point.pinned_rows
    (lines, constants), (risk, guard) = rows, setting.risk(risk_tolerance, curving)
    targets = jnp.append(table.budget, point.values[problem.size :])

    def shortfall_of(x: Array) -> Array:
        return jnp.where(held, targets - (x.sum()[None] if len(lines) == 1 else lines @ x + constants), 0)

    pinned = jnp.where(free, 0, point.weights)
    if curving is not None:  # then the base is a step from where the curves are modelled
        pinned = jnp.where(free & (curving.curvature > 0), table.rest + curving.trade, pinned)
    anchored = table.bounded or table.holdings is not None or problem.benchmark is not None
    pull = _exposure(setting, risk_tolerance, pinned) if anchored else jnp.zeros_like(pinned)
    shortfall = shortfall_of(pinned)
    forces, shortfalls = jnp.stack([mean, -pull]), jnp.stack([jnp.zeros_like(shortfall), shortfall])
    (tilt, base), prices, strain = stationary(risk, guard, free, lines, held, forces, shortfalls, setting.capacity)

    miss, active = shortfall_of(pinned + base), problem.active(pinned + base)
    met = jnp.abs(miss).max() <= met_exactly(miss) * (1 + jnp.abs(pinned + base).sum())
    least_variance = jnp.maximum(jnp.sum(active * pull) - jnp.sum(prices[1] * shortfall), 0) + guard.floor
    frontier = Frontier(least_variance, jnp.sum(problem.mean * active), jnp.maximum(jnp.sum(mean * tilt), 0))
    return _Line(pinned, base, tilt, prices, strain[1], miss, met, frontier)


def _best_risk_tolerance(setting: Setting, line: _Line, risk_tolerance: Array) -> _Tolerance:
    """Without Ω the frontier says where the best portfolio lies, and what a cap on volatility costs."""
    kappa, radius = setting.aversion
    cap, price = setting.problem.risk_cap, None
    if cap is not None and setting.highest_price is not None:
        limit = jnp.sqrt(cap**2 + setting.guards.risk.floor)
        price = line.met * frontier_price(line.frontier, setting.aversion, limit, setting.highest_price)
        kappa = kappa + price
        risk_tolerance = jnp.where(price > 0, 1 / (2 * kappa + radius / limit), risk_tolerance)
    nearly = nearby_risk_tolerance(line.frontier, Aversion(kappa, radius), risk_tolerance, steps=3)
    best = jnp.where(
        line.met, nearby_risk_tolerance(line.frontier, Aversion(kappa, radius), nearly, steps=1), risk_tolerance
    )
    return _Tolerance(best, best, ~(jnp.abs(best - nearly) > rough(best) * best), kappa, price)


def _with_omega(
    setting: Setting,
    point: Point,
    lines: Array,
    met: Array,
    x: Array,
    variance: Array,
    risk_tolerance: Array,
    curving: Quadratic | None,
) -> tuple[_Tolerance, _Risk]:
    """With Ω the face is that of the last risk tolerance, and one more solve refines it. `variance` is the mix's."""
    problem, ridge, floor = setting.problem, setting.guards.risk.ridge, setting.guards.error.floor
    pulls, cap, active = setting.pulls or (0, 0), problem.risk_cap, problem.active(x)
    exposures = [problem.error_risk.quick_product(x) - pulls[1]]
    if cap is not None:
        exposures.append(problem.risk.quick_product(x) - pulls[0] + ridge * active)
    forces, still = jnp.stack(exposures), jnp.zeros((len(exposures), len(lines)), x.dtype)
    system = *setting.risk(risk_tolerance, curving), point.free_assets, lines, point.pinned_rows
    bends = 2 * risk_tolerance * forces @ stationary(*system, forces, still, setting.capacity).moves.T
    error, weight, radius = (
        jnp.maximum(active @ forces[0], 0) + floor,
        setting.weight(risk_tolerance),
        setting.aversion.radius,
    )
    weighing = Weighing(weight, radius, error, bends[0, 0], floor)

    pricing, wanted, fits, own_variance = setting.pricing, weighing.better(), jnp.asarray(True), variance
    if cap is not None and pricing is not None and (highest := setting.highest_price) is not None:
        guarded, price = jnp.maximum(active @ forces[1], 0), pricing.price
        offset = setting.aversion.kappa + 2 * feasibility(x) * highest
        after = repriced(pricing, weighing, guarded, bends[1], cap, risk_tolerance, offset)
        after = after._replace(price=jnp.fmin(after.price, highest))
        at_an_end = jnp.where(guarded < cap**2, price == 0, price == highest)
        fits = at_an_end | ~(jnp.abs(guarded / cap**2 - 1) > estimate(x))
        wanted, pricing = weighing.better(bends[0, 1] * (after.price - price)), choose(met, after, pricing)
        own_variance = guarded - ridge @ active**2

    better = jnp.where(met, 1 / (2 * (setting._replace(pricing=pricing).kappa + wanted)), risk_tolerance)
    exact = fits & ~(jnp.abs(1 / (2 * (setting.kappa + wanted)) - risk_tolerance) > third_digits(x) * risk_tolerance)
    cost = variance / (2 * risk_tolerance) - weight * error + radius * jnp.sqrt(error)
    return (
        _Tolerance(risk_tolerance, better, exact, setting.kappa, setting.pricing and setting.pricing.price, pricing),
        _Risk(cost, 2 * weight * error / jnp.sqrt(variance), own_variance),
    )


def _under_cap(
    setting: Setting, price: Array | None, met: Array, variance: Array
) -> tuple[Array | float, Array | None]:
    """What the price of a cap on volatility has added to the value, and the share by which the face is above that."""
    cap = setting.problem.risk_cap
    if cap is None or price is None or setting.highest_price is None:
        return 0.0, None
    added = rebate(setting.problem, price) + price * setting.guards.risk.floor
    return added, jnp.where(met & (price >= setting.highest_price), overrun(variance, cap), 0)


def solve_face(setting: Setting, point: Point, risk_tolerance: Array, trade: Array | None) -> Face:
    """`risk_tolerance` is that of the last face, and `trade` where the curves are modelled."""
    problem, table, free = setting.problem, setting.problem.table, point.free_assets
    own = table.segments.at(point.segment)
    lines, constants = table.lines_of(own.functions)
    curving = None if table.curves is None or trade is None else quadratic(table.curves, trade)
    line = _efficient_line(
        setting, point, (lines, constants), setting.net_mean(own.cost, curving), risk_tolerance, curving
    )

    guard, chosen = (
        setting.risk(risk_tolerance, None)[1],
        None if problem.omega is not None else _best_risk_tolerance(setting, line, risk_tolerance),
    )
    x = line.pinned + line.base + (risk_tolerance if chosen is None else chosen.now) * line.tilt
    exposure, active = _exposure(setting, risk_tolerance, x), problem.active(x)
    variance = jnp.maximum(jnp.sum(active * exposure), 0) + guard.floor
    if chosen is None:
        chosen, risk = _with_omega(setting, point, lines, line.met, x, variance, risk_tolerance, curving)
    else:
        radius, unguarded = setting.aversion.radius, variance - guard.floor - guard.ridge @ active**2
        risk = _Risk(chosen.kappa * variance + radius * jnp.sqrt(variance), radius, unguarded)
    rebated, over = _under_cap(setting, chosen.risk_price, line.met, risk.variance)

    earned, exact, next_trade = jnp.sum(problem.mean * active), chosen.exact, None
    costs = jnp.zeros_like(earned) if own.cost is None else own.cost.at(x).sum()
    if table.curves is not None and curving is not None:
        step = jnp.where(free & (curving.curvature > 0), x - line.pinned, 0)
        next_trade, curve_cost, doubt = remodelled(table.curves, curving, x - table.rest, step, free)
        costs, exposure = costs + curve_cost, exposure + risk_tolerance * curving.curvature * step
        exact = exact & ~(doubt > exactly_at(x) * (jnp.abs(risk.cost) + jnp.abs(earned) + curve_cost))

    values, pricing, final = x, chosen.next_pricing, exact | ~line.met
    if table.row_count:
        rows = jnp.where(point.free[problem.size :], (lines @ x + constants)[1:], point.values[problem.size :])
        values = jnp.append(x, rows)
    return Face(
        values=values,
        exposure=exposure,
        prices=jnp.where(line.met, line.prices[1] + chosen.now * line.prices[0], line.strain),
        tilt_prices=jnp.where(line.met, line.prices[0], 0),
        miss=jnp.where(line.met, 0, line.miss),
        met=line.met,
        frontier=line.frontier,
        risk_tolerance=chosen.now,
        next_risk_tolerance=chosen.next,
        exact=final,
        variance=variance,
        radius=risk.radius,
        value=risk.cost - earned + costs - rebated,
        noise=ridge_share(x) * (jnp.abs(risk.cost) + jnp.abs(earned) + jnp.abs(costs)),
        risk_price=chosen.risk_price,
        next_pricing=pricing and choose(final, Pricing.of(pricing.price), pricing),
        overrun=over,
        curving=curving,
        next_trade=next_trade,
    )
