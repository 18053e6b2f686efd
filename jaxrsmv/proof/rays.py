"""Proof that a problem has no minimum: a direction that keeps every limit and in which the objective falls for ever."""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.problem import Problem, gross_risk, typical_variance
from jaxrsmv.model.risk import Risk


def _volatility(risk: Risk, real: Array, ray: Array) -> Array:
    """It is 0 where rounding could account for it: that of the matrix, or of the returns of a riskless asset."""
    variance, eps = ray @ risk.product(ray), rounding(ray)
    noise = 50 * eps * gross_risk(risk, ray) ** 2 + eps**1.7 * typical_variance(risk, real)
    return jnp.where(variance > noise, jnp.sqrt(jnp.abs(variance)), 0)


def falls_for_ever(problem: Problem, x: Array, ray: Array) -> Array:
    """Whether the objective has no lower limit along a ray from the feasible portfolio x."""
    rules, (low, high), slack = problem.rules, problem.rules.box, rounding(ray) ** 0.5
    ray = ray / jnp.max(jnp.abs(ray))
    ray = jnp.where(jnp.abs(ray) > slack / 10, ray, 0)
    allowed = jnp.all(((ray <= 0) | (high == jnp.inf)) & ((ray >= 0) | (low == -jnp.inf)))
    rates, (floor, ceiling) = rules._replace(holdings=None).row_values(ray), rules.sides()
    allowed = allowed & jnp.all(((rates <= slack) | (ceiling == jnp.inf)) & ((rates >= -slack) | (floor == -jnp.inf)))
    allowed = allowed & (rules.excess_names(jnp.sum((x != 0) | (ray != 0))) == 0)
    cost = problem.radius * _volatility(problem.error_risk, rules.real, ray)
    cost = cost if rules.kinks is None else cost + rules.kinks.trade_cost @ jnp.abs(ray)
    gains = problem.mean @ ray - cost > slack * (jnp.abs(problem.mean) @ jnp.abs(ray))
    indifferent = problem.kappa == 0 if rules.risk_cap is None else (problem.kappa == 0) & (rules.risk_cap == jnp.inf)
    return allowed & gains & (indifferent | (_volatility(problem.risk, rules.real, ray) == 0))
