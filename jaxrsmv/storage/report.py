"""A solve or a sweep with what produced it, in the one shape that the table and every stored format are made from."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.storage.origin import data_of, parameters_of
from jaxrsmv.storage.plain import UNLABELLED, preamble, spell_labels, storable

FIGURES = {
    "status": str, "converged": bool, "objective": float, "cardinality": int, "expected_return": float,
    "volatility": float, "leverage": float, "lower_bound": float, "gap": float, "annual_return": float,
    "annual_volatility": float, "relative_gap": float, "t_used": float, "sharpe_ratio": float,
    "total_volatility": float, "tracking_error": float, "cause": str,
}  # fmt: skip
BY_ASSET = ("weights", "trades", "worst_case_mean")
LIMIT_COLUMNS = {"value": float, "low": float, "high": float, "binds": bool, "shadow_price": float}
# An axis of costs per asset has no one number for a cell, so cells give the number of their level under this name.
PHI_LEVEL = "phi_level"


@dataclass(frozen=True, kw_only=True)
class Report:
    """A solve is a grid with no axes."""

    command: str
    assets: list[str]
    asset_type: str  # of the labels that `assets` spells
    axes: dict[str, np.ndarray]
    figures: dict[str, np.ndarray]  # each of the grid's shape
    by_asset: dict[str, np.ndarray]  # the same, with assets last
    limits: pd.DataFrame  # as `limit_table` makes it
    history: np.ndarray
    parameters: dict[str, Any]
    data: dict[str, Any]

    def cells(self) -> pd.DataFrame:
        """One row per cell: its place on the axes, then its figures."""
        labels = headed_places(self.axes, {*FIGURES, *BY_ASSET, "limits"})
        return pd.DataFrame(labels | {name: values.ravel() for name, values in self.figures.items()})

    def preamble(self) -> dict[str, Any]:
        return preamble(self.command, self.parameters, self.data) | {"asset_type": self.asset_type}


def places(axes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every cell's value on each axis. The last axis varies fastest."""
    positions = (mesh.ravel() for mesh in np.indices([len(values) for values in axes.values()]))
    return dict(
        (name, values[index]) if values.ndim == 1 else (PHI_LEVEL, index)
        for (name, values), index in zip(axes.items(), positions, strict=True)
    )


def headings(names: Iterable[str], taken: Container[str]) -> list[str]:
    """For the columns of these axes, beside others that keep their names."""
    return [f"{name}_level" if name in taken else name for name in names]


def headed_places(axes: Mapping[str, np.ndarray], taken: Container[str]) -> dict[str, np.ndarray]:
    labels = places(axes)
    return dict(zip(headings(labels, taken), labels.values(), strict=True))


def limit_table(rows: Any = ()) -> pd.DataFrame:
    """A row for each limit of each cell, from records or columns. A side that is missing is infinite."""
    table = pd.DataFrame(rows, columns=["cell", "limit", *LIMIT_COLUMNS]).astype({"cell": int} | LIMIT_COLUMNS)
    return table.fillna({"low": -np.inf, "high": np.inf}).assign(limit=[str(name) for name in table["limit"]])


def report_of(result: Any) -> Report:
    """From a `Result` or a `SweepResult`."""
    is_grid, weights = hasattr(result, "axes"), np.asarray(result.weights)
    given = result.assets if is_grid else getattr(result.weights, "index", None)
    labels = pd.RangeIndex(weights.shape[-1]) if given is None else given
    names, kind = spell_labels(labels)
    axes, data = result.axes if is_grid else {}, data_of(result)
    parameters = parameters_of(result, labels, names, axes)

    periods = data["periods_per_year"] or math.nan
    derived = {
        "annual_return": result.expected_return * periods,
        "annual_volatility": result.volatility * math.sqrt(periods),
        "t_used": result.t,
    }
    figures = {name: derived[name] if name in derived else getattr(result, name) for name in FIGURES}
    if not np.any(figures["cause"] != ""):
        del figures["cause"]
    by_asset = {field: np.asarray(getattr(result, field)) for field in BY_ASSET}
    from_cash = parameters["holdings"] is None and np.array_equal(by_asset["trades"], weights, equal_nan=True)
    if from_cash or (np.isnan(by_asset["trades"]).all() and not np.isnan(weights).all()):  # as loaded without them
        del by_asset["trades"]
    limits = result.limits if is_grid else pd.concat({0: result.limits})
    return Report(
        command="sweep" if is_grid else "solve",
        assets=names,
        asset_type=UNLABELLED if given is None else kind,
        axes=axes,
        figures={name: storable(values) for name, values in figures.items()},
        by_asset=by_asset,
        limits=limit_table(limits.rename_axis(["cell", "limit"]).reset_index()),
        history=np.empty(0) if is_grid else result.history,
        parameters=parameters,
        data=data,
    )
