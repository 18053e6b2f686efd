"""What a file says of how its result came about: the `parameters` and the `data`."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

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
    parameters = dict.fromkeys(PARAMETERS) | result.parameters
    for name, fill in PER_ASSET.items():
        if name not in axes:
            parameters[name] = _by_name(parameters[name], labels, names, fill)
    if parameters["bounds"] is not None:
        sides = zip(parameters["bounds"], UNBOUNDED, strict=True)
        parameters["bounds"] = [edge if side is None else _by_name(side, labels, names, edge) for side, edge in sides]
    for keyword in ROLES:
        parameters[keyword] = list(map(record_of, as_list(parameters[keyword]))) or None
    return parameters


def data_of(result: Any) -> dict[str, Any]:
    return dict.fromkeys(DATA) | result.data


def with_infinite_bounds(parameters: dict[str, Any]) -> dict[str, Any]:
    """JSON has null where a bound is infinite."""

    def filled(side: Any, edge: float) -> Any:
        if isinstance(side, dict):
            return {name: filled(value, edge) for name, value in side.items()}
        return edge if side is None else side

    bounds = parameters.get("bounds")
    return parameters if bounds is None else parameters | {"bounds": tuple(map(filled, bounds, UNBOUNDED))}
