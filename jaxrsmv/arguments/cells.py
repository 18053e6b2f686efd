"""Read parameters and limits, and lay them out as cells."""

import warnings
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.holdings import read_holdings, weights_by_asset
from jaxrsmv.arguments.labels import Assets, as_pandas, labels_of, numbers
from jaxrsmv.arguments.mandate import read_mandate, sizes
from jaxrsmv.arguments.moments import Market
from jaxrsmv.errors import InputError
from jaxrsmv.methods import GOALS
from jaxrsmv.model.mandate import AXIS_LIMITS, Mandate
from jaxrsmv.sizes import MAX_GRID_CELLS, MAX_GRID_WEIGHTS

AXES = ("scenario", "kappa", "epsilon", "phi", "max_assets", *AXIS_LIMITS)


@dataclass(frozen=True)
class ByCell:
    """Holdings that differ by cell, as a backtest's do."""

    rows: np.ndarray


@dataclass(frozen=True)
class Grid:
    """`levels[name][index[name]]` is a parameter's value in every cell; `axes` has those that were given as lists."""

    axes: dict[str, np.ndarray]
    levels: dict[str, np.ndarray]
    index: dict[str, np.ndarray]
    low: np.ndarray | None
    high: np.ndarray | None
    holdings: np.ndarray | None  # by asset, or by cell and asset
    budget: float
    benchmark: np.ndarray | None
    trade_cost: np.ndarray | None
    mandate: Mandate
    row_names: list[str]
    goal: str
    rate: float

    @property
    def cells(self) -> int:
        return len(self.index["kappa"])

    @property
    def holdings_vary(self) -> bool:
        return self.holdings is not None and self.holdings.ndim == 2

    @property
    def rest(self) -> np.ndarray | float:
        return 0.0 if self.holdings is None else self.holdings

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    def value(self, name: str, cells: np.ndarray | int | slice = slice(None)) -> Any:
        return self.levels[name][self.index[name][cells]]


def parameter(name: str, value: Any, *, listable: bool, positive: bool = False) -> np.ndarray:
    array = numbers(name, value)
    if array.ndim > listable or array.size == 0:
        remedy = "one number or a list of numbers" if listable else "one number; sweep takes lists of parameters"
        raise InputError(f"{name} has shape {array.shape}. Give {remedy}.")
    faulty = ~np.isfinite(array) | (array <= 0 if positive else array < 0)
    if faulty.any():
        rule = "above 0" if positive else "of at least 0, not a negative one"
        raise InputError(f"{name} is {array[faulty].flat[0]}. Give a finite number {rule}.")
    return array


def _costs(phi: Any, assets: Assets, listable: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """Levels x assets, and the values of the axis if phi has one."""
    labels, phi = labels_of(phi), as_pandas(phi)
    by_name = labels is not None and not isinstance(labels, pd.RangeIndex)
    dimensions = numbers("phi", phi).ndim
    if dimensions == 0 or (dimensions == 1 and listable and not by_name):
        given = parameter("phi", phi, listable=True)
        return np.broadcast_to(given.reshape(-1, 1), (given.size, assets.size)), given if dimensions else None
    listed = listable and dimensions == 2
    table = assets.aligned("phi", phi) if listed else assets.vector("phi", phi)[None]
    if table.shape[1] != assets.size or not len(table):
        raise InputError(f"phi has shape {table.shape}. Give one row of {assets.size} costs for each level.")
    faulty = (~np.isfinite(table) | (table < 0)).any(axis=0)
    assets.refuse(faulty, "phi is negative, NaN or infinite", "Give finite costs of at least 0")
    return table, table if listed else None


def read_bounds(bounds: Any, assets: Assets) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    if bounds is None:
        return None, None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise InputError(
            "bounds is not a pair. Give (low, high), each a number, an array or a mapping by name. "
            "For a pair for each asset, pass list(zip(*pairs))."
        )
    if assets.size == 2 and isinstance(bounds, list) and all(isinstance(side, tuple) for side in bounds):
        warnings.warn(
            f"bounds is read as the two lows {bounds[0]} and the two highs {bounds[1]}. If it is a (low, high) "
            "pair for each asset, pass tuple(zip(*bounds)).",
            stacklevel=5,
        )
    low, high = (
        assets.vector(f"bounds ({name})", edge if side is None else side, default=edge)
        for name, side, edge in zip(("low", "high"), bounds, (-np.inf, np.inf), strict=True)
    )
    assets.refuse(np.isnan(low) | np.isnan(high), "bounds is NaN", "Write inf or -inf for no bound")
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    assets.refuse(empty, "bounds is infeasible: no weight lies between low and high", "Give (low, high) in that order")
    return (low, high) if np.isfinite(low).any() or np.isfinite(high).any() else (None, None)


def infeasibility(grid: Grid, cap: int, assets: Assets) -> str | None:
    """Why no portfolio of at most `cap` assets fits the box and meets the budget, or None if one does."""
    low, high, budget = grid.low, grid.high, grid.budget
    if low is None or high is None:
        return None
    forced, slack = (low > 0) | (high < 0), np.finfo(float).eps * assets.size * max(1, abs(budget))
    if forced.sum() > cap:
        return (
            f"bounds and max_assets are infeasible: the bounds force in {assets.name(forced)}, "
            f"but max_assets is {cap}. Raise max_assets, or let those bounds include 0."
        )
    spare = cap - int(forced.sum())
    most = high[forced].sum() + np.sort(high[~forced])[::-1][:spare].sum()
    least = low[forced].sum() + np.sort(low[~forced])[:spare].sum()
    subject = (
        f"bounds and max_assets are infeasible: {cap}"
        if cap < assets.size
        else f"bounds is infeasible: all {assets.size}"
    )
    also = " or max_assets" * (cap < assets.size)
    if most < budget - slack:
        return (
            f"{subject} assets at their upper bounds sum to {most:.10g}, not {budget:g}. Raise the upper bounds{also}."
        )
    if least > budget + slack:
        return f"{subject} assets at their lower bounds sum to {least:.10g}, more than {budget:g}. Reduce them."
    return None


def _aversions(goal: Any, given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What stands in for kappa and epsilon where they play no part."""
    if not isinstance(goal, str) or goal not in GOALS:
        raise InputError(f"goal is {goal!r}. Choose one of {', '.join(GOALS)}.")
    if goal == "sharpe" and (listed := [name for name, values in given.items() if values.ndim]):
        raise InputError(f"{listed[0]} is a list, but it plays no part in goal 'sharpe'. Leave it out.")
    return dict.fromkeys(given, np.zeros(())) if goal == "sharpe" else {}


def _rate(rate: Any) -> float:
    value = numbers("rate", rate)
    if value.ndim or not -1 < value < 1:
        raise InputError(f"rate is {rate}. Give one number, as a fraction per period: 3% a year is 0.03 / 252 a day.")
    return float(value)


def read_grid(
    market: Market,
    *,
    listable: bool,
    kappa: Any = 1.0,
    epsilon: Any = 1.0,
    phi: Any = 1e-3,
    bounds: Any = None,
    max_assets: Any = None,
    holdings: Any = None,
    constraints: Any = None,
    trade_cost: Any = None,
    benchmark: Any = None,
    budget: Any = 1.0,
    goal: Any = "utility",
    rate: Any = 0.0,
) -> Grid:
    assets = market.assets
    costs, phi_axis = _costs(phi, assets, listable)
    given = {"kappa": parameter("kappa", kappa, listable=listable)}
    given["epsilon"] = parameter("epsilon", epsilon, listable=listable)
    given |= _aversions(goal, given)
    if max_assets is not None:
        caps = parameter("max_assets", max_assets, listable=listable, positive=True)
        if (caps % 1).any():
            raise InputError(f"max_assets is {caps[caps % 1 != 0].flat[0]}. Give a whole number of assets.")
        given["max_assets"] = np.minimum(caps, 2**62).astype(np.int64)
    mandate, row_names = read_mandate(constraints, assets, listable=listable)
    given |= {name: np.asarray(level) for name in AXIS_LIMITS if (level := getattr(mandate, name)) is not None}
    scenarios = None if market.scenarios is None else np.asarray(market.scenarios)
    listed = {name: values for name, values in given.items() if values.ndim} | {"scenario": scenarios, "phi": phi_axis}
    axes = {name: values for name in AXES if (values := listed.get(name)) is not None}
    lengths = [len(axes[name]) if name in axes else 1 for name in AXES]
    if prod(lengths) > MAX_GRID_CELLS or prod(lengths) * assets.size > MAX_GRID_WEIGHTS:
        raise InputError(
            f"The grid has {prod(lengths):,} cells of {assets.size:,} assets; the limits are {MAX_GRID_CELLS:,} "
            f"cells and {MAX_GRID_WEIGHTS:,} weights. Use a coarser grid, or sweep it in parts."
        )
    levels = {name: np.atleast_1d(values) for name, values in given.items()} | {"phi": costs}
    index = dict(zip(AXES, np.indices(lengths, np.int32).reshape(len(AXES), -1), strict=True))
    (low, high), total = read_bounds(bounds, assets), numbers("budget", budget)
    if total.ndim or not np.isfinite(total):
        raise InputError(f"budget is {budget}. Give one finite number: 1 to be fully invested, 0 for market neutral.")
    if holdings is not None:
        least = mandate.min_position
        edges = [edge for edge in (low, high, least, None if least is None else -least) if edge is not None]
        read = partial(read_holdings, assets=assets, budget=float(total), edges=edges)
        holdings = np.array([read(row) for row in holdings.rows]) if isinstance(holdings, ByCell) else read(holdings)
    if benchmark is not None:
        remedy = "Correct the names, or leave them out and scale the rest up"
        benchmark = weights_by_asset("benchmark", benchmark, assets, remedy)
    trade_cost = None if trade_cost is None else sizes("trade_cost", trade_cost, assets)
    trade_cost = trade_cost if trade_cost is not None and trade_cost.any() else None
    limits = low, high, holdings, float(total), benchmark, trade_cost, mandate, row_names
    return Grid(axes, levels, index, *limits, goal, _rate(rate))
