"""Cheap lower bounds that hold for every portfolio."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.frontier import Aversion, best_value
from jaxrsmv.model.problem import Problem, Rules, smooth_gradient, smooth_value
from jaxrsmv.search.survey import Survey

BISECTIONS = 60


def _frontier_bound(problem: Problem, survey: Survey) -> Array:
    """The closed form on all assets. With Ω, one risk term is paired with the mean and the other minimised alone."""
    kappa, radius, zero = problem.kappa, problem.radius, jnp.zeros_like(problem.kappa)
    if problem.omega is None:
        return jnp.where(survey.definite, best_value(survey.frontier, Aversion(kappa, radius)), -jnp.inf)
    variance = jnp.where(survey.definite, kappa * survey.frontier.variance, 0)
    robust = jnp.where(survey.error_definite, radius * jnp.sqrt(survey.error_frontier.variance), 0)
    return jnp.maximum(
        jnp.where(survey.definite, best_value(survey.frontier, Aversion(kappa, zero)) + robust, -jnp.inf),
        jnp.where(
            survey.error_definite, best_value(survey.error_frontier, Aversion(zero, radius)) + variance, -jnp.inf
        ),
    )


def _tangent_bound(problem: Problem, x: Array) -> Array:
    """The least value, within the box and the budget, of the tangent plane at x. Any multiplier gives a bound."""
    gradient, (low, high) = smooth_gradient(problem, x), problem.rules.box

    def corner(multiplier: Array) -> Array:
        return jnp.where(gradient < multiplier, high, jnp.where(gradient > multiplier, low, x))

    def halve(_: int, bracket: Array) -> Array:
        middle = bracket.mean()
        return jnp.where(corner(middle).sum() > 1, bracket.at[1].set(middle), bracket.at[0].set(middle))

    def bound(multiplier: Array) -> Array:
        return multiplier * (1 - x.sum()) + (gradient - multiplier) @ (corner(multiplier) - x)

    bracket = lax.fori_loop(0, BISECTIONS, halve, jnp.stack([gradient.min(), gradient.max()]))
    return smooth_value(problem, x) + jnp.fmax(bound(bracket[0]), bound(bracket[1]))


def smooth_bound(problem: Problem, survey: Survey, x: Array) -> Array:
    """A bound on the objective without costs. With a box it is the tighter, the nearer x is to that minimum."""
    bound = _frontier_bound(problem, survey)
    return jnp.fmax(bound, _tangent_bound(problem, x)) if problem.rules.bounded else bound


def forced_trades(rules: Rules) -> Array:
    """Assets whose bounds do not let them rest."""
    low, high = rules.box
    return (rules.rest < low) | (high < rules.rest)


def is_invested(rules: Rules) -> Array:
    """Whether the holdings meet the budget as they are, to within the rounding of their sum."""
    return jnp.abs(rules.rest.sum() - 1) <= rounding(rules.phi) ** (2 / 3)


def least_cost(rules: Rules) -> Array:
    forced = jnp.sum(jnp.where(forced_trades(rules), rules.phi, 0))
    return jnp.maximum(forced, jnp.where(is_invested(rules), 0, rules.phi.min()))
