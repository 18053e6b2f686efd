"""A node's pieces as one convex problem, which the solver can take to full precision."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.model.segments import INDEX
from jaxrsmv.model.table import Rows, Table

# A count that is broken by less than this holds.
COUNT_ROUNDING = 1e-9


class Hull(NamedTuple):
    table: Table  # without phi
    fees: float  # the least phi that the node's portfolios pay. Infinite if it has none
    decided: bool  # each asset has one piece, so the table's portfolios are just the node's


def _without_sides(rows: Rows, idle: np.ndarray | bool) -> Rows:
    low, high = np.where(idle, -np.inf, rows.low), np.where(idle, np.inf, rows.high)
    return Rows._make((rows.coefficients, low, high, rows.function, np.ones_like(rows.convex)))


def _breaks_counts(table: Table, segment: np.ndarray) -> bool:
    if table.counts is None or table.segments.steps is None:
        return False
    steps = np.take_along_axis(table.segments.steps, segment[None, None], axis=1)[:, 0]
    values = np.sum(table.counts.coefficients * steps[table.counts.function], axis=1)
    return bool(np.any((values < table.counts.low - COUNT_ROUNDING) | (values > table.counts.high + COUNT_ROUNDING)))


def hull(table: Table, kept: np.ndarray) -> Hull | None:
    """An asset with several pieces may be anywhere between them. None if its cost is not convex there."""
    segments, numbers = table.segments, np.arange(len(kept), dtype=INDEX)[:, None]
    undecided = np.sum(kept & (segments.piece == numbers), axis=0) > 1
    decided = not undecided.any()
    if not (decided or table.convex_cost):
        return None
    rest = 0 if table.holdings is None else table.holdings[None]
    trades = (segments.low != rest) | (segments.high != rest)
    fees = float(np.sum(table.phi * table.real * ~np.any(kept & ~trades, axis=0)))
    if not kept.any(axis=0).all() or (decided and _breaks_counts(table, kept.argmax(axis=0))):
        return Hull(table, np.inf, decided)

    low, high = segments._replace(allowed=kept).hull()
    between = segments.tile & (segments.high > low[None]) & (segments.low < high[None])
    allowed = np.where(undecided[None], between, kept)

    def for_all(field: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.broadcast_to(field, kept.shape))

    segments = segments._replace(
        low=np.clip(segments.low, low[None], high[None]),
        high=np.clip(segments.high, low[None], high[None]),
        allowed=allowed,
        tile=segments.tile & allowed,
        piece=for_all(allowed.argmax(axis=0).astype(INDEX)),
        floor=for_all(low),
        ceiling=for_all(high),
        low_owner=for_all(numbers),
        high_owner=for_all(numbers),
    )
    convex = table._replace(
        phi=np.zeros_like(table.phi),
        segments=segments,
        low=low,
        high=high,
        bent=table.bent and _without_sides(table.bent, ~np.asarray(table.bent.convex) & (not decided)),
        counts=table.counts and _without_sides(table.counts, True),
    )
    return Hull(convex, fees, decided)
