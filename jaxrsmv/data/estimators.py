"""Covariance estimators for when there are too few observations to trust the sample's."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.data.history import returns_table
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.sizes import MAX_DENSE_ASSETS

DEFAULT_FACTORS = 10
# An asset that the factors explain fully in the sample would look like a riskless hedge, so some risk stays its own.
LEAST_SPECIFIC_SHARE = 1e-4


def ledoit_wolf(returns: Any) -> Any:
    """The covariance shrunk towards a multiple of the identity, by Ledoit and Wolf's (2004) optimal amount.

    It divides by the number of observations, as the paper and scikit-learn do, and is computed in float64.

    Args:
        returns: Observations x assets. A table with headings gives a DataFrame, anything else an array.

    >>> import jaxrsmv
    >>> returns = jaxrsmv.synthetic_market(assets=6, periods=100).returns
    >>> jaxrsmv.ledoit_wolf(returns).shape
    (6, 6)
    """
    centred = _centred(returns := returns_table(returns))
    if centred.shape[1] > MAX_DENSE_ASSETS:
        raise InputError(
            f"returns has {centred.shape[1]:,} assets, past the limit of {MAX_DENSE_ASSETS:,} for a dense covariance. "
            "Use factor_model."
        )
    cov = _shrunk_covariance(centred)
    return pd.DataFrame(cov, returns.columns, returns.columns) if isinstance(returns, pd.DataFrame) else cov


def _shrunk_covariance(centred: np.ndarray) -> np.ndarray:
    observations, assets = centred.shape
    sample = centred.T @ centred / observations
    target = np.trace(sample) / assets * np.eye(assets)
    distance = np.sum((sample - target) ** 2)
    # The sum over t of |x_t x_t' - S|^2 is that of |x_t|^4 less T |S|^2, so no outer product is formed.
    noise = (np.mean(np.sum(centred**2, axis=1) ** 2) - np.sum(sample**2)) / observations
    shrinkage = np.clip(noise / np.where(distance > 0, distance, 1), 0, 1)
    return (1 - shrinkage) * sample + shrinkage * target


def factor_model(returns: Any, factors: int | None = None) -> FactorCovariance:
    """A statistical factor model: the leading principal components, and a specific variance for the rest.

    The components are those of the correlations, so that a few wild assets do not become factors of their own. Each
    asset keeps its sample variance. There may be more assets than observations; no assets x assets matrix is formed.

    Args:
        returns: Observations x assets. A table with headings gives labelled loadings.
        factors: How many components. By default 10, or half of what the data could determine if that is fewer.

    >>> import jaxrsmv
    >>> returns = jaxrsmv.synthetic_market(assets=6, periods=100).returns
    >>> jaxrsmv.factor_model(returns, factors=2).loadings.shape
    (6, 2)
    """
    from scipy.sparse.linalg import svds  # slow to import, and ledoit_wolf does not need it

    centred = _centred(returns := returns_table(returns))
    observations, assets = centred.shape
    rank = min(observations - 1, assets)
    factors = max(1, min(DEFAULT_FACTORS, rank // 2)) if factors is None else factors
    if not isinstance(factors, int | np.integer) or not 1 <= factors < rank:
        remedy = f"Choose a whole number from 1 to {rank - 1}." if rank > 1 else "Use the sample covariance."
        raise InputError(f"factors cannot be {factors} with {observations} observations of {assets} asset(s). {remedy}")
    if (constant := np.ptp(centred, axis=0) == 0).any():
        raise InputError(f"returns is constant for {_culprits(returns, constant)}. Leave those assets out.")

    variance = np.einsum("ti,ti->i", centred, centred) / (observations - 1)
    centred /= np.sqrt(variance * (observations - 1))
    start = np.random.default_rng(0).standard_normal(min(centred.shape))
    _, strengths, components = svds(centred, k=factors, v0=start, return_singular_vectors="vh")
    loadings = (components.T * strengths)[:, np.argsort(-strengths)] * np.sqrt(variance)[:, None]
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)  # a component's sign is arbitrary; let the market's be plus
    specific = np.maximum(variance - (loadings**2).sum(axis=1), LEAST_SPECIFIC_SHARE * variance)
    if isinstance(returns, pd.DataFrame):
        return FactorCovariance(pd.DataFrame(loadings, returns.columns), pd.Series(specific, returns.columns))
    return FactorCovariance(loadings, specific)


def _centred(returns: ArrayLike | pd.DataFrame) -> np.ndarray:
    try:
        values = np.asarray(returns, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"returns must hold numbers only ({error}). Move dates and names to the labels.") from None
    if values.ndim != 2 or values.shape[0] < 2 or values.shape[1] < 1:
        raise InputError(
            f"returns has shape {values.shape}. Give observations x assets, with two observations or more."
        )
    if (bad := ~np.isfinite(values).all(axis=0)).any():
        raise InputError(f"returns has NaN or infinity for {_culprits(returns, bad)}. Drop those assets or dates.")
    return values - values.mean(axis=0)


def _culprits(returns: ArrayLike | pd.DataFrame, marked: Any) -> str:
    if isinstance(returns, pd.DataFrame):
        return name_some(returns.columns[marked])
    return name_some(f"column {column}" for column in np.flatnonzero(marked))
