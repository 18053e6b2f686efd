"""From finished sheets to a result. A block keeps what a result needs of its sheet, and lets the market go."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.arguments.axes import Axes, Place
from jaxrsmv.arguments.cells import Part
from jaxrsmv.arguments.labels import Assets
from jaxrsmv.calls.sheet import Sheet
from jaxrsmv.errors import InputError
from jaxrsmv.figures.limits import limit_table, nearby
from jaxrsmv.figures.volatility import total_volatility
from jaxrsmv.results.solves import FIGURES, LATER_FIGURES, Nearby, Result, SweepResult
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.sharpe.ratios import excess, paid
from jaxrsmv.status import Status

STATUS_NAMES = np.array([status.name.lower() for status in Status])
# A sweep keeps the moments by which `orders` checks a cell's return and risk until they have this many numbers.
NEARBY_NUMBERS = 2**24


def figures(part: Part, answers: Answers) -> dict[str, np.ndarray]:
    market, grid = part
    cells = np.arange(grid.cells)
    fixed, proportional = paid(grid, cells, answers.weights)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.maximum(np.abs(answers.objective), fixed * (grid.goal == "utility"))
        share = np.where(answers.gap == 0, 0, answers.gap / size)
        ratio = excess(market, grid, cells, answers.expected_return, fixed + proportional) / answers.volatility
    found = {name: getattr(answers, name) for name in (*FIGURES, "t")}
    found["total_volatility"] = total_volatility(market, grid, answers.weights, answers.volatility)
    return found | {"status": STATUS_NAMES[answers.status], "relative_gap": share, "sharpe_ratio": ratio}


def result_of(part: Part, answers: Answers, parameters: dict[str, Any]) -> Result:
    """For a grid of one cell."""
    market, grid = part
    weights, labels = answers.weights[0], market.assets.labels
    history = answers.history[0] if answers.history.size else answers.objective
    per_asset = {"weights": weights, "worst_case_mean": answers.worst_case_mean[0], "trades": weights - grid.rest}
    if labels is not None:
        per_asset = {name: pd.Series(values, labels, name=name) for name, values in per_asset.items()}
    return Result(
        **per_asset,
        **{name: values.item() for name, values in figures(part, answers).items()},
        history=history[~np.isnan(history)],
        limits=limit_table(grid, answers, by_cell=False),
        parameters=parameters,
        _nearby=nearby(market, grid, 0, weights),
    )


class Block(NamedTuple):
    """The cells at one place on the outer axes. A part that was refused has no fields."""

    place: Place
    fields: dict[str, np.ndarray]
    limits: pd.DataFrame | None = None
    holdings: np.ndarray | float = 0.0
    causes: dict[int, str] | None = None
    nearby: dict[int, Nearby] | None = None
    refusal: InputError | None = None


class Blocks(list[Block]):
    def __init__(self) -> None:
        self._room = NEARBY_NUMBERS

    def refuse(self, place: Place, refusal: InputError) -> None:
        self.append(Block(place, {}, refusal=refusal.with_traceback(None)))

    def add(self, place: Place, sheet: Sheet) -> None:
        if sheet.refusal is not None:
            return self.refuse(place, sheet.refusal)
        (market, grid), answers, kept = sheet.part, sheet.answers, dict[int, Nearby]()
        for cell in np.flatnonzero(np.isfinite(answers.leverage)).tolist():
            if self._room <= 0 or (moments := nearby(market, grid, cell, answers.weights[cell])) is None:
                break
            kept[cell] = moments
            self._room -= moments.mean.size + sum(part.size for part in moments.risk or ())
        fields = figures(sheet.part, answers) | {"weights": answers.weights, "worst_case_mean": answers.worst_case_mean}
        self.append(Block(place, fields, limit_table(grid, answers, by_cell=True), grid.rest, sheet.causes, kept))


def _gathered(axes: Axes, blocks: Sequence[Block], size: int) -> dict[str, np.ndarray]:
    """With a row for each cell. Those of no block were interrupted."""
    count = prod(axes.shape)
    if len(blocks) == 1 and blocks[0].fields and np.array_equal(axes.cells(blocks[0].place), np.arange(count)):
        return blocks[0].fields
    fields = {name: np.full(count, np.nan) for name in (*FIGURES, *LATER_FIGURES, "t")}
    fields |= {name: np.full((count, size), np.nan) for name in ("weights", "worst_case_mean")}
    fields["status"] = STATUS_NAMES[np.full(count, Status.INTERRUPTED)]
    fields |= {"cardinality": np.zeros(count, np.int32), "converged": np.zeros(count, bool)}
    for block in blocks:
        cells = axes.cells(block.place)
        for name, values in block.fields.items():
            fields[name][cells] = values
        if block.refusal is not None:
            fields["status"][cells] = STATUS_NAMES[block.refusal._status]
    return fields


def _limits(axes: Axes, blocks: Sequence[Block]) -> pd.DataFrame:
    tables = []
    for block in blocks:
        if block.limits is not None:
            numbers = axes.cells(block.place)[block.limits.index.levels[0]]
            tables.append(block.limits.set_axis(block.limits.index.set_levels(numbers, level="cell")))
    table = pd.concat(tables) if len(tables) > 1 else tables[0]
    cells = table.index.get_level_values("cell")
    return table if cells.is_monotonic_increasing else table.iloc[np.argsort(cells, kind="stable")]


def _holdings(axes: Axes, blocks: Sequence[Block], size: int) -> np.ndarray | float:
    """By asset if all cells have the same."""
    solved = [block for block in blocks if block.fields]
    if all(np.ndim(block.holdings) < 2 and np.array_equal(block.holdings, solved[0].holdings) for block in solved):
        return solved[0].holdings
    holdings = np.zeros((prod(axes.shape), size))
    for block in solved:
        holdings[axes.cells(block.place)] = block.holdings
    return holdings.reshape(*axes.shape, size)


def causes_of(axes: Axes, blocks: Sequence[Block]) -> list[str]:
    """For a warning: each with its place on the outer axes."""
    causes = []
    for block in sorted(blocks, key=lambda block: tuple(block.place.values())):
        own = [str(block.refusal)] if block.refusal else dict.fromkeys((block.causes or {}).values())
        causes += [f"For {axes.spelled(block.place)}: {cause}" if block.place else cause for cause in own]
    return causes


def sweep_result(axes: Axes, blocks: Sequence[Block], assets: Assets, parameters: dict[str, Any]) -> SweepResult:
    """Some block has fields."""
    fields: dict[str, Any] = dict(_gathered(axes, blocks, assets.size))
    fields["cause"], kept = np.full(prod(axes.shape), "", object), dict[int, Nearby]()
    for block in blocks:
        cells = axes.cells(block.place)
        if block.refusal is not None:
            fields["cause"][cells] = str(block.refusal)
        for cell, cause in (block.causes or {}).items():
            fields["cause"][cells[cell]] = cause
        kept |= {int(cells[cell]): moments for cell, moments in (block.nearby or {}).items()}
    return SweepResult(
        axes=dict(axes.labels),
        assets=assets.labels,
        parameters=parameters,
        limits=_limits(axes, blocks),
        _holdings=_holdings(axes, blocks, assets.size),
        _nearby=kept,
        **{name: values.reshape(axes.shape + values.shape[1:]) for name, values in fields.items()},
    )
