"""The decision while a face is not optimal within its pieces: which items to pin, and which to free.

It begins boldly, with semismooth Newton steps: those that have strayed far from their segments are pinned, and at once
those are freed that want it most. That takes a few trips for any number of items, but can cycle. So once the faults
stop falling it goes on carefully, as a primal active-set method: it moves towards the face only until some item meets
an end, and frees items only at a face that it has reached. Each such face is then better than the last.

Where the budget and the pinned rows cannot be met, the same steps lower the miss instead of the objective.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import RANKED, count, integer, leading, rounding
from jaxrsmv.model.pieces import Interval, lean_at, segment
from jaxrsmv.model.problem import net_mean
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point

# Bold steps that may pass without a new low in the number of faults.
CHANCES = 16
# A bold step pins the items that stray by this share of the furthest. Many of the others then come back by themselves.
FAR_ENOUGH = 0.3
# A bold step frees at least this many of the items that want it.
ENTERING = 6
# After each face that is no better than the last, urges must be this much larger to count. So degenerate steps end.
DOUBT = 1.5


class Settling(NamedTuple):
    point: Point
    trips: Array
    fewest: Array  # faults
    chances: Array  # of bold steps
    reached: Array  # the least value of a face that careful steps have reached
    doubt: Array

    @classmethod
    def of(cls, point: Point) -> "Settling":
        one = jnp.ones((), point.values.dtype)
        return cls(point, integer(0), integer(2 * len(point.values)), integer(CHANCES), one * jnp.inf, one)


class Step(NamedTuple):
    settling: Settling
    settled: Array
    cramped: Array  # it would go on if there were room
    bounding: Array  # nothing wants to be freed, so the pieces allow nothing better than the face, or no smaller miss


def kink_prices(setting: Setting, prices: Array, appetite: Array) -> Array:
    """What a unit of leverage and of turnover cost each item."""
    assert setting.items.kinks is not None
    (leverage, turnover), costs = jnp.maximum(prices[-2:], 0), setting.items.kinks.trade_cost
    return jnp.stack([jnp.broadcast_to(leverage, costs.shape), turnover + appetite * costs])


def urges(setting: Setting, point: Point, face: Face) -> tuple[Array, Array, Array]:
    """What each pinned item would gain by a step up and by a step down, and how much of that can be rounding."""
    problem, size, eps = setting.problem, setting.problem.size, rounding(face.value)
    lean = point.lean(setting.items)
    own = None if lean is None else lean[:, :size]
    lines, appetite = problem.rules.lines(own)[0], jnp.where(face.met, face.appetite, 0)
    earns = appetite * net_mean(problem, own)
    charged = face.prices[0] if len(lines) == 1 else face.prices @ lines
    signal = earns - jnp.where(face.met, face.exposure, 0) - charged
    scale = setting.variances + setting.guards.risk.typical
    noise = jnp.where(face.met, eps**0.75 * (jnp.sqrt(scale * (scale + face.variance)) + jnp.abs(earns)), 0)
    if problem.rules.row_count:
        signal, noise = jnp.append(signal, face.prices[1:]), jnp.pad(noise, (0, len(lines) - 1))
    noise = noise + jnp.where(face.met, eps**0.75, eps**0.25) * jnp.abs(face.prices).max()
    if lean is None:
        return signal, -signal, noise
    prices = kink_prices(setting, face.prices, appetite)
    up, down = (lean_at(setting.items, point.values, jnp.asarray(way)) - lean for way in (True, False))
    return signal - up[0] * prices[0] - up[1] * prices[1], down[0] * prices[0] + down[1] * prices[1] - signal, noise


def _merit(setting: Setting, face: Face, urge: Array, up: Array) -> Array:
    """Ranks the items that want to be freed. Rows come first."""
    size, scale = setting.problem.size, setting.variances + setting.guards.risk.typical / 100
    # Many assets can lower a miss equally well, and then the objective breaks the tie.
    gain = jnp.where(up[:size], 1, -1) * (face.appetite * setting.problem.mean - face.exposure)
    tie = 1 + gain / (jnp.abs(gain) + face.variance + scale) / 2
    merit = urge[:size] * jnp.where(face.met, 1 / jnp.sqrt(scale * face.variance), tie / face.variance)
    return jnp.append(merit, jnp.where(urge[size:] > 0, 1e30, 0)) if len(urge) > size else merit


def settle(
    setting: Setting, state: Settling, face: Face, piece: Interval, room: Array | int | None, luck: Array
) -> Step:
    """One step within the pieces, with `room` for so many free assets, or for all."""
    point, size, eps = state.point, setting.problem.size, rounding(face.value)
    x, (low, high) = point.values, segment(setting.items, piece, point.lean(setting.items))
    target = jnp.clip(face.values, low, high)
    stray = jnp.where(point.free, jnp.abs(target - face.values), 0)
    outside = stray > eps**0.8 * (1 + jnp.abs(target))
    rise, fall, noise = urges(setting, point, face)
    rise, fall = jnp.where(x < piece[1], rise, 0), jnp.where(x > piece[0], fall, 0)
    urge = jnp.where(~point.free & (jnp.maximum(rise, fall) > state.doubt * noise), jnp.maximum(rise, fall), 0)
    strays, wanting, free = count(outside), count(urge > 0), count(point.free[:size])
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
    enters = leading(_merit(setting, face, urge, rise >= fall), most, luck)
    if len(x) > size:
        enters = enters | (urge > 0) & ~setting.items.real & (bold | arrives)
    up = None if point.up is None else jnp.where(enters, rise >= fall, values < high)
    moved = Point(values, point.free & ~pins | enters, None if point.opened is None else point.opened | enters, up)

    reaches, value = ~bold & arrives, jnp.where(face.met, face.value, 1e30 * jnp.sum(face.miss**2) ** 0.5)
    gains = value < state.reached - face.noise
    doubt = jnp.where(reaches, jnp.where(gains, 1, DOUBT * state.doubt), state.doubt)
    reached = jnp.where(reaches & gains, value, state.reached)
    after = Settling(moved, state.trips + 1, jnp.minimum(state.fewest, strays + wanting), chances, reached, doubt)
    still = arrives & face.exact & ~enters.any()
    return Step(after, still, still & (wanting > 0), wanting == 0)
