"""From the limits that a result records to the form of `limits`. Nothing else here knows a limit by name."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.cells import read_bounds
from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.mandate import read_mandate
from jaxrsmv.errors import InputError
from jaxrsmv.model.mandate import KINDS, Mandate
from jaxrsmv.results.solves import Nearby, Result
from jaxrsmv.storage.plain import spell_labels
from jaxrsmv.trading.limits import Allowed, Convex, Limits, Rows, one_row

# A weight that is computed from shares and prices may miss an edge by this much.
ROUNDING = 1e-13


def _as_given(value: Any) -> Any:
    """A parameter as `solve` takes it. One that was loaded from a file has dicts for tables and for limits."""
    if isinstance(value, list | tuple):
        return [_as_given(each) for each in value]
    if not isinstance(value, dict) or not value:
        return value
    if kind := {each.__name__: each for each in KINDS}.get(str(value.get("kind"))):
        return kind(**{each.name: _as_given(value.get(each.name)) for each in fields(kind)})
    return pd.DataFrame(value) if all(isinstance(each, dict) for each in value.values()) else value


def _read(reader: Callable[[Any, Assets], Any], value: Any, assets: Assets) -> Any:
    """None if a file did not keep the value. Files spell all labels as text."""
    with suppress(InputError):
        return reader(value, assets)
    with suppress(InputError):
        return reader(value, Assets(assets.size, pd.Index(spell_labels(assets.index)[0])))
    return None


def _mandate(result: Result, assets: Assets) -> tuple[Mandate, list[str], list[str]]:
    """The constraints that can be read, the names of their rows, and the names of the others."""
    given = _as_given(result.parameters.get("constraints") or [])
    given = given if isinstance(given, list) else [given]
    reader = partial(read_mandate, listable=False)
    lost = [limit for limit in given if _read(reader, limit, assets) is None]
    mandate, names = _read(reader, [limit for limit in given if limit not in lost], assets)
    return mandate, names, [getattr(limit, "name", None) or type(limit).__name__ for limit in lost]


def _risk(nearby: Nearby, solved: np.ndarray, volatility: float, x: np.ndarray) -> tuple[float, np.ndarray]:
    """The volatility at x, which holds no other assets than the `solved` weights do, and its gradient."""
    held = solved != 0
    added, exposure = nearby.risk_after((x - solved)[held])
    value = float(np.sqrt(max(volatility**2 + added, 0)))
    gradient = np.zeros(len(x))
    gradient[held] = exposure / (value or 1)
    return value, gradient


def limits_of(result: Result, assets: Assets) -> Limits:
    """All but two: what rounding leaves of the budget is cash, and it adds no name to those of `max_assets`."""
    mandate, names, unknown = _mandate(result, assets)
    solved = np.asarray(result.weights)
    holdings = solved - np.asarray(result.trades)
    ones = np.ones(assets.size)
    nearby = result._nearby

    allowed = []
    box = _read(read_bounds, _as_given(result.parameters.get("bounds")), assets)
    if box is None:
        unknown.append("the bounds")
    elif box[0] is not None:
        allowed.append(Allowed("the bounds", lambda x: (x >= box[0] - ROUNDING) & (x <= box[1] + ROUNDING)))
    if (least := mandate.min_position) is not None:
        allowed.append(Allowed("the MinPosition", lambda x: (x == 0) | (np.abs(x) >= least - ROUNDING)))

    rows = [Rows(names, mandate.matrix, np.positive, mandate.low, mandate.high)]
    if mandate.leverage is not None:
        rows.append(one_row("max_leverage", ones, np.abs, high=mandate.leverage))
    if mandate.turnover is not None:
        rows.append(one_row("max_turnover", ones, lambda x: np.abs(x - holdings), high=mandate.turnover))

    convex = []
    if nearby is None:
        unknown += [name for name in ("min_return", "max_volatility") if getattr(mandate, name) is not None]
    if nearby is not None and mandate.min_return is not None:
        mean = np.zeros(assets.size)
        mean[solved != 0] = nearby.mean
        rows.append(one_row("min_return", mean, np.positive, low=mandate.min_return))
    if nearby is not None and mandate.max_volatility is not None:
        name = "max_volatility" if result.parameters.get("benchmark") is None else "the cap on tracking error"
        convex.append(Convex(name, partial(_risk, nearby, solved, result.volatility), float(mandate.max_volatility)))
    return Limits(rows, allowed, convex, unknown)
