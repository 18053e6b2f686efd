"""The other pieces to which each asset could change, and what that does to the sums that pieces alone decide."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import Tree, fold, stored
from jaxrsmv.model.segments import Segments, last_least, pick
from jaxrsmv.model.table import Table, charges
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point
from jaxrsmv.search.scores import Tally
from jaxrsmv.search.settle import gains

# An asset is offered so many other pieces at most: its best wide one, its best point, and the best of the rest.
MOST_KINDS = 3
# The free assets hedge about all but this share of an asset's variance. It only ranks an asset's own pieces.
UNHEDGED = 0.3


class Changes(NamedTuple):
    """Kinds x assets."""

    segment: Array  # the one of the other piece that is nearest to the present weight
    valid: Array


def kinds(table: Table) -> int:
    return min(MOST_KINDS, max(len(table.segments.low) - 1, 1))


def _rough_scores(setting: Setting, point: Point, face: Face) -> Array:
    """Segments x assets: what a change to each would do, if no other asset answered."""
    table, x = setting.problem.table, point.weights[None]
    segments = table.segments
    gain, function_prices = gains(setting, face)
    charge = charges(segments, function_prices, face.met * face.risk_tolerance)
    pull = gain[None] - charge.slope
    stiffness = UNHEDGED * (setting.variances + setting.variance_floor)[None]
    step = jnp.clip(x + pull / stiffness, segments.low, segments.high) - x
    # Of two directions in which it does not want to move, the nearer to wanting comes first.
    reluctance = jnp.where((step == 0) & segments.wide, pull**2 / (2 * stiffness), 0)
    return step * (stiffness * step / 2 - pull) + charge.at(x) + face.risk_tolerance * table.fees(segments) + reluctance


def other_pieces(setting: Setting, point: Point, own: Segments, face: Face) -> Changes:
    table, x = setting.problem.table, point.weights[None]
    segments = table.segments
    left = segments.allowed & (segments.piece != own.piece[None])
    if len(left) <= 2:
        other = (len(left) - 1 - point.segment)[None]
        return Changes(other, pick(left, other[0])[None])
    left = stored(left & (jnp.clip(x, segments.low, segments.high) == jnp.clip(x, segments.floor, segments.ceiling)))
    scores, chosen = stored(jnp.nan_to_num(_rough_scores(setting, point, face))), []
    # `alternatives.one_change_each` relies on this order: kind 0 prefers a wide piece, and kind 1 a point.
    for preferred in (segments.wide, ~segments.wide, left)[: kinds(table)]:
        among = left & (preferred | ~fold(jnp.logical_or, left & preferred)[None])
        segment = last_least(jnp.where(among, scores, jnp.inf))
        chosen.append(Changes(segment, fold(jnp.logical_or, left)))
        left = stored(left & (segments.piece != pick(segments.piece, segment)[None]))
    return jax.tree.map(lambda *each: jnp.stack(each), *chosen)


def totals(table: Table, own: Segments) -> Tally:
    """With one segment for each asset."""
    return Tally(table.fees(own).sum(), table.count_values(own))


def tallies(table: Table, own: Segments, others: Segments) -> Tally:
    """What each change from an asset's own segment to another adds, as kinds x assets."""
    counts = None
    if table.counts is not None and own.steps is not None and others.steps is not None:
        counts = table.counts.shares(others.steps - own.steps[:, None])
    return Tally(table.fees(others) - table.fees(own)[None], counts)


def flattened(tree: Tree) -> Tree:
    """The last two axes, of kinds and assets, as one of changes."""
    return jax.tree.map(lambda field: field.reshape(*field.shape[:-2], -1), tree)
