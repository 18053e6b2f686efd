"""The decision while a face is not optimal within its pieces: which items to pin, and which to free.

It begins boldly, with semismooth Newton steps: those that have strayed far from their segments are pinned, and at once
those are freed that want it most. That takes a few trips for any number of items, but can cycle. So once the faults
stop falling it goes on carefully, as a primal active-set method: it moves towards the face only until some item meets
an end, and frees items only at a face that it has reached. Each such face is then better than the last.

Where the budget and the pinned rows cannot be met, the same steps lower the miss instead of the objective.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import RANKED, choose, count, integer, leading, stored
from jaxrsmv.model.lanes import when
from jaxrsmv.model.segments import Interval, Segments, pick
from jaxrsmv.model.table import Table, charges
from jaxrsmv.model.tolerances import exactly_at, quarter_digits, slope_noise
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point

# Bold steps that may pass without a new low in the number of faults.
CHANCES = 16
# A bold step pins the items that stray by this share of the furthest. Many of the others then come back by themselves.
FAR_ENOUGH = 0.3
# A bold step frees at least this many of the items that want it.
ENTERING = 6
# After each face that is no better than the last, reduced costs must be this much larger to count. So degenerate steps
# end.
DOUBT = 1.5


class Settling(NamedTuple):
    point: Point
    trips: Array
    fewest: Array  # faults
    chances: Array  # of bold steps
    reached: Array  # the least value of a face that careful steps have reached
    doubt: Array
    trade: Array | None  # about which the curves are modelled

    @classmethod
    def of(cls, table: Table, point: Point) -> "Settling":
        one = jnp.ones((), point.values.dtype)
        trade = None if table.curves is None else point.weights - table.rest
        return cls(point, integer(0), integer(2 * len(point.values)), integer(CHANCES), one * jnp.inf, one, trade)


class Step(NamedTuple):
    settling: Settling
    settled: Array
    cramped: Array  # it would go on if there were room
    bounding: Array  # nothing wants to be freed, so the pieces allow nothing better than the face, or no smaller miss


def gains(setting: Setting, face: Face) -> tuple[Array, Array | None]:
    """What a unit more of each asset gains, before what its segment charges; and the prices of its functions."""
    mean = setting.problem.mean if face.curving is None else setting.problem.mean - face.curving.slope
    linear, function_prices = setting.problem.table.asset_prices(face.prices)
    return jnp.where(face.met, face.risk_tolerance * mean - face.exposure, 0) - linear, function_prices


def _ways(own: Segments, point: Point) -> Interval:
    """The segments on which a step up and a step down from each weight would be."""
    x = point.weights
    return jnp.where(x >= own.high, own.above, point.segment), jnp.where(x <= own.low, own.below, point.segment)


def reduced_costs(setting: Setting, point: Point, own: Segments, face: Face) -> tuple[Array, Array, Array]:
    """What each pinned item would gain by a step up and by a step down, and how much of that can be rounding."""
    table = setting.problem.table
    gain, function_prices = gains(setting, face)
    rise, fall, earns = gain, -gain, jnp.abs(face.risk_tolerance * setting.problem.mean)
    if table.bends:
        slopes = charges(table.segments, function_prices, face.met * face.risk_tolerance).slope
        here, upper, lower = pick(stored(slopes), stored(jnp.stack([point.segment, *_ways(own, point)])))
        # A price with the wrong sign, of a row that is about to be freed, must not lure an asset across its kink.
        rise = gain - jnp.where(own.wide, jnp.maximum(upper, here), upper)
        fall = jnp.where(own.wide, jnp.minimum(lower, here), lower) - gain
        earns = earns + jnp.abs(here)
    scale = setting.variances + setting.guards.risk.typical
    noise = jnp.where(face.met, slope_noise(face.value) * (jnp.sqrt(scale * (scale + face.variance)) + earns), 0)
    if table.row_count:
        rise, fall = jnp.append(rise, face.prices[1:]), jnp.append(fall, -face.prices[1:])
        noise = jnp.pad(noise, (0, table.row_count))
    return (
        rise,
        fall,
        noise + jnp.where(face.met, slope_noise(face.value), quarter_digits(face.value)) * jnp.abs(face.prices).max(),
    )


def _ranges(table: Table, own: Segments, relaxing: Array) -> tuple[Interval, Interval]:
    """Each item's piece, and the part of that on which everything is linear.

    In the relaxation an asset's piece is its whole range, and a row that is not convex has no sides.
    """
    floor, ceiling = choose(relaxing, table.box, (own.floor, own.ceiling))
    low, high = jnp.clip(own.low, floor, ceiling), jnp.clip(own.high, floor, ceiling)
    if table.rows is None:
        return (floor, ceiling), (low, high)
    idle = relaxing & ~table.rows.convex
    least, most = jnp.where(idle, -jnp.inf, table.rows.low), jnp.where(idle, jnp.inf, table.rows.high)
    return (jnp.append(floor, least), jnp.append(ceiling, most)), (jnp.append(low, least), jnp.append(high, most))


def _has_jumps(table: Table) -> Array:
    return ~table.convex_cost if table.bent is None else ~(table.convex_cost & table.bent.convex.all())


def _owned(table: Table, point: Point, _: tuple[Array, Array]) -> tuple[Array, Array]:
    """The segments that own the weights, and whether the point is still settled. Across a jump it is not."""
    segment = point.closed(table).segment
    return segment, jnp.all(segment == point.segment)


def _merit(setting: Setting, face: Face, reduced_cost: Array, up: Array) -> Array:
    """Ranks the items that want to be freed. Rows come first."""
    size, scale = setting.problem.size, setting.variances + setting.variance_floor
    # Many assets can lower a miss equally well, and then the objective breaks the tie.
    gain = jnp.where(up[:size], 1, -1) * (face.risk_tolerance * setting.problem.mean - face.exposure)
    tie = 1 + gain / (jnp.abs(gain) + face.variance + scale) / 2
    merit = reduced_cost[:size] * jnp.where(face.met, 1 / jnp.sqrt(scale * face.variance), tie / face.variance)
    return jnp.append(merit, jnp.where(reduced_cost[size:] > 0, 1e30, 0)) if len(reduced_cost) > size else merit


def settle(
    setting: Setting, state: Settling, face: Face, relaxing: Array, room: Array | int | None, draws: Array
) -> Step:
    """One step within the pieces, with `room` for so many free assets, or for all."""
    point, table, size, x = state.point, setting.problem.table, setting.problem.size, state.point.values
    own = table.segments.at(point.segment)
    piece, (low, high) = _ranges(table, own, relaxing)
    target = jnp.clip(face.values, low, high)
    stray = jnp.where(point.free, jnp.abs(target - face.values), 0)
    outside = stray > exactly_at(x) * (1 + jnp.abs(target))
    rise, fall, noise = reduced_costs(setting, point, own, face)
    rise, fall = jnp.where(x < piece[1], rise, 0), jnp.where(x > piece[0], fall, 0)
    reduced_cost = jnp.where(~point.free & (jnp.maximum(rise, fall) > state.doubt * noise), jnp.maximum(rise, fall), 0)
    strays, wanting, free = count(outside), count(reduced_cost > 0), count(point.free[:size])
    chances = jnp.where((strays + wanting < state.fewest) & (state.chances > 0), CHANCES, state.chances - 1)
    bold, arrives = chances > 0, strays == 0

    shares = jnp.where(outside, (target - x) / (face.values - x), 1)
    share = jnp.where(bold, 1, shares.min())
    pins = outside & jnp.where(bold, stray >= FAR_ENOUGH * stray.max(), shares <= share)
    values = jnp.where(pins | (share == 1), target, jnp.clip(x + share * (face.values - x), low, high))
    values = jnp.where(point.free, values, x)

    most = jnp.where(bold, jnp.maximum(ENTERING, free - strays), arrives * (1 + free // 3))
    if room is not None:
        space = room - free + count(pins[:size])
        most = jnp.minimum(most, jnp.where(space > RANKED, jnp.maximum(space // 3, RANKED), space))
    enters = leading(_merit(setting, face, reduced_cost, rise >= fall), most, draws)
    if len(x) > size:
        enters = enters | ((reduced_cost > 0) & (jnp.arange(len(x)) >= size) & (bold | arrives))
    segment = point.segment
    if len(table.segments.low) > 1:
        segment = jnp.where(enters[:size], jnp.where((rise >= fall)[:size], *_ways(own, point)), segment)
    moved = Point(values, (point.free & ~pins) | enters, segment)
    still = arrives & face.exact & ~enters.any()
    if table.bends:
        segment, still = when(still & ~relaxing & _has_jumps(table), partial(_owned, table, moved), (segment, still))
        moved = moved._replace(segment=segment)
    trade = None
    if face.next_trade is not None:
        trade = jnp.where(face.met & point.free_assets & moved.free_assets, face.next_trade, moved.weights - table.rest)

    reaches, value = ~bold & arrives, jnp.where(face.met, face.value, 1e30 * jnp.sum(face.miss**2) ** 0.5)
    gains = value < state.reached - face.noise
    doubt = jnp.where(reaches, jnp.where(gains, 1, DOUBT * state.doubt), state.doubt)
    reached = jnp.where(reaches & gains, value, state.reached)
    fewest = jnp.minimum(state.fewest, strays + wanting)
    after = Settling(moved, state.trips + 1, fewest, chances, reached, doubt, trade)
    return Step(after, still, still & (wanting > 0), (wanting == 0) & (still | ~arrives))
