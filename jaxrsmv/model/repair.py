"""Mend a covariance that is indefinite by rounding alone."""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.risk import DenseRisk, Risk
from jaxrsmv.model.triangular import spectrum

# The error of a correlation that was stored, or computed, in float32.
FLOAT32_ERROR = 3e-6
# No rounding excuses a correlation eigenvalue below minus this.
MOST_EXCUSED = 1e-2


def mended(risk: Risk | None, error: Array, *, bounded: bool) -> Risk | None:
    """A matrix without its negative eigenvalues, if errors of this size in its correlations explain them.

    They become 0 or, where weights have no bounds, positive. The same rounding has turned their directions a little,
    and without any risk the sliver of return that they gained by it would pass for an arbitrage.
    """
    if not isinstance(risk, DenseRisk):
        return risk
    matrix = risk.matrix
    variance = jnp.diagonal(matrix)
    # A variance that was rounded to 0 can stand beside covariances that were not.
    deviation = jnp.sqrt(jnp.maximum(variance, error * jnp.mean(variance)))
    scale = jnp.outer(deviation, deviation)
    values, vectors = spectrum(matrix / scale)
    # Independent errors move an eigenvalue by about their size times the root of the order.
    excused = values[0] >= -jnp.minimum(3 * error * len(matrix) ** 0.5, MOST_EXCUSED)
    negative = (vectors * jnp.minimum(values, 0)[None, :]) @ vectors.T
    return DenseRisk(jnp.where(excused, matrix - scale * (negative + negative.T) / (2 if bounded else 1), matrix))
