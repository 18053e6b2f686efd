"""Which keywords of the model may hold tables, and how each is read."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from jaxrsmv.arguments.axes import Listed
from jaxrsmv.arguments.frames import by_asset, labelled, risk
from jaxrsmv.axis import for_each_level
from jaxrsmv.terms.registry import listed
from jaxrsmv.terms.term import Cost, Holds, Limit, Term


def _term(term: Term, assets: pd.Index | None) -> Term:
    per_asset = partial(by_asset, assets=assets)
    readers: dict[Holds, Callable[[Any], Any]] = {
        Holds.PER_ASSET: per_asset,
        Holds.MEMBERSHIP: per_asset,
        Holds.KNOTS: lambda knots: list(map(per_asset, knots)) if type(knots) in (list, tuple) else knots,
        Holds.COEFFICIENTS: partial(labelled, assets=assets),
        Holds.PER_ROW: by_asset,
        Holds.PER_GROUP: by_asset,
    }
    return term.mapped({holds: for_each_level(read) for holds, read in readers.items()})


def _omega(value: Any, assets: pd.Index | None) -> Any:
    value = risk(value, assets)
    return by_asset(value) if isinstance(value, pd.DataFrame) and min(value.shape) == 1 < value.size else value


def read_tables(model: dict[str, Any], assets: pd.Index | None) -> dict[str, Any]:
    """The keywords of `solve` or `sweep` with their tables read, and their limits and costs as lists."""
    per_asset = partial(by_asset, assets=assets)
    readers: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(("phi", "holdings", "trade_cost", "benchmark"), per_asset),
        "omega": partial(_omega, assets=assets),
        "bounds": lambda sides: (
            type(sides)(map(for_each_level(per_asset), sides)) if type(sides) in (list, tuple) else sides
        ),
        "constraints": lambda limits: [_term(limit, assets) for limit in listed(limits, Limit)],
        "costs": lambda costs: [_term(cost, assets) for cost in listed(costs, Cost)],
    }
    unread = [name for name in readers if model.get(name) is not None and not isinstance(model[name], Listed)]
    return model | {name: for_each_level(readers[name])(model[name]) for name in unread}
