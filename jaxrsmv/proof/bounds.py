"""Cheap lower bounds that hold for every portfolio."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.frontier import Aversion, Frontier, least_appetite, nearby_appetite, proven_value
from jaxrsmv.model.pieces import nearest
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk_cap import frontier_price, highest_price, priced, rebate
from jaxrsmv.model.rules import Rules
from jaxrsmv.proof.certificate import ROUNDINGS, least_value, tangent
from jaxrsmv.search.survey import Line, Survey

BISECTIONS = 60


def _cautious(line: Line, budget: Array) -> Frontier:
    """The frontier for this budget, with every rounding error counted against the bound."""
    (variance, mean, slope2), noise = line.frontier, line.noise
    variance, mean = budget**2 * jnp.maximum(variance - noise.variance, 0), budget * mean + jnp.abs(budget) * noise.mean
    return Frontier(variance, mean, slope2 + noise.slope2)


def _line_bound(line: Line, budget: Array, aversion: Aversion) -> Array:
    frontier = _cautious(line, budget)
    appetite = nearby_appetite(frontier.clipped(), aversion, least_appetite(frontier.clipped(), aversion), steps=3)
    return jnp.where(line.definite, proven_value(frontier, aversion, appetite), -jnp.inf)


def _active_budget(problem: Problem) -> Array:
    return problem.rules.budget - (0 if problem.benchmark is None else problem.benchmark.sum())


def least_variance(problem: Problem, survey: Survey) -> Array:
    """No portfolio has less."""
    return jnp.where(survey.line.definite, _cautious(survey.line, _active_budget(problem)).variance, 0)


def frontier_bound(problem: Problem, survey: Survey) -> Array:
    """The closed form on all assets. With Ω, one risk term is paired with the mean and the other minimised alone."""
    kappa, radius, zero = problem.kappa, problem.radius, jnp.zeros_like(problem.kappa)
    budget = _active_budget(problem)
    if (cap := problem.rules.risk_cap) is not None:
        frontier, given = _cautious(survey.line, budget).clipped(), Aversion(kappa, radius * (problem.omega is None))
        price, rules = (
            frontier_price(frontier, given, cap, highest_price(problem)),
            problem.rules._replace(risk_cap=None),
        )
        return frontier_bound(priced(problem, price)._replace(rules=rules), survey) - rebate(problem, price)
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
    rules, active = problem.rules._replace(rows=None, kinks=None), problem.active(x)
    exposure = problem.risk.product(active)
    error = exposure if problem.omega is None else problem.omega.product(active)
    length = jnp.sqrt(jnp.maximum(active @ error, jnp.finfo(x.dtype).tiny ** 0.5))
    plane, (low, high) = tangent(priced(problem, risk_price), x, exposure, active / length, error / length), rules.box

    def halve(_: int, bracket: Array) -> Array:
        middle = bracket.mean()
        spent = jnp.where(plane.slope < middle, high, low).sum()
        return jnp.where(jnp.array([False, True]) == (spent > rules.budget), middle, bracket)

    # At the lower end of the bracket no asset can take an infinite share of the budget.
    level = lax.fori_loop(0, BISECTIONS, halve, jnp.stack([plane.slope.min(), plane.slope.max()]))[0]
    forgiven = ROUNDINGS * jnp.asarray(rounding(x), x.dtype)
    return least_value(rules, plane, x, -level[None], (low, high), forgiven) - rebate(problem, risk_price)


def forced_trades(rules: Rules) -> Array:
    """Assets whose limits do not let them rest."""
    return nearest(rules, rules.rest) != rules.rest


def least_cost(rules: Rules) -> Array:
    forced = jnp.sum(jnp.where(forced_trades(rules), rules.phi, 0))
    return jnp.maximum(forced, jnp.where(rules.allows(rules.rest), 0, rules.phi.min()))
