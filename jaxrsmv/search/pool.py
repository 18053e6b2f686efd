"""The assets among which a large market's moves are scored: those in the portfolio, and the most promising others.

The scores of those are the same as in the whole market. The pool is chosen anew at every anchor.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, fold, top
from jaxrsmv.model.lanes import when
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.table import Rows
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point
from jaxrsmv.search.rooms import SMALL_ROOM, USUAL_ROOM
from jaxrsmv.search.scores import Tally
from jaxrsmv.search.settle import reduced_costs

# This many assets join those that there is room to free.
OUTSIDERS = 96
# The assets in a tableau, by the most that there is room to free.
CHAIN_SIZES = (SMALL_ROOM, 120), (USUAL_ROOM, 240), (float("inf"), 440)


def pool_size(setting: Setting) -> int:
    """A portfolio that needs more than the usual room changes in bulk, and scores all assets."""
    size = setting.problem.size
    wanted = USUAL_ROOM + OUTSIDERS // 2 if setting.capacity > SMALL_ROOM else SMALL_ROOM + OUTSIDERS
    return wanted if setting.capacity <= USUAL_ROOM and size > 1.5 * wanted else size


def chain_size(setting: Setting) -> int:
    """The assets in a tableau. The best newcomers change with every few moves, so it needs many to choose from."""
    return min(setting.problem.size, next(size for room, size in CHAIN_SIZES if setting.capacity <= room))


def _levelled(counts: Rows, now: Array, outside: Array, merit: Array) -> Array:
    """A group that may lose no name needs candidates of its own. So its best gets the merit of the best of all."""
    short = now <= counts.low

    def level(merit: Array) -> Array:
        member = short[:, None] & (counts.coefficients > 0) & outside[None]
        best = jnp.max(jnp.where(member, merit[None], -jnp.inf), axis=1)
        behind = jnp.max(merit, where=outside, initial=-jnp.inf) - best
        return merit + fold(jnp.maximum, jnp.where(member, behind[:, None], 0))

    return when(short.any(), level, merit)


def pulls(setting: Setting, point: Point, face: Face) -> Array:
    """What each pinned asset gains by a step in the better direction that its range allows."""
    table, size, x = setting.problem.table, setting.problem.size, point.weights
    (low, high), (rise, fall, _) = table.box, reduced_costs(setting, point, table.segments.at(point.segment), face)
    return jnp.maximum(jnp.where(x < high, rise[:size], -jnp.inf), jnp.where(x > low, fall[:size], -jnp.inf))


def merits(setting: Setting, point: Point, face: Face, now: Tally, pull: Array, unhedged: Array) -> Array:
    """Ranks the pinned assets, given the variance of each that the free ones cannot hedge."""
    table, (low, high) = setting.problem.table, setting.problem.table.box
    merit = pull / jnp.sqrt((unhedged + setting.variance_floor) * face.variance)
    merit = merit.clip(-1e29, 1e29)  # below the marks of 1e30 that outrank any merit, and within float32
    if table.counts is not None and now.counts is not None and len(now.counts) > 1:
        merit = _levelled(table.counts, now.counts, (point.weights == 0) & (low < high), merit)
    return merit


def choose_pool(setting: Setting, point: Point, face: Face, now: Tally, jitter: Array, draws: Array) -> Array:
    """`jitter` scales the reduced costs, so that a walk that has gone stale meets other assets."""
    table, room, x, free = setting.problem.table, pool_size(setting), point.weights, point.free_assets
    pull = pulls(setting, point, face)
    # What the portfolio does not explain of an asset's variance stands in for what its free assets cannot hedge.
    unhedged = jnp.maximum(setting.variances - face.exposure**2 / face.variance, 0)
    merit = merits(setting, point, face, now, pull * jnp.where(pull > 0, jitter, 1 / jitter), unhedged)
    # Pinned positions can outnumber the places, and then take turns.
    spare = room - OUTSIDERS // 2 - count(free)
    inside = (x != 0) & (draws * count((x != 0) & ~free) < spare)
    return top(jnp.where(free, jnp.inf, jnp.where(inside, 1e30, merit - 1e30 * ~table.real)), room)


def within_pool(setting: Setting, point: Point, face: Face, assets: Array) -> tuple[Setting, Point, Face]:
    """With these assets and all rows for items. It is for scoring only.

    The problem loses its benchmark and its cap on volatility, and no longer counts as dense. `setting.pulls` and
    `face.values` still cover the whole market. So ask about any of those before.
    """
    problem = setting.problem
    items = jnp.append(assets, jnp.arange(problem.size, len(point.values), dtype=assets.dtype))
    risk, omega = (None if each is None else each.among(assets) for each in (problem.risk, problem.omega))
    table = problem.table.take(assets)
    part = Problem(problem.mean[assets], risk, problem.kappa, problem.epsilon, table, omega)  # type: ignore[arg-type]
    guards = jax.tree.map(lambda field: field[assets] if field.ndim else field, setting.guards)
    setting = setting._replace(problem=part, guards=guards, variances=setting.variances[assets])
    exposure, curving = jax.tree.map(lambda field: field[assets], (face.exposure, face.curving))
    point = Point(point.values[items], point.free[items], point.segment[assets])
    return setting, point, face._replace(exposure=exposure, curving=curving)


def from_pool(whole: Point, part: Point, assets: Array) -> Point:
    """A point of the whole market, with the pool's assets and the rows as they are in `part`."""
    items = jnp.append(assets, jnp.arange(len(whole.segment), len(whole.values), dtype=assets.dtype))
    places = items, items, assets
    return Point._make(
        field.at[at].set(new, unique_indices=True) for field, new, at in zip(whole, part, places, strict=True)
    )
