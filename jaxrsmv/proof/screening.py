"""One node of the perspective tree: its bound, the choices that the bound rules out, and where to branch."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.proof.ascent import ascend
from jaxrsmv.proof.capped import ascend_with_price
from jaxrsmv.proof.relaxation import CHOICES, ZERO, Node, Relaxation, bits, dual_of


class Effort(NamedTuple):
    cutoff: Array  # a bound this high ends a node
    goal: Array  # of the ascent: the cutoff, or a finite stand-in for it
    enough: Array  # gains below this are not worth a step
    steps: Array


class Examined(NamedTuple):
    bound: Array
    y: Array
    allowed: Array  # less the choices that would lift the bound to the cutoff
    floor: Array  # the least bound among those choices
    x: Array  # the relaxed portfolio
    rounded: Array  # the same, with each asset's likeliest choice
    excess: Array  # by asset: what a unit more of its diagonal would add to the bound, up to a common factor
    volatility: Array  # sqrt(a'Ωa), as the relaxation has it
    names: Array  # the number of assets held, likewise
    asset: Array  # to branch on; -1 if all are decided
    likeliest: Array  # that asset's choice, as a bit
    doubt: Array  # the share of its other choices
    rises: Array  # of the bound, with the likeliest choice and without it


def examine(relaxation: Relaxation, node: Node, y: Array, heat: Array, effort: Effort) -> Examined:
    """`heat` is about how far the bound at y is from the best. No bound here depends on how well the ascent went."""
    if relaxation.rules.risk_cap is None:
        end = ascend(dual := dual_of(relaxation, node), y, heat, *effort[1:])
        y = end.y
    else:  # the cap's price is the last entry
        end, price = ascend_with_price(relaxation, node, y[:-1], y[-1], heat, effort[1:])
        dual, y = dual_of(relaxation, node, price), jnp.append(end.y, price)
    (bound, extra), pieces = dual.bound(end.best), dual.pieces
    shares = jnp.nan_to_num(end.shares[:, : len(node.allowed)])

    def by_choice(values: Array, neutral: float, reduce: object) -> Array:
        masked = (jnp.where(pieces.exists & (pieces.choice == choice), values, neutral) for choice in range(CHOICES))
        return jnp.stack([reduce(each, axis=0) for each in masked])  # type: ignore[operator]

    rise, share = by_choice(extra, jnp.inf, jnp.min), by_choice(shares, 0, jnp.sum)
    forced = jnp.where(
        bound > -jnp.inf, bound + rise * (1 - rounding(bound) ** 0.5), jnp.where(rise < jnp.inf, bound, rise)
    )
    possible = by_choice(pieces.exists, False, jnp.any)
    kept = possible & (~(forced >= effort.cutoff) | (bound == -jnp.inf))
    floor = jnp.min(jnp.where(possible & ~kept, forced, jnp.inf))

    x, square = jnp.sum(shares * end.x, axis=0), jnp.sum(shares * end.x**2, axis=0)
    variance = (relaxation.risk if relaxation.error is None else relaxation.error).variance(x, square)
    likeliest = jnp.argmax(jnp.where(kept, share, -1), axis=0)
    chosen = jnp.arange(CHOICES)[:, None] == likeliest[None, :]
    rounded = jnp.sum(jnp.where(pieces.choice == likeliest[None, :], shares * end.x, 0), axis=0)
    rounded = jnp.where(likeliest == ZERO, 0, rounded / jnp.maximum(share.max(axis=0), rounding(x)))

    # Branch where the relaxation spreads the most weight over different choices.
    doubt, excess = jnp.sum(jnp.where(kept & ~chosen, share, 0), axis=0), jnp.maximum(square - x**2, 0)
    undecided = kept.sum(axis=0) > 1
    score = (
        (excess + rounding(x) * doubt)
        * (dual.curvature + 1e-3 * dual.curvature.max() + rounding(x))
        * (1 - share[ZERO])
    )
    asset = jnp.argmax(jnp.where(undecided, jnp.nan_to_num(score), -1))
    rises = jnp.stack(
        [jnp.min(jnp.where(side[:, asset], forced[:, asset], jnp.inf)) for side in (chosen, kept & ~chosen)]
    )
    return Examined(
        bound=bound,
        y=jnp.nan_to_num(y),
        allowed=bits(kept),
        floor=floor,
        x=x,
        rounded=rounded,
        excess=excess,
        volatility=jnp.sqrt(jnp.maximum(variance, 0)),
        names=jnp.sum(1 - share[ZERO]),
        asset=jnp.where(undecided.any(), asset, -1),
        likeliest=bits(chosen)[asset],
        doubt=jnp.max(jnp.where(undecided, doubt, 0)),
        rises=jnp.where(bound > -jnp.inf, rises, bound),
    )
