"""With curves, a face is that of their quadratic model, and each trip moves the trades about which that is made.

The best trade lies between the one that the model gives and the one whose true slope is the model's slope there. So
the next model is made between the two, and their distance bounds what the face can still gain.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.curves import Curves
from jaxrsmv.model.lanes import when
from jaxrsmv.terms.arrays import dust

# An asset that does not trade yet has an infinite curvature. The secant to a trade of this size stands in for that.
FIRST_TRADE = 0.01


class Quadratic(NamedTuple):
    trade: Array  # about which it is made
    slope: Array
    curvature: Array

    def rise(self, step: Array) -> Array:
        return step * (self.slope + self.curvature * step / 2)


class Remodelled(NamedTuple):
    trade: Array  # for the next model
    cost: Array  # the true one, at the face
    doubt: Array  # the most that a better model could take off the face's value


def quadratic(curves: Curves, trade: Array) -> Quadratic:
    def model(_: Quadratic) -> Quadratic:
        trades = trade != 0
        slope, curvature = curves.derivatives(jnp.where(trades, trade, FIRST_TRADE))
        return Quadratic(trade, jnp.where(trades, slope, 0), jnp.where(trades, curvature, slope / FIRST_TRADE))

    return when(curves.applies.any(), model, Quadratic(trade, jnp.zeros_like(trade), jnp.zeros_like(trade)))


def remodelled(curves: Curves, model: Quadratic, trade: Array, step: Array, free: Array) -> Remodelled:
    """`trade` is that of the face, and `step` how far that is from the model's own."""

    def anew(_: Remodelled) -> Remodelled:
        slope = model.slope + model.curvature * step
        # With a power near 1 it can underflow, and a trade of 0 would be taken for one that has yet to begin.
        implied = jnp.sign(slope) * jnp.clip(jnp.abs(curves.best_trade(slope)[0]), dust(trade) / 2, 1 + jnp.abs(trade))
        moving = free & curves.applies & (jnp.maximum(jnp.abs(trade), jnp.abs(implied)) > 2 * dust(trade))
        between = jnp.where(trade * implied > 0, jnp.sign(trade) * jnp.sqrt(jnp.abs(trade * implied)), implied)
        doubt = jnp.abs((curves.derivatives(trade)[0] - slope) * (trade - implied))
        return Remodelled(jnp.where(moving, between, trade), curves.value(trade).sum(), jnp.sum(doubt, where=moving))

    zero = jnp.zeros((), trade.dtype)
    return when(curves.applies.any(), anew, Remodelled(trade, zero, zero))
