"""Where each asset may be, and what every function of its weight is there.

An asset's tiles cover its range from the lowest weight to the highest, gaps included, and everything is linear on each.
After them come its points: single weights at which some function has a value of its own, such as 0 for the count of
names. A piece is a point, or a run of allowed tiles on which the problem is convex.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import fold, stored
from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.parts import Line

Interval = tuple[Array, Array]
INDEX = jnp.int16
# Up to so many segments, a chain of selections is several times as fast as a gather, since XLA vectorises it.
MOST_SELECTED = 16
# A shorter chain is cheap enough to be repeated in each kernel that reads it.
MOST_REPEATED = 3


@partial(jax.jit, inline=True)
def pick(field: Array, segment: Array) -> Array:
    """Each asset's entry in a field whose last two axes are segments x assets. `segment` may be a stack."""
    *functions, height, size = field.shape
    shape = (*functions, *segment.shape[:-1], size)
    field = field.reshape(*functions, *[1] * (segment.ndim - 1), height, size)
    index = jnp.broadcast_to(segment, shape)
    if height > MOST_SELECTED:
        return jnp.take_along_axis(field, index[..., None, :], axis=-2, mode="promise_in_bounds")[..., 0, :]
    picked = jnp.broadcast_to(field[..., 0, :], shape)
    for number in range(1, height):
        picked = jnp.where(index == number, field[..., number, :], picked)
    return picked if height <= MOST_REPEATED else stored(picked)


def last_least(scores: Array) -> Array:
    """For each asset, the last of the segments with the least score."""
    numbers = jnp.arange(len(scores), dtype=INDEX)[:, None]
    if len(scores) > MOST_REPEATED:
        scores = stored(scores)
    return stored(fold(jnp.maximum, jnp.where(scores <= fold(jnp.minimum, scores)[None], numbers, 0)))


class Segments(NamedTuple):
    """Each field is segments x assets. The fields that name a segment give its number."""

    low: Numbers
    high: Numbers
    allowed: Numbers  # False in a gap, and in a place that the asset does not need
    tile: Numbers
    for_costs: Numbers  # a point that no limit needs
    piece: Numbers  # its first segment
    floor: Numbers  # the ends of that piece
    ceiling: Numbers
    below: Numbers  # the tile that goes on from its low end; itself if there is none
    above: Numbers
    low_owner: Numbers  # the segment whose values are the true ones at its low end. They are never worse than its own
    high_owner: Numbers
    cost: Line | None  # without phi
    functions: Line | None  # with a first axis, of the functions that rows sum
    steps: Numbers | None  # the same for those that counts sum

    @property
    def wide(self) -> Array:
        return self.high > self.low

    @property
    def holds(self) -> Array:
        """Whether it is anything but the weight 0."""
        return (self.low != 0) | (self.high != 0)

    def at(self, segment: Array) -> "Segments":
        """One segment of each asset, or a stack of them, in place of the axis of segments."""
        return _Picked(self, segment)  # type: ignore[return-value]

    def owners(self, segment: Array, x: Array) -> Array:
        """The segments that give the true values at weights which lie in these."""
        own = self.at(segment)
        return jnp.where(x == own.low, own.low_owner, jnp.where(x == own.high, own.high_owner, segment))

    def nearest(self, x: Array, among: Array | None = None) -> tuple[Array, Array]:
        """The nearest weight in the allowed segments, or in those `among`, and its segment. NaN if there is none."""
        usable = self.allowed if among is None else among
        distance = jnp.where(usable, jnp.abs(jnp.clip(x[None], self.low, self.high) - x[None]), jnp.inf)
        segment = last_least(distance)
        there = jnp.clip(x, pick(self.low, segment), pick(self.high, segment))
        return jnp.where(pick(usable, segment), there, jnp.nan), segment

    def locate(self, x: Array) -> Array:
        """The segments that price a portfolio."""
        there, segment = self.nearest(x)
        return self.owners(segment, there)

    def hull(self) -> tuple[Numbers, Numbers]:
        """The least and the most that each asset may have. If it may have nothing, the first is above the second."""
        low = xp.min(xp.where(self.allowed, self.low, jnp.inf), axis=0)
        high = xp.max(xp.where(self.allowed, self.high, -jnp.inf), axis=0)
        return low, high

    def keeping(self, kept: Numbers) -> "Segments":
        """With only some of its pieces allowed."""
        allowed = self.allowed & kept
        numbers = xp.arange(len(allowed), dtype=INDEX)[:, None]

        def still(owner: Array) -> Array:
            return xp.where(xp.take_along_axis(allowed, owner, axis=0), owner, numbers)

        return self._replace(allowed=allowed, low_owner=still(self.low_owner), high_owner=still(self.high_owner))


class _Picked:
    """`Segments.at`. A field is picked when it is first read, which spares tracing the others."""

    def __init__(self, segments: Segments, segment: Array) -> None:
        self._segments, self._segment = segments, segment

    wide, holds = Segments.wide, Segments.holds

    def __getattr__(self, name: str) -> object:
        value = jax.tree.map(lambda field: pick(field, self._segment), getattr(self._segments, name))
        setattr(self, name, value)
        return value
