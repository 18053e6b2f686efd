"""Where the search is, and the portfolio that it hands on."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, integer
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.pieces import Interval, is_shut, lean_at, open_piece
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.rules import Rules
from jaxrsmv.status import Status


class Point(NamedTuple):
    """By item. Every value lies within its piece, though the weights need not meet the budget or the rows."""

    values: Array
    free: Array
    opened: Array | None  # None without bounds, where an asset is open if it is free, and if nothing can be shut
    up: Array | None  # which segment a value on a kink belongs to. None without kinks

    @property
    def is_open(self) -> Array:
        return self.free if self.opened is None else self.opened

    def held(self, size: int) -> Array:
        """The budget and the rows that are pinned, given the number of assets."""
        return jnp.pad(~self.free[size:], (1, 0), constant_values=True)

    def lean(self, items: Rules) -> Array | None:
        return None if self.up is None else lean_at(items, self.values, self.up)

    def pieces(self, items: Rules) -> Interval:
        if self.opened is None:
            return items.box
        return choose(self.opened, open_piece(items, self.values > 0), (self.values, self.values))

    def closed(self, items: Rules) -> "Point":
        """An asset that has come to rest is shut, and stops paying."""
        return self if self.opened is None else self._replace(opened=self.free | ~is_shut(items, self.values))


class Terms(NamedTuple):
    """What a portfolio's face says about it."""

    prices: Array
    frontier: Frontier
    risk_price: Array | None


class Found(NamedTuple):
    """A portfolio that is optimal on its own pieces, or the reason why there is none."""

    weights: Array
    free: Array
    lean: Array | None  # int8
    sides: Array | None  # int8, by row: 1 if it is pinned at its upper side, -1 at its lower, 0 if free
    prices: Array  # of the budget and the rows. Where they are not unique, these are ones that prove it optimal
    value: Array  # infinite if nothing feasible was found
    frontier: Frontier  # of its face
    status: Array
    risk_price: Array | None = None  # of the cap on volatility


def nothing(problem: Problem, x: Array, free: Array) -> Found:
    """Weights to start from."""
    zero, rules = jnp.zeros((), x.dtype), problem.rules
    lean = None if rules.kinks is None else lean_at(rules, x, x < rules.box[1]).astype(jnp.int8)
    sides = jnp.zeros(rules.row_count, jnp.int8) if rules.row_count else None
    prices = jnp.zeros(1 + rules.row_count, x.dtype)
    frontier, risk_price = Frontier(zero + 1, zero, zero), None if rules.risk_cap is None else zero
    return Found(x, free, lean, sides, prices, zero + jnp.inf, frontier, integer(Status.CONVERGED), risk_price)


def point_at(rules: Rules, x: Array, free: Array, *, convex: bool = False) -> Point:
    """The point at weights that the box and the gaps allow, with all rows free. A free asset is open."""
    if not rules.bounded:
        return Point(x, free | rules.real & ~is_shut(rules, x), None, None)
    items, rows = rules.items(), rules.row_count
    x = jnp.clip(jnp.append(x, rules.row_values(x)[1:]) if rows else x, *items.box)
    free = jnp.pad(free, (0, rows), constant_values=True)
    up = None if rules.kinks is None else x < items.box[1]
    return Point(x, free, None if convex else free | ~is_shut(items, x), up)


def point_of(rules: Rules, found: Found, *, convex: bool) -> Point:
    point, items = point_at(rules, found.weights, found.free, convex=convex), rules.items()
    if found.sides is not None:
        sides = jnp.pad(found.sides, (len(found.weights), 0))
        values = jnp.select([sides > 0, sides < 0], items.box[::-1], point.values)
        point = point._replace(values=values, free=point.free & (sides == 0))
    if found.lean is not None:
        up = jnp.all(found.lean == lean_at(rules, found.weights, jnp.asarray(True)), axis=0)
        point = point._replace(up=jnp.pad(up, (0, rules.row_count)))
    return point


def found_at(problem: Problem, point: Point, value: Array, terms: Terms, status: Array) -> Found:
    size, items = problem.size, problem.rules.items()
    lean, sides = point.lean(items), jnp.where(point.free, 0, jnp.where(point.values == items.box[1], 1, -1))
    return Found(
        weights=point.values[:size],
        free=point.free[:size],
        lean=None if lean is None else lean[:, :size].astype(jnp.int8),
        sides=sides[size:].astype(jnp.int8) if problem.rules.row_count else None,
        value=value,
        status=integer(status),
        **terms._asdict(),
    )
