"""What a file says of how its result came about: the `parameters` and the `data`."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.axis import Axis, for_each_level
from jaxrsmv.nested_axes import axes_in
from jaxrsmv.storage.plain import with_axes
from jaxrsmv.storage.records import as_list, record_of
from jaxrsmv.terms.term import ROLES

PARAMETERS = (
    "kappa", "epsilon", "phi", "max_assets", "bounds", "holdings", "omega", "confidence", "method", "t", "effort",
    "seed", "time_limit", "constraints", "trade_cost", "benchmark", "budget", "target_gap", "warm_start",
    "thorough", "goal", "rate", "costs",
)  # fmt: skip
DATA = (
    "files", "synthetic", "start", "end", "observations", "periods_per_year", "covariance", "factors", "reading",
    "notes",
)  # fmt: skip
# With the value of an asset that a mapping leaves out.
PER_ASSET = {"phi": np.nan, "holdings": 0.0, "omega": np.nan, "trade_cost": 0.0, "benchmark": 0.0}
UNBOUNDED = (-np.inf, np.inf)


def _by_name(value: Any, labels: pd.Index, names: list[str], fill: float) -> Any:
    """One value per asset as a Series over `names`. Anything else stays as it is."""
    if isinstance(value, Mapping) and all(np.ndim(each) == 0 and not isinstance(each, dict) for each in value.values()):
        value = pd.Series(dict(value), dtype=float)
    if isinstance(value, pd.Series):
        # Parameters that were loaded from a file are by name already.
        order = labels if value.index.isin(labels).all() else names
        return pd.Series(value.reindex(order, fill_value=fill).to_numpy(), names)
    is_vector = not hasattr(value, "_fields") and np.shape(value) == (len(names),)
    return pd.Series(np.asarray(value), names) if is_vector else value


def parameters_of(result: Any, labels: pd.Index, names: list[str], axes: Collection[str]) -> dict[str, Any]:
    def by_name(value: Any, fill: float) -> Any:
        return for_each_level(lambda level: level if axes_in(level) else _by_name(level, labels, names, fill))(value)

    def sides(bounds: Any) -> Any:
        given = [] if bounds is None else zip(bounds, UNBOUNDED, strict=True)
        return [edge if side is None else by_name(side, edge) for side, edge in given] or None

    parameters = dict.fromkeys(PARAMETERS) | result.parameters
    for name, fill in PER_ASSET.items():
        if name not in axes or isinstance(parameters[name], Axis):
            parameters[name] = by_name(parameters[name], fill)
    parameters["bounds"] = for_each_level(sides)(parameters["bounds"])
    for keyword in ROLES:
        parameters[keyword] = for_each_level(lambda terms: list(map(record_of, as_list(terms))) or None)(
            parameters[keyword]
        )
    return parameters


def data_of(result: Any) -> dict[str, Any]:
    return dict.fromkeys(DATA) | result.data


def restored(parameters: dict[str, Any]) -> dict[str, Any]:
    """As they were before they were saved. JSON has null where a bound is infinite, and no `Axis`."""

    def filled(side: Any, edge: float) -> Any:
        if isinstance(side, dict):
            return {name: filled(value, edge) for name, value in side.items()}
        if isinstance(side, Axis):
            return for_each_level(partial(filled, edge=edge))(side)
        return edge if side is None else side

    parameters = with_axes(parameters)
    if parameters.get("bounds") is None:
        return parameters
    return parameters | {
        "bounds": for_each_level(lambda pair: pair and tuple(map(filled, pair, UNBOUNDED)))(parameters["bounds"])
    }
