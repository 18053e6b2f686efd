"""Means that the data could as well have given."""

import numpy as np

from jaxrsmv.arguments.moments import Market
from jaxrsmv.model.risk import DenseRisk

DRAWS = 100


def _root(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # it is singular
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.sqrt(np.maximum(values, 0))[None, :]


def drawn_means(market: Market, observations: float, seed: int) -> np.ndarray:
    """Draws x assets, from N(mean, Ω / observations)."""
    error, random = market.risk if market.omega is None else market.omega, np.random.default_rng(seed)
    own = random.standard_normal((DRAWS, market.assets.size))
    if isinstance(error, DenseRisk):
        noise = own @ _root(np.asarray(error.matrix)[0]).T
    else:
        loadings, specific = (np.asarray(part)[0] for part in error)
        noise = own * np.sqrt(specific)[None, :] + random.standard_normal((DRAWS, loadings.shape[1])) @ loadings.T
    return market.mean + noise / np.sqrt(observations)
