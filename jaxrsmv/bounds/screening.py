"""One node of the perspective tree: its bound, the pieces that the bound rules out, and where to branch."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.bounds.ascent import ascend
from jaxrsmv.bounds.capped import ascend_with_price
from jaxrsmv.bounds.relaxation import Node, Relaxation, dual_of
from jaxrsmv.model.arrays import fold, rounding
from jaxrsmv.model.segments import last_least, pick
from jaxrsmv.model.table import Table
from jaxrsmv.model.tolerances import feasibility, half_digits


class Effort(NamedTuple):
    cutoff: Array  # a bound this high ends a node
    goal: Array  # of the ascent: the cutoff, or a finite stand-in for it
    enough: Array  # gains below this are not worth a step
    steps: Array


class Examined(NamedTuple):
    bound: Array
    y: Array
    allowed: Array  # less the pieces that would lift the bound to the cutoff
    floor: Array  # the least bound among those pieces
    x: Array  # the relaxed portfolio
    rounded: Array  # the same, with each asset's likeliest piece
    excess: Array  # by asset: what a unit more of its diagonal would add to the bound, up to a common factor
    volatility: Array  # sqrt(a'Ωa), as the relaxation has it
    counts: Array  # likewise
    asset: Array  # to branch on; -1 if all are decided
    likeliest: Array  # the segments of that asset's likeliest piece
    doubt: Array  # the share of its other pieces
    rises: Array  # of the bound, with the likeliest piece and without it


def _within_counts(table: Table, node: Node) -> Array:
    """The node's segments, less those that break a count whatever the other assets do."""
    if table.counts is None or table.segments.steps is None:
        return node.allowed
    counts, allowed = node.count_sides(table.counts), node.allowed[:, None, :]
    shares = counts.shares(table.segments.steps).swapaxes(0, 1)
    least = fold(jnp.minimum, jnp.where(allowed, shares, jnp.inf))
    most = fold(jnp.maximum, jnp.where(allowed, shares, -jnp.inf))
    room_above = counts.high - least.sum(axis=1) + feasibility(shares)
    room_below = most.sum(axis=1) - counts.low + feasibility(shares)
    fits = (shares - least[None] <= room_above[None, :, None]) & (most[None] - shares <= room_below[None, :, None])
    return node.allowed & fold(jnp.logical_and, fits.swapaxes(0, 1))


def examine(relaxation: Relaxation, node: Node, y: Array, heat: Array, effort: Effort) -> Examined:
    """`heat` is about how far the bound at y is from the best. No bound here depends on how well the ascent went."""
    table, segments = relaxation.table, relaxation.table.segments
    node = node._replace(allowed=_within_counts(table, node))
    if relaxation.risk_cap is None:
        end = ascend(dual := dual_of(relaxation, node), y, heat, *effort[1:])
        y = end.y
    else:  # the cap's price is the last entry
        end, price = ascend_with_price(relaxation, node, y[:-1], y[-1], heat, effort[1:])
        dual, y = dual_of(relaxation, node, price), jnp.append(end.y, price)
    (bound, extra), possible = dual.bound(end.best), node.allowed
    bound = jnp.where(possible.any(axis=0).all(), bound, jnp.inf)
    shares = jnp.nan_to_num(end.shares[: len(possible), : len(table.phi)])
    together = possible[:, None, :] & (segments.piece[:, None, :] == segments.piece[None, :, :])

    def by_piece(combine: Callable[[Array, Array], Array], values: Array, neutral: float) -> Array:
        """For each segment, over those of its piece."""
        return fold(combine, jnp.where(together, values[:, None, :], neutral))

    rise, share = by_piece(jnp.minimum, extra, jnp.inf), by_piece(jnp.add, shares, 0)
    forced = jnp.where(bound > -jnp.inf, bound + rise * (1 - half_digits(bound)), bound)
    kept = possible & (~(forced >= effort.cutoff) | (bound == -jnp.inf))
    floor = jnp.min(jnp.where(possible & ~kept, forced, jnp.inf))

    x, square = jnp.sum(shares * end.x, axis=0), jnp.sum(shares * end.x**2, axis=0)
    variance = (relaxation.risk if relaxation.error is None else relaxation.error).variance(x, square)
    likeliest = last_least(jnp.where(kept, -share, 1))
    chosen = possible & (segments.piece == pick(segments.piece, likeliest)[None])
    rounded = jnp.sum(jnp.where(chosen, shares * end.x, 0), axis=0) / jnp.maximum(pick(share, likeliest), rounding(x))
    rounded = jnp.clip(rounded, pick(segments.floor, likeliest), pick(segments.ceiling, likeliest))
    counts = jnp.zeros(0, x.dtype)
    if table.counts is not None and segments.steps is not None:
        counts = table.counts.sums(jnp.sum(segments.steps * shares[None], axis=1))

    # Branch where the relaxation spreads the most weight over different pieces.
    others = kept & ~chosen
    doubt, undecided = jnp.sum(jnp.where(others, shares, 0), axis=0), others.any(axis=0)
    excess, held = jnp.maximum(square - x**2, 0), jnp.sum(jnp.where(segments.holds, shares, 0), axis=0)
    score = (excess + rounding(x) * doubt) * (dual.curvature + 1e-3 * dual.curvature.max() + rounding(x)) * held
    asset = jnp.argmax(jnp.where(undecided, jnp.nan_to_num(score), -1))
    rises = jnp.stack([jnp.min(jnp.where(side[:, asset], forced[:, asset], jnp.inf)) for side in (chosen, others)])
    return Examined(
        bound=bound,
        y=jnp.nan_to_num(y),
        allowed=kept,
        floor=floor,
        x=x,
        rounded=rounded,
        excess=excess,
        volatility=jnp.sqrt(jnp.maximum(variance, 0)),
        counts=counts,
        asset=jnp.where(undecided.any(), asset, -1),
        likeliest=chosen[:, asset],
        doubt=jnp.max(jnp.where(undecided, doubt, 0)),
        rises=jnp.where(bound > -jnp.inf, rises, bound),
    )
