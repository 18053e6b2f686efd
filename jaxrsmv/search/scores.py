"""What changes of one or two assets do to the objective.

Call a shift of a pinned asset, or a force on a free one, its input. A unit of input to asset k lowers the signal of
asset j by their coupling S[j, k], where the signal of a free asset is its weight and that of a pinned one its reduced
cost (see `jaxrsmv.model.inverse`). So at a given risk tolerance the objective is a quadratic in the inputs. Without
bounds that is exact. With them it is an estimate, in which pinned items give way a little and free ones may leave their
segments. A change may also make pinned rows jump, which the free assets must then make good.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.lanes import when
from jaxrsmv.model.table import Rows
from jaxrsmv.model.tolerances import estimate, feasibility
from jaxrsmv.search.face import Face

# Most mandates have no more counts than these, and the others only pad.
USUAL_COUNTS = 2


class Tally(NamedTuple):
    """What pieces add up to, or by how much a change alters that."""

    cost: Array
    counts: Array | None  # along the first axis
    excess: Array | None = None  # over each cut, along the first axis


class Actions(NamedTuple):
    """Changes as inputs, along the last axis."""

    signal: Array  # a free asset's is counted from where the change pins it
    curvature: Array  # its coupling with itself: negative if it is free
    tilt: Array  # the slope of the signal in the risk tolerance
    low: Array  # the range of the input
    high: Array
    tally: Tally  # the cost is infinite if the change is not allowed
    offset: Array | None = None  # what its jump adds to the quadratic

    def take(self, *index: Array | int | slice | None) -> "Actions":
        return jax.tree.map(lambda field: field[(..., *index)], self)

    def alone(self) -> tuple[Array, Array]:
        """The best input of each, and what it adds to the quadratic."""
        step = jnp.clip(self.signal / self.curvature, self.low, self.high)
        return step, step * (self.curvature * step / 2 - self.signal)

    def is_idle(self, step: Array) -> Array:
        """An asset that is opened and stays where it is makes no move."""
        return (step == 0) & (self.low != self.high) & (self.curvature > 0)


class Jumps(NamedTuple):
    """For pairs of changes: by how much the other's jump lowers each signal, and what both add to the quadratic."""

    on_first: Array
    on_second: Array
    together: Array


def best_inputs(one: Actions, two: Actions, coupling: Array) -> tuple[Array, Array, Array]:
    """Both inputs, and what they add to the quadratic. Each in turn is set to its best, which for two is exact."""
    joint = (one.signal * two.curvature - coupling * two.signal) / (one.curvature * two.curvature - coupling**2)
    second = (two.signal - coupling * jnp.clip(joint, one.low, one.high)) * (1 / two.curvature)
    second = jnp.clip(second, two.low, two.high)
    first = jnp.clip((one.signal - coupling * second) * (1 / one.curvature), one.low, one.high)
    quadratic = first * (one.curvature * first / 2 + coupling * second - one.signal)
    return first, second, quadratic + second * (two.curvature * second / 2 - two.signal)


def count_excess(counts: Rows, now: Array, *tallies: Tally) -> Array:
    """By how much counts that stand at `now` are broken after these changes."""

    def with_rows(rows: range, excess: Array) -> Array:
        for row in rows:
            change = sum(each.counts[row] for each in tallies if each.counts is not None)
            over, under = change - (counts.high[row] - now[row]), (counts.low[row] - now[row]) - change
            excess = excess + jnp.maximum(jnp.maximum(over, under), 0)
        return excess

    if not tallies:
        return counts.excess(now).sum()
    excess = with_rows(range(min(USUAL_COUNTS, len(now))), jnp.zeros((), now.dtype))
    if len(now) <= USUAL_COUNTS:
        return excess
    return when(counts.binding[USUAL_COUNTS:].any(), partial(with_rows, range(USUAL_COUNTS, len(now))), excess)


class Scorer(NamedTuple):
    """Turns inputs into changes of the objective. A move that is not allowed scores infinity."""

    counts: Rows | None
    face: Face
    now: Tally
    toll: Array  # on the square of an excess over a cut, while the face itself has one

    def count_excess(self, *tallies: Tally) -> Array:
        if self.counts is None or self.now.counts is None:
            return jnp.zeros_like(self.now.cost)
        return count_excess(self.counts, self.now.counts, *tallies)

    def _score(self, quadratic: Array, earned: Array, *tallies: Tally) -> Array:
        face, now = self.face, self.now
        volatility = jnp.sqrt(face.variance)
        # The root lies below its tangent, and the risk tolerance follows the volatility. Both gain by its change,
        # squared.
        follows = face.frontier.slope2 * (face.risk_tolerance / volatility) ** 3 * face.radius
        concavity = jnp.where(face.met, face.radius / (2 * volatility) * (1 + follows), 0)
        after = jnp.sqrt(jnp.maximum(face.variance + 2 * (quadratic + face.risk_tolerance * earned), 0))
        score = quadratic * (1 / face.risk_tolerance) - concavity * (after - volatility) ** 2
        valid, broken, slack = score == score, self.count_excess(), feasibility(score)
        if self.counts is not None:
            valid = valid & (self.count_excess(*tallies) <= jnp.maximum(broken - slack, slack))
        if now.excess is not None:
            cuts = zip(now.excess, *(each.excess for each in tallies if each.excess is not None), strict=True)
            excess = reduce(jnp.maximum, (reduce(jnp.add, parts) for parts in cuts))
            valid = valid & ((excess < estimate(score)) | ~face.met | (broken > slack))
            score = score + self.toll * jnp.maximum(excess, 0) ** 2
        return jnp.where(valid, score + sum(each.cost for each in tallies), jnp.inf)

    def singles(self, one: Actions) -> tuple[Array, Array]:
        """The score of each change alone, and whether it is idle."""
        step, quadratic = one.alone()
        quadratic = quadratic if one.offset is None else quadratic + one.offset
        return self._score(quadratic, step * one.tilt, one.tally), one.is_idle(step)

    def pairs(self, one: Actions, two: Actions, coupling: Array, jumps: Jumps | None = None) -> Array:
        offset: Array | float = 0.0
        if jumps is not None and one.offset is not None and two.offset is not None:
            offset = one.offset + two.offset + jumps.together
            one, two = (
                one._replace(signal=one.signal - jumps.on_first),
                two._replace(signal=two.signal - jumps.on_second),
            )
        first, second, quadratic = best_inputs(one, two, coupling)
        score = self._score(quadratic + offset, first * one.tilt + second * two.tilt, one.tally, two.tally)
        return jnp.where(one.is_idle(first) | two.is_idle(second), jnp.inf, score)
