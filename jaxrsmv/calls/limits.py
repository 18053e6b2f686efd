"""The table of a result's limits: value, sides, whether each binds, and its shadow price."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.host.answers import Answers
from jaxrsmv.host.layout import scaled_rows
from jaxrsmv.results.solves import Nearby

# A limit binds if it is met to within this, in units of its largest coefficient.
BINDS = 1e-9


def limit_table(market: Market, grid: Grid, answers: Answers, *, by_cell: bool) -> pd.DataFrame:
    """A row for each cell and limit. A shadow price is the objective's derivative in the side that binds."""
    weights, prices, mandate = answers.weights, -answers.prices, grid.mandate
    cells, units, names = len(weights), scaled_rows(market, grid)[3], grid.row_names
    entries: list[tuple[Any, ...]] = [("budget", weights.sum(axis=1), grid.budget, grid.budget, prices[:, 0], 1.0)]
    if mandate.max_volatility is not None:
        prices, risk_price = prices[:, :-1], prices[:, -1]
    values = weights @ mandate.matrix.T
    for row, name in enumerate(names):
        entries.append((name, values[:, row], mandate.low[row], mandate.high[row], prices[:, 1 + row], units[row]))
    if mandate.min_return is not None:
        level, price = grid.value("min_return"), prices[:, 1 + len(names)]
        entries.append(("min_return", answers.expected_return, level, np.inf, price, units[-1]))
    if mandate.max_volatility is not None:
        cap = grid.value("max_volatility")
        unit = np.where(cap < np.inf, cap, 1)
        entries.append(("max_volatility", answers.volatility, -np.inf, cap, risk_price * unit, unit))
    if mandate.leverage is not None:
        entries.append(("max_leverage", np.abs(weights).sum(axis=1), -np.inf, mandate.leverage, prices[:, -3], 1.0))
    if mandate.turnover is not None:
        turnover = np.abs(weights - grid.rest).sum(axis=1)
        entries.append(("max_turnover", turnover, -np.inf, mandate.turnover, prices[:, -2], 1.0))
    if mandate.min_position is not None:
        tightest = np.argmin(np.where(weights != 0, np.abs(weights) - mandate.min_position, np.inf), axis=1)
        size = np.abs(weights[np.arange(cells), tightest])
        entries.append(("min_position", size, mandate.min_position[tightest], np.inf, prices[:, -1], 1.0))
    if "max_assets" in grid.levels:
        held = np.where(np.isnan(weights[:, 0]), np.nan, answers.cardinality)
        entries.append(("max_assets", held, -np.inf, grid.value("max_assets"), np.nan, 1.0))
    value, low, high, price, unit = (
        np.stack([np.broadcast_to(entry[field], cells) for entry in entries], axis=1).ravel().astype(float)
        for field in range(1, 6)
    )
    binds = (np.abs(value - low) <= BINDS * unit) | (np.abs(value - high) <= BINDS * unit)
    price = np.where(np.isnan(value), np.nan, np.where(binds, price / unit + 0.0, 0))
    index = pd.Index([entry[0] for entry in entries], name="limit")
    if by_cell:
        index = pd.MultiIndex.from_product([range(cells), index], names=["cell", "limit"])
    table = {"value": value, "low": low, "high": high, "binds": binds, "shadow_price": price}
    return pd.DataFrame(table, index, copy=False)


def nearby(market: Market, grid: Grid, weights: np.ndarray) -> Nearby | None:
    """Only for the limits that need the moments."""
    if grid.mandate.min_return is None and grid.mandate.max_volatility is None:
        return None
    held, active = np.flatnonzero(weights), weights - (0 if grid.benchmark is None else grid.benchmark)
    if grid.mandate.max_volatility is None:
        return Nearby(market.mean[0, held], None)
    risk = type(market.risk)(*(part[0] for part in market.risk))
    return Nearby(market.mean[0, held], (np.asarray(risk.product(active))[held], *map(np.asarray, risk.restrict(held))))  # type: ignore[arg-type]
