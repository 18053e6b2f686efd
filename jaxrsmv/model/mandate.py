"""From the classes in `jaxrsmv.constraints` to rules. It works on NumPy arrays and on tracers alike."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jaxrsmv.constraints import Groups, Linear, MaxLeverage, MaxTurnover, MaxVolatility, MinPosition, MinReturn
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.model.rules import Kinks, Rows, Rules
from jaxrsmv.sizes import MAX_ROWS

KINDS = (Linear, Groups, MinPosition, MinReturn, MaxLeverage, MaxTurnover, MaxVolatility)
# The limits of which a sweep takes a list, by the name of their axis.
AXIS_LIMITS = {"min_return": MinReturn, "max_volatility": MaxVolatility}


def listed(constraints: Any) -> list[Any]:
    constraints = [] if constraints is None else [constraints] if isinstance(constraints, KINDS) else constraints
    if not isinstance(constraints, list | tuple) or not all(isinstance(limit, KINDS) for limit in constraints):
        names = ", ".join(kind.__name__ for kind in KINDS)
        raise InputError(f"constraints must be a list of the classes in jaxrsmv.constraints: {names}.")
    return list(constraints)


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"The constraints have {count:,} rows, and the limit is {MAX_ROWS:,}. "
            "Merge some, or state limits on single assets as bounds."
        )


def group_rows(groups: Groups, membership: list[Any], xp: Any) -> tuple[Linear, list[Any]]:
    """The limits on groups as rows, and the group of each row. `membership` has a group for each asset, in order."""
    known = dict.fromkeys(membership)
    sides = [dict(side.items()) if hasattr(side, "items") else side for side in (groups.low, groups.high)]
    for word, side in zip(("low", "high"), sides, strict=True):
        if isinstance(side, Mapping) and (unknown := [name for name in side if name not in known]):
            raise InputError(
                f"Groups has a {word} limit for {name_some(map(repr, unknown))}, to which no asset belongs. "
                f"The groups are {name_some(map(repr, known))}."
            )
        if not isinstance(side, Mapping) and np.ndim(side):
            raise InputError(
                f"The {word} side of Groups has shape {np.shape(side)}. Give one number, or a mapping by group."
            )
    sides = [side if isinstance(side, Mapping) else dict.fromkeys(known, side) for side in sides]
    names = [name for name in known if any(side.get(name) is not None for side in sides)]
    check_rows(len(names))
    low, high = (
        xp.asarray([edge if side.get(name) is None else side[name] for name in names])
        for side, edge in zip(sides, (-np.inf, np.inf), strict=True)
    )
    codes = {name: code for code, name in enumerate(names)}
    members = np.array([codes.get(group, -1) for group in membership])
    return Linear((members[None, :] == np.arange(len(names))[:, None]).astype(float), low, high), names


class Mandate(NamedTuple):
    """All the constraints in one. Rows are in the caller's units; the least return is not among them."""

    matrix: Any
    low: Any
    high: Any
    min_position: Any = None
    min_return: Any = None
    leverage: Any = None
    turnover: Any = None
    max_volatility: Any = None


def merged(limits: list[Any], empty: Any, xp: Any) -> Mandate:
    """Stack `Linear` limits whose fields are full arrays, and keep the tightest of each other kind.

    `empty` is a matrix with no rows.
    """
    rows = [limit for limit in limits if isinstance(limit, Linear)]
    check_rows(sum(len(row.coefficients) for row in rows))
    matrix = xp.concatenate([empty, *(row.coefficients for row in rows)])
    low, high = (xp.concatenate([empty[:, 0], *(getattr(row, side) for row in rows)]) for side in ("low", "high"))

    def tightest(kind: type, field: str, tighter: Any) -> Any:
        values = [getattr(limit, field) for limit in limits if isinstance(limit, kind)]
        return reduce(tighter, values) if values else None

    floors = tightest(MinPosition, "size", xp.maximum), tightest(MinReturn, "level", xp.maximum)
    ceilings = (tightest(kind, "limit", xp.minimum) for kind in (MaxLeverage, MaxTurnover, MaxVolatility))
    return Mandate(matrix, low, high, *floors, *ceilings)


def row_units(matrix: Any, xp: Any) -> Any:
    """What each row is divided by. It is a power of 2, so that no digit is lost and no derivative passes through it."""
    return xp.ldexp(xp.ones_like(matrix[..., 0]), xp.frexp(xp.max(xp.abs(matrix), axis=-1))[1] - 1)


def with_mandate(rules: Rules, rows: Rows | None, mandate: Mandate, trade_cost: Any, l1mv: bool, xp: Any) -> Rules:
    """Add the rows, the minimum positions, the kinks and the cap. With rows, `l1mv` needs kinks for its cost."""
    zero, kinks = xp.zeros_like(rules.real, dtype=rules.budget.dtype), None
    bends = (trade_cost, mandate.leverage, mandate.turnover)
    if any(each is not None for each in bends) or (l1mv and rows is not None):
        absent = (zero, zero[0] + xp.inf, zero[0] + xp.inf)
        kinks = Kinks(*(other if each is None else each for each, other in zip(bends, absent, strict=True)))
    rules = rules._replace(rows=rows, kinks=kinks, min_position=mandate.min_position, risk_cap=mandate.max_volatility)
    if rules.low is None and any(each is not None for each in (rows, kinks, mandate.min_position)):
        reach = xp.where(rules.real, xp.inf, zero)
        rules = rules._replace(low=-reach, high=reach)
    return rules
