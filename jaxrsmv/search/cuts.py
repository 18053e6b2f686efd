"""What moves that failed have taught: sums over the pieces that must not be positive if the limits are to be met.

A cut is a set of prices on the budget and the rows. Charged at them, a portfolio that keeps its limits pays no more
than their sides do. So pieces on which even the cheapest weights pay more admit no portfolio, and a change of one
piece alters that sum by an amount of its own. The first two cuts are the budget's, and the others the latest learnt.
Assets outside the pool count as staying where they are.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import stored
from jaxrsmv.model.table import Table, charges

LEARNT = 6
# Stands in for an infinite bound in sums that must be undone by subtraction.
FAR = 1e3
# Prices that differ by less than this share make the same cut.
ALIKE = 1e-4


def first_cuts(table: Table) -> Array:
    cuts = jnp.zeros((2 + LEARNT * bool(table.row_count), 1 + table.row_count), table.phi.dtype)
    return cuts.at[0, 0].set(1).at[1, 0].set(-1)


def with_cut(table: Table, cuts: Array, prices: Array) -> Array:
    """Learn from the prices of a miss that nothing within the pieces could lower."""
    prices = table.facing(prices / jnp.abs(prices).max())[0]
    new = jnp.abs(cuts - prices[None, :]).max(axis=1).min() > ALIKE
    return jnp.where(new, jnp.concatenate([cuts[:2], prices[None], cuts[2:-1]]), cuts)


def _cheaper_end(slope: Array, low: Array, high: Array) -> Array:
    return slope * jnp.where(slope > 0, low.clip(min=-FAR), high.clip(max=FAR))


def excess_at(table: Table, cuts: Array, values: Array) -> Array:
    """By how much weights pay more than each cut's sides, given the values of the budget and the rows there."""
    return jnp.sum(cuts * (values[None] - table.facing(cuts)[1]), axis=1)


def savings(table: Table, cuts: Array, x: Array, segment: Array, pieces: Array) -> Array:
    """Cuts x kinds x assets: what the cheapest weight in each of these pieces pays, less what x does."""
    segments = table.segments._replace(cost=None)
    own = segments.at(segment)

    def paid(cut: Array) -> tuple[Array, Array]:
        linear, function_prices = stored(table.asset_prices(cut))
        line, now = charges(segments, function_prices, 0), charges(own, function_prices, 0).at(x) + linear * x
        return line.intercept + _cheaper_end(line.slope + linear[None], segments.low, segments.high), now

    by_segment, now = stored(jax.vmap(paid)(cuts))
    inside = segments.allowed[:, None] & (segments.piece[:, None] == pieces[None])
    shut_out = stored(jnp.where(inside, 0, FAR**2).astype(x.dtype))
    least = reduce(jnp.minimum, (by_segment[:, number, None] + out[None] for number, out in enumerate(shut_out)))
    return stored(least - now[:, None])
