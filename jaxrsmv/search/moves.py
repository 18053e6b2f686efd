"""The decision at a settled face: a menu of the best adds, drops and swaps, and of pairs to add or drop.

A few changes, of the weakest positions and the most promising others, are each paired with every asset.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, count, rounding, top
from jaxrsmv.model.inverse import sweep
from jaxrsmv.model.lanes import in_room, rooms
from jaxrsmv.model.pieces import Interval, is_shut, lean_at, open_piece, segment
from jaxrsmv.model.problem import net_mean
from jaxrsmv.model.risk import FactorRisk, budget_lift
from jaxrsmv.model.rules import Rules
from jaxrsmv.model.triangular import whitener
from jaxrsmv.search.bulk import chained, paying
from jaxrsmv.search.cuts import allowances, least_charges
from jaxrsmv.search.elimination import SMALL_MARKET
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point
from jaxrsmv.search.pool import choose_pool, pool_size, within_pool
from jaxrsmv.search.scores import Actions, Scorer, Tally, tally
from jaxrsmv.search.settle import kink_prices, urges

# How many changes come first in a pair, and how many of those at most shut an asset.
FIRSTS, CHAINED_FIRSTS, VAST_FIRSTS = (16, 12), (64, 32), (4, 2)
# Past this size the pairs would take most of a trip.
VAST_MARKET = 2**15
# A pinned item gives way as if it had between 1 and 1 / GIVE times its variance, by lot.
GIVE = 0.1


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
    luck: Array
    bulk: Array  # the most changes to make at once
    keeps: Array  # whether a miss must be mended without holding fewer names


class _Change(NamedTuple):
    """For each asset, another piece."""

    piece: Interval
    opened: Array
    valid: Array
    target: Array  # the weight in it that is nearest to the present one
    up: Array


def _kinds(rules: Rules) -> int:
    return 1 + (rules.min_position is not None or (rules.holdings is not None and rules.max_assets is not None))


def _firsts(setting: Setting) -> tuple[int, int]:
    problem, rules = setting.problem, setting.problem.rules
    chains = problem.is_dense and setting.capacity > SMALL_MARKET and not rules.bounded and _kinds(rules) == 1
    firsts, shutting = CHAINED_FIRSTS if chains else VAST_FIRSTS if problem.size > VAST_MARKET else FIRSTS
    return min(firsts, problem.size * _kinds(rules)), shutting


def blank_menu(setting: Setting, point: Point) -> Menu:
    kinds, moves, pool = _kinds(setting.problem.rules), _firsts(setting)[0], pool_size(setting)
    changes = jax.tree.map(lambda field: jnp.zeros((kinds, pool), field.dtype), point)
    assets = None if pool == setting.problem.size else jnp.arange(pool, dtype=jnp.int32)
    scores = jnp.full(moves, jnp.inf, point.values.dtype)
    return Menu(assets, changes, jnp.zeros((2, moves), jnp.int32), scores, changes.free.ravel())


def _changes(rules: Rules, x: Array, opened: Array, up: Array) -> list[_Change]:
    """First the obvious change, shutting each asset or opening it the way that it wants; then the other, if any."""

    def change(opens: Array, long: Array, place: Array, up: Array, valid: Array) -> _Change:
        low, high = choose(opens, open_piece(rules, long), (place, place))
        target = jnp.clip(x, low, high)
        valid = valid & rules.real & (rules.box[0] <= low) & (low <= high) & (high <= rules.box[1])
        valid = valid & (opens | is_shut(rules, place) & ((place == 0) | (jnp.abs(place) >= rules.least)))
        return _Change((low, high), opens, valid, target, jnp.where(target == x, up, target > x))

    rises = (x < 0) | (x < rules.box[1]) & (rules.least <= rules.box[1])
    falls = (x > open_piece(rules, x > 0)[0]) & ((x > 0) | (rules.least <= -rules.box[0]))
    up = rises & (up | ~falls)
    long, home = jnp.where(x == 0, up, x > 0), jnp.where(rules.phi > 0, rules.rest, 0)
    kinds = [change(~opened, long, home, up, rules.real)]
    if _kinds(rules) > 1:
        # An asset with a holding can be shut in two places: left alone, or sold out. Any other may change sides.
        sells, other = home != 0, jnp.where(~opened & (x == 0), rules.rest, 0)
        kinds.append(change(~sells, ~long, other, ~long, sells | (rules.least > 0)))
    return kinds


def _give(setting: Setting, point: Point, face: Face, lines: Array, wishes: Wishes) -> Array:
    """How far the budget and the pinned rows yield in the estimate, for a unit of their prices."""
    rules, size, typical = setting.problem.rules, setting.problem.size, setting.guards.risk.typical
    if not rules.bounded:
        return jnp.full((1, 1), rounding(lines) ** 0.4 / typical)
    # A miss that must be mended by swaps is weighed against what each of them costs.
    own = jnp.where(
        wishes.keeps, GIVE / jnp.maximum(face.variance * count(point.is_open), typical / 100), 1e-3 / typical
    )
    share, (low, high) = face.met * GIVE ** (wishes.luck[0] if rules.row_count else 1.0), rules.sides()
    loose = point.is_open[:size] & ~point.free[:size] & rules.real
    assets = jnp.where(loose, share / (setting.variances + typical / 100), 0)
    return jnp.diag(own + jnp.where(low < high, share / typical, 0)) + (lines * assets[None, :]) @ lines.T


def _pick(setting: Setting, scorer: Scorer, actions: Actions, opens: Array, wishes: Wishes) -> Array:
    """The changes that come first in a pair, whether or not the limits allow each alone."""
    scores, idle = scorer._replace(rules=scorer.rules._replace(max_assets=None)).singles(actions)
    # An asset that does not want to move yet may in a swap, and the nearer it is to wanting the sooner.
    scores = scores + jnp.where(idle, actions.signal**2 / (2 * actions.curvature * scorer.face.appetite), 0)
    jitter = jnp.tile(wishes.jitter, _kinds(scorer.rules))
    merit = (-scores * jnp.where(scores > 0, jitter, 1 / jitter)).clip(-1e30, 1e30)
    shuts, (firsts, shutting) = ~opens & (scores < jnp.inf), _firsts(setting)
    weakest = top(jnp.where(shuts, merit, -jnp.inf), shutting)
    return top(jnp.where(shuts, -2e30, merit).at[weakest].max(jnp.where(shuts[weakest], 2e30, -jnp.inf)), firsts)


def _couple(
    setting: Setting, point: Point, scorer: Scorer, changes: list[_Change], tallies: Tally, give: Array, wishes: Wishes
) -> tuple[Actions, Array, Array]:
    """All changes as actions, those that come first, and the couplings of those with every asset."""
    problem, rules, size, face = setting.problem, setting.problem.rules, setting.problem.size, scorer.face
    (risk, guard), x, free = setting.risk(face.appetite), point.values[:size], point.free[:size]
    leans = [_lean(setting, point, change) for change in changes]
    lines, mean, prices = _lines(setting, point, leans[0]), net_mean(problem, leans[0]), face.met * face.prices
    forces = jnp.stack([face.appetite * mean - face.exposure - prices @ lines, mean - face.tilt_prices @ lines])
    lift = budget_lift(risk.diagonal() + guard.ridge, free, guard.typical)

    def action(change: _Change, lean: Array | None, signal: Array, prices: Array) -> tuple[Array, ...]:
        cost = jnp.zeros_like(x)
        if lean is not None and leans[0] is not None:
            # A kink between here and the target is charged at the present prices.
            kinks, charged = jnp.stack([0 * x, rules.rest]), kink_prices(setting, prices, face.appetite)[:, :size]
            missed = jnp.abs(change.target[None] - kinks) - jnp.abs(x[None] - kinks) - lean * (change.target - x)[None]
            cost, signal = sum(missed * charged) / face.appetite, signal - sum((lean - leans[0]) * charged)
        low, high = segment(rules, change.piece, lean)
        low, high = jnp.where(free, -jnp.inf, low - x), jnp.where(free, jnp.inf, high - x)
        return jnp.where(free, signal + x - change.target, signal), low, high, cost

    def within(room: int) -> tuple[Actions, Array, Array]:
        swept = sweep(risk, free, room, guard.ridge, lift)
        bordered = swept.border(jnp.concatenate([lines, forces]))
        gram = bordered @ jnp.where(free[None, :], lines, 0).T
        white = whitener((gram[:-2] + gram[:-2].T) / 2 + give)
        # One Newton step with lines that yield. It is 0 unless the face misses some.
        holding, extra = white @ bordered[:-2], (gram[-2:] - jnp.stack([face.miss, 0 * face.miss])) @ white.T
        signal, tilt = bordered[-2:] - extra @ holding
        curvature, scale, least = swept.diagonal + sum(holding**2), setting.variances + lift, rounding(x) ** 0.7
        curvature = jnp.where(free, jnp.minimum(curvature, -least / scale), jnp.maximum(curvature, least * scale))
        kinds = (action(*each, signal, prices + extra[0] @ white) for each in zip(changes, leans, strict=True))
        signal, low, high, cost = map(jnp.concatenate, zip(*kinds, strict=True))
        curvature, tilt = jnp.tile(curvature, len(changes)), jnp.tile(tilt, len(changes))
        actions = Actions(signal, curvature, tilt, low, high, tallies._replace(cost=tallies.cost + cost))
        firsts = _pick(setting, scorer, actions, jnp.concatenate([change.opened for change in changes]), wishes)
        assets = firsts % size
        # XLA does not turn a product over one index into the cheaper outer product.
        pinning = holding[0, assets, None] * holding if len(holding) == 1 else holding[:, assets].T @ holding
        return actions, firsts, swept.rows(assets, risk.rows(assets) + lift) + pinning

    sizes = rooms(setting.capacity, (48, 128, 256, 512) if setting.capacity > SMALL_MARKET else (32,))
    return in_room(count(free), [size] if isinstance(risk, FactorRisk) else sizes, within)


def _lean(setting: Setting, point: Point, change: _Change) -> Array | None:
    """That of each free asset, and of the others where the change takes them."""
    size, own = setting.problem.size, point.lean(setting.items)
    if own is None:
        return None
    return jnp.where(point.free[None, :size], own[:, :size], lean_at(setting.problem.rules, change.target, change.up))


def _lines(setting: Setting, point: Point, lean: Array | None) -> Array:
    return jnp.where(point.held(setting.problem.size)[:, None], setting.problem.rules.lines(lean)[0], 0)


def _shares(setting: Setting, point: Point, cuts: Array | None) -> Tally:
    rules, size = setting.problem.rules, setting.problem.size
    low, high = point.pieces(setting.items) if rules.bounded else (point.values, point.values)
    shares = tally(rules, point.is_open[:size], (low[:size], high[:size]))
    return shares if cuts is None else shares._replace(excess=least_charges(rules, cuts, (low[:size], high[:size])))


def menu_at(setting: Setting, point: Point, face: Face, cuts: Array | None, wishes: Wishes) -> Menu:
    shares, (rise, fall, _), pool = _shares(setting, point, cuts), urges(setting, point, face), None
    now, up = jax.tree.map(lambda share: share.sum(axis=-1), shares), (rise >= fall)[: setting.problem.size]
    if cuts is not None:
        now = now._replace(excess=now.excess - allowances(setting.problem.rules, cuts))
    if pool_size(setting) < setting.problem.size:
        pool = choose_pool(setting, point, face, (rise, fall), wishes.jitter, wishes.luck)
        setting, point, face = within_pool(setting, point, face, pool)
        shares, up, wishes = jax.tree.map(lambda each: each[..., pool] if each.ndim else each, (shares, up, wishes))
    return _menu(setting, point, face, cuts, wishes, shares, now, up)._replace(assets=pool)


def _menu(
    setting: Setting, point: Point, face: Face, cuts: Array | None, wishes: Wishes, shares: Tally, now: Tally, up: Array
) -> Menu:
    rules, size = setting.problem.rules, setting.problem.size
    changes, own = _changes(rules, point.values[:size], point.is_open[:size], up), shares._replace(excess=None)
    tallies = [jax.tree.map(jnp.subtract, tally(rules, change.opened, change.piece), own) for change in changes]
    after = jax.tree.map(lambda *kinds: jnp.concatenate(kinds), *tallies)
    allowed = jnp.concatenate([change.valid & wishes.allowed for change in changes])
    after = after._replace(cost=jnp.where(allowed, after.cost, jnp.inf))
    give = _give(setting, point, face, _lines(setting, point, _lean(setting, point, changes[0])), wishes)
    scorer = Scorer(rules, face, now, 1 / (2 * face.appetite * give[0, 0]), wishes.keeps)
    actions, firsts, coupling = _couple(
        setting, point, scorer._replace(now=now._replace(excess=None)), changes, after, give, wishes
    )
    if cuts is not None and shares.excess is not None:
        excess = [least_charges(rules, cuts, change.piece) - shares.excess for change in changes]
        actions = actions._replace(tally=actions.tally._replace(excess=jnp.concatenate(excess, axis=1)))

    singles, idle = scorer.singles(actions)
    singles, assets = jnp.where(idle, jnp.inf, singles), jnp.arange(size, dtype=jnp.int32)[None, :]
    pairs = scorer.pairs(actions.take(firsts, None), actions.take(None, slice(size)), coupling)
    scores = jnp.where(assets == firsts[:, None] % size, singles[firsts, None], pairs)
    # Two vectorised minima are several times faster than an argmin.
    best = scores.min(axis=1)
    seconds = jnp.min(jnp.where(scores == best[:, None], assets, size - 1), axis=1)
    bulk = paying(scorer, singles, wishes.bulk, jnp.tile(wishes.luck, len(changes)))
    if _firsts(setting) == CHAINED_FIRSTS:
        chain, score = chained(scorer, actions.take(firsts), coupling[:, firsts])
        chain = jnp.zeros_like(bulk).at[firsts].set(chain & face.met & (score < best.min() - face.noise))
        bulk = jnp.where(count(bulk) > len(firsts), bulk, chain)

    fields = zip(*((change.target, change.opened, change.up) for change in changes), strict=True)
    targets, opens, ups = map(jnp.stack, fields)
    places = Point(targets, opens, None if point.opened is None else opens, None if point.up is None else ups)
    return Menu(None, places, jnp.stack([firsts, jnp.where(seconds == firsts % size, firsts, seconds)]), best, bulk)
