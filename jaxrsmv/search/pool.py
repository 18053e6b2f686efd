"""The assets among which a large market's moves are scored: those in the portfolio, and the most promising others.

The scores of those are the same as in the whole market. The pool is chosen anew at every anchor.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, top
from jaxrsmv.model.problem import Problem
from jaxrsmv.search.elimination import SMALL_MARKET
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point

# This many assets join those that there is room to free.
OUTSIDERS = 96


def pool_size(setting: Setting) -> int:
    """A portfolio that needs more than a small market's room changes in bulk, and scores all assets."""
    size, wanted = setting.problem.size, SMALL_MARKET + OUTSIDERS // 2 if setting.capacity > 32 else 32 + OUTSIDERS
    return wanted if setting.capacity <= SMALL_MARKET and size > 1.5 * wanted else size


def choose_pool(
    setting: Setting, point: Point, face: Face, urges: tuple[Array, Array], jitter: Array, luck: Array
) -> Array:
    """`urges` are up and down. `jitter` scales them, so that a walk that has gone stale meets other assets."""
    rules, size, room = setting.problem.rules, setting.problem.size, pool_size(setting)
    x, (low, high) = point.values[:size], rules.box
    urge = jnp.maximum(jnp.where(x < high, urges[0][:size], -jnp.inf), jnp.where(x > low, urges[1][:size], -jnp.inf))
    # What the portfolio does not explain of an asset's variance stands in for what its free assets cannot hedge.
    own = jnp.maximum(setting.variances - face.exposure**2 / face.variance, 0) + setting.guards.risk.typical / 100
    merit = urge * jnp.where(urge > 0, jitter, 1 / jitter) / jnp.sqrt(own * face.variance)
    # Pinned positions can outnumber the places, and then take turns.
    spare = room - OUTSIDERS // 2 - count(point.free[:size])
    inside = (x != 0) & (luck * count((x != 0) & ~point.free[:size]) < spare)
    return top(
        jnp.where(point.free[:size], jnp.inf, jnp.where(inside, 1e30, merit.clip(-1e29, 1e29) - 1e30 * ~rules.real)),
        room,
    )


def within_pool(setting: Setting, point: Point, face: Face, assets: Array) -> tuple[Setting, Point, Face]:
    """The same, with these assets and all rows for items."""
    problem = setting.problem
    items = jnp.append(assets, jnp.arange(problem.size, len(point.values), dtype=assets.dtype))
    risks = [None if risk is None else risk.among(assets) for risk in (problem.risk, problem.omega)]
    rules = problem.rules.take(assets)
    part = Problem._make((problem.mean[assets], risks[0], problem.kappa, problem.epsilon, rules, risks[1], None))
    guards = jax.tree.map(lambda field: field[assets] if field.ndim else field, setting.guards)
    setting = setting._replace(
        problem=part, guards=guards, items=part.rules.items(), variances=setting.variances[assets]
    )
    return setting, jax.tree.map(lambda field: field[items], point), face._replace(exposure=face.exposure[assets])
