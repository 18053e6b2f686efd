"""Score every change of one or two assets at once: adds, drops, swaps, and adding or dropping a pair.

Without bounds the scores are exact. With them they are estimates, which keep the pinned items where they are and let
the free ones leave their segments.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import apart, choose, rounding
from jaxrsmv.model.frontier import Aversion, Frontier, nearby_appetite
from jaxrsmv.model.pieces import Interval, is_shut, lean_at, open_piece, piece_beyond, segment
from jaxrsmv.model.rules import Rules
from jaxrsmv.search.conditions import directed, kink_prices
from jaxrsmv.search.face import Basis, Face

# Moving a determined asset makes some pinned item give way. It is priced as 1 / SOFTNESS times its own variance.
SOFTNESS = 0.1
# Stands in for an infinite bound in sums that must be undone by subtraction.
FAR = 1e3
# What a move is charged for each unit by which its pieces miss the budget. It is tried if there is no other.
LAST_RESORT = 1e20


class Tally(NamedTuple):
    """What a basis adds up to, or by how much an action changes that."""

    cost: Array
    names: Array
    opened: Array
    low: Array | None  # the least and the most that the weights can sum to
    high: Array | None

    def plus(self, other: "Tally") -> "Tally":
        return jax.tree.map(jnp.add, self, other)


def _beyond_rounding(excess: Array) -> Array:
    return jnp.where(excess > 100 * FAR * rounding(excess), excess, 0)


def crowding(rules: Rules, now: Tally) -> Array:
    """By how much the least weights of the open assets exceed the budget."""
    return jnp.zeros_like(now.cost) if now.low is None else _beyond_rounding(now.low - rules.budget)


def is_packed(rules: Rules, now: Tally) -> Array:
    """Whether the least weights of the open assets leave no room for two more."""
    assert now.low is not None
    return (now.low > 0) & (now.low + 2 * jnp.min(rules.least, where=rules.real, initial=jnp.inf) > rules.budget)


def toll_scale(frontier: Frontier, appetite: Array) -> Array:
    """About half of what the risk of one more unit of budget costs."""
    return frontier.variance_at(appetite) / (2 * appetite)


def _tally(rules: Rules, opened: Array, place: Array, piece: Interval | None) -> Tally:
    cost = jnp.where(opened | (place != rules.rest), rules.phi, 0)
    low, high = (None, None) if piece is None else (jnp.where(rules.real, end.clip(-FAR, FAR), 0) for end in piece)
    return Tally(cost, (rules.real & (opened | (place != 0))).astype(cost.dtype), opened.astype(cost.dtype), low, high)


def _is_open(rules: Rules, low: Array, high: Array) -> Array:
    return rules.real & ((low < high) | ~is_shut(rules, low))


def places(rules: Rules, basis: Basis) -> tuple[Array, Array]:
    """Which items are open, and where the others are shut."""
    if basis.piece is None:
        return basis.free, basis.pinned
    low, high = basis.piece
    return _is_open(rules, low, high), low


def tally(rules: Rules, basis: Basis) -> Tally:
    """Each item's share."""
    return _tally(rules, *places(rules, basis), basis.piece)


def total(shares: Tally) -> Tally:
    leaves, tree = jax.tree.flatten(shares)
    return jax.tree.unflatten(tree, jnp.stack(leaves).sum(axis=1))


class Actions(NamedTuple):
    """Changes of one asset's piece, with the numbers of its face as they are in the direction of the change."""

    asset: Array
    valid: Array
    opens: Array
    target: Array  # the point of the new piece that is nearest to where the asset is
    change: Tally
    free: Array
    pinned: Array
    curvature: Array
    tilt: Array
    offset: Array
    piece: Interval | None
    reach: Interval | None  # the segment that an opened asset enters
    scale: Array | None
    bend: Array | None  # by how much its slopes in leverage and turnover change, where those rows are pinned


class Effect(NamedTuple):
    """What an action does to another asset: its three numbers fall by these times the coupling (squared, first)."""

    curvature: Array
    tilt: Array
    offset: Array
    frontier: Frontier


def effect(actions: Actions, frontier: Frontier) -> Effect:
    """The effect of freeing the assets that open, and of pinning the others at their target."""
    free, curvature = actions.free, actions.curvature
    if actions.scale is not None:
        curvature = jnp.where(free, jnp.minimum(curvature, -SOFTNESS / actions.scale), curvature)
    sweeps, offset = actions.opens != free, actions.offset + jnp.where(free, actions.target, 0)
    inverse = jnp.where(sweeps, 1 / curvature, 0)
    shift = jnp.where(sweeps, offset * inverse, jnp.where(free, 0, actions.pinned - actions.target))
    (variance, mean, slope2), tilt = frontier, actions.tilt * inverse
    variance = variance - shift * (2 * offset - shift * curvature)
    return Effect(inverse, tilt, shift, Frontier(variance, mean - shift * actions.tilt, slope2 + tilt * actions.tilt))


class Scorer(NamedTuple):
    """Prices moves from a face. A move that is not allowed is worth infinity."""

    rules: Rules  # of the items
    aversion: Aversion
    face: Face
    appetite: Array
    now: Tally
    bent: Array | None  # the rows of S for leverage and turnover
    toll: Array | float = LAST_RESORT  # for each unit of crowding

    def actions(self, *, every: bool) -> Actions:
        """For each asset the obvious change, opening or shutting it; with `every`, the others after those."""
        rules, basis = self.rules, self.face.basis
        (opened, place), home = places(rules, basis), jnp.where(rules.phi > 0, rules.rest, 0)
        signal, up = self.face.signal(self.appetite), jnp.asarray(True)
        two_sided = rules.kinks is not None or rules.min_position is not None
        piece, exists = rules.box, rules.box[0] < rules.box[1]
        if two_sided:
            prices = None if basis.lean is None else kink_prices(rules, basis, signal, self.appetite)
            urge = directed(rules, basis, signal, prices)
            rises, falls = (piece_beyond(rules, place, jnp.asarray(way))[2] for way in (True, False))
            up = rises & (~falls | (urge[0] >= urge[1]))
            low, high, exists = piece_beyond(rules, place, up)
            piece = low, high
        kinds = [(*choose(opened, (home, home), piece), jnp.where(opened, is_shut(rules, home), exists), up)]
        if every and two_sided:
            low, high, exists = piece_beyond(rules, place, ~up)
            flipped = open_piece(rules, place <= 0)
            kinds.append((*choose(opened, (*flipped, rules.least > 0), (low, high, exists)), ~up))
        if every and rules.holdings is not None and (rules.max_assets is not None or rules.min_position is not None):
            # Then an asset can be shut in two places: left alone, or sold out.
            other = jnp.where(~opened & (place == 0), rules.rest, 0)
            kinds.append((other, other, is_shut(rules, other) & (rules.rest != 0), up))
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *(self._enter(*kind) for kind in kinds))

    def _enter(self, low: Array, high: Array, valid: Array, up: Array) -> Actions:
        """The actions that give each asset the piece from `low` to `high`."""
        rules, face, basis = self.rules, self.face, self.face.basis
        x, (floor, ceiling), was_open = face.values(self.appetite), rules.box, places(rules, basis)[0]
        opened, target = _is_open(rules, low, high), jnp.clip(x, low, high)
        valid = valid & rules.real & (floor <= low) & (low <= high) & (high <= ceiling)
        valid = valid & ((target == 0) | (jnp.abs(target) >= rules.least))
        change = jax.tree.map(
            jnp.subtract, _tally(rules, opened, low, basis.piece and (low, high)), tally(rules, basis)
        )
        assets, opens = jnp.arange(len(x), dtype=jnp.int32), opened & ~was_open
        numbers = (face.curvature, jnp.where(face.determined, 0, face.tilt), face.offset)
        actions = Actions(assets, valid, opens, target, change, basis.free, basis.pinned, *numbers, *(None,) * 4)
        if basis.piece is None:
            return actions
        actions = actions._replace(piece=(low, high), reach=(low, high), scale=face.scale)
        if basis.lean is None or self.bent is None or rules.kinks is None:
            return actions
        lean = jnp.where(opens[None, :], lean_at(rules, target, up), lean_at(rules, x, target > x))
        lean = jnp.where(basis.free[None, :], basis.lean, lean)
        # A kink between here and the target is charged at the present prices.
        kinks = jnp.stack([jnp.zeros_like(x), rules.rest])
        missed = jnp.abs(target[None, :] - kinks) - jnp.abs(x[None, :] - kinks) - lean * (target - x)[None, :]
        prices = kink_prices(rules, basis, face.signal(self.appetite), self.appetite) / self.appetite
        bend = jnp.where(basis.free[-2:, None], 0, lean - basis.lean)
        return actions._replace(
            change=change._replace(cost=change.cost + jnp.sum(missed * prices, axis=0)),
            curvature=actions.curvature + jnp.sum(bend * (self.bent[:, -2:] @ bend - 2 * self.bent), axis=0),
            tilt=actions.tilt - face.tilt[-2:] @ bend - (lean - basis.lean)[1] * rules.kinks.trade_cost,
            offset=actions.offset - face.offset[-2:] @ bend,
            reach=segment(rules, (low, high), lean),
            bend=bend,
        )

    def _value(self, frontier: Frontier, after: Tally, refine: int) -> tuple[Array, Array]:
        if not self.rules.bounded:
            frontier = frontier._replace(slope2=jnp.where(after.opened == 1, 0, frontier.slope2))
        frontier, appetite = frontier.clipped(), self.appetite
        if refine:
            appetite = apart(partial(nearby_appetite, steps=refine), frontier, self.aversion, appetite)
        return frontier.value_at(self.aversion, appetite) + after.cost, appetite

    def _admit(self, value: Array, valid: Array, after: Tally) -> Array:
        if self.rules.max_assets is not None:
            valid = valid & ((after.names <= self.rules.max_assets) | (after.names < self.now.names))
        if after.low is None or after.high is None:
            valid = valid & (after.opened > 0)
        else:
            value = value + self.toll * _beyond_rounding(after.low - self.rules.budget)
            value = value + LAST_RESORT * _beyond_rounding(self.rules.budget - after.high)
        return jnp.where(valid & (value == value), value, jnp.inf)

    def singles(self, actions: Actions, refine: int) -> Array:
        change, after = effect(actions, self.face.frontier), self.now.plus(actions.change)
        value, appetite = self._value(change.frontier, after, refine)
        if self.rules.bounded:
            value = value + _overshoot(actions, _step(change, appetite), actions.curvature, appetite)
        return self._admit(value, _sound(actions), after)

    def pairs(self, first: Actions, second: Actions, coupling: Array, refine: int) -> Array:
        """Entry [i, j] is the value after `first[j]`, then `second[i]`. `refine` Newton steps adapt the appetite."""
        if self.bent is not None and first.bend is not None and second.bend is not None:
            across = self.bent[:, first.asset] - self.bent[:, -2:] @ first.bend
            coupling = coupling - second.bend.T @ across - self.bent[:, second.asset].T @ first.bend
        first = jax.tree.map(lambda field: field[None, :], first._replace(bend=None))
        second = jax.tree.map(lambda field: field[:, None], second._replace(bend=None))
        one, halfway = effect(first, self.face.frontier), self.now.plus(first.change)
        valid = _sound(first) if self.rules.bounded else _sound(first) & (halfway.opened > 0)
        halfway = halfway._replace(cost=jnp.where(valid, halfway.cost, jnp.inf))
        return apart(partial(self._then, refine), first, one, halfway, second, coupling)

    def _then(
        self, refine: int, first: Actions, one: Effect, halfway: Tally, second: Actions, coupling: Array
    ) -> Array:
        second = second._replace(
            curvature=second.curvature - one.curvature * coupling**2,
            tilt=second.tilt - one.tilt * coupling,
            offset=second.offset - one.offset * coupling,
        )
        two, after = effect(second, one.frontier), halfway.plus(second.change)
        value, appetite = self._value(two.frontier, after, refine)
        if first.scale is not None:
            follow = coupling * one.curvature
            stiffness = 1 / jnp.maximum(one.curvature + follow**2 * two.curvature, SOFTNESS / first.scale)
            value = value + _overshoot(first, _step(one, appetite) - follow * _step(two, appetite), stiffness, appetite)
            value = value + _overshoot(second, _step(two, appetite), second.curvature, appetite)
        return self._admit(value, _sound(second) & (first.asset != second.asset), after)


def select(actions: Actions, index: Array) -> Actions:
    return jax.tree.map(lambda field: field[..., index], actions)


def _step(change: Effect, appetite: Array) -> Array:
    """How far a freed asset moves."""
    return appetite * change.tilt - change.offset


def _overshoot(action: Actions, step: Array, stiffness: Array, appetite: Array) -> Array:
    """What is lost by holding an opened asset inside its segment. One that would not move at all is no move."""
    assert action.reach is not None
    wanted = action.pinned + step
    held = jnp.clip(wanted, *action.reach)
    loss = jnp.where(held == action.pinned, jnp.inf, (wanted - held) ** 2 * stiffness / (2 * appetite))
    return jnp.where(action.opens & ~action.free, loss, 0)


def _sound(actions: Actions) -> Array:
    """Whether the action is valid, and its pivot still has the sign that it has in exact arithmetic."""
    pins = True if actions.scale is not None else actions.curvature < 0
    return actions.valid & jnp.where(actions.free, pins, ~actions.opens | (actions.curvature > 0))
