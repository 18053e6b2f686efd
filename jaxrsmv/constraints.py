"""Limits for the `constraints` keyword of `solve`, `sweep`, `backtest` and `functional.solve`.

Each class only holds what it was given: it is checked and aligned with the market when it is used. All are pytrees
whose leaves are their numbers, so they pass through `jit`, `vmap` and `grad`.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jax.tree_util import register_dataclass, register_pytree_node

__all__ = ["Groups", "Linear", "MaxLeverage", "MaxTurnover", "MaxVolatility", "MinPosition", "MinReturn"]


@register_dataclass
@dataclass(frozen=True, eq=False)
class Linear:
    """`low <= coefficients @ x <= high`. Equal sides make an equation, and None is no limit.

    Attributes:
        coefficients: one per asset, or a matrix with a row for each limit; by position or by label. Assets that
            labelled coefficients leave out count as 0.
        low, high: one number, or one for each row.
        name: what results and messages call the limit.
    """

    coefficients: Any
    low: Any = None
    high: Any = None
    name: str | None = field(default=None, metadata={"static": True})


@dataclass(frozen=True, eq=False)
class Groups:
    """Limits on the total weight of each group.

    Attributes:
        membership: one group per asset, by position or by label.
        low, high: one number for all groups, or a mapping by group. A group left out has no limit on that side.
    """

    membership: Any
    low: Any = None
    high: Any = None


class _Static:
    """Labels are no arrays, so JAX must carry them as structure, which it compares and hashes."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.key = tuple(value.items() if hasattr(value, "items") else np.ravel(value).tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


register_pytree_node(
    Groups,
    lambda groups: ((groups.low, groups.high), _Static(groups.membership)),
    lambda membership, sides: Groups(membership.value, *sides),
)


@register_dataclass
@dataclass(frozen=True, eq=False)
class MinPosition:
    """Each weight is 0, or at least `size` in absolute value. One number, or one per asset."""

    size: Any


@register_dataclass
@dataclass(frozen=True, eq=False)
class MinReturn:
    """`mean @ x >= level`, per period. In a sweep, a list of levels is an axis, `min_return`."""

    level: Any


@register_dataclass
@dataclass(frozen=True, eq=False)
class MaxLeverage:
    """The absolute weights sum to at most `limit`: 1.6 for a 130/30 fund."""

    limit: Any


@register_dataclass
@dataclass(frozen=True, eq=False)
class MaxTurnover:
    """The absolute trades, purchases and sales alike, sum to at most `limit`."""

    limit: Any


@register_dataclass
@dataclass(frozen=True, eq=False)
class MaxVolatility:
    """`sqrt(a'Σa) <= limit`, per period, where a is the weights less any benchmark: then it caps the tracking error.

    In a sweep, a list of limits is the last axis, `max_volatility`.
    """

    limit: Any
