"""Cheap lower bounds that hold for every portfolio."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.bounds.certificate import ROUNDINGS, Tangent, least_value, tangent
from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.frontier import Aversion, Frontier, least_risk_tolerance, nearby_risk_tolerance, proven_value
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk_cap import frontier_price, highest_price, priced, rebate
from jaxrsmv.model.table import Table
from jaxrsmv.search.survey import Line, Survey

BISECTIONS = 60


def _cautious(line: Line, budget: Array) -> Frontier:
    """The frontier for this budget, with every rounding error counted against the bound."""
    (variance, mean, slope2), noise = line.frontier, line.noise
    variance, mean = budget**2 * jnp.maximum(variance - noise.variance, 0), budget * mean + jnp.abs(budget) * noise.mean
    return Frontier(variance, mean, slope2 + noise.slope2)


def _line_bound(line: Line, budget: Array, aversion: Aversion) -> Array:
    frontier = _cautious(line, budget)
    risk_tolerance = nearby_risk_tolerance(
        frontier.clipped(), aversion, least_risk_tolerance(frontier.clipped(), aversion), steps=3
    )
    return jnp.where(line.definite, proven_value(frontier, aversion, risk_tolerance), -jnp.inf)


def _active_budget(problem: Problem) -> Array:
    return problem.table.budget - (0 if problem.benchmark is None else problem.benchmark.sum())


def least_variance(problem: Problem, survey: Survey) -> Array:
    """No portfolio has less."""
    return jnp.where(survey.line.definite, _cautious(survey.line, _active_budget(problem)).variance, 0)


def _least_costs(table: Table) -> Array | float:
    """A cost may be negative, or be bound to be paid."""
    if table.segments.cost is None:
        return 0.0
    zero, alone = jnp.zeros_like(table.phi), table.without_rows()._replace(curves=None)
    return least_value(alone, Tangent(zero[0], zero, zero), zero, zero[:1], table.segments.allowed, zero[0])


def _riskless_bound(problem: Problem) -> Array:
    """Risk costs at least nothing, and no portfolio earns more than the best mean, but for what it sells short."""
    table, mean = problem.table, problem.mean
    best = jnp.max(mean, where=table.real, initial=-jnp.inf)
    shortfalls = jnp.where(table.real & (mean < best), (best - mean) * table.box[0], 0)
    terms = jnp.append(shortfalls - mean * problem.active(jnp.zeros_like(mean)), -best * table.budget)
    return terms.sum() - ROUNDINGS * rounding(mean) * jnp.abs(terms).sum()


def frontier_bound(problem: Problem, survey: Survey) -> Array:
    """On the objective without phi."""
    return jnp.fmax(_closed_form(problem, survey), _riskless_bound(problem)) + _least_costs(problem.table)


def _closed_form(problem: Problem, survey: Survey) -> Array:
    """The closed form on all assets. With Ω, one risk term is paired with the mean and the other minimised alone."""
    kappa, radius, zero = problem.kappa, problem.radius, jnp.zeros_like(problem.kappa)
    budget = _active_budget(problem)
    if (cap := problem.risk_cap) is not None:
        frontier, given = _cautious(survey.line, budget).clipped(), Aversion(kappa, radius * (problem.omega is None))
        price = frontier_price(frontier, given, cap, highest_price(problem))
        return _closed_form(priced(problem, price)._replace(risk_cap=None), survey) - rebate(problem, price)
    if problem.omega is None:
        return _line_bound(survey.line, budget, Aversion(kappa, radius))
    variance, error = (
        jnp.where(line.definite, _cautious(line, budget).variance, 0) for line in (survey.line, survey.error_line)
    )
    return jnp.fmax(
        _line_bound(survey.line, budget, Aversion(kappa, zero)) + radius * jnp.sqrt(error),
        _line_bound(survey.error_line, budget, Aversion(zero, radius)) + kappa * variance,
    )


def tangent_bound(problem: Problem, x: Array, risk_price: Array | None = None) -> Array:
    """The certificate at x within the box, with the budget's price found by bisection and the rows left out."""
    table, active = problem.table.without_rows()._replace(curves=None), problem.active(x)
    exposure = problem.risk.product(active)
    error = exposure if problem.omega is None else problem.omega.product(active)
    length = jnp.sqrt(jnp.maximum(active @ error, jnp.finfo(x.dtype).tiny ** 0.5))
    plane, (low, high) = tangent(priced(problem, risk_price), x, exposure, active / length, error / length), table.box

    def halve(_: int, bracket: Array) -> Array:
        middle = bracket.mean()
        spent = jnp.where(plane.slope < middle, high, low).sum()
        return jnp.where(jnp.array([False, True]) == (spent > table.budget), middle, bracket)

    # At the lower end of the bracket no asset can take an infinite share of the budget.
    level = lax.fori_loop(0, BISECTIONS, halve, jnp.stack([plane.slope.min(), plane.slope.max()]))[0]
    forgiven = ROUNDINGS * jnp.asarray(rounding(x), x.dtype)
    return least_value(table, plane, x, -level[None], table.segments.allowed, forgiven) - rebate(problem, risk_price)


def forced_trades(table: Table) -> Array:
    """Assets whose limits do not let them rest."""
    return table.segments.nearest(table.rest)[0] != table.rest


def least_cost(table: Table) -> Array:
    forced = jnp.sum(jnp.where(forced_trades(table), table.phi, 0))
    return jnp.maximum(forced, jnp.where(table.allows(table.rest), 0, table.phi.min()))
