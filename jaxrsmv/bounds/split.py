"""Split a covariance into BB' + diag(d). The larger d is where the relaxation is in doubt, the higher the bound."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.bounds.relaxation import Split
from jaxrsmv.model.arrays import integer, rounding
from jaxrsmv.model.risk import DenseRisk, Risk
from jaxrsmv.model.tolerances import feasibility, half_digits, ridge_share
from jaxrsmv.model.triangular import cholesky, inverted, solve, spectrum, whitener

# The barrier's weight, as a share of the assets' weights, at the first and the last step.
FIRST_BARRIER, LAST_BARRIER = 0.3, 1e-4
MAX_STEPS = 40
SHORTEST_STEP = 1e-3
# An asset that the others explain to within this share of its variance gets no diagonal.
EXPLAINED = 1e-7


class _Climb(NamedTuple):
    diagonal: Array
    lower: Array
    barrier: Array
    steps: Array


def _correlations(matrix: Array) -> tuple[Array, Array]:
    """A riskless asset gets a row of zeros."""
    deviation = jnp.sqrt(jnp.maximum(jnp.diagonal(matrix), 0))
    scale = jnp.where(deviation > 0, 1 / jnp.where(deviation > 0, deviation, 1), 0)
    return matrix * jnp.outer(scale, scale), deviation


def _diagonal(correlation: Array, weights: Array) -> Array:
    """Maximise the weighted sum of log d, with correlation - diag(d) kept definite by a barrier."""
    size, eye = len(weights), jnp.eye(len(weights), dtype=weights.dtype)
    # The ridge only lets a singular matrix be factorised here. `split` checks the result against the matrix itself.
    correlation = correlation + ridge_share(weights) * eye
    white = whitener(correlation)
    precision = white.T @ white
    used = (jnp.diagonal(precision) < min(1 / EXPLAINED, 1 / half_digits(weights))) & (weights > 0)
    both = used[:, None] & used[None, :]
    weights = jnp.where(used, weights, 0) / jnp.sum(jnp.where(used, weights, 0))
    count = jnp.maximum(used.sum(), 1)

    def merit(diagonal: Array, lower: Array, barrier: Array) -> Array:
        return (
            weights @ jnp.log(jnp.where(used, diagonal, 1)) + 2 * barrier / count * jnp.log(jnp.diagonal(lower)).sum()
        )

    def step(state: _Climb) -> _Climb:
        diagonal, white = jnp.where(used, state.diagonal, 1), inverted(state.lower)
        inverse, barrier = white.T @ white, state.barrier / count
        gradient = jnp.where(used, weights / diagonal - barrier * jnp.diagonal(inverse), 0)
        # The larger of the two pulls stands in the Hessian, as in a primal-dual method, or a small d would overshoot 0.
        own = jnp.maximum(weights / diagonal, barrier * jnp.diagonal(inverse)) / diagonal
        hessian = jnp.where(both, barrier * inverse**2, 0) + jnp.diag(jnp.where(used, own, 1))
        direction = solve(hessian, gradient[None])[0]
        before, promise = merit(state.diagonal, state.lower, state.barrier), gradient @ direction

        def shorten(trial: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            moved = jnp.where(used, jnp.maximum(diagonal + trial[0] * direction, diagonal / 10), 0)
            return trial[0] / 2, moved, cholesky(correlation - jnp.diag(moved))

        def fails(trial: tuple[Array, Array, Array]) -> Array:
            return (trial[0] == 1) | ~(merit(*trial[1:], state.barrier) > before) & (trial[0] > SHORTEST_STEP)

        length, moved, lower = lax.while_loop(fails, shorten, (jnp.ones_like(before), state.diagonal, state.lower))
        good = length > SHORTEST_STEP
        barrier = state.barrier * jnp.where((promise < state.barrier / 4) | ~good, 0.3, 1)
        return _Climb(
            jnp.where(good, moved, state.diagonal), jnp.where(good, lower, state.lower), barrier, state.steps + 1
        )

    # This start is feasible because it makes diag(1 / d) - precision diagonally dominant.
    first = jnp.where(used, 0.5 / jnp.sum(jnp.where(both, jnp.abs(precision), 0), axis=1), 0)
    start = _Climb(first, cholesky(correlation - jnp.diag(first)), jnp.full_like(first[0], FIRST_BARRIER), integer(0))
    end = lax.while_loop(
        lambda state: (state.barrier > LAST_BARRIER) & (state.steps < MAX_STEPS) & used.any(), step, start
    )
    return jnp.nan_to_num(end.diagonal) * (1 - size * feasibility(weights))


def split(risk: Risk, weights: Array, pull: Array, constant: Array) -> Split:
    """A factor model is split already. For a matrix, `weights` say how much each asset's diagonal matters."""
    if not isinstance(risk, DenseRisk):
        return Split(risk.loadings, risk.specific, pull, constant)
    correlation, deviation = _correlations(risk.matrix)

    def attempt(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        tries, diagonal, _, _ = state
        diagonal = jnp.where(tries == 0, diagonal, 0)
        return tries + 1, diagonal, *spectrum(correlation - jnp.diag(diagonal))

    def pending(state: tuple[Array, Array, Array, Array]) -> Array:
        """A diagonal that leaves more than rounding below 0 would make the bound false, and is given up."""
        tries, _, values, _ = state
        return (tries == 0) | (tries == 1) & ~(values[0] >= -10 * rounding(values) * (1 + values[-1]))

    start = integer(0), _diagonal(correlation, weights), deviation, correlation
    _, diagonal, values, vectors = lax.while_loop(pending, attempt, start)
    loadings = deviation[:, None] * vectors * jnp.sqrt(jnp.maximum(values, 0))[None, :]
    return Split(loadings, diagonal * deviation**2, pull, constant)
