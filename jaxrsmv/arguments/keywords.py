"""Which keywords of the model may hold tables, and how each is read."""

from functools import partial
from typing import Any

import pandas as pd

from jaxrsmv.arguments.frames import by_asset, labelled, risk
from jaxrsmv.terms.registry import listed
from jaxrsmv.terms.term import Cost, Holds, Limit, Term


def _term(term: Term, assets: pd.Index | None) -> Term:
    per_asset = partial(by_asset, assets=assets)
    return term.mapped(
        {
            Holds.PER_ASSET: per_asset,
            Holds.MEMBERSHIP: per_asset,
            Holds.KNOTS: lambda knots: list(map(per_asset, knots)) if type(knots) in (list, tuple) else knots,
            Holds.COEFFICIENTS: partial(labelled, assets=assets),
            Holds.PER_ROW: by_asset,
            Holds.PER_GROUP: by_asset,
        }
    )


def _omega(value: Any, assets: pd.Index | None) -> Any:
    value = risk(value, assets)
    return by_asset(value) if isinstance(value, pd.DataFrame) and min(value.shape) == 1 < value.size else value


def read_tables(model: dict[str, Any], assets: pd.Index | None, *, listable: bool) -> dict[str, Any]:
    """The keywords of `solve` or `sweep` with their tables read, and their limits and costs as lists."""
    readers = {
        "phi": labelled if listable else by_asset,
        "holdings": by_asset,
        "trade_cost": by_asset,
        "benchmark": by_asset,
        "omega": _omega,
        "bounds": lambda sides, _: (
            type(sides)(by_asset(side, assets) for side in sides) if type(sides) in (list, tuple) else sides
        ),
        "constraints": lambda limits, _: [_term(limit, assets) for limit in listed(limits, Limit)],
        "costs": lambda costs, _: [_term(cost, assets) for cost in listed(costs, Cost)],
    }
    return model | {name: read(model[name], assets) for name, read in readers.items() if model.get(name) is not None}
