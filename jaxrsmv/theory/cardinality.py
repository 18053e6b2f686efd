"""Section 2.2.1: how many assets to hold when all have one variance and one correlation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class CaseStudy(NamedTuple):
    """Model (6) with the covariance (7) and one cost for all assets. `delta` is sqrt(epsilon) / (kappa sigma²)."""

    mean: ArrayLike
    sigma: ArrayLike
    rho: ArrayLike
    kappa: ArrayLike
    delta: ArrayLike
    phi: ArrayLike


def constant_correlation(cov: ArrayLike) -> tuple[Array, Array]:
    """(sigma, rho) of the matrix (7) nearest to a covariance, in the Frobenius norm.

    Args:
        cov: a covariance matrix.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> print(*(f"{each:.3f}" for each in theory.constant_correlation(np.array([[0.04, 0.01], [0.01, 0.04]]))))
    0.200 0.250
    """
    cov = jnp.asarray(cov)
    size, variance = len(cov), jnp.mean(jnp.diagonal(cov))
    return jnp.sqrt(variance), (cov.sum() - jnp.trace(cov)) / max(size * (size - 1), 1) / variance


def _equal_weight_value(study: CaseStudy, size: Array, total_mean: Array) -> Array:
    risk = study.kappa * study.sigma**2 * (1 - study.rho + study.rho * size + study.delta)
    return jnp.asarray((risk - total_mean) / size + study.phi * size)


def set_objective(study: CaseStudy, support: ArrayLike) -> Array:
    """(8): the best value with the assets of a boolean mask.

    Args:
        study: a `CaseStudy`.
        support: for each asset, whether it is held.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> study = theory.CaseStudy(np.array([0.012, 0.01, 0.004]), sigma=0.1, rho=0.3, kappa=1.0, delta=0.5, phi=1e-3)
    >>> print(f"{theory.set_objective(study, np.array([True, True, False])):.5f}")
    -0.00004
    """
    held, mean = jnp.asarray(support, bool), jnp.asarray(study.mean)
    size, total = held.sum().astype(mean.dtype), jnp.sum(mean, where=held)
    spread = jnp.sum((mean - total / size) ** 2, where=held)
    tilt = spread / (4 * study.kappa * study.sigma**2 * (1 - study.rho + study.delta))
    return _equal_weight_value(study, size, total) - tilt


def set_objective_bound(study: CaseStudy) -> Array:
    """(9) for s = 1, ..., N: the value of equal weights in the s assets of highest mean.

    Args:
        study: a `CaseStudy`.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> study = theory.CaseStudy(np.array([0.012, 0.01, 0.004]), sigma=0.1, rho=0.3, kappa=1.0, delta=0.5, phi=1e-3)
    >>> print(*(f"{each:z.5f}" for each in theory.set_objective_bound(study)))
    0.00400 0.00000 0.00133
    """
    totals = jnp.cumsum(jnp.sort(jnp.asarray(study.mean), descending=True))
    return _equal_weight_value(study, jnp.arange(1, len(totals) + 1, dtype=totals.dtype), totals)


def regime_thresholds(study: CaseStudy, size: ArrayLike) -> tuple[Array, Array]:
    """B- and B+ of Proposition 4: `size` minimises (9) after a rise of delta by anything between them.

    Args:
        study: a `CaseStudy`.
        size: a number of assets.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> study = theory.CaseStudy(np.array([0.012, 0.01, 0.004]), sigma=0.1, rho=0.3, kappa=1.0, delta=0.5, phi=1e-3)
    >>> print(*(f"{each:.3f}" for each in theory.regime_thresholds(study, 2)))
    -0.800 0.800
    """
    values = set_objective_bound(study)
    sizes = jnp.arange(1, len(values) + 1)
    # (9) is linear in delta, with slope kappa sigma² / s: each other size ties with this one at a single point.
    slopes = study.kappa * study.sigma**2 * jnp.where(sizes == size, 1, 1 / size - 1 / sizes)
    ties = (values - values[jnp.asarray(size) - 1]) / slopes
    return jnp.max(ties, where=sizes < size, initial=-jnp.inf), jnp.min(ties, where=sizes > size, initial=jnp.inf)


def regime(study: CaseStudy, rise: ArrayLike) -> Array:
    """Whether the minimiser of (9) falls (-1, C1), stays (0, C2) or grows (1, C3) when delta changes by `rise`.

    B- is never positive at a minimiser, so only a negative `rise` gives -1: the paper's C1 is empty.

    Args:
        study: a `CaseStudy`.
        rise: the change of delta.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> study = theory.CaseStudy(np.array([0.012, 0.01, 0.004]), sigma=0.1, rho=0.3, kappa=1.0, delta=0.5, phi=1e-3)
    >>> int(theory.regime(study, 2.0))
    1
    """
    below, above = regime_thresholds(study, jnp.argmin(set_objective_bound(study)) + 1)
    return jnp.where(rise > above, 1, jnp.where(rise < below, -1, 0))
