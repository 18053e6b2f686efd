"""Where the search is, and the portfolio that it hands on."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, integer
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.table import Table
from jaxrsmv.status import Status


class Point(NamedTuple):
    """Every weight lies on its segment, though together they need not meet the budget, the rows or the counts."""

    values: Array  # by item
    free: Array
    segment: Array  # by asset

    @property
    def weights(self) -> Array:
        return self.values[: len(self.segment)]

    @property
    def free_assets(self) -> Array:
        return self.free[: len(self.segment)]

    @property
    def pinned_rows(self) -> Array:
        """The budget, which always is, and the rows."""
        return jnp.pad(~self.free[len(self.segment) :], (1, 0), constant_values=True)

    def closed(self, table: Table) -> "Point":
        """An asset that is pinned where another segment has the true values takes that one, and so stops paying."""
        if not table.bounded:
            return self
        owners = table.segments.owners(self.segment, self.weights)
        return self._replace(segment=jnp.where(self.free_assets, self.segment, owners))


class Margins(NamedTuple):
    """What a portfolio's face says about it."""

    prices: Array
    frontier: Frontier
    risk_price: Array | None


class Found(NamedTuple):
    """A portfolio that is optimal on its own pieces, or the reason why there is none."""

    weights: Array
    free: Array
    segment: Array
    sides: Array | None  # int8, by row: 1 if it is pinned at its upper side, -1 at its lower, 0 if free
    prices: Array  # of the budget and the rows. Where they are not unique, these are ones that prove it optimal
    value: Array  # infinite if nothing feasible was found
    frontier: Frontier  # of its face
    status: Array
    risk_price: Array | None = None  # of the cap on volatility, per unit of variance: it adds to kappa


def placed(table: Table, x: Array, free: Array) -> tuple[Array, Array, Array]:
    """The nearest allowed weights, which of them are free, and their segments. A free asset needs a wide one."""
    segments = table.segments
    movable = segments.allowed & segments.wide
    free = free & movable.any(axis=0)
    there, segment = segments.nearest(x, jnp.where(free[None], movable, segments.allowed))
    owner = segments.owners(segment, there)
    segment = jnp.where(free & ~segments.at(owner).wide, segment, owner)
    # Without bounds nothing pins an asset but its point.
    return there, free if table.bounded else segments.at(segment).wide, segment


def nothing(problem: Problem, x: Array, free: Array) -> Found:
    """Weights to start from."""
    zero, table = jnp.zeros((), x.dtype), problem.table
    sides = jnp.zeros(table.row_count, jnp.int8) if table.row_count else None
    prices = jnp.zeros(1 + table.row_count, x.dtype)
    frontier, risk_price = Frontier(zero + 1, zero, zero), None if problem.risk_cap is None else zero
    status = integer(Status.CONVERGED)
    return Found(*placed(table, x, free), sides, prices, zero + jnp.inf, frontier, status, risk_price)


def with_free_rows(table: Table, x: Array, free: Array, segment: Array) -> Point:
    if table.rows is None:
        return Point(x, free, segment)
    values = jnp.clip(table.row_values(x, segment)[1:], table.rows.low, table.rows.high)
    return Point(jnp.append(x, values), jnp.pad(free, (0, table.row_count), constant_values=True), segment)


def point_of(table: Table, found: Found) -> Point:
    point = with_free_rows(table, found.weights, found.free, found.segment)
    if found.sides is None or table.rows is None:
        return point
    size = len(found.weights)
    values = choose(found.sides == 0, point.values[size:], jnp.where(found.sides > 0, table.rows.high, table.rows.low))
    return Point(jnp.append(found.weights, values), jnp.append(found.free, found.sides == 0), found.segment)


def found_at(table: Table, point: Point, value: Array, margins: Margins, status: Array) -> Found:
    size, sides = len(point.segment), None
    if table.rows is not None:
        at_high = point.values[size:] == table.rows.high
        sides = jnp.where(point.free[size:], 0, jnp.where(at_high, 1, -1)).astype(jnp.int8)
    return Found(
        point.weights, point.free_assets, point.segment, sides, value=value, status=integer(status), **margins._asdict()
    )
