"""A lower bound by weak duality. It holds for any weights, direction and prices, so it trusts no loop that made them.

For any portfolio y, any z with z'Ωz <= 1, and any prices on the budget and the rows,

    kappa a'Σa >= kappa (2 y'Σa - y'Σy)        sqrt(a'Ωa) >= z'Ωa        0 >= price * (row - the side that it faces)

Their sum is a function of each weight alone, and its least value is found by looking. It uses the problem as given: no
ridge, no floor and no trace of kappa.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding, typical
from jaxrsmv.model.pieces import Interval
from jaxrsmv.model.problem import Problem, gross_risk
from jaxrsmv.model.rules import Rules

# A computed sum is taken to be off by at most this many roundings of the sizes of its terms.
ROUNDINGS = 100


class Dual(NamedTuple):
    direction: Array  # z, of any length
    prices: Array  # of the budget and the rows; positive against an upper side


class Tangent(NamedTuple):
    """A plane below the objective without costs, through `value` at the portfolio."""

    value: Array
    slope: Array
    size: Array  # of the terms that make up each slope


def tangent(problem: Problem, x: Array, exposure: Array, direction: Array, error_exposure: Array) -> Tangent:
    """`exposure` is Σ times the active weights, and `error_exposure` Ω times the direction."""
    active, omega = problem.active(x), problem.error_risk
    radius = problem.radius / jnp.sqrt(jnp.maximum(direction @ error_exposure, 1))
    slope = 2 * problem.kappa * exposure + radius * error_exposure - problem.mean
    size = (
        2
        * problem.kappa
        * jnp.sqrt(jnp.abs(problem.risk.diagonal()))
        * gross_risk(problem.risk, jnp.abs(x) + jnp.abs(x - active))
    )
    size = size + radius * jnp.sqrt(jnp.abs(omega.diagonal())) * gross_risk(omega, direction) + jnp.abs(problem.mean)
    return Tangent(active @ (slope - problem.kappa * exposure), slope, size)


def least_value(rules: Rules, plane: Tangent, x: Array, prices: Array, within: Interval, forgiven: Array) -> Array:
    """A bound on the objective without fixed costs, over the portfolios with each weight `within` its interval.

    A slope towards an infinite side gives -inf, unless it is under the share `forgiven` of the size of its terms.
    """
    (prices, sides), (low, high) = rules.facing(prices), within
    linear = len(prices) - 2 * (rules.kinks is not None)
    lines = rules.lines(None)[0]
    slope, size = plane.slope + prices[:linear] @ lines, plane.size + jnp.abs(prices[:linear]) @ jnp.abs(lines)
    value = plane.value + prices @ (rules.row_values(x) - sides)
    corners, bend = [low, high, jnp.clip(x, low, high)], jnp.zeros_like(x)

    def change(to: Array) -> Array:
        if rules.kinks is None:
            return slope * (to - x)
        trades = (prices[-1] + rules.kinks.trade_cost) * (jnp.abs(to - rules.rest) - jnp.abs(x - rules.rest))
        return slope * (to - x) + prices[-2] * (jnp.abs(to) - jnp.abs(x)) + trades

    if rules.kinks is not None:
        corners += [jnp.clip(0, low, high), jnp.clip(rules.rest, low, high)]
        bend, value = (
            prices[-2:].sum() + rules.kinks.trade_cost,
            value + rules.kinks.trade_cost @ jnp.abs(x - rules.rest),
        )
    least = jnp.full_like(x, jnp.inf)
    for corner in corners:
        least = jnp.minimum(least, jnp.where(jnp.isfinite(corner), change(corner), jnp.inf))
    # An asset without risk or mean has no terms of its own, and is as exact as the typical one.
    slack = bend + forgiven * (size + bend + typical(size, rules.real))
    runs_off = (jnp.isinf(high) & (slope < -slack)) | (jnp.isinf(low) & (slope > slack))
    return jnp.nan_to_num(value + jnp.sum(jnp.where(runs_off, -jnp.inf, least)), nan=-jnp.inf, neginf=-jnp.inf)


def admits_none(rules: Rules, x: Array, prices: Array) -> Array:
    """Whether these prices prove that no weights in the box keep the rows: they bound an objective of 0 above 0."""
    zero, eps = jnp.zeros_like(x), rounding(x)
    costless = rules if rules.kinks is None else rules._replace(kinks=rules.kinks._replace(trade_cost=zero))
    plane, prices = Tangent(zero[0], zero, zero + 1), prices / jnp.abs(prices).max()
    least = least_value(costless, plane, x, prices, rules.box, jnp.asarray(eps**0.4, x.dtype))
    return least > eps**0.4 * (1 + jnp.abs(x).max())


def value_noise(problem: Problem, x: Array, volatility: Array) -> Array:
    """How far rounding can move the objective at x. `volatility` is sqrt(a'Ωa)."""
    gross, eps = jnp.abs(x) + jnp.abs(x - problem.active(x)), rounding(x)
    error = gross_risk(problem.error_risk, problem.active(x))
    # Near its kink the root turns an error of eps in the variance into one of sqrt(eps).
    robust = error**2 / jnp.maximum(
        volatility, jnp.maximum((10 * ROUNDINGS * eps) ** 0.5 * error, jnp.finfo(x.dtype).tiny)
    )
    risks = problem.kappa * gross_risk(problem.risk, gross) ** 2 + problem.radius * (
        robust + gross_risk(problem.error_risk, gross)
    )
    return eps * (risks + gross @ jnp.abs(problem.mean))
