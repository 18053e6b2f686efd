"""The tables of a grid. Cells share one unless they differ in where phi is 0, in a cap that binds, or in holdings."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.model.builder import build
from jaxrsmv.model.mandate import Mandate
from jaxrsmv.model.table import Table
from jaxrsmv.terms.parts import Sums


class Tables(NamedTuple):
    """Their phi only tells where it is 0. Their rows may have a first axis of scenarios, and their sides of levels."""

    distinct: list[Table]
    by_cell: np.ndarray  # which of them

    def of(self, cell: int) -> Table:
        return self.distinct[self.by_cell[cell]]


def _kinds(patterns: np.ndarray) -> np.ndarray:
    """For each level, the first that has its pattern."""
    firsts: dict[bytes, int] = {}
    return np.array([firsts.setdefault(np.packbits(each).tobytes(), level) for level, each in enumerate(patterns)])


def tables_of(mandate: Mandate, phi: np.ndarray, budget: float, index: dict[str, np.ndarray], *, paper: bool) -> Tables:
    """`phi` is levels x assets, and `index` gives each cell's level on each axis."""
    holdings, cells = mandate.scope.holdings, len(index["phi"])
    keys = {"phi": _kinds(phi > 0)[index["phi"]], "holdings": np.arange(cells) * (holdings.ndim == 2)}
    for sums in mandate.parts(Sums):
        if sums.axis is not None and sums.function is not None and sums.high.ndim == 2:
            keys[sums.axis] = _kinds(sums.without_idle_sides().high < np.inf)[index[sums.axis]]
    codes = np.ravel_multi_index(list(keys.values()), [key.max() + 1 for key in keys.values()])
    _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)

    def table(cell: int) -> Table:
        own = mandate.from_holdings(holdings[cell]) if holdings.ndim == 2 else mandate
        levels = {axis: int(key[cell]) for axis, key in keys.items()}
        return build(own, phi[levels["phi"]], np.float64(budget), paper=paper, levels=levels).table

    return Tables([table(cell) for cell in firsts.tolist()], which)


def is_compact(table: Table) -> bool:
    """Whether no weight can grow without end: all have a bound on one side, or some row grows with every one."""
    low, high = table.segments.hull()
    if np.isfinite(low).all() or np.isfinite(high).all():
        return True
    bent, segments = table.bent, table.segments
    if bent is None or segments.functions is None:
        return False
    falls, rises = segments.allowed & (segments.low == -np.inf), segments.allowed & (segments.high == np.inf)
    slopes = bent.coefficients[:, None, :] * segments.functions.slope[bent.function]
    grows = np.all(((slopes < 0) | ~falls) & ((slopes > 0) | ~rises), axis=(1, 2))
    return bool(np.any(grows & (bent.high < np.inf)))


def pieces_at(table: Table, weights: np.ndarray) -> np.ndarray:
    """For a stack of portfolios, the last run of tiles that each weight has reached. It tells their pieces apart."""
    segments = table.segments
    starts = segments.allowed & segments.tile & (segments.piece == np.arange(len(segments.low))[:, None])
    reached = np.zeros(weights.shape, np.uint8)
    for low, start in zip(segments.low[1:], starts[1:], strict=True):
        if start.any():
            reached += start & (weights > low)
    return reached


def enters_freely(table: Table) -> bool:
    """Whether some asset can leave its holding, and 0, without a change of piece."""
    segments = table.segments
    rest = 0 if table.holdings is None else table.holdings[None]
    stops = segments.allowed & ~segments.wide & ((segments.low == 0) | (segments.low == rest))
    return bool(np.any(~stops.any(axis=0) & segments.wide.any(axis=0)))
