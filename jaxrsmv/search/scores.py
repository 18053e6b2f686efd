"""What changes of one or two assets do to the objective.

Call a shift of a pinned asset, or a force on a free one, its input. A unit of input to asset k lowers the signal of
asset j by their coupling S[j, k], where the signal of a free asset is its weight and that of a pinned one its urge (see
`jaxrsmv.model.inverse`). So at a given appetite the objective is a quadratic in the inputs. Without bounds that is
exact. With them it is an estimate, in which pinned items give way a little and free ones may leave their segments.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.pieces import Interval
from jaxrsmv.model.rules import Rules
from jaxrsmv.search.face import Face


class Tally(NamedTuple):
    """What pieces add up to, or by how much a change alters that."""

    cost: Array
    names: Array
    excess: Array | None = None  # over each cut, along the first axis


def tally(rules: Rules, opened: Array, piece: Interval) -> Tally:
    """Each item's share."""
    cost = jnp.where(rules.real & (opened | (piece[0] != rules.rest)), rules.phi, 0)
    return Tally(cost, (rules.real & (opened | (piece[0] != 0))).astype(cost.dtype))


class Actions(NamedTuple):
    """Changes as inputs, along the last axis."""

    signal: Array  # a free asset's is counted from where the change pins it
    curvature: Array  # its coupling with itself: negative if it is free
    tilt: Array  # the slope of the signal in the appetite
    low: Array  # the range of the input
    high: Array
    tally: Tally  # the cost is infinite if the change is not allowed

    def take(self, *index: Array | slice | None) -> "Actions":
        return jax.tree.map(lambda field: field[(..., *index)], self)

    def is_idle(self, step: Array) -> Array:
        """An asset that is opened and stays where it is makes no move."""
        return (step == 0) & (self.low != self.high) & (self.curvature > 0)


class Scorer(NamedTuple):
    """Turns inputs into changes of the objective. A move that is not allowed scores infinity."""

    rules: Rules
    face: Face
    now: Tally
    toll: Array  # on the square of an excess over a cut, while the face itself has one
    keeps: Array  # whether the number of names must not fall
    moved: tuple[Array | float, Array | float] = (0.0, 0.0)  # the quadratic and the mean, by earlier inputs

    def _score(self, quadratic: Array, earned: Array, *tallies: Tally) -> Array:
        face, rules, now = self.face, self.rules, self.now
        quadratic, earned, volatility = self.moved[0] + quadratic, self.moved[1] + earned, jnp.sqrt(face.variance)
        # The root lies below its tangent, and the appetite follows the volatility. Both gain by its change, squared.
        follows = face.frontier.slope2 * (face.appetite / volatility) ** 3 * face.radius
        concavity = jnp.where(face.met, face.radius / (2 * volatility) * (1 + follows), 0)
        after = jnp.sqrt(jnp.maximum(face.variance + 2 * (quadratic + face.appetite * earned), 0))
        score = quadratic * (1 / face.appetite) - concavity * (after - volatility) ** 2
        valid, names = score == score, sum(each.names for each in tallies)
        if rules.max_assets is not None:
            valid = valid & ((names < 0) | (now.names + names <= rules.max_assets))
        if rules.min_position is not None:
            valid = valid & ~(self.keeps & (names < 0))
        if now.excess is not None:
            cuts = zip(now.excess, *(each.excess for each in tallies if each.excess is not None), strict=True)
            excess = reduce(jnp.maximum, (reduce(jnp.add, parts) for parts in cuts))
            valid = valid & ((excess < rounding(score) ** 0.45) | ~face.met | (rules.excess_names(now.names) > 0))
            score = score + self.toll * jnp.maximum(excess, 0) ** 2
        return jnp.where(valid, score + sum(each.cost for each in tallies), jnp.inf)

    def singles(self, one: Actions) -> tuple[Array, Array]:
        """The score of each change alone, and whether it is idle."""
        step = jnp.clip(one.signal / one.curvature, one.low, one.high)
        score = self._score(step * (one.curvature * step / 2 - one.signal), step * one.tilt, one.tally)
        return score, one.is_idle(step)

    def pairs(self, one: Actions, two: Actions, coupling: Array) -> Array:
        """Each input in turn is set to its best within its range, which for two inputs is exact."""
        joint = (one.signal * two.curvature - coupling * two.signal) / (one.curvature * two.curvature - coupling**2)
        second = (two.signal - coupling * jnp.clip(joint, one.low, one.high)) * (1 / two.curvature)
        second = jnp.clip(second, two.low, two.high)
        first = jnp.clip((one.signal - coupling * second) * (1 / one.curvature), one.low, one.high)
        quadratic = first * (one.curvature * first / 2 + coupling * second - one.signal)
        quadratic = quadratic + second * (two.curvature * second / 2 - two.signal)
        score = self._score(quadratic, first * one.tilt + second * two.tilt, one.tally, two.tally)
        return jnp.where(one.is_idle(first) | two.is_idle(second), jnp.inf, score)
