"""The two segments between which each item of a chain changes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, fold, integer
from jaxrsmv.model.segments import Interval, pick
from jaxrsmv.model.table import Table
from jaxrsmv.search.actions import curve_error
from jaxrsmv.search.changes import Changes, other_pieces, tallies
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point

# This share of the assets is offered some other segment than the likeliest.
UNUSUAL = 0.15


class Alternatives(NamedTuple):
    """Each item's two segments, and what the other has more than its own. Those of a row are the same."""

    own: Interval
    other: Interval
    allowed: Array
    leaves: Array  # whether the change gives a position up
    slope: Array  # of the cost
    intercept: Array
    counts: Array | None  # counts x items
    jumps: Array | None  # bent rows x items

    def with_rows(self, table: Table) -> "Alternatives":
        sides = table.sides()
        padded = jax.tree.map(lambda field: jnp.pad(field, [(0, 0)] * (field.ndim - 1) + [(0, len(sides[0]))]), self)
        own, other = (jax.tree.map(jnp.append, ends, sides) for ends in (self.own, self.other))
        return padded._replace(own=own, other=other)


def one_change_each(setting: Setting, point: Point, face: Face, draws: Array) -> Changes:
    """The likeliest takes an asset from a point to a wide segment, or back."""
    own = setting.problem.table.segments.at(point.segment)
    segments, valid = other_pieces(setting, point, own, face)
    if len(valid) == 1:
        return Changes(segments[0], valid[0])
    unusual = integer(draws * (len(valid) / UNUSUAL))
    kind = jnp.where(unusual < len(valid), unusual, integer(own.wide))
    kind = jnp.where(pick(valid, kind), kind, 0)
    return Changes(pick(segments, kind), pick(valid, kind))


def turns(table: Table, point: Point, change: Changes) -> Array | None:
    """Bent rows x assets. An asset on a point moves only on its other segment, so the rows take their slope there."""
    own, other = table.segments.at(point.segment), table.segments.at(change.segment)
    if table.bent is None or own.functions is None or other.functions is None:
        return None
    return jnp.where(own.wide[None], 0, table.bent.shares(other.functions.slope - own.functions.slope))


def alternatives(table: Table, point: Point, face: Face, change: Changes) -> Alternatives:
    """Of the assets alone."""
    x, own, other = point.weights, table.segments.at(point.segment), table.segments.at(change.segment)
    ends, target = (other.low, other.high), jnp.clip(x, other.low, other.high)
    added = jax.tree.map(lambda field: field[..., 0, :], tallies(table, own, table.segments.at(change.segment[None])))
    slope, intercept = jnp.zeros_like(x), added.cost + curve_error(table, face, x, target[None])[0]
    if own.cost is not None and other.cost is not None:
        slope = other.cost.slope - own.cost.slope
        intercept = intercept + other.cost.intercept - own.cost.intercept
    jumps = None
    if table.bent is not None and own.functions is not None and other.functions is not None:
        difference = jax.tree.map(jnp.subtract, other.functions, own.functions)
        jumps = table.bent.shares(difference.at(jnp.where(own.wide, target, x)[None]))
        # A tableau has one slope of a row for each asset. One that would need two stops at the nearest weight.
        needs_two = own.wide & fold(jnp.logical_or, difference.slope != 0)
        ends = choose(needs_two, (target, target), ends)
    leaves = jnp.where(own.wide == other.wide, jnp.abs(target) < jnp.abs(x), own.wide) & change.valid
    return Alternatives((own.low, own.high), ends, change.valid, leaves, slope, intercept, added.counts, jumps)
