"""A cap on volatility. It has a price on each unit of variance, which adds to kappa.

On a frontier it is a cap on the risk tolerance. Where even the least variance is above it, the price stops at a
ceiling. So the search always has a convex objective to lower, and that objective then asks for the least variance.
"""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.frontier import Aversion, Frontier, best_value
from jaxrsmv.model.problem import Problem, average_variance, aversion, gross_risk
from jaxrsmv.model.tolerances import met_exactly, stiff


def priced(problem: Problem, price: Array | None) -> Problem:
    """Its objective, less `rebate`, is at most the true one wherever the cap is kept."""
    return problem if price is None else problem._replace(kappa=problem.kappa + price)


def rebate(problem: Problem, price: Array | None) -> Array | float:
    cap = problem.risk_cap
    return 0.0 if price is None or cap is None else jnp.where(price > 0, price * cap**2, 0)


def usual_price(problem: Problem) -> Array:
    """One at which the variance that the cap allows costs as much as the objective's other terms."""
    table, (kappa, radius), variance = problem.table, aversion(problem), average_variance(problem.risk)
    assert problem.risk_cap is not None
    costs = table.phi.max()
    if table.segments.cost is not None:
        costs = costs + jnp.abs(table.segments.cost.slope).max()
    if table.curves is not None:
        costs = costs + table.curves.coefficient.max()
    error = jnp.sqrt(average_variance(problem.error_risk))
    return (jnp.abs(problem.mean).max() + kappa * variance + radius * error + costs) / problem.risk_cap**2


def highest_price(problem: Problem) -> Array:
    """At this the variance is the least possible, but for rounding."""
    return 1 / stiff(problem.mean) * usual_price(problem)


def capped_risk_tolerance(frontier: Frontier, cap: Array) -> Array:
    """That at which the volatility reaches the cap; 0 if it is above it from the start."""
    spare = cap**2 - frontier.variance
    return jnp.where(spare > 0, jnp.sqrt(spare / frontier.slope2), 0)


def price_at(frontier: Frontier, given: Aversion, risk_tolerance: Array) -> Array:
    """What must be added to kappa to make this risk tolerance the best."""
    kappa = (1 / risk_tolerance - given.radius / jnp.sqrt(frontier.variance_at(risk_tolerance))) / 2
    return jnp.maximum(kappa - given.kappa, 0)


def frontier_price(frontier: Frontier, given: Aversion, cap: Array, highest: Array) -> Array:
    """The cap's price on a frontier."""
    return jnp.fmin(jnp.nan_to_num(price_at(frontier, given, capped_risk_tolerance(frontier, cap)), nan=0), highest)


def capped_value(frontier: Frontier, problem: Problem) -> Array:
    """`best_value` under the problem's cap, if it has one. It is huge where the frontier lies above the cap."""
    given, cap = aversion(problem), problem.risk_cap
    if cap is None:
        return best_value(frontier, given)
    price = frontier_price(frontier, given, cap, highest_price(problem))
    return best_value(frontier, given._replace(kappa=given.kappa + price)) - rebate(problem, price)


def overrun(variance: Array, cap: Array) -> Array:
    """The share by which a variance is above the cap's; 0 if that is rounding."""
    share = variance / cap**2 - 1
    return jnp.where(share > met_exactly(variance), share, 0)


def keeps_cap(problem: Problem, x: Array) -> Array:
    cap, active, eps = problem.risk_cap, problem.active(x), rounding(x)
    assert cap is not None
    noise = 2 * met_exactly(x) * cap**2 + 4 * eps * gross_risk(problem.risk, active) ** 2
    return active @ problem.risk.product(active) <= cap**2 + noise


def allows(problem: Problem, x: Array) -> Array:
    """Whether a portfolio keeps every limit."""
    return problem.table.allows(x) if problem.risk_cap is None else problem.table.allows(x) & keeps_cap(problem, x)
