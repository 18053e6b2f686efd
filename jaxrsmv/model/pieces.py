"""Where one asset can be: the pieces that fixed costs and minimum positions cut its box into, and their segments."""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose
from jaxrsmv.model.rules import Rules

Interval = tuple[Array, Array]


def is_shut(rules: Rules, x: Array) -> Array:
    """Assets that cannot move from x without paying a cost, taking one of a limited number of names, or jumping."""
    scarce = rules.capped() if rules.min_position is None else rules.capped() | (rules.min_position > 0)
    return rules.real & (((x == rules.rest) & (rules.phi > 0)) | ((x == 0) & scarce))


def open_piece(rules: Rules, long: Array) -> Interval:
    """Where an open asset can move: its box, or with a minimum position the long or the short side of that."""
    (low, high), least = rules.box, rules.min_position
    if least is None:
        return low, high
    gap = least > 0
    return jnp.where(gap & long, jnp.maximum(low, least), low), jnp.where(gap & ~long, jnp.minimum(high, -least), high)


def piece_at(rules: Rules, x: Array) -> Interval:
    return choose(is_shut(rules, x), (x, x), open_piece(rules, x > 0))


def nearest(rules: Rules, x: Array) -> Array:
    """For each asset the nearest weight that its box and its minimum position allow; NaN if there is none."""
    low, high = rules.box
    if rules.min_position is None:
        return jnp.clip(x, low, high)
    best, distance = jnp.zeros_like(x), jnp.where((low <= 0) & (high >= 0), jnp.abs(x), jnp.inf)
    for long in (True, False):
        floor, ceiling = open_piece(rules, jnp.asarray(long))
        there = jnp.clip(x, floor, ceiling)
        nearer = (floor <= ceiling) & (jnp.abs(there - x) < distance)
        best, distance = jnp.where(nearer, there, best), jnp.where(nearer, jnp.abs(there - x), distance)
    return jnp.where(distance < jnp.inf, best, jnp.nan)


def lean_at(rules: Rules, x: Array, up: Array) -> Array:
    """The signs of the weight and of the trade just above or just below x, stacked in front; 0 for rows."""
    signs = [jnp.where(jnp.where(up, x >= kink, x > kink), 1, -1) * rules.real for kink in (0, rules.rest)]
    return jnp.stack(signs).astype(x.dtype)


def _cone(rules: Rules, lean: Array) -> Interval:
    """The weights that have the signs in `lean`."""
    low = jnp.maximum(jnp.where(lean[0] > 0, 0, -jnp.inf), jnp.where(lean[1] > 0, rules.rest, -jnp.inf))
    return low, jnp.minimum(jnp.where(lean[0] < 0, 0, jnp.inf), jnp.where(lean[1] < 0, rules.rest, jnp.inf))


def segment(rules: Rules, piece: Interval, lean: Array | None) -> Interval:
    """The part of a piece on which costs and rows are linear; its nearest end if `lean` does not fit it."""
    if lean is None:
        return piece
    low, high = _cone(rules, lean)
    return jnp.clip(low, *piece), jnp.clip(high, *piece)


def inner_assets(rules: Rules, x: Array) -> Array:
    """The assets of a portfolio that lie inside a piece. At least one is named, since one must take up the budget."""
    low, high = rules.box
    shut = is_shut(rules, x)
    inner = ~shut & (low < x) & (x < high)
    fallback = jnp.argmax(rules.real * (4 * (low < high) + 2 * ~shut + (x != 0) + 1))
    return inner | (~inner.any() & (jnp.arange(x.shape[0]) == fallback))
