"""Read parameters and limits, and lay them out as cells."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets, as_pandas, labels_of, numbers
from jaxrsmv.arguments.moments import Market
from jaxrsmv.errors import InputError
from jaxrsmv.sizes import MAX_GRID_CELLS, MAX_GRID_WEIGHTS

AXES = ("scenario", "kappa", "epsilon", "phi", "max_assets")


@dataclass(frozen=True)
class Grid:
    """`levels[name][index[name]]` is a parameter's value in every cell; `axes` has those that were given as lists."""

    axes: dict[str, np.ndarray]
    levels: dict[str, np.ndarray]
    index: dict[str, np.ndarray]
    low: np.ndarray | None
    high: np.ndarray | None
    holdings: np.ndarray | None

    @property
    def cells(self) -> int:
        return len(self.index["kappa"])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())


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


def _box(bounds: Any, assets: Assets) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    if bounds is None:
        return None, None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise InputError("bounds is not a pair. Give (low, high), each a number, an array or a mapping by name.")
    low, high = (
        assets.vector(f"bounds ({name})", edge if side is None else side, default=edge)
        for name, side, edge in zip(("low", "high"), bounds, (-np.inf, np.inf), strict=True)
    )
    assets.refuse(np.isnan(low) | np.isnan(high), "bounds is NaN", "Write inf or -inf for no bound")
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    assets.refuse(empty, "bounds is infeasible: no weight lies between low and high", "Give (low, high) in that order")
    return (low, high) if np.isfinite(low).any() or np.isfinite(high).any() else (None, None)


def infeasibility(low: np.ndarray | None, high: np.ndarray | None, cap: int, assets: Assets) -> str | None:
    """Why no portfolio of at most `cap` assets fits the box and sums to one, or None if one does."""
    if low is None or high is None:
        return None
    forced, slack = (low > 0) | (high < 0), np.finfo(float).eps * assets.size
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
    if most < 1 - slack:
        return f"{subject} assets at their upper bounds sum to {most:.10g}, not 1. Raise the upper bounds{also}."
    if least > 1 + slack:
        return f"{subject} assets at their lower bounds sum to {least:.10g}, more than 1. Reduce the lower bounds."
    return None


def read_grid(
    market: Market, kappa: Any, epsilon: Any, phi: Any, bounds: Any, max_assets: Any, holdings: Any, *, listable: bool
) -> Grid:
    assets = market.assets
    costs, phi_axis = _costs(phi, assets, listable)
    given = {"kappa": parameter("kappa", kappa, listable=listable)}
    given["epsilon"] = parameter("epsilon", epsilon, listable=listable)
    if max_assets is not None:
        caps = parameter("max_assets", max_assets, listable=listable, positive=True)
        if (caps % 1).any():
            raise InputError(f"max_assets is {caps[caps % 1 != 0].flat[0]}. Give a whole number of assets.")
        given["max_assets"] = np.minimum(caps, 2**62).astype(np.int64)
    scenarios = None if market.scenarios is None else np.asarray(market.scenarios)
    listed = {name: values for name, values in given.items() if values.ndim} | {"scenario": scenarios, "phi": phi_axis}
    axes = {name: values for name in AXES if (values := listed.get(name)) is not None}
    lengths = [len(axes[name]) if name in axes else 1 for name in AXES]
    if prod(lengths) > MAX_GRID_CELLS or prod(lengths) * assets.size > MAX_GRID_WEIGHTS:
        raise InputError(
            f"The grid has {prod(lengths):,} cells of {assets.size:,} assets; the limits are {MAX_GRID_CELLS:,} "
            f"cells and {MAX_GRID_WEIGHTS:,} weights. Use a coarser grid, or sweep it in parts."
        )
    if holdings is not None:
        holdings = assets.vector("holdings", holdings, default=0.0, scalar=False)
        assets.refuse(~np.isfinite(holdings), "holdings is NaN or infinite", "Write 0 for an asset that is not held")
    levels = {name: np.atleast_1d(values) for name, values in given.items()} | {"phi": costs}
    index = dict(zip(AXES, np.indices(lengths, np.int32).reshape(len(AXES), -1), strict=True))
    low, high = _box(bounds, assets)
    return Grid(axes, levels, index, low, high, holdings)
