"""What one factorisation tells about a whole market, whatever kappa, epsilon and phi are."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, integer, rounding, top, uniform, when
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Guard, gross_risk, typical_variance
from jaxrsmv.model.risk import FactorRisk, Risk, budget_lift

# The largest positions of the unlimited long-short book are offered to every pool: hedged pairs show up there.
HINTS = 8


class Line(NamedTuple):
    """The frontier of all assets for a budget of 1, without limits. It means nothing unless `definite`."""

    definite: Array  # on the budget's plane
    frontier: Frontier
    noise: Frontier  # how far rounding may have moved each of its numbers


class Survey(NamedTuple):
    valid: Array
    guard: Guard
    line: Line
    error_line: Line  # with Ω in place of Σ
    hints: Array
    breadth: Array  # about how many assets carry the frontier's slope


class _Examined(NamedTuple):
    valid: Array
    guard: Guard
    line: Line
    tilt: Array


def _examine(risk: Risk, mean: Array, real: Array) -> _Examined:
    """Factorise the risk, and again with a ridge if it is singular."""
    variance, eps, size = risk.diagonal(), rounding(mean), len(mean)
    risky = real & (variance > eps**0.85 * typical_variance(risk))
    least = jnp.minimum(jnp.min(jnp.where(risky, variance, jnp.inf)), typical_variance(risk))
    ridge, lift = risk.least_ridge() * (variance + least), jnp.maximum(budget_lift(variance, real), least)
    # Two riskless assets differ by this alone, and pivots between them must keep some digits.
    ridge = jnp.where(risky, ridge, jnp.maximum(ridge, eps**0.5 * least))
    deviation, probe = jnp.sqrt(variance + lift), uniform(integer(1), integer(1), size).astype(mean.dtype) - 0.5
    right = jnp.stack([jnp.ones_like(mean), mean, deviation * probe], axis=1)
    ones, tilt, echo = risk.invert(real, size, 0 * ridge, lift).solve(right).T
    # Cholesky can succeed on a singular matrix. One step of inverse iteration exposes the least correlation eigenvalue.
    echo = deviation * echo
    definite = (probe @ echo) / (echo @ echo) > eps**0.75
    if isinstance(risk, FactorRisk):
        definite = definite & jnp.all(risk.specific >= ridge)
    # A negative eigenvalue that only the full ridge would hide is enough to spoil a bound.
    excused = ridge * min(1, max(size, 30) * eps ** (1 / 4))
    semidefinite = when(~definite, lambda _: jnp.isfinite(risk.invert(real, size, excused, lift).lower).all(), definite)

    a, b = ones.sum(), tilt.sum()
    tilt = tilt - ones * (b / a)
    frontier = Frontier(1 / a - lift, b / a, (mean - b / a) @ tilt).clipped()
    base, lever = (gross_risk(risk, x) + jnp.sqrt(lift) * jnp.abs(x).sum() for x in (ones / a, tilt))
    noise = Frontier(*(8 * eps * each for each in (base**2, base * lever + jnp.abs(b / a), lever**2)))
    zero = jnp.zeros_like(a)
    line = Line(definite, *choose(definite, (frontier, noise), (Frontier(zero + 1, zero, zero),) * 2))
    guard = Guard(jnp.where(definite, 0, ridge), eps ** (2 / 3) * least)
    return _Examined(semidefinite & jnp.all(variance >= 0), guard, line, jnp.where(definite, deviation * tilt, 0))


def survey(mean: Array, risk: Risk, omega: Risk | None, real: Array) -> Survey:
    market = _examine(risk, mean, real)
    error = market if omega is None else _examine(omega, mean, real)
    share = market.tilt**2
    share = share / jnp.where(share.sum() > 0, share.sum(), 1)
    largest = top(share, HINTS)
    hints = jnp.zeros_like(real).at[largest].set(share[largest] > 0)
    breadth = jnp.minimum(1 / jnp.sum(share**2), real.sum())
    valid = market.valid & error.valid & jnp.isfinite(mean).all()
    return Survey(valid, market.guard, market.line, error.line, hints, breadth)
