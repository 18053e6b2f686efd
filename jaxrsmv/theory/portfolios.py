"""Section 2.1: the portfolios without costs. All lie on one line, `base + risk_tolerance * tilt`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrsmv.errors import InputError
from jaxrsmv.model.arrays import safe_sqrt
from jaxrsmv.model.frontier import Aversion, Frontier, best_risk_tolerance
from jaxrsmv.model.triangular import solve_definite


class _Line(NamedTuple):
    base: Array
    tilt: Array
    frontier: Frontier


def _line(mean: ArrayLike, cov: ArrayLike) -> _Line:
    mean, cov = jnp.asarray(mean), jnp.asarray(cov)
    if mean.ndim != 1 or cov.shape != mean.shape * 2:
        raise InputError(
            f"mean has shape {mean.shape} and cov {cov.shape}. Give a vector, and a square matrix to match."
        )
    dtype = jnp.result_type(float, mean, cov)
    ones, tilt = solve_definite(
        (cov + cov.T).astype(dtype) / 2, jnp.stack([jnp.ones_like(mean), mean], axis=1).astype(dtype)
    ).T
    a, b = ones.sum(), tilt.sum()
    tilt = tilt - ones * (b / a)
    return _Line(ones / a, tilt, Frontier(1 / a, b / a, (mean - b / a) @ tilt))


def _risk_tolerance(frontier: Frontier, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """1 / (2 kappa~), differentiated through its defining equation."""
    kappa, epsilon = (jnp.asarray(value, frontier.variance.dtype) for value in (kappa, epsilon))
    prices = Aversion(kappa, safe_sqrt(epsilon))
    found = best_risk_tolerance(*lax.stop_gradient((frontier.clipped(), prices)))
    risk_tolerance = lax.custom_root(
        lambda s: s * (2 * kappa + prices.radius / jnp.sqrt(frontier.variance_at(s))) - 1,
        found,
        lambda _, start: start,
        lambda linear, right: right / linear(jnp.ones_like(right)),
    )
    return jnp.where((kappa >= 0) & (epsilon >= 0) & jnp.isfinite(found), risk_tolerance, jnp.nan)


def min_variance(cov: ArrayLike) -> Array:
    """x_MIN. Its objective is kappa / e'inv(Σ)e.

    Args:
        cov: a covariance matrix.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> cov = np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.min_variance(cov)))
    0.692 0.308
    """
    cov = jnp.asarray(cov)
    return _line(jnp.zeros(cov.shape[:1], cov.dtype), cov).base


def unified_portfolio(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, alpha: ArrayLike) -> Array:
    """Table 1: alpha x_MV + (1 - alpha) x_MIN.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        alpha: the weight on the mean-variance portfolio.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.unified_portfolio(mean, cov, 1.0, 0.5)))
    0.673 0.327
    """
    line = _line(mean, cov)
    return line.base + jnp.where(jnp.asarray(kappa) > 0, jnp.divide(alpha, 2 * kappa), jnp.nan) * line.tilt


def mean_variance(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike) -> Array:
    """x_MV, which minimises kappa x'Σx - mean'x.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.mean_variance(mean, cov, 1.0)))
    0.654 0.346
    """
    return unified_portfolio(mean, cov, kappa, 1.0)


def robust(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """x_RMV of Proposition 1, which solves (2).

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.robust(mean, cov, 1.0, 1.0)))
    0.683 0.317
    """
    line = _line(mean, cov)
    return line.base + _risk_tolerance(line.frontier, kappa, epsilon) * line.tilt


def rho_star(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """rho* of Proposition 1: twice the robust portfolio's volatility, over sqrt(epsilon).

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{theory.rho_star(mean, cov, 1.0, 0.5):.3f}")
    0.471
    """
    frontier = _line(mean, cov).frontier
    return 2 * jnp.sqrt(frontier.variance_at(_risk_tolerance(frontier, kappa, epsilon)) / epsilon)


def worst_case_var_threshold(mean: ArrayLike, cov: ArrayLike) -> Array:
    """The epsilon above which (4) has a minimum: the squared slope of the frontier's asymptote.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{theory.worst_case_var_threshold(5 * mean, cov):.3f}")
    0.019
    """
    return _line(mean, cov).frontier.slope2


def worst_case_var(mean: ArrayLike, cov: ArrayLike, epsilon: ArrayLike) -> Array:
    """x_WVaR of Proposition 2. NaN unless epsilon exceeds `worst_case_var_threshold`.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.worst_case_var(mean, cov, 0.5)))
    0.674 0.326
    """
    return robust(mean, cov, 0.0, epsilon)


def alpha(strategy: str, mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """Table 1's weight on x_MV for "mean_variance", "min_variance", "robust" or "worst_case_var".

    Args:
        strategy: one of those four names.
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{theory.alpha('robust', mean, cov, 1.0, 0.5):.3f}")
    0.320
    """
    if strategy in ("mean_variance", "min_variance"):
        return jnp.asarray(float(strategy == "mean_variance"))
    if strategy in ("robust", "worst_case_var"):
        return 2 * kappa * _risk_tolerance(_line(mean, cov).frontier, kappa if strategy == "robust" else 0.0, epsilon)
    raise InputError(f"strategy is {strategy!r}. Choose mean_variance, min_variance, robust or worst_case_var.")


def efficient_frontier(
    mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike = 0.0
) -> tuple[Array, Array]:
    """Variances and expected returns of the robust portfolios for an array of kappa, as in Figure 1.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: an array of risk aversions.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> variances, returns = theory.efficient_frontier(mean, cov, np.array([0.1, 1.0]), 0.0)
    >>> print(*(f"{each:.3f}" for each in returns))
    0.017 0.013
    """
    frontier = _line(mean, cov).frontier
    risk_tolerance = jnp.vectorize(lambda k, e: _risk_tolerance(frontier, k, e))(*jnp.broadcast_arrays(kappa, epsilon))
    return frontier.variance_at(risk_tolerance), frontier.mean + risk_tolerance * frontier.slope2


def equivalent_kappa(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike) -> Array:
    """kappa + 1 / rho*: the risk aversion at which the plain mean-variance portfolio is the robust one.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{theory.equivalent_kappa(mean, cov, 1.0, 0.5):.3f}")
    3.124
    """
    return 1 / (2 * _risk_tolerance(_line(mean, cov).frontier, kappa, epsilon))


def equivalent_epsilon(mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, target_kappa: ArrayLike) -> Array:
    """The inverse of `equivalent_kappa`. NaN if `target_kappa` is below `kappa`: robustness never adds risk.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        target_kappa: the risk aversion of the plain portfolio to match.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(f"{theory.equivalent_epsilon(mean, cov, 1.0, 3.0):.3f}")
    0.443
    """
    extra = jnp.subtract(target_kappa, kappa)
    variance = _line(mean, cov).frontier.variance_at(jnp.divide(0.5, target_kappa))
    return jnp.where(extra >= 0, 4 * extra**2 * variance, jnp.nan)


def equivalent_mean(
    mean: ArrayLike, cov: ArrayLike, kappa: ArrayLike, epsilon: ArrayLike, target: ArrayLike | None = None
) -> Array:
    """The mean, shrunk towards `target`, with which the plain mean-variance portfolio is the robust one.

    Any common target gives the same portfolio. The default is the expected return of x_MIN.

    Args:
        mean: expected returns, one per asset.
        cov: their covariance matrix.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.
        target: one return for all assets.

    >>> import numpy as np
    >>> from jaxrsmv import theory
    >>> mean, cov = np.array([0.01, 0.02]), np.diag([0.04, 0.09])
    >>> print(*(f"{each:.3f}" for each in theory.equivalent_mean(mean, cov, 1.0, 0.5)))
    0.012 0.015
    """
    frontier = _line(mean, cov).frontier
    kept = 2 * kappa * _risk_tolerance(frontier, kappa, epsilon)
    return kept * jnp.asarray(mean) + (1 - kept) * (frontier.mean if target is None else target)
