"""What the limits with several rows share: rows for groups, and the check of their sides."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from jaxrsmv.errors import InputError, name_some
from jaxrsmv.sizes import MAX_ROWS
from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.parts import Sums
from jaxrsmv.terms.scope import Scope


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"The constraints have {count:,} rows, and the limit is {MAX_ROWS:,}. "
            "Merge some, or state limits on single assets as bounds."
        )


def need_side(title: str, low: object, high: object) -> None:
    if low is None and high is None:
        raise InputError(f"{title} has no side. Give low, high or both.")


def checked(on: Scope, sums: Sums) -> Sums:
    """Refuse sides that are NaN, or between which nothing lies."""
    unknown = xp.isnan(sums.low) | xp.isnan(sums.high)
    empty = (sums.low > sums.high) | (sums.low == np.inf) | (sums.high == -np.inf)

    def message(faulty: Numbers, what: str) -> Callable[[], str]:
        return lambda: f"The limit on {name_some(np.array(sums.names)[faulty])} {what}."

    on.refuse(unknown, message(unknown, "has a side that is NaN. Write None or an infinity for no limit"))
    on.refuse(
        empty,
        message(empty, "is infeasible: no value lies between low and high. Give them in that order"),
        infeasible=True,
    )
    return sums


def _by_group(title: str, word: str, side: Any, groups: list[Hashable]) -> Mapping[Hashable, Any]:
    if not hasattr(side, "items"):
        if np.ndim(side):
            raise InputError(
                f"The {word} side of {title} has shape {np.shape(side)}. Give one number, or a mapping by group."
            )
        return dict.fromkeys(groups, side)
    side = dict(side.items())
    known = set(groups)
    if unknown := [group for group in side if group not in known]:
        raise InputError(
            f"{title} has a {word} limit for {name_some(map(repr, unknown))}, to which no asset belongs. "
            f"The groups are {name_some(map(repr, groups))}."
        )
    return side


def group_sums(on: Scope, title: str, membership: object, low: object, high: object) -> Sums:
    """A row of ones and zeros for each group that has a side, named after the group."""
    members = on.membership(f"{title}' membership", membership)
    groups: list[Hashable] = [group for group in dict.fromkeys(members) if group is not None]
    lows = _by_group(title, "low", low, groups)
    highs = _by_group(title, "high", high, groups)
    limited = [group for group in groups if lows.get(group) is not None or highs.get(group) is not None]
    check_rows(len(limited))

    def side(levels: Mapping[Hashable, Any], edge: float) -> Numbers:
        given = (levels.get(group) for group in limited)
        return xp.asarray([on.number(f"A side of {title}", edge if level is None else level) for level in given])

    codes = {group: code for code, group in enumerate(limited)}
    member_codes = np.array([codes.get(group, -1) for group in members])
    coefficients = (member_codes[None, :] == np.arange(len(limited))[:, None]).astype(on.zero.dtype)
    names = tuple(group if isinstance(group, str) else f"group {group}" for group in limited)
    return checked(on, Sums(names, coefficients, side(lows, -np.inf), side(highs, np.inf)))
