"""What one factorisation tells about a whole market, whatever kappa, epsilon and phi are."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, integer, rounding, top, uniform
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Problem, typical_variance
from jaxrsmv.model.risk import Risk

# The largest positions of the unlimited long-short book are offered to every pool: hedged pairs show up there.
HINTS = 8


class Examined(NamedTuple):
    definite: Array
    frontier: Frontier  # of all assets; meaningless unless definite
    tilt: Array


class Survey(NamedTuple):
    valid: Array
    ridge: Array
    definite: Array
    frontier: Frontier
    error_definite: Array
    error_frontier: Frontier  # with Ω in place of Σ
    hints: Array
    breadth: Array  # about how many assets carry the frontier's slope


def _examine(risk: Risk, mean: Array) -> Examined:
    size, zero = mean.shape[0], jnp.zeros((), mean.dtype)
    inverse = risk.invert(jnp.ones(size, bool), size, zero)
    deviation = jnp.sqrt(risk.diagonal())
    probe = uniform(integer(1), integer(1), size).astype(mean.dtype) - 0.5
    ones, tilt, echo = inverse.solve(jnp.stack([jnp.ones_like(mean), mean, deviation * probe], axis=1)).T
    # Cholesky can succeed on a singular matrix. One step of inverse iteration exposes the least correlation eigenvalue.
    echo = deviation * echo
    definite = (probe @ echo) / (echo @ echo) > rounding(mean) ** 0.75
    a, b = ones.sum(), tilt.sum()
    tilt = tilt - ones * (b / a)
    return Examined(definite, Frontier(1 / a, b / a, (mean - b / a) @ tilt).clipped(), deviation * tilt)


def _ridge(risk: Risk) -> Array:
    """Enough to outweigh the rounding in a semidefinite matrix, and too little to move a portfolio."""
    variance = typical_variance(risk)
    return rounding(variance) ** (2 / 3) * variance


def _semidefinite(risk: Risk) -> Array:
    variance = risk.diagonal()
    inverse = risk.invert(jnp.ones(variance.shape[0], bool), variance.shape[0], _ridge(risk))
    return jnp.isfinite(inverse.lower).all() & (variance >= 0).all()


def survey(problem: Problem) -> Survey:
    market = _examine(problem.risk, problem.mean)
    valid, ridge, error = market.definite, jnp.zeros_like(problem.ridge), market
    if problem.rules.bounded:
        valid = valid | (problem.rules.compact() & _semidefinite(problem.risk))
        ridge = jnp.where(market.definite, 0, _ridge(problem.risk))
    if problem.omega is not None:
        error, valid = _examine(problem.omega, problem.mean), valid & _semidefinite(problem.omega)
    share = jnp.where(market.definite, market.tilt**2, 0)
    share = share / jnp.where(share.sum() > 0, share.sum(), 1)
    hints = jnp.zeros(problem.size, bool).at[top(share, HINTS)].set(market.definite)
    breadth = jnp.minimum(1 / jnp.sum(share**2), problem.size)
    unknown = Frontier(jnp.ones_like(ridge), jnp.zeros_like(ridge), jnp.zeros_like(ridge))
    return Survey(
        valid=valid & jnp.isfinite(problem.mean).all(),
        ridge=ridge,
        definite=market.definite,
        frontier=choose(market.definite, market.frontier, unknown),
        error_definite=error.definite,
        error_frontier=choose(error.definite, error.frontier, unknown),
        hints=hints,
        breadth=breadth,
    )
