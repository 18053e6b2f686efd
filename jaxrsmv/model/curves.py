"""Smooth costs of trading: sums of coefficient * |trade| ** power, for powers above 1 and at most 2."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.terms.arrays import Numbers, dust

# Newton's method on the logarithm of a trade starts within a small factor of it, and converges quadratically.
NEWTON_STEPS = 4


class Curves(NamedTuple):
    """Every method takes trades whose last axis runs through the assets.

    The curvature is infinite at 0. So for the solvers the slope is linear across trades that are only dust.
    """

    coefficient: Numbers  # curves x assets
    power: Numbers  # by curve

    @property
    def applies(self) -> Array:
        """By asset."""
        return jnp.any(self.coefficient > 0, axis=0)

    def _each(self, like: Array) -> list[tuple[Array, Array]]:
        coefficients = (jnp.broadcast_to(coefficient, like.shape) for coefficient in self.coefficient)
        return list(zip(coefficients, self.power, strict=True))

    def value(self, trade: Array) -> Array:
        size = jnp.where(trade != 0, jnp.abs(trade), 1)
        return jnp.where(trade != 0, sum(c * size**power for c, power in self._each(trade)), 0)

    def derivatives(self, trade: Array) -> tuple[Array, Array]:
        """The slope and the curvature."""
        real = jnp.abs(trade) > dust(trade)
        size = jnp.where(real, jnp.abs(trade), dust(trade))
        slope, curvature = jnp.zeros_like(trade), jnp.zeros_like(trade)
        for c, power in self._each(trade):
            secant = c * power * size ** (power - 2)
            slope = slope + secant * trade
            curvature = curvature + secant * jnp.where(real, power - 1, 1)
        return slope, curvature

    def best_trade(self, pull: Array, stiffness: Array | float = 0.0) -> tuple[Array, Array]:
        """The trade d that minimises stiffness d² / 2 - pull d + value(d), where the curves apply.

        It is never too small. Also returns by how much the true minimum can be lower than the value there.
        """
        tiny = jnp.finfo(pull.dtype).tiny
        goal = jnp.log(jnp.maximum(jnp.abs(pull), tiny))
        # Each term of the slope is exp(offset + rate * log d), and the logarithm of their sum is convex in log d.
        terms = [(jnp.log(c * power) - goal, power - 1) for c, power in self._each(pull)]
        terms.append((jnp.log(stiffness + 0 * pull) - goal, jnp.ones_like(self.power[0])))
        size = jnp.full_like(goal, -jnp.log(tiny) / 4)
        for offset, rate in terms:
            size = jnp.minimum(size, -offset / rate)
        for step in range(NEWTON_STEPS + 1):
            shares = [jnp.exp(offset + rate * size) for offset, rate in terms]
            total = jnp.maximum(sum(shares), 1)
            if step < NEWTON_STEPS:
                growth = sum(share * rate for share, (_, rate) in zip(shares, terms, strict=True))
                size = size - jnp.log(total) * total / jnp.maximum(growth, tiny)
        trade = jnp.sign(pull) * jnp.exp(size)
        return trade, (total - 1) * pull * trade
