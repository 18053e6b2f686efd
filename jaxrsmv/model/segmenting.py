"""Cut each asset's range into segments, by sampling every function between its knots and at its points.

All arrays here are slots x assets, or slots x 1 while all assets are alike. A slot is a tile or a point that some asset
may need. Known numbers stay in NumPy, where the slots that no asset needs are then left out.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import numpy as np

from jaxrsmv.errors import InputError
from jaxrsmv.model.segments import INDEX, Segments
from jaxrsmv.model.tolerances import feasibility
from jaxrsmv.sizes import MAX_SEGMENTS
from jaxrsmv.terms.arrays import Numbers, dust, is_traced, xp
from jaxrsmv.terms.parts import Function, Gap, Line, Range

# A tile is sampled at this share of its width. No round number lies there, as a point could.
INSIDE = (3 - 5**0.5) / 2
# Where a jump makes a tile's end worse than the tile, the tile stops short of it by this many times what a row may
# be broken by. So no limit can be passed off as kept in order to cross the jump.
SHORT_OF_A_JUMP = 4


class Interest(NamedTuple):
    """A sum of functions, and for which assets the problem wants it small or large."""

    functions: Sequence[Function]
    small: Numbers
    large: Numbers
    is_cost: bool


class Segmented(NamedTuple):
    """The segments lack their cost, functions and steps."""

    segments: Segments
    lines: list[Line]  # for each interest
    convex: list[Numbers]  # whether each is so, in the way that is wanted, on the assets' whole ranges


def _distinct(knots: Sequence[Numbers]) -> list[Numbers]:
    distinct: list[Numbers] = []
    for knot in knots:
        known = not is_traced(knot)
        if not any(knot is other or (known and not is_traced(other) and np.all(knot == other)) for other in distinct):
            distinct.append(knot)
    return distinct


def _snapped(knot: Numbers, earlier: Sequence[Numbers]) -> Numbers:
    """A knot within dust of an earlier one is that one."""
    for other in earlier:
        if other is knot:
            return knot
    for other in reversed(earlier):
        near = (knot != other) & (xp.abs(xp.where(xp.isinf(knot), 0, knot) - other) <= dust(other)) & xp.isfinite(knot)
        knot = xp.where(near, other, knot) if is_traced(near) or near.any() else knot
    return knot


def _stacked(rows: Sequence[Numbers], dtype: np.dtype) -> Numbers:
    return xp.stack(xp.broadcast_arrays(*(xp.reshape(row, -1) for row in rows))).astype(dtype)


def _by_slot(function: Callable[[Numbers], Numbers], x: Numbers) -> Numbers:
    """A function of one weight for each asset, whose result is a pytree, for each slot's weights."""

    def whole(row: Numbers) -> Numbers:
        return jax.tree.map(lambda field: xp.broadcast_arrays(xp.asarray(field), row)[0], function(row))

    if is_traced(x):
        return jax.vmap(whole)(x)
    return jax.tree.map(lambda *rows: xp.stack(rows), *map(whole, x))


def _sampled(interest: Interest, x: Numbers) -> Line:
    intercept = np.zeros((len(x), 1), x.dtype)
    slope = intercept
    for function in interest.functions:
        line = _by_slot(function.line, x)
        intercept, slope = intercept + line.intercept.astype(x.dtype), slope + line.slope.astype(x.dtype)
    return Line(*xp.broadcast_arrays(intercept, slope))


def _take(field: Numbers, index: Numbers) -> Numbers:
    if not is_traced((field, index)):  # NumPy indexes many times faster than it prepares `take_along_axis`
        return field[index, np.arange(field.shape[1])]
    field, index = (xp.broadcast_to(each, (len(each), max(field.shape[1], index.shape[1]))) for each in (field, index))
    return xp.take_along_axis(field, index, axis=0)


def _running(pick: Callable[[Numbers, Numbers], Numbers], rows: Numbers) -> Numbers:
    results = [rows[0]]
    for row in rows[1:]:
        results.append(pick(results[-1], row))
    return xp.stack(results)


def _compare(interest: Interest, first: Line, second: Line, x: Numbers) -> tuple[Numbers, Numbers]:
    """Whether two lines meet at x, and whether the first is no worse there. Where nothing is wanted they always do."""
    small, large = (xp.reshape(wanted, (1, -1)) for wanted in (interest.small, interest.large))
    size = xp.abs(first.intercept) + xp.abs(second.intercept)
    size = size + (xp.abs(first.slope) + xp.abs(second.slope)) * (1 + xp.abs(x))
    rise, noise = first.at(x) - second.at(x), 4 * dust(x) * size
    meet = (xp.abs(rise) <= noise) | ~(small | large)
    return meet, ((rise <= noise) | ~small) & ((rise >= -noise) | ~large)


def _bends_rightly(interest: Interest, lower: Line, upper: Line) -> Numbers:
    small, large = (xp.reshape(wanted, (1, -1)) for wanted in (interest.small, interest.large))
    bend = upper.slope - lower.slope
    noise = dust(bend) ** 0.7 * (xp.abs(upper.slope) + xp.abs(lower.slope))
    return ((bend >= -noise) | ~small) & ((bend <= noise) | ~large)


def _all(conditions: Sequence[Numbers]) -> Numbers:
    return reduce(lambda a, b: a & b, conditions, np.ones((1, 1), bool))


def _slots(
    anchors: Sequence[Numbers], ranges: Sequence[Range], knots: Sequence[Numbers], points: Sequence[Numbers]
) -> tuple[Numbers, Numbers, Numbers, int]:
    """The ends of the tiles and then of the points, which of them are within the ranges, and the number of tiles."""
    zero = anchors[0]
    low = reduce(xp.maximum, (each.centre + each.low for each in ranges), zero - np.inf)
    low = _snapped(low, anchors)
    high = reduce(xp.minimum, (each.centre + each.high for each in ranges), zero + np.inf)
    high = _snapped(high, [*anchors, xp.where(xp.isinf(low), zero, low)])
    settled = [*anchors, *(xp.where(xp.isinf(side), zero, side) for side in (low, high))]
    moved = {}
    for knot in _distinct([*knots, *points]):
        settled.append(_snapped(knot, settled))
        moved[id(knot)] = settled[-1]

    def moved_all(listed: Sequence[Numbers]) -> list[Numbers]:
        return [moved[id(knot)] if id(knot) in moved else _snapped(knot, settled) for knot in _distinct(listed)]

    # A tile that ends on a bound takes that end, and so its derivative, from the bound.
    inner = [xp.where(knot <= low, low, xp.where(knot >= high, high, knot)) for knot in moved_all(knots)]
    inner = list(xp.sort(_stacked(inner, zero.dtype), axis=0)) if len(inner) > 1 else inner
    singles = moved_all(points)
    starts, ends = (_stacked([*row, *singles], zero.dtype) for row in ([low, *inner], [*inner, high]))
    starts, ends = xp.broadcast_arrays(starts, ends)
    low, high = (xp.reshape(side, (1, -1)) for side in (low, high))
    tiles, number = len(inner) + 1, np.arange(len(starts))[:, None]
    frozen = (number == 0) & (low == high) & xp.isfinite(low)
    inside = xp.where(number < tiles, (ends > starts) | frozen, (low <= starts) & (starts <= high) & (low < high))
    return starts, ends, inside & (low <= high), tiles


def _inside(low: Numbers, high: Numbers) -> Numbers:
    start = xp.where(xp.isinf(low), xp.where(xp.isinf(high), 0, high - 1), low)
    end = xp.where(xp.isinf(high), start + 1, high)
    return xp.where(low == high, start, start + INSIDE * (end - start))


def _neighbours(low: Numbers, high: Numbers, tiles: int) -> tuple[Numbers, Numbers]:
    """For each slot, the last tile that starts below it, and the first that ends above it; or else itself."""
    number = np.arange(len(low), dtype=INDEX)[:, None]
    below = sum((start[None] < low).astype(INDEX) for start in low[:tiles]) - 1
    above = sum((end[None] <= high).astype(INDEX) for end in high[:tiles])
    return xp.where(below >= 0, below, number), xp.where(above < tiles, above, number)


def _compacted(whole: Segmented) -> Segmented:
    """Without the slots that an asset does not need."""
    segments = whole.segments
    used = segments.tile | segments.allowed
    place = np.maximum(np.cumsum(used, axis=0) - 1, 0).astype(INDEX)
    order = np.argsort(~used, axis=0, kind="stable")[: max(used.sum(axis=0).max(), 1)]
    if len(order) > MAX_SEGMENTS:
        _refuse_size(len(order))
    names = ("piece", "below", "above", "low_owner", "high_owner")
    segments = segments._replace(**{name: _take(place, getattr(segments, name)) for name in names})
    kept = _take(used, order)

    def moved(field: np.ndarray) -> np.ndarray:
        return np.where(kept, _take(field, order), np.zeros((), field.dtype))

    return Segmented(jax.tree.map(moved, segments), jax.tree.map(moved, whole.lines), whole.convex)


def _refuse_size(count: int) -> None:
    raise InputError(
        f"The limits and costs cut an asset's range into {count:,} segments, and the limit is {MAX_SEGMENTS}. "
        "Use fewer tiers or knots; Impact states a smooth cost with none."
    )


def segmented(
    anchors: Sequence[Numbers], ranges: Sequence[Range], gaps: Sequence[Gap], interests: Sequence[Interest]
) -> Segmented:
    """`anchors` are 0 and the holdings, onto which other knots move if they differ by dust."""
    functions = [function for interest in interests for function in interest.functions]
    edges = [edge for gap in gaps for edge in (gap.centre - gap.size, gap.centre + gap.size)]
    knots = _distinct([*(knot for function in functions for knot in function.knots), *edges])
    if len(knots) >= MAX_SEGMENTS:
        _refuse_size(len(knots) + 1)
    points = [point for function in functions for point in function.points]
    points += [weight for gap in gaps for weight in gap.exempt]
    # Where two points coincide the first stands, and an anchor should.
    points = [anchor for anchor in anchors if any(anchor is point for point in points)] + points + edges
    low, high, exists, tiles = _slots(anchors, ranges, knots, points)

    number = np.arange(len(low), dtype=INDEX)[:, None]
    x = _inside(low, high)
    allowed = _all([exists, *(_by_slot(gap.allows, x) for gap in gaps)])
    lines = [_sampled(interest, x) for interest in interests]
    below, above = _neighbours(low, high, tiles)
    is_tile = exists & (number < tiles)
    start = xp.where(xp.isinf(low), 0, low)

    def against(neighbour: Numbers) -> list[tuple[Numbers, Numbers]]:
        """How each interest compares, at a slot's low end, with that on a neighbour."""
        theirs = (Line(_take(line.intercept, neighbour), _take(line.slope, neighbour)) for line in lines)
        return [_compare(*each, start) for each in zip(interests, lines, theirs, strict=True)]

    with_below, with_above = against(below), against(above)

    def covered(costs_too: bool) -> tuple[Numbers, Numbers]:
        """Whether a point's values are those of the allowed tile below it, and of that above it."""
        heeded = [costs_too or not interest.is_cost for interest in interests]
        lower, upper = (
            _all([meet for (meet, _), heed in zip(compared, heeded, strict=True) if heed])
            for compared in (with_below, with_above)
        )
        return lower & (below != number) & _take(allowed, below), upper & (above != number) & _take(allowed, above)

    by_below, by_above = covered(costs_too=True)
    repeated = np.zeros((1, 1), bool)
    for slot in range(tiles, len(low)):
        repeated = repeated | ((number > slot) & (low == low[slot][None]))
    true_point = allowed & (number >= tiles) & ~repeated
    needed = true_point & ~by_below & ~by_above
    for_costs = needed & xp.logical_or(*covered(costs_too=False))
    holder = xp.where(needed, number, xp.where(by_below, below, above))

    # A point tells the tiles that end at it who has the true values there.
    low_owner, high_owner, inner_low, inner_high = number, number, low, high
    margin = SHORT_OF_A_JUMP * feasibility(low) * xp.maximum(xp.abs(start), 1)
    safe_below, safe_above = (_all([fine for _, fine in compared]) for compared in (with_below, with_above))
    for slot in range(tiles, len(low)):
        at = slice(slot, slot + 1)

        def row(field: Numbers, at: slice = at) -> Numbers:
            return xp.broadcast_to(field, (len(low), field.shape[1]))[at]

        ends_at = row(true_point) & is_tile & (high == low[at]) & ~row(by_below)
        starts_at = row(true_point) & is_tile & (low == low[at]) & ~row(by_above)
        high_owner = xp.where(ends_at & row(safe_below), row(holder), high_owner)
        low_owner = xp.where(starts_at & row(safe_above), row(holder), low_owner)
        inner_high = xp.where(ends_at & ~row(safe_below), high - margin[at], inner_high)
        inner_low = xp.where(starts_at & ~row(safe_above), low + margin[at], inner_low)
    allowed = xp.where(number < tiles, allowed & (inner_low <= inner_high), needed)

    lower_lines = (Line(_take(line.intercept, below), _take(line.slope, below)) for line in lines)
    kinks = [_bends_rightly(*each) for each in zip(interests, lower_lines, lines, strict=True)]
    smooth = [meet & kink for (meet, _), kink in zip(with_below, kinks, strict=True)]
    unbroken = (inner_low == low) & _take(inner_high == high, below)
    joined = _all([is_tile & allowed & (below != number) & _take(allowed, below) & unbroken, *smooth])
    piece = _running(xp.maximum, xp.where(allowed & ~joined, number, 0).astype(INDEX))
    goes_on = is_tile & (above != number) & _take(joined, above)
    last = _running(xp.minimum, xp.where(allowed & ~goes_on, number, len(low) - 1).astype(INDEX)[::-1])[::-1]

    convex = [
        xp.all(xp.where(number < tiles, ~is_tile | fine, ~exists | (lower & upper)))
        for fine, (lower, _), (upper, _) in zip(smooth, with_below, with_above, strict=True)
    ]
    fields = {
        "low": inner_low,
        "high": inner_high,
        "allowed": allowed,
        "tile": is_tile,
        "for_costs": for_costs,
        "piece": piece,
        "floor": _take(inner_low, piece),
        "ceiling": _take(inner_high, last),
        "below": below,
        "above": above,
        "low_owner": low_owner,
        "high_owner": high_owner,
    }
    segments = Segments(**fields, cost=None, functions=None, steps=None)
    if is_traced(jax.tree.leaves((segments, lines))):
        return Segmented(segments, lines, convex)
    shape = len(low), max(field.shape[1] for field in jax.tree.leaves((segments, lines)))
    segments, lines = jax.tree.map(lambda field: np.broadcast_to(field, shape), (segments, lines))
    return _compacted(Segmented(segments, lines, convex))
