"""The parts of a call as one batch of problems, padded to sizes that are compiled.

The assets that pad are typical in mean, variance and cost, so that no scale changes, and `Table.real` bars them.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid, Part
from jaxrsmv.arguments.moments import Market
from jaxrsmv.compiling.padding import padded, padded_assets, padded_count
from jaxrsmv.compiling.tables import TINY_MARKET, Shape, padded_table, shared_shape
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.model.table import Rows, Table
from jaxrsmv.runtime.batch import Batch, Column, Leaf, by_level, in_turn
from jaxrsmv.search.rooms import SMALL_MARKET


def typical_padding(stack: np.ndarray, size: int) -> np.ndarray:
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
    matrix[:, spare, spare] = typical_padding(np.diagonal(stack, axis1=1, axis2=2), size)[:, spare]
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
        phi=Column(typical_padding(grid.levels["phi"], size), grid.index["phi"]),
        real=tables[0].real,
        linear=_by_level(grid, [table.linear for table in tables], "min_return"),
        bent=_by_level(grid, [table.bent for table in tables], "scenario"),
        counts=_by_level(grid, [table.counts for table in tables], "max_assets"),
    )


class Frame(NamedTuple):
    """What all problems of a batch have, whether they need it or not."""

    size: int
    shape: Shape
    holdings: bool
    benchmark: bool
    risk_cap: bool

    @property
    def is_tiny(self) -> bool:
        """Then a copy for each cell costs next to nothing. All is a column, so one program serves whatever varies."""
        return self.size <= TINY_MARKET

    def by_scenario(self, stack: np.ndarray, scenario: np.ndarray) -> Leaf:
        return Column(stack, scenario % len(stack)) if self.is_tiny else by_level(stack, scenario)

    @classmethod
    def of(cls, parts: Sequence[Part], lean: bool) -> "Frame":
        market, grids = parts[0].market, [part.grid for part in parts]
        holdings = any(grid.holdings is not None for grid in grids)
        benchmark = any(grid.benchmark is not None for grid in grids)
        capped = any(grid.mandate.risk_cap is not None for grid in grids)
        tables = [table for grid in grids for table in grid.tables.distinct]
        shape, general = shared_shape(tables, lean=lean, trading=holdings or benchmark or capped)
        size = padded_assets(market.assets.size, isinstance(market.risk, DenseRisk))
        # With Ω the price of a cap takes trips of its own, so an idle one would not be free.
        return cls(size, shape, holdings or general, benchmark or general, capped or (general and market.omega is None))


def lay_out_grid(grid: Grid, frame: Frame) -> dict[str, Any]:
    """The fields of a `Problem` that are not the market's."""
    fields: dict[str, Any] = {name: Column(grid.levels[name], grid.index[name]) for name in ("kappa", "epsilon")}
    fields["table"] = _table(grid, frame.shape, frame.size, holdings=frame.holdings)
    if frame.benchmark:
        fields["benchmark"] = padded(np.zeros(0) if grid.benchmark is None else grid.benchmark, 0, frame.size)
    if frame.risk_cap:
        caps = grid.levels.get("max_volatility", np.full(1, np.inf))
        fields["risk_cap"] = Column(caps, grid.index["max_volatility"])
    return _in_turn([fields], [grid.cells]) if frame.is_tiny else fields


def _in_turn(grids: Sequence[dict[str, Any]], counts: Sequence[int]) -> dict[str, Any]:
    fields = jax.tree.map(lambda *leaves: in_turn(leaves, counts), *grids)
    return fields | {"table": fields["table"]._replace(real=grids[0]["table"].real)}


def _markets(parts: Sequence[Part]) -> tuple[list[Market], np.ndarray]:
    """The distinct ones, and each cell's."""
    markets = {id(part.market): part.market for part in parts}
    numbers = {key: number for number, key in enumerate(markets)}
    by_cell = np.repeat([numbers[id(part.market)] for part in parts], [part.grid.cells for part in parts])
    return list(markets.values()), by_cell


def _within_markets(parts: Sequence[Part]) -> np.ndarray:
    return np.concatenate([part.grid.index["scenario"] for part in parts])


def scenarios(parts: Sequence[Part]) -> np.ndarray:
    """By cell, counted through all markets."""
    within = _within_markets(parts)
    return _markets(parts)[1] * (within.max() + 1) + within


def _moments(parts: Sequence[Part], frame: Frame, varying: Collection[str]) -> dict[str, Any]:
    size = frame.size
    pads: dict[str, Callable[[Any], Any]] = {
        "mean": lambda mean: typical_padding(mean, size),
        "risk": lambda risk: padded_risk(risk, size),
        "omega": lambda omega: omega and padded_risk(omega, size, diagonal=True),
    }
    (markets, by_cell), within, fields = _markets(parts), _within_markets(parts), {}
    for name, pad in pads.items():
        if name in varying:
            stacks = jax.tree.map(lambda *each: np.concatenate(each), *(getattr(market, name) for market in markets))
            fields[name] = jax.tree.map(lambda stack: Column(stack, by_cell), pad(stacks))
        else:
            fields[name] = jax.tree.map(lambda stack: frame.by_scenario(stack, within), pad(getattr(markets[0], name)))
    return fields


def lay_out(parts: Sequence[Part], *, lean: bool = False, varying: Collection[str] = ()) -> Batch[Problem]:
    """The cells of each part in turn.

    Args:
        lean: leave out the idle parts that let mandates share a program.
        varying: what may differ between parts: "grid", and fields of the market. Each is a column even if these parts
            agree in it, so that one program serves all batches of a study.
    """
    frame = Frame.of(parts, lean)
    grids = [lay_out_grid(part.grid, frame) for part in parts]
    fields = _in_turn(grids, [part.grid.cells for part in parts]) if "grid" in varying else grids[0]
    return Batch.of(Problem(**fields, **_moments(parts, frame, varying)))
