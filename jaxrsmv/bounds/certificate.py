"""A lower bound by weak duality. It holds for any weights, direction and prices, so it trusts no loop that made them.

For any portfolio y, any z with z'Ωz <= 1, and any prices on the budget and the rows,

    kappa a'Σa >= kappa (2 y'Σa - y'Σy)        sqrt(a'Ωa) >= z'Ωa        0 >= price * (row - the side that it faces)

Their sum is a function of each weight alone, and its least value is found by looking at each segment. It uses the
problem as given: no ridge, no floor and no trace of kappa.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import fold, rounding, typical
from jaxrsmv.model.lanes import when
from jaxrsmv.model.problem import Problem, gross_risk
from jaxrsmv.model.table import Table, charges
from jaxrsmv.model.tolerances import stiff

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


def least_value(table: Table, plane: Tangent, x: Array, prices: Array, usable: Array, forgiven: Array) -> Array:
    """A bound on the objective without phi, over the portfolios with each weight on a `usable` segment.

    A slope towards an infinite side gives -inf, unless it is under the share `forgiven` of the size of its terms.
    """
    segments, curves, (prices, sides) = table.segments, table.curves, table.facing(prices)
    low, high, here = segments.low, segments.high, x[None]
    linear, function_prices = table.asset_prices(prices)
    charge = charges(segments, function_prices, 1.0)
    slope = (plane.slope + linear)[None] + charge.slope

    def paid(weight: Array) -> Array:
        return (plane.slope + linear)[None] * (weight - here) + charge.at(weight)

    least = jnp.full_like(low, jnp.inf)
    for corner in (low, high, jnp.clip(here, low, high)):
        least = jnp.minimum(least, jnp.where(jnp.isfinite(corner), paid(corner), jnp.inf))
    gross = table.linear and table.linear._replace(coefficients=jnp.abs(table.linear.coefficients))
    size = plane.size + table._replace(linear=gross).asset_prices(jnp.abs(prices))[0]
    # An asset without risk or mean has no terms of its own, and is as exact as the typical one.
    slack = forgiven * ((size + typical(size, table.real))[None] + jnp.abs(charge.slope))
    least = jnp.where((jnp.isinf(high) & (slope < -slack)) | (jnp.isinf(low) & (slope > slack)), -jnp.inf, least)

    def curved(flat: Array) -> Array:
        assert curves is not None
        rest, (trade, doubt) = table.rest[None], curves.best_trade(-slope)
        best = jnp.clip(rest + trade, low, high)
        return jnp.where(curves.applies[None], paid(best) + curves.value(best - rest) - doubt * segments.wide, flat)

    least = least if curves is None else when(curves.applies.any(), curved, least)
    value = plane.value + (linear @ x - prices @ sides) + fold(jnp.minimum, jnp.where(usable, least, jnp.inf)).sum()
    return jnp.nan_to_num(value, nan=-jnp.inf, neginf=-jnp.inf)


def admits_none(table: Table, x: Array, prices: Array) -> Array:
    """Whether these prices prove that no allowed weights keep the rows: they bound an objective of 0 above 0."""
    zero = jnp.zeros_like(x)
    costless = table._replace(segments=table.segments._replace(cost=None), curves=None)
    plane, prices = Tangent(zero[0], zero, zero + 1), prices / jnp.abs(prices).max()
    least = least_value(costless, plane, x, prices, table.segments.allowed, jnp.asarray(stiff(x), x.dtype))
    return least > stiff(x) * (1 + jnp.abs(x).max())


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
