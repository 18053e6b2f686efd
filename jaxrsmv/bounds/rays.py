"""Proof that a problem has no minimum: a direction that keeps every limit and in which the objective falls for ever."""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.problem import Problem, gross_risk, net_mean, typical_variance
from jaxrsmv.model.risk import Risk
from jaxrsmv.model.tolerances import half_digits, last_digits


def _volatility(risk: Risk, real: Array, ray: Array) -> Array:
    """It is 0 where rounding could account for it: that of the matrix, or of the returns of a riskless asset."""
    variance, eps = ray @ risk.product(ray), rounding(ray)
    noise = 50 * eps * gross_risk(risk, ray) ** 2 + last_digits(ray) ** 2 * typical_variance(risk, real)
    return jnp.where(variance > noise, jnp.sqrt(jnp.abs(variance)), 0)


def falls_for_ever(problem: Problem, x: Array, ray: Array) -> Array:
    """Whether the objective has no lower limit along a ray from the feasible portfolio x."""
    table, (low, high), slack = problem.table, problem.table.box, half_digits(ray)
    ray = ray / jnp.max(jnp.abs(ray))
    ray = jnp.where(jnp.abs(ray) > slack / 10, ray, 0)
    allowed = jnp.all(((ray <= 0) | (high == jnp.inf)) & ((ray >= 0) | (low == -jnp.inf)))
    # Far enough out, each asset that moves is on its last tile that way.
    segments = table.segments
    outermost = segments.allowed & jnp.where(ray[None] > 0, segments.high == jnp.inf, segments.low == -jnp.inf)
    segment = jnp.where(ray != 0, segments.nearest(x, outermost)[1], segments.locate(x))
    (lines, constants), (floor, ceiling) = table.lines(segment), table.sides()
    rates, values, margin = lines @ ray, lines @ x + constants, slack**0.6 * (1 + jnp.abs(x).max())
    below = (ceiling == jnp.inf) | (rates < -slack) | ((rates <= slack) & (values <= ceiling + margin))
    above = (floor == -jnp.inf) | (rates > slack) | ((rates >= -slack) & (values >= floor - margin))
    allowed = allowed & jnp.all(below & above) & (table.count_excess(segment) == 0)
    if table.curves is not None:
        allowed = allowed & ~jnp.any(table.curves.applies & (ray != 0))
    cost = problem.radius * _volatility(problem.error_risk, table.real, ray)
    cost = cost + (problem.mean - net_mean(problem, segment)) @ ray
    gains = problem.mean @ ray - cost > slack * (jnp.abs(problem.mean) @ jnp.abs(ray))
    indifferent = (
        problem.kappa == 0 if problem.risk_cap is None else (problem.kappa == 0) & (problem.risk_cap == jnp.inf)
    )
    return allowed & gains & (indifferent | (_volatility(problem.risk, table.real, ray) == 0))
