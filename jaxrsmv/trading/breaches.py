"""Which limits of a result its weights break once they are rounded."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.mandate import read_mandate
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.model.mandate import KINDS
from jaxrsmv.results.solves import Result

# Less than this is no breach.
SLACK = 1e-9


def _as_given(value: Any) -> Any:
    """A parameter as `solve` takes it. One that was loaded from a file has dicts for tables and for limits."""
    if isinstance(value, list | tuple):
        return [_as_given(each) for each in value]
    if isinstance(value, dict) and (kind := {each.__name__: each for each in KINDS}.get(str(value.get("kind")))):
        return kind(**{each.name: _as_given(value.get(each.name)) for each in fields(kind)})
    return (
        pd.DataFrame(value)
        if isinstance(value, dict) and all(isinstance(each, dict) for each in value.values())
        else value
    )


def _values(result: Result, x: np.ndarray, given: np.ndarray) -> dict[str, float]:
    """Those of the limits in a result's table that need no parameters."""
    values = {"max_leverage": np.abs(x).sum(), "max_turnover": np.abs(x - given + np.asarray(result.trades)).sum()}
    if (nearby := result._nearby) is not None:
        change = (x - given)[given != 0]
        values["min_return"] = result.expected_return + nearby.mean @ change
        if nearby.risk is not None:
            values["max_volatility"] = np.sqrt(max(result.volatility**2 + nearby.added_variance(change), 0))
    return values


def breaches(result: Result, assets: Assets, x: np.ndarray) -> Iterator[str]:
    """Sentences. The budget is left out, since what rounding leaves over is cash."""
    values, broken, unknown = _values(result, x, np.asarray(result.weights)), [], []
    try:
        mandate, names = read_mandate(_as_given(result.parameters.get("constraints")), assets, listable=False)
        values |= dict(zip(names, mandate.matrix @ x, strict=True))
        if mandate.min_position is not None:
            small, values["min_position"] = (x != 0) & (np.abs(x) < mandate.min_position - SLACK), np.inf
            broken += [f"MinPosition for {assets.name(small)}"] * bool(small.any())
    except InputError:
        pass
    try:
        sides = zip(_as_given(result.parameters.get("bounds") or (None, None)), (-np.inf, np.inf), strict=True)
        low, high = (assets.vector("bounds", edge if side is None else side, default=edge) for side, edge in sides)
        outside = (x < low - SLACK) | (x > high + SLACK)
        broken += [f"the bounds of {assets.name(outside)}"] * bool(outside.any())
    except InputError:
        unknown.append("the bounds")
    for name, limit in result.limits.drop(["budget", "max_assets"], errors="ignore").iterrows():
        side = np.clip(value := values.get(str(name), np.nan), limit.low, limit.high)
        if np.isnan(value):
            unknown.append(str(name))
        elif value != side and abs(value - side) > SLACK * min(abs(side) or 1, 1):
            broken.append(f"{name} ({value:.6g}, where the limit is {side:.6g})")
    if broken:
        yield f"Rounding to whole lots breaks {name_some(broken)}. Solve with tighter limits, or invest more."
    if unknown:
        yield f"The rounded weights were not checked against {name_some(unknown)}: a saved result lacks the data."
