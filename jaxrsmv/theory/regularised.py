"""Section 2.2: the l2-regularised portfolio, and how far it is from equal weights."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrsmv.model.triangular import spectrum
from jaxrsmv.theory.portfolios import mean_variance


def l2_covariance(cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """Σ + sqrt(epsilon) / kappa I. The sparse model (6) is `solve` with this covariance and `epsilon=0`.

    Args:
        cov: a covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> cov = np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.l2_covariance(cov, 1.0, 0.01).diagonal()))
    0.140 0.190
    """
    cov = jnp.asarray(cov)
    return cov + jnp.sqrt(epsilon) / kappa * jnp.eye(len(cov), dtype=cov.dtype)


def l2_portfolio(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """The solution of (5).

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.l2_portfolio(mean, cov, 1.0, 0.5)))
    0.513 0.487
    """
    return mean_variance(mean, l2_covariance(cov, kappa, epsilon), kappa)


def _constants(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike) -> tuple[Array, Array]:
    """Proposition 3's c, and the least eigenvalue."""
    values = spectrum((jnp.asarray(cov) + jnp.asarray(cov).T) / 2)[0]
    least, most = jnp.where(values[0] > 0, values[0], jnp.nan), values[-1]
    return jnp.linalg.norm(jnp.asarray(mean)) / (2 * kappa) + most * (most - least) / (
        len(values) ** 0.5 * least
    ), least


def l2_distance_bound(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """Proposition 3: a bound on the distance from `l2_portfolio` to equal weights.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{theory.l2_distance_bound(mean, cov, 1.0, 0.5):.3f}")
    0.121
    """
    c, least = _constants(mean, cov, kappa)
    return c / (least + jnp.sqrt(epsilon) / kappa)


def min_variance_distance_bound(cov: ArrayLike) -> Array:
    """Corollary 1, corrected: cond (cond - 1) / sqrt(N) bounds the distance from x_MIN to equal weights.

    Args:
        cov: a covariance matrix.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> cov = np.diag([0.04, 0.09])
    >>> print(f"{theory.min_variance_distance_bound(cov):.3f}")
    1.989
    """
    return l2_distance_bound(jnp.zeros_like(jnp.asarray(cov)[0]), cov, 1.0, 0.0)


def tu_zhou_epsilon(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, beta: ArrayLike) -> Array:
    """The epsilon at which Proposition 3's bound equals the distance of beta x_EW + (1 - beta) x_MV from x_EW.

    `l2_portfolio` is then at least as near to equal weights as that mix, and much nearer where the bound is loose.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        beta: the share of equal weights in the mix.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{theory.tu_zhou_epsilon(mean, cov, 1.0, 0.5):.3f}")
    0.630
    """
    c, least = _constants(mean, cov, kappa)
    x, beta = mean_variance(mean, cov, kappa), jnp.asarray(beta)
    distance = (1 - beta) * jnp.linalg.norm(x - 1 / len(x))
    return jnp.where((beta >= 0) & (beta <= 1), (kappa * (c / distance - least)) ** 2, jnp.nan)
