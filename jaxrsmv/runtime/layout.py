"""A market and a grid as a batch of problems, padded to sizes that are compiled.

The assets that pad are typical in mean, variance and cost, so that no scale changes, and `Table.real` bars them.
"""

from typing import Any

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.compiling.padding import padded, padded_assets, padded_count
from jaxrsmv.compiling.tables import Shape, padded_table, shared_shape
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.model.table import Rows, Table
from jaxrsmv.runtime.batch import Batch, Column, Leaf, by_level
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


def _by_level(grid: Grid, blocks: list[Rows | None], axis: str) -> Rows | None:
    """One block of rows of each table. Its sides are columns even without levels, so that one program serves."""
    if (rows := blocks[0]) is None:
        return None
    low, high = (Column(np.atleast_2d(side), grid.index[axis] * (side.ndim == 2)) for side in (rows.low, rows.high))
    coefficients = by_level(rows.coefficients.reshape(-1, *rows.coefficients.shape[-2:]), grid.index["scenario"])
    convex = np.all([block.convex for block in blocks if block is not None], axis=0)
    return Rows._make((coefficients, low, high, rows.function, convex))


def _table(grid: Grid, shape: Shape, size: int, *, holdings: bool) -> Table:
    """With leaves that are columns where cells differ."""
    tables = [padded_table(table, shape, size) for table in grid.tables.distinct]
    if holdings and grid.holdings is None:
        tables = [table._replace(holdings=padded(np.zeros(0), 0, size)) for table in tables]

    def stacked(*leaves: np.ndarray) -> Leaf:
        return Column(np.stack(leaves), grid.tables.by_cell) if len(leaves) > 1 or grid.holdings_vary else leaves[0]

    apart: dict[str, Any] = dict.fromkeys(("phi", "real", "linear", "bent", "counts"))
    return jax.tree.map(stacked, *(table._replace(**apart) for table in tables))._replace(
        phi=Column(_typical(grid.levels["phi"], size), grid.index["phi"]),
        real=tables[0].real,
        linear=_by_level(grid, [table.linear for table in tables], "min_return"),
        bent=_by_level(grid, [table.bent for table in tables], "scenario"),
        counts=_by_level(grid, [table.counts for table in tables], "max_assets"),
    )


def lay_out(market: Market, grid: Grid, *, lean: bool = False) -> Batch[Problem]:
    """A `lean` problem has no idle parts."""
    size, capped = padded_assets(market.assets.size, isinstance(market.risk, DenseRisk)), grid.mandate.risk_cap
    trading = grid.holdings is not None or grid.benchmark is not None or capped is not None
    shape, general = shared_shape(grid.tables.distinct, lean=lean, trading=trading)
    omega = None if market.omega is None else padded_risk(market.omega, size, diagonal=True)
    stacks = _typical(market.mean, size), padded_risk(market.risk, size), omega
    mean, risk, omega = jax.tree.map(lambda stack: by_level(stack, grid.index["scenario"]), stacks)
    kappa, epsilon = (Column(grid.levels[name], grid.index[name]) for name in ("kappa", "epsilon"))
    benchmark, risk_cap = None, None
    if grid.benchmark is not None or general:
        benchmark = padded(np.zeros(0) if grid.benchmark is None else grid.benchmark, 0, size)
    # With Ω the price of a cap takes trips of its own, so an idle one would not be free.
    if capped is not None or (general and omega is None):
        risk_cap = Column(grid.levels.get("max_volatility", np.full(1, np.inf)), grid.index["max_volatility"])
    table = _table(grid, shape, size, holdings=general)
    return Batch.of(Problem._make((mean, risk, kappa, epsilon, table, omega, benchmark, risk_cap)))
