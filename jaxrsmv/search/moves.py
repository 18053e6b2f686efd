"""Score every change of one or two assets at once: adds, drops, swaps, and adding or dropping a pair."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import apart, integer, rounding
from jaxrsmv.model.frontier import Aversion, Frontier, nearby_appetite
from jaxrsmv.model.problem import Rules
from jaxrsmv.search.face import Face, excess_names, is_shut, span
from jaxrsmv.search.tableau import Effect, effect

# Stands in for an infinite bound in sums that must be undone by subtraction.
FAR = 1e3


class Tally(NamedTuple):
    """What a face adds up to, or by how much an action changes that."""

    cost: Array
    names: Array
    free: Array
    low: Array  # the least and the most that the weights can sum to
    high: Array

    def plus(self, other: "Tally") -> "Tally":
        return jax.tree.map(jnp.add, self, other)

    def shortfall(self) -> Array:
        """By how much the weights must miss the budget."""
        shortfall = jnp.maximum(1 - self.high, self.low - 1)
        return jnp.where(shortfall > 10 * FAR * rounding(shortfall), shortfall, 0)

    def defect(self, rules: Rules) -> Array:
        """0 if some portfolio on the face meets the cap and the budget; otherwise how far it is from that."""
        excess = excess_names(rules, self.names).astype(self.cost.dtype)
        return excess + self.shortfall() if rules.bounded else excess


class Actions(NamedTuple):
    """Changes to single assets: free one that is shut, or shut one at `target`."""

    asset: Array
    face: Face
    frees: Array
    target: Array
    valid: Array
    change: Tally
    low: Array
    high: Array


def _tally(rules: Rules, free: Array, pinned: Array, low: Array, high: Array) -> Tally:
    cost = jnp.where(free | (pinned != rules.rest), rules.phi, 0)
    return Tally(cost, integer(free | (pinned != 0)), integer(free), jnp.maximum(low, -FAR), jnp.minimum(high, FAR))


def tally(rules: Rules, face: Face) -> Tally:
    """Each asset's share."""
    return _tally(rules, face.free, face.pinned, *span(rules, face))


def total(shares: Tally) -> Tally:
    return jax.tree.map(lambda share: share.sum(dtype=share.dtype), shares)


def toggles(rules: Rules, face: Face) -> Actions:
    """For each asset the obvious change: free it if it is shut, and return it to its holding or to 0 if not."""
    shut = ~face.free & is_shut(rules, face.pinned)
    return _actions(rules, face, shut, jnp.where(rules.phi > 0, rules.rest, 0))


def all_actions(rules: Rules, face: Face) -> Actions:
    """With both holdings and a cap, an asset can be shut in two places: left alone, or sold out."""
    first = toggles(rules, face)
    if rules.holdings is None or rules.max_assets is None:
        return first
    sold = ~face.free & (face.pinned == 0)
    second = _actions(rules, face, jnp.zeros_like(sold), jnp.where(sold, rules.rest, 0))
    second = second._replace(valid=second.valid & (rules.rest != 0))
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b]) if a.ndim else a, first, second)


def _actions(rules: Rules, face: Face, frees: Array, target: Array) -> Actions:
    low, high = rules.box
    shuts = is_shut(rules, target) & (low <= target) & (target <= high) & (face.free | (face.pinned != target))
    after = _tally(rules, frees, target, jnp.where(frees, low, target), jnp.where(frees, high, target))
    change = jax.tree.map(jnp.subtract, after, tally(rules, face))
    assets = jnp.arange(frees.shape[0], dtype=jnp.int32)
    return Actions(assets, face, frees, target, jnp.where(frees, low < high, shuts), change, low, high)


def select(actions: Actions, index: Array | tuple[slice | None, ...]) -> Actions:
    return jax.tree.map(lambda field: field[index] if field.ndim else field, actions)


class Scorer(NamedTuple):
    """Prices moves from the current face. A move that is not allowed is worth infinity."""

    rules: Rules
    aversion: Aversion
    appetite: Array
    now: Tally

    def _value(self, frontier: Frontier, after: Tally, refine: int) -> tuple[Array, Array]:
        frontier = frontier._replace(slope2=jnp.where(after.free == 1, 0, frontier.slope2)).clipped()
        appetite = self.appetite
        if refine:
            appetite = apart(partial(nearby_appetite, steps=refine), frontier, self.aversion, appetite)
        return frontier.value_at(self.aversion, appetite) + after.cost, appetite

    def _admit(self, value: Array, valid: Array, after: Tally) -> Array:
        if self.rules.bounded or self.rules.max_assets is not None:
            defect = after.defect(self.rules)
            valid = valid & ((defect == 0) | (defect < self.now.defect(self.rules) - 1e-9))
        return jnp.where(valid & (value == value), value, jnp.inf)

    def _overshoot(self, action: Actions, step: Array, stiffness: Array, appetite: Array) -> Array:
        """What is lost by holding a freed asset inside its bounds. One that would not move at all is no move."""
        wanted = action.face.pinned + step
        held = jnp.clip(wanted, action.low, action.high)
        loss = jnp.where(held == action.face.pinned, jnp.inf, (wanted - held) ** 2 * stiffness / (2 * appetite))
        # A face that is over its limits has to be repaired, whichever way the asset would like to go.
        return jnp.where(action.frees & (self.now.defect(self.rules) == 0), loss, 0)

    def singles(self, actions: Actions, refine: int) -> Array:
        change, after = effect(actions.face, actions.frees, actions.target), self.now.plus(actions.change)
        value, appetite = self._value(change.frontier, after, refine)
        valid = actions.valid & (after.free > 0) & _sound(actions, actions.face.curvature)
        if self.rules.bounded:
            value = value + self._overshoot(actions, _step(change, appetite), actions.face.curvature, appetite)
            # Assets at their bounds may be able to stand in for the last free one. Only trying it will tell.
            hopeful = actions.face.frontier.value_at(self.aversion, self.appetite) + after.cost
            value, valid = (
                jnp.where(after.free == 0, hopeful, value),
                jnp.where(after.free == 0, actions.valid & (after.shortfall() == 0), valid),
            )
        return self._admit(value, valid, after)

    def pairs(self, first: Actions, second: Actions, coupling: Array, refine: int) -> Array:
        """Entry [i, j] is the value after `first[j]`, then `second[i]`. `refine` Newton steps adapt the appetite."""
        first, second = select(first, (None, slice(None))), select(second, (slice(None), None))
        one, halfway = effect(first.face, first.frees, first.target), self.now.plus(first.change)
        valid = first.valid & (halfway.free > 0) & _sound(first, first.face.curvature)
        halfway = halfway._replace(cost=jnp.where(valid, halfway.cost, jnp.inf))
        return apart(partial(self._then, refine), first, one, halfway, second, coupling)

    def _then(
        self, refine: int, first: Actions, one: Effect, halfway: Tally, second: Actions, coupling: Array
    ) -> Array:
        between = second.face._replace(
            curvature=second.face.curvature - one.curvature * coupling**2,
            tilt=second.face.tilt - one.tilt * coupling,
            offset=second.face.offset - one.offset * coupling,
            frontier=one.frontier,
        )
        two = effect(between, second.frees, second.target)
        after = halfway.plus(second.change)
        value, appetite = self._value(two.frontier, after, refine)
        if self.rules.bounded:
            follow = coupling * one.curvature
            stiffness = 1 / (one.curvature + follow**2 * two.curvature)
            # A lone free asset has no stiffness to speak of: the budget sets its weight, and others must give way.
            stiffness = jnp.where(after.free == 1, first.face.curvature, stiffness)
            value = value + self._overshoot(
                first, _step(one, appetite) - follow * _step(two, appetite), stiffness, appetite
            )
            value = value + self._overshoot(second, _step(two, appetite), between.curvature, appetite)
        valid = second.valid & (first.asset != second.asset) & (after.free > 0) & _sound(second, between.curvature)
        return self._admit(value, valid, after)


def _step(change: Effect, appetite: Array) -> Array:
    """How far a freed asset moves."""
    return appetite * change.tilt - change.offset


def _sound(actions: Actions, curvature: Array) -> Array:
    """Whether the pivot still has the sign that it has in exact arithmetic."""
    return jnp.where(actions.face.free, curvature < 0, ~actions.frees | (curvature > 0))
