"""Theorem 1's safe width, and Definition 1's lifted stationarity."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrsmv.model.arrays import safe_sqrt
from jaxrsmv.model.triangular import solve_definite
from jaxrsmv.pdca.prox import Penalty


def _model(*given: ArrayLike) -> tuple[Array, ...]:
    """From the mean, the covariance, kappa, epsilon and phi: the same, with sqrt(epsilon) and a phi for each asset."""
    mean, cov, kappa, epsilon, phi = (jnp.asarray(value, float) for value in given)
    return mean, cov, kappa, safe_sqrt(epsilon), jnp.broadcast_to(phi, mean.shape)


def safe_t(
    mean: ArrayLike, cov: ArrayLike, *, kappa: ArrayLike = 1.0, epsilon: ArrayLike = 1.0, phi: ArrayLike = 1e-3
) -> Array:
    """A width below Theorem 1's min(1/n, phi_min / (2 L_h)); 0 if some asset has no cost.

    h is not Lipschitz everywhere. L_h here bounds each entry of its gradient, which is what the proof uses, over the
    portfolios no worse than holding the best single asset plus every fixed cost. It needs kappa > 0.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.
        phi: the fixed cost of an asset: one for all, or one each.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> print(f"{pdca.safe_t(np.array([0.01, 0.02]), np.diag([0.04, 0.09]), phi=0.01):.4f}")
    0.0110
    """
    mean, cov, kappa, radius, phi = _model(mean, cov, kappa, epsilon, phi)
    deviation = jnp.sqrt(jnp.diagonal(cov))
    level = jnp.min(kappa * deviation**2 + radius * deviation - mean) + phi.sum()
    # mean'x is at most `ratio` times the volatility, which limits the volatility on that level set.
    ratio = jnp.sqrt(mean @ solve_definite(cov, mean[:, None])[:, 0])
    volatility = (ratio - radius + jnp.sqrt((ratio - radius) ** 2 + 4 * kappa * level)) / (2 * kappa)
    lipschitz = jnp.max((2 * kappa * volatility + radius) * deviation + jnp.abs(mean))
    return 0.99 * jnp.minimum(1 / len(mean), phi.min() / (2 * lipschitz))


def stationarity_gap(
    weights: ArrayLike,
    mean: ArrayLike,
    cov: ArrayLike,
    *,
    t: ArrayLike,
    kappa: ArrayLike = 1.0,
    epsilon: ArrayLike = 1.0,
    phi: ArrayLike = 1e-3,
) -> Array:
    """How far weights are from a lifted stationary point (13) of the capped-l1 model; 0 at one.

    It is the least largest violation over the budget's multiplier, relative to the gradient's largest entry, plus the
    distance of the weights' sum from one.

    Args:
        weights: the portfolio to test.
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        t: the width of the capped-l1 penalty.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.
        phi: the fixed cost of an asset: one for all, or one each.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{pdca.stationarity_gap(np.array([0.5, 0.5]), mean, cov, t=0.01):.3f}")
    0.280
    """
    mean, cov, kappa, radius, phi = _model(mean, cov, kappa, epsilon, phi)
    x = jnp.asarray(weights, float)
    exposure, slope, reach = cov @ x, phi / t, jnp.full_like(x, jnp.inf)
    variance = x @ exposure
    robust = jnp.where(variance > 0, radius / jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)
    gradient = (2 * kappa + robust) * exposure - mean
    # At |x| = t either piece of q_t may be chosen, so there the slope is 0 or that of the l1 norm, and nothing between.
    pieces = (jnp.where(held, jnp.sign(x) * slope, 0) for held in (jnp.abs(x) >= t, jnp.abs(x) > t))
    choices = [Penalty(-slope - q, slope - q, jnp.zeros_like(x), -reach, reach) for q in pieces]
    ends = [
        -gradient - side
        for penalty in choices
        for side in (penalty.slope(x), jnp.where(x < 0, penalty.left, penalty.right))
    ]

    def violation(multiplier: Array) -> Array:
        return jnp.minimum(*(jnp.abs(penalty.residual(x, gradient + multiplier)) for penalty in choices)).max()

    candidates = [(ends[i + 1].max() + ends[j].min()) / 2 for i in (0, 2) for j in (0, 2)]
    candidates += [-gradient[jnp.argmax(jnp.abs(x))]]
    least = jnp.min(jnp.stack([violation(multiplier) for multiplier in candidates]))
    return least / jnp.maximum(jnp.abs(gradient).max(), jnp.finfo(x.dtype).tiny) + jnp.abs(x.sum() - 1)
