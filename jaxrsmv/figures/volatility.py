"""Volatilities that the solver does not report: of single assets, and of the weights themselves under a benchmark."""

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.model.risk import DenseRisk


def asset_volatilities(market: Market) -> np.ndarray:
    """Scenarios x assets."""
    risk = market.risk
    if isinstance(risk, DenseRisk):
        return np.sqrt(np.abs(np.diagonal(risk.matrix, axis1=1, axis2=2)))
    common = np.einsum("sif,sif->si", risk.loadings, risk.loadings)
    return np.sqrt(np.abs(common + np.asarray(risk.specific)))


def _covariances_with(market: Market, weights: np.ndarray) -> np.ndarray:
    """Σ times these weights, scenarios x assets."""
    risk = market.risk
    if isinstance(risk, DenseRisk):
        return np.einsum("sij,j->si", risk.matrix, weights)
    exposures = np.einsum("sif,i->sf", risk.loadings, weights)
    return np.einsum("sif,sf->si", risk.loadings, exposures) + np.asarray(risk.specific) * weights


def total_volatility(market: Market, grid: Grid, weights: np.ndarray, tracking_error: np.ndarray) -> np.ndarray:
    """sqrt(x'Σx) by cell. It is a'Σa + 2 x'Σb - b'Σb under the root, which takes one product by Σ for each scenario."""
    if grid.benchmark is None:
        return tracking_error
    with np.errstate(invalid="ignore", over="ignore"):  # a scenario may be invalid
        covariances = _covariances_with(market, grid.benchmark)
        by_scenario = weights.reshape(len(covariances), -1, market.assets.size)
        shared = np.einsum("sci,si->sc", by_scenario, covariances)
        added = 2 * shared - (covariances @ grid.benchmark)[:, None]
        return np.sqrt(np.maximum(tracking_error**2 + added.ravel(), 0))
