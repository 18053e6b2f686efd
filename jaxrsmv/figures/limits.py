"""The table of a result's limits: value, sides, whether each binds, and its shadow price."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.model.builder import Place, places
from jaxrsmv.results.solves import Nearby
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.terms.arrays import Numbers
from jaxrsmv.terms.parts import Gap, Range, RiskCap, Sums

# A limit binds if it is met to within this, in units of its largest coefficient.
BINDS = 1e-9


class Entry(NamedTuple):
    """One limit, in each cell. A shadow price is the objective's derivative in the side that binds."""

    name: str
    value: Numbers
    low: Numbers
    high: Numbers
    price: Numbers
    unit: Numbers = 1.0


def _by_cell(grid: Grid, levels: np.ndarray, axis: str | None, dimensions: int) -> np.ndarray:
    return levels[grid.index[axis]] if axis is not None and levels.ndim > dimensions else levels


def _sums(grid: Grid, sums: Sums, weights: np.ndarray, prices: np.ndarray, rows: dict[str, Place]) -> Iterator[Entry]:
    coefficients = sums.coefficients.reshape(-1, len(sums.names), weights.shape[1])
    contributions = sums.contributions(weights).reshape(len(coefficients), -1, weights.shape[1])
    values = (contributions @ coefficients.transpose(0, 2, 1)).reshape(len(weights), -1)
    low, high = (_by_cell(grid, side, sums.axis, 1) for side in (sums.low, sums.high))
    for number, name in enumerate(sums.names):
        position, unit = rows[name]
        price = np.nan if position is None else -prices[:, position] / unit
        yield Entry(name, values[:, number], low[..., number], high[..., number], price, unit)


def _nearest(name: str, values: np.ndarray, side: Numbers, slack: np.ndarray, pressure: np.ndarray) -> Entry:
    """A limit on each asset shows the one that is nearest to it, and the price of moving it for all together."""
    cells, nearest = np.arange(len(values)), np.argmin(slack, axis=1)
    price = np.sum(pressure, axis=1, where=slack <= BINDS)
    return Entry(name, values[cells, nearest], np.broadcast_to(side, values.shape)[cells, nearest], np.inf, price)


def _gap(gap: Gap, weights: np.ndarray, slopes: np.ndarray) -> Entry:
    away = weights - gap.centre
    slack = np.where(gap.is_exempt(weights), np.inf, np.abs(away) - gap.size)
    return _nearest(gap.name, np.abs(away), gap.size, slack, np.maximum(np.sign(away) * slopes, 0))


def _range(each: Range, weights: np.ndarray, slopes: np.ndarray) -> Iterator[Entry]:
    away = weights - each.centre
    if np.isfinite(each.low).any():
        yield _nearest(f"min_{each.name}", away, each.low, away - each.low, np.maximum(slopes, 0))
    if np.isfinite(each.high).any():
        entry = _nearest(f"max_{each.name}", away, each.high, each.high - away, np.minimum(slopes, 0))
        yield entry._replace(low=-np.inf, high=entry.low)


def _entries(grid: Grid, answers: Answers) -> Iterator[Entry]:
    weights, rows = np.nan_to_num(answers.weights), places(grid.mandate)
    yield Entry("budget", weights.sum(axis=1), grid.budget, grid.budget, -answers.prices[:, 0])
    for _, part in grid.mandate:
        if isinstance(part, Sums) and part.shown and part.names:
            yield from _sums(grid, part, weights, answers.prices, rows)
        elif isinstance(part, RiskCap):
            cap = _by_cell(grid, part.limit, part.axis, 0)
            yield Entry(
                part.name, answers.volatility, -np.inf, cap, -answers.volatility_price, np.where(cap < np.inf, cap, 1)
            )
        elif isinstance(part, Gap):
            yield _gap(part, weights, answers.slopes)
        elif isinstance(part, Range) and part.name is not None:
            yield from _range(part, weights, answers.slopes)


def limit_table(grid: Grid, answers: Answers, *, by_cell: bool) -> pd.DataFrame:
    """A row for each cell and limit."""
    entries, cells = list(_entries(grid, answers)), len(answers.weights)

    def column(field: str) -> np.ndarray:
        return np.stack([np.broadcast_to(getattr(entry, field), cells) for entry in entries], axis=1, dtype=float)

    value = np.where(np.isnan(answers.weights[:, :1]), np.nan, column("value"))
    low, high, margin = column("low"), column("high"), BINDS * column("unit")
    binds = (np.abs(value - low) <= margin) | (np.abs(value - high) <= margin)
    price = np.where(np.isnan(value), np.nan, np.where(binds, column("price") + 0.0, 0))
    index = pd.Index([entry.name for entry in entries], name="limit")
    if by_cell:
        index = pd.MultiIndex.from_product([range(cells), index], names=["cell", "limit"])
    table = {"value": value, "low": low, "high": high, "binds": binds, "shadow_price": price}
    return pd.DataFrame({name: values.ravel() for name, values in table.items()}, index, copy=False)


def nearby(market: Market, grid: Grid, cell: int, weights: np.ndarray) -> Nearby | None:
    """Only for the limits that need the moments."""
    if not grid.levels.keys() & {"min_return", "max_volatility"}:
        return None
    market = market.scenario(grid.index["scenario"][cell])
    held, active = np.flatnonzero(weights), weights - (0 if grid.benchmark is None else grid.benchmark)
    if grid.mandate.risk_cap is None:
        return Nearby(market.mean[0, held], None)
    risk = type(market.risk)(*(part[0] for part in market.risk))
    return Nearby(market.mean[0, held], (np.asarray(risk.product(active))[held], *map(np.asarray, risk.restrict(held))))  # type: ignore[arg-type]
