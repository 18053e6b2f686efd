"""What one factorisation tells about a whole market, whatever kappa, epsilon and phi are."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxrsmv.model.arrays import choose, integer, rounding, uniform
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.lanes import when
from jaxrsmv.model.problem import Guard, Guards, gross_risk, typical_variance
from jaxrsmv.model.risk import FactorRisk, Risk, budget_lift, inverse
from jaxrsmv.model.tolerances import half_digits, last_digits, quarter_digits, ridge_share, slope_noise
from jaxrsmv.model.triangular import unbatched_on_cpu


class Line(NamedTuple):
    """The frontier of all assets for a budget of 1, without limits. It means nothing unless `definite`."""

    definite: Array  # on the budget's plane
    frontier: Frontier
    noise: Frontier  # how far rounding may have moved each of its numbers


class Survey(NamedTuple):
    sound: Array  # whether Σ and Ω are covariances. Like the guards, it does not depend on the mean
    valid: Array
    guards: Guards
    line: Line
    error_line: Line  # with Ω in place of Σ
    shares: Array  # of each asset in the frontier's slope


class _Examined(NamedTuple):
    valid: Array
    guard: Guard
    line: Line
    tilt: Array


def _examine(risk: Risk, mean: Array, real: Array, lanes: bool) -> _Examined:
    """Factorise the risk, and again with a ridge if it is singular."""
    variance, eps, size = risk.diagonal(), rounding(mean), len(mean)
    typical = typical_variance(risk, real)
    risky = real & (variance > last_digits(mean) * typical)
    least = jnp.minimum(jnp.min(jnp.where(risky, variance, jnp.inf)), typical)
    ridge, lift = risk.least_ridge() * (variance + least), jnp.maximum(budget_lift(variance, real, typical), least)
    # Two riskless assets differ by this alone, and pivots between them must keep some digits.
    ridge = jnp.where(risky, ridge, jnp.maximum(ridge, half_digits(mean) * least))
    deviation, probe = jnp.sqrt(variance + lift), uniform(integer(1), integer(1), size).astype(mean.dtype) - 0.5
    solve = inverse(risk, real, 0 * ridge, lift, once=not lanes)
    own = jnp.stack([jnp.ones_like(mean), deviation * probe])
    ones, echo, tilt = (*solve(own), *solve(mean[None])) if lanes else solve(jnp.concatenate([own, mean[None]]))
    # Cholesky can succeed on a singular matrix. One step of inverse iteration exposes the least correlation eigenvalue.
    echo = deviation * echo
    definite = (probe @ echo) / (echo @ echo) > slope_noise(mean)
    if isinstance(risk, FactorRisk):
        definite = definite & jnp.all(risk.specific >= ridge)
    # A negative eigenvalue that only the full ridge would hide is enough to spoil a bound.
    excused = ridge * min(1, max(size, 30) * quarter_digits(mean))
    ridged = when(~definite, lambda _: inverse(risk, real, excused, lift, once=True)(probe[None]).sum(), 0 * lift)
    semidefinite = jnp.isfinite(ridged)

    a, b = ones.sum(), tilt.sum()
    tilt = tilt - ones * (b / a)
    frontier = Frontier(1 / a - lift, b / a, (mean - b / a) @ tilt).clipped()
    base, lever = (gross_risk(risk, x) + jnp.sqrt(lift) * jnp.abs(x).sum() for x in (ones / a, tilt))
    noise = Frontier(*(8 * eps * each for each in (base**2, base * lever + jnp.abs(b / a), lever**2)))
    zero = jnp.zeros_like(a)
    line = Line(definite, *choose(definite, (frontier, noise), (Frontier(zero + 1, zero, zero),) * 2))
    guard = Guard(jnp.where(definite, 0, ridge), ridge_share(mean) * least, typical)
    return _Examined(semidefinite & jnp.all(variance >= 0), guard, line, jnp.where(definite, deviation * tilt, 0))


def _survey(mean: Array, risk: Risk, omega: Risk | None, real: Array, lanes: bool) -> Survey:
    """With `lanes` the mean has a solve of its own, so that lanes which differ in it alone share all the rest."""
    market = _examine(risk, mean, real, lanes)
    error = market if omega is None else _examine(omega, mean, real, lanes)
    shares, sound = market.tilt**2, market.valid & error.valid
    shares, guards = shares / jnp.where(shares.sum() > 0, shares.sum(), 1), Guards(market.guard, error.guard)
    return Survey(sound, sound & jnp.isfinite(mean).all(), guards, market.line, error.line, shares)


def _alone(mean: Array, risk: Risk, omega: Risk | None, real: Array) -> Survey:
    return _survey(mean, risk, omega, real, False)


@custom_vmap
def survey(mean: Array, risk: Risk, omega: Risk | None, real: Array) -> Survey:
    return _alone(mean, risk, omega, real)


@survey.def_vmap
def _survey_lanes(size: int, batched: Sequence[Any], *market: Any) -> tuple[Survey, Survey]:
    axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
    if any(jax.tree.leaves(batched[1:])):
        # Taken one by one, each covariance stays in a CPU's cache, and no stack of factors is stored.
        found = jax.vmap(unbatched_on_cpu(_alone), axes)(*market)
        return found, jax.tree.map(lambda _: True, found)
    shared = Survey._make((None, 0, None, 0, 0, 0))
    found = jax.vmap(partial(_survey, lanes=True), axes, shared)(*market)
    return found, Survey._make(
        jax.tree.map(lambda _, axis=axis: axis == 0, field) for field, axis in zip(found, shared, strict=True)
    )
