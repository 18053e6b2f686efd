"""From a settled face to a chain, and back to a point: which assets take part, and what their unit of heat is."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, integer, leading, top, uniform
from jaxrsmv.model.frontier import Aversion
from jaxrsmv.model.inverse import sweep
from jaxrsmv.model.lanes import in_room
from jaxrsmv.model.risk import budget_lift
from jaxrsmv.model.table import Table
from jaxrsmv.model.tolerances import feasibility
from jaxrsmv.search.actions import sweep_rooms
from jaxrsmv.search.alternatives import Alternatives, alternatives, one_change_each, turns
from jaxrsmv.search.chain import Reached, Schedule, anneal
from jaxrsmv.search.changes import totals
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.links import Link, Model, Standing
from jaxrsmv.search.point import Point
from jaxrsmv.search.pool import chain_size, from_pool, merits, pulls, within_pool
from jaxrsmv.search.scores import Tally
from jaxrsmv.search.tableau import Items, Reading, bordered, forces_at, narrowed

# At most this share of a tableau's assets are in the portfolio already.
INSIDERS = 0.5


class Proposal(NamedTuple):
    point: Point
    gain: Array  # in the objective, as the chain reckons it
    links: Array


def _insiders(setting: Setting, point: Point, face: Face, seed: Array) -> tuple[Array, Array]:
    """The assets in the portfolio, and those of them that take part: all, or else the weakest, somewhat by lot."""
    x, rest, most = point.weights, setting.problem.table.rest, integer(INSIDERS * chain_size(setting))
    # Where the holdings are a whole index, only the trades are few enough to count as the portfolio.
    inside = point.free_assets | (x != rest) | ((x != 0) & (count(x != 0) <= most))
    jitter, draws = uniform(seed, integer(-2), 2 * len(x)).reshape(2, -1)
    strength = (x - rest) ** 2 * setting.variances / face.variance + feasibility(x)
    weakest = leading(jnp.where(inside, jnp.exp(jitter) / strength, 0), most, draws)
    return inside, inside & ((count(inside) <= most) | weakest)


def _read(setting: Setting, point: Point, face: Face, now: Tally, seed: Array) -> Reading:
    """Sweep the whole market, and keep the insiders and the most promising other assets."""
    table, free = setting.problem.table, point.free_assets
    risk, guard = setting.risk(face.risk_tolerance, face.curving)
    lift = budget_lift(risk.diagonal() + guard.ridge, free, guard.typical)
    lines = table.lines(point.segment)[0]
    forces, pull = forces_at(setting, point, face, lines), pulls(setting, point, face)
    inside, taking_part = _insiders(setting, point, face, seed)

    def within(room: int) -> Reading:
        swept = sweep(risk, free, room, guard.ridge, lift)
        merit = merits(setting, point, face, now, pull, jnp.abs(swept.diagonal))
        merit = jnp.where(table.real, jnp.where(inside, -1e30, merit), -jnp.inf)
        assets = top(jnp.where(taking_part, jnp.inf, merit), chain_size(setting))
        return Reading.of(swept, assets, risk.restrict(assets).dense(), lift, lines, forces)

    return in_room(count(free), sweep_rooms(setting, risk), within)


def _unit(setting: Setting, face: Face, items: Items, options: Alternatives) -> Array:
    """What it typically adds to the risk to give a position up. A face with few free assets would overstate that."""
    values, _, _, curvature, free = (field[: setting.problem.size] for field in items)
    stiffness = jnp.minimum(jnp.where(free, -1 / curvature, curvature), setting.variances)
    costs = stiffness * (jnp.clip(values, *options.other) - values) ** 2 / 2
    counted = options.leaves & (costs > feasibility(face.variance) * face.variance)
    geometric_mean = jnp.exp(jnp.mean(jnp.log(jnp.where(counted, costs, 1)), where=counted))
    return jnp.where(counted.any(), geometric_mean, face.variance / 100)


def _aversion(setting: Setting, face: Face) -> tuple[Aversion, Array | None]:
    """And the cap on volatility. With Ω it is that of the face's mix, and the cap's price stands for the cap."""
    if setting.problem.omega is None:
        return setting.aversion, setting.problem.risk_cap
    kappa = (1 / face.risk_tolerance - face.radius / jnp.sqrt(face.variance)) / 2
    return Aversion(jnp.maximum(kappa, setting.aversion.kappa), face.radius), None


def _point_at(table: Table, reached: Reached, segment: Array) -> Point:
    """With the digits that the chain has lost: a pinned item is exactly at an end."""
    own, budget = table.segments.at(segment), len(segment)
    values, free = jnp.delete(reached.values, budget).astype(table.phi.dtype), jnp.delete(reached.free, budget)
    low, high = (jnp.append(end, sides[1:]) for end, sides in zip((own.low, own.high), table.sides(), strict=True))
    nearer = jnp.where(values - low <= high - values, low, high)
    free = free | ~jnp.isfinite(nearer)
    return Point(jnp.where(free, jnp.clip(values, low, high), nearer), free, segment)


def annealed(setting: Setting, whole: Point, face: Face, allowed: Array, schedule: Schedule) -> Proposal:
    """Where a chain from this point leads. Only the `allowed` assets change their segments."""
    market, point, (aversion, risk_cap) = setting.problem, whole, _aversion(setting, face)
    now = totals(market.table, market.table.segments.at(whole.segment))
    reading = _read(setting, whole, face, now, schedule.seed)
    if chain_size(setting) < market.size:
        setting, point, face = within_pool(setting, whole, face, reading.assets)
    table, size = setting.problem.table, setting.problem.size

    change = one_change_each(setting, point, face, uniform(schedule.seed, integer(-3), size))
    change = change._replace(valid=change.valid & allowed[reading.assets])
    options = alternatives(table, point, face, change)
    couplings, items, scale, strain = bordered(
        setting, point, face, reading, turns(table, point, change), schedule.give
    )
    # Heat alone must not ask for more room.
    left_out = count(whole.free_assets) - count(point.free_assets)
    model = Model(
        alternatives=narrowed(options.with_rows(table)),
        counts=narrowed(table.counts),
        aversion=aversion,
        risk_cap=risk_cap,
        first_risk_tolerance=face.risk_tolerance,
        unit=narrowed(_unit(setting, face, items, options)),
        scale=scale,
        room=jnp.where(schedule.heat > 0, setting.capacity - left_out, size),
        is_asset=jnp.arange(len(scale)) < size,
    )
    zero = jnp.zeros_like(face.value)
    standing = Standing(face.variance + strain, zero, face.frontier.slope2, face.risk_tolerance)
    start = Link(items, jnp.zeros_like(items.free), narrowed(now.counts), standing, items.gains, zero)
    reached, links = anneal(model, couplings, start, schedule)

    point = _point_at(table, reached, jnp.where(reached.changed[:size], change.segment, point.segment))
    return Proposal(from_pool(whole, point, reading.assets) if size < market.size else point, -reached.energy, links)
