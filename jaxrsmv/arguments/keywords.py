"""Which keywords of the model may hold tables, and how each is read."""

from dataclasses import replace
from typing import Any

import pandas as pd

from jaxrsmv.arguments.frames import by_asset, labelled, risk
from jaxrsmv.constraints import Groups, Linear, MinPosition
from jaxrsmv.model.mandate import listed


def _limit(limit: Any, assets: pd.Index | None) -> Any:
    if isinstance(limit, MinPosition):
        return MinPosition(by_asset(limit.size, assets))
    if not isinstance(limit, Linear | Groups):
        return limit
    limit = replace(limit, low=by_asset(limit.low), high=by_asset(limit.high))
    if isinstance(limit, Groups):
        return replace(limit, membership=by_asset(limit.membership, assets))
    return replace(limit, coefficients=labelled(limit.coefficients, assets))


def _omega(value: Any, assets: pd.Index | None) -> Any:
    value = risk(value, assets)
    return by_asset(value) if isinstance(value, pd.DataFrame) and min(value.shape) == 1 < value.size else value


def read_tables(model: dict[str, Any], assets: pd.Index | None, *, listable: bool) -> dict[str, Any]:
    """The keywords of `solve` or `sweep` with their tables read, and their limits as a list."""
    readers = {
        "phi": labelled if listable else by_asset,
        "holdings": by_asset,
        "trade_cost": by_asset,
        "benchmark": by_asset,
        "omega": _omega,
        "bounds": lambda sides, _: (
            type(sides)(by_asset(side, assets) for side in sides) if type(sides) in (list, tuple) else sides
        ),
        "constraints": lambda limits, _: [_limit(limit, assets) for limit in listed(limits)],
    }
    return model | {name: read(model[name], assets) for name, read in readers.items() if model.get(name) is not None}
