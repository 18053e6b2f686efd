"""What any weights are worth under a solve's model. It is all NumPy, so nothing is compiled for it."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.arguments.cells import Grid, Part
from jaxrsmv.model.risk import DenseRisk, Risk
from jaxrsmv.sharpe.ratios import forgone_interest, paid
from jaxrsmv.terms.parts import Sums

ONLY = np.zeros(1, int)


class Appraisal(NamedTuple):
    objective: float
    scale: float  # the objective falls by the active return over this
    volatility: float  # of the active weights
    costs: float


def times(risk: Risk, x: np.ndarray) -> np.ndarray:
    """A market's covariance times these weights."""
    if isinstance(risk, DenseRisk):
        return np.asarray(risk.matrix)[0] @ x
    loadings = np.asarray(risk.loadings)[0]
    return loadings @ (x @ loadings) + np.asarray(risk.specific)[0] * x


def deviation(risk: Risk, x: np.ndarray) -> float:
    return float(np.sqrt(max(x @ times(risk, x), 0)))


def active(grid: Grid, x: np.ndarray) -> np.ndarray:
    return x if grid.benchmark is None else x - grid.benchmark


def return_floors(grid: Grid) -> list[Sums]:
    """The limits whose coefficients are the mean, and so change with it."""
    return [sums for sums in grid.mandate.parts(Sums) if sums.coefficients.ndim == 3]


def appraise(part: Part, x: np.ndarray) -> Appraisal:
    market, grid = part
    away = active(grid, x)
    volatility, earned = deviation(market.risk, away), float(market.mean[0] @ away)
    costs = float(np.add(*paid(grid, ONLY, x[None]))[0])
    if grid.goal == "sharpe":
        ratio = (earned - forgone_interest(grid) - costs) / volatility if volatility else np.nan
        return Appraisal(-ratio, volatility, volatility, costs)
    error = volatility if market.omega is None else deviation(market.omega, away)
    risk = grid.value("kappa", 0) * volatility**2 + np.sqrt(grid.value("epsilon", 0)) * error
    return Appraisal(float(risk - earned + costs), 1.0, volatility, costs)
