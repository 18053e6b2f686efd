"""A market and a grid as a batch of problems, padded to sizes that are compiled.

The assets that pad are typical in mean, variance and cost, so that no scale changes, and `Rules.real` bars them.
"""

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.compiling.padding import padded, padded_assets, padded_count
from jaxrsmv.host.batch import Batch, Column, by_level
from jaxrsmv.model.mandate import row_units, with_mandate
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.model.rules import NO_CAP, Rows, Rules
from jaxrsmv.search.elimination import SMALL_MARKET


def _typical(stack: np.ndarray, size: int) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return padded(stack, stack.mean(axis=-1, keepdims=True), size)


def padded_risk(risk: Risk, size: int, *, diagonal: bool = False) -> Risk:
    """Stacks of NumPy arrays. A small factor model becomes a matrix, which divides by no specific variance."""
    if isinstance(risk, FactorRisk):
        loadings, specific = map(np.asarray, risk)
        if size > SMALL_MARKET or (diagonal and not loadings.any()):
            variance = (
                np.einsum("sij,sij->s", loadings, loadings)[:, None] / loadings.shape[1] + specific.mean(1)[:, None]
            )
            specific = np.broadcast_to(specific, (len(variance), specific.shape[1]))
            return FactorRisk._make(
                (padded(loadings, 0, size, padded_count(loadings.shape[-1])), padded(specific, variance, size))
            )
        stack = loadings @ loadings.transpose(0, 2, 1) + specific[:, :, None] * np.eye(specific.shape[1])
    else:
        stack = np.asarray(risk.matrix)
    matrix, spare = padded(stack, 0, size, size), np.arange(stack.shape[-1], size)
    matrix[:, spare, spare] = _typical(np.diagonal(stack, axis1=1, axis2=2), size)[:, spare]
    return DenseRisk._make((matrix,))


def scaled_rows(market: Market, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The rows by scenario, their low sides by level of return, their high sides, and their units."""
    mandate, means = grid.mandate, market.mean
    matrix, low, high = mandate.matrix[None], mandate.low[None], mandate.high
    if mandate.min_return is not None:
        levels = grid.levels["min_return"][:, None]
        matrix = np.concatenate([np.broadcast_to(matrix, (len(means), *matrix.shape[1:])), means[:, None]], axis=1)
        low, high = np.hstack([np.repeat(low, len(levels), axis=0), levels]), np.append(high, np.inf)
    units = row_units(np.nan_to_num(np.abs(matrix), posinf=0).max(axis=0), np)
    return matrix / units[:, None], low / units, high / units, units


def _rules(market: Market, grid: Grid, size: int, l1mv: bool) -> Batch[Rules]:
    def each(array: np.ndarray | None) -> np.ndarray | None:
        return None if array is None else padded(array, 0, size)

    index, assets, rows = grid.index, market.assets.size, None
    matrix, low, high, _ = scaled_rows(market, grid)
    if len(high):
        count = padded_count(len(high))
        low_sides = Column(padded(low, -np.inf, count), index["min_return"])
        coefficients = by_level(padded(matrix, 0, count, size), index["scenario"])
        rows = Rows._make((coefficients, low_sides, padded(high, np.inf, count)))
    caps, holdings = grid.levels.get("max_assets"), each(grid.holdings)
    cap = None if caps is None else Column(np.where(caps < assets, caps, NO_CAP).astype(np.int32), index["max_assets"])
    rest = Column(np.asarray(holdings), np.arange(grid.cells)) if grid.holdings_vary else holdings
    phi = Column(_typical(grid.levels["phi"], size), index["phi"])
    fields = phi, np.arange(size) < assets, np.float64(grid.budget), each(grid.low), each(grid.high), rest, cap
    risk_cap = Column(grid.levels[name], index[name]) if (name := "max_volatility") in grid.levels else None
    mandate = grid.mandate._replace(min_position=each(grid.mandate.min_position), max_volatility=risk_cap)
    return Batch.of(
        with_mandate(Rules._make((*fields, None, None, None, None)), rows, mandate, each(grid.trade_cost), l1mv, np)
    )


def lay_out(market: Market, grid: Grid, *, l1mv: bool = False) -> Batch[Problem]:
    size = padded_assets(market.assets.size, isinstance(market.risk, DenseRisk))
    omega = None if market.omega is None else padded_risk(market.omega, size, diagonal=True)
    stacks = _typical(market.mean, size), padded_risk(market.risk, size), omega
    mean, risk, omega = jax.tree.map(lambda stack: by_level(stack, grid.index["scenario"]), stacks)
    kappa, epsilon = (Column(grid.levels[name], grid.index[name]) for name in ("kappa", "epsilon"))
    benchmark = None if grid.benchmark is None else padded(grid.benchmark, 0, size)
    return Batch.of(Problem._make((mean, risk, kappa, epsilon, _rules(market, grid, size, l1mv), omega, benchmark)))
