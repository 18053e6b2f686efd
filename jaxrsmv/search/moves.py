"""The decision at a settled face: a menu of the best changes of one asset's piece, and of two.

A few changes, of the weakest positions and the most promising others, are each paired with every other change.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import place_of_least, stored, top
from jaxrsmv.model.tolerances import feasibility, stiff
from jaxrsmv.search.actions import couple
from jaxrsmv.search.bulk import paying
from jaxrsmv.search.changes import flattened, kinds, other_pieces, tallies, totals
from jaxrsmv.search.cuts import excess_at, savings
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point
from jaxrsmv.search.pool import choose_pool, pool_size, within_pool
from jaxrsmv.search.scores import Actions, Scorer, Tally

# How many changes come first in a pair, and how many of those at most shrink a position.
FIRSTS, VAST_FIRSTS = (16, 12), (4, 2)
# Past this size the pairs would take most of a trip.
VAST_MARKET = 2**15
# A pinned item gives way as if it had between 1 and 1 / GIVE times its variance, by lot.
GIVE = 0.1
# A line yields by itself as an asset would that has the typical variance over this.
LINE_GIVE = 1e-3


class Menu(NamedTuple):
    """The moves from one point. A change is numbered by its kind and then its place in the pool."""

    assets: Array | None  # the pool, unless that is the whole market
    changes: Point  # kinds x pool: where each change takes its asset
    pairs: Array  # 2 x moves: the two changes, which may be the same
    scores: Array  # by how much each move should raise the objective; infinite once it has been tried
    bulk: Array  # the changes to make all at once, before any of those moves

    def applied(self, point: Point, chosen: Array) -> Point:
        places = slice(self.changes.free.shape[1]) if self.assets is None else self.assets

        def changed(field: Array, targets: Array) -> Array:
            part = field[places]
            for mask, target in zip(chosen.reshape(targets.shape), targets, strict=True):
                part = jnp.where(mask, target, part)
            return field.at[places].set(part, unique_indices=True)

        return jax.tree.map(changed, point, self.changes)


class Wishes(NamedTuple):
    """What a walk asks of a menu."""

    allowed: Array  # the assets that are not tabu
    jitter: Array  # by asset: scales the estimates by which the pool and the firsts are picked
    draws: Array
    bulk: Array  # the most changes to make at once


def _firsts(setting: Setting) -> tuple[int, int]:
    problem, table = setting.problem, setting.problem.table
    firsts, shrinking = VAST_FIRSTS if problem.size > VAST_MARKET else FIRSTS
    return min(firsts, problem.size * kinds(table)), shrinking


def blank_menu(setting: Setting, point: Point) -> Menu:
    moves, pool = _firsts(setting)[0], pool_size(setting)
    changes = jax.tree.map(lambda field: jnp.zeros((kinds(setting.problem.table), pool), field.dtype), point)
    assets = None if pool == setting.problem.size else jnp.arange(pool, dtype=jnp.int32)
    scores = jnp.full(moves, jnp.inf, point.values.dtype)
    return Menu(assets, changes, jnp.zeros((2, moves), jnp.int32), scores, changes.free.ravel())


def _own_give(setting: Setting) -> Array:
    """How far each line yields by itself."""
    typical = setting.guards.risk.typical
    return (LINE_GIVE if setting.problem.table.bounded else stiff(typical)) / typical


def _toll(face: Face, give: Array) -> Array:
    """On the square of an excess over a cut. However small a miss is, to mend it is worth more than any other move."""
    to_mend = jnp.where(face.met, 0, face.variance / jnp.where(face.met, 1, jnp.sum(face.miss**2)))
    return jnp.maximum(1 / (2 * give), to_mend) / face.risk_tolerance


def _give(setting: Setting, loose: Array, face: Face, own: Array, draws: Array, lines: Array) -> Array:
    """How far the budget and the pinned rows yield in the estimate, for a unit of their prices.

    So do the `loose` assets, which are pinned on wide segments.
    """
    table, typical = setting.problem.table, setting.guards.risk.typical
    if not table.bounded:
        return jnp.full((1, 1), own)
    share, (low, high) = face.met * GIVE ** (draws if table.row_count else 1.0), table.sides()
    assets = jnp.where(loose, share / (setting.variances + setting.variance_floor), 0)
    return jnp.diag(own + jnp.where(low < high, share / typical, 0)) + (lines * assets[None, :]) @ lines.T


def _pick_firsts(setting: Setting, scorer: Scorer, shrinks: Array, jitter: Array, actions: Actions) -> Array:
    """The changes that come first in a pair, whether or not the limits allow each alone. A miss is heeded."""
    excess = None if scorer.now.excess is None else jnp.where(scorer.face.met, -jnp.inf, scorer.now.excess)
    scores, idle = stored(scorer._replace(counts=None, now=scorer.now._replace(excess=excess)).singles(actions))
    # An asset that does not want to move yet may in a swap, and the nearer it is to wanting the sooner.
    scores = scores + jnp.where(idle, actions.signal**2 / (2 * actions.curvature * scorer.face.risk_tolerance), 0)
    merit = stored((-scores * jnp.where(scores > 0, jitter, 1 / jitter)).clip(-1e30, 1e30))
    broken = scorer.count_excess()
    mends = scorer.count_excess(actions.tally) < broken - feasibility(broken)
    leads = stored(jnp.where(broken > feasibility(broken), mends, shrinks) & (scores < jnp.inf))
    firsts, leading = _firsts(setting)
    best = top(jnp.where(leads, merit, -jnp.inf), leading)
    return top(jnp.where(leads, -2e30, merit).at[best].max(jnp.where(leads[best], 2e30, -jnp.inf)), firsts)


def menu_at(setting: Setting, point: Point, face: Face, cuts: Array | None, wishes: Wishes) -> Menu:
    table, pool = setting.problem.table, None
    own = table.segments.at(point.segment)
    now = totals(table, own)
    if cuts is not None:
        now = now._replace(
            excess=excess_at(table, cuts, jnp.append(table.budget, face.values[len(table.phi) :]) - face.miss)
        )
    if pool_size(setting) < setting.problem.size:
        pool = choose_pool(setting, point, face, now, wishes.jitter, wishes.draws)
        setting, point, face = within_pool(setting, point, face, pool)
        wishes = jax.tree.map(lambda each: each[pool] if each.ndim else each, wishes)
    return _menu(setting, point, face, cuts, wishes, now)._replace(assets=pool)


def _menu(setting: Setting, point: Point, face: Face, cuts: Array | None, wishes: Wishes, now: Tally) -> Menu:
    table, size, x = setting.problem.table, setting.problem.size, point.weights
    own = table.segments.at(point.segment)
    changes = other_pieces(setting, point, own, face)
    others = table.segments.at(changes.segment)
    added = tallies(table, own, others)
    added = added._replace(cost=jnp.where(changes.valid & wishes.allowed[None], added.cost, jnp.inf))
    if cuts is not None and now.excess is not None:
        saved = savings(table, cuts, x, point.segment, jnp.vstack([own.piece, others.piece]))
        now = now._replace(excess=now.excess + saved[:, 0].sum(axis=1))
        added = added._replace(excess=saved[:, 1:] - saved[:, :1])

    own_give = _own_give(setting)
    scorer = Scorer(table.counts, face, now, _toll(face, own_give))
    falls = jnp.abs(jnp.clip(x[None], others.low, others.high)) < jnp.abs(x)[None]
    shrinks = (~others.wide | (falls & own.wide[None])).ravel()
    give = partial(_give, setting, own.wide & ~point.free_assets, face, own_give, wishes.draws[0])
    pick_firsts = partial(_pick_firsts, setting, scorer, shrinks, jnp.tile(wishes.jitter, len(changes.valid)))
    coupled = couple(setting, point, face, (own, others), stored(flattened(added)), give, pick_firsts)
    actions, targets, firsts, coupling, jumps = coupled

    singles, idle = scorer.singles(actions)
    singles, numbers = stored(jnp.where(idle, jnp.inf, singles)), jnp.arange(len(singles), dtype=jnp.int32)[None, :]
    pairs = scorer.pairs(stored(actions.take(firsts, None)), actions.take(None, slice(None)), coupling, jumps)
    assets, first_assets, alone = stored(
        (jnp.tile(numbers[0, :size], len(changes.valid)), firsts % size, singles[firsts])
    )
    scores = stored(jnp.where(assets[None] == first_assets[:, None], alone[:, None], pairs))
    best, seconds = scores.min(axis=1), place_of_least(scores)
    seconds = jnp.where(seconds % size == first_assets, firsts, seconds)
    bulk = paying(scorer, singles, wishes.bulk, jnp.tile(wishes.draws, len(changes.valid)))
    places = Point(targets, others.wide, changes.segment)
    return Menu(None, places, jnp.stack([firsts, seconds]), best, bulk)
