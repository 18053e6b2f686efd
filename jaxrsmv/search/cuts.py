"""What moves that failed have taught: sums over the pieces that must not be positive if the limits are to be met.

A cut is a set of prices on the budget and the rows. Charged at them, a portfolio that keeps its limits pays no more
than their sides do. So pieces on which even the cheapest weights pay more admit no portfolio, and a change of one
piece alters that sum by an amount of its own. The first two cuts are the budget's, and the others the latest learnt.
"""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.pieces import Interval
from jaxrsmv.model.rules import Rules

LEARNT = 6
# Stands in for an infinite bound in sums that must be undone by subtraction.
FAR = 1e3
# Prices that differ by less than this share make the same cut.
ALIKE = 1e-4


def first_cuts(rules: Rules) -> Array:
    cuts = jnp.zeros((2 + LEARNT * bool(rules.row_count), 1 + rules.row_count), rules.phi.dtype)
    return cuts.at[0, 0].set(1).at[1, 0].set(-1)


def with_cut(rules: Rules, cuts: Array, prices: Array) -> Array:
    """Learn from the prices of a miss that nothing within the pieces could lower."""
    prices = rules.facing(prices / jnp.abs(prices).max())[0]
    new = jnp.abs(cuts - prices[None, :]).max(axis=1).min() > ALIKE
    return jnp.where(new, jnp.concatenate([cuts[:2], prices[None], cuts[2:-1]]), cuts)


def least_charges(rules: Rules, cuts: Array, piece: Interval) -> Array:
    """Cuts x assets: what the cheapest weight in each piece pays."""
    lines, (low, high) = rules.lines(None)[0], (end.clip(-FAR, FAR) for end in piece)
    slope = cuts[:, : len(lines)] @ lines if len(lines) > 1 else cuts[:, :1]

    def charge(x: Array) -> Array:
        if rules.kinks is None:
            return slope * x[None]
        return slope * x[None] + cuts[:, -2:-1] * jnp.abs(x)[None] + cuts[:, -1:] * jnp.abs(x - rules.rest)[None]

    kinks = [] if rules.kinks is None else [jnp.clip(0, low, high), jnp.clip(rules.rest, low, high)]
    return reduce(jnp.minimum, map(charge, [low, high, *kinks]))


def allowances(rules: Rules, cuts: Array) -> Array:
    """What the sides pay."""
    return jnp.sum(cuts * rules.facing(cuts)[1], axis=1)
