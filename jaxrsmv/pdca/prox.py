"""The two proximal maps of appendix H and their generalized Jacobians."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Penalty(NamedTuple):
    """A separable convex penalty with one kink per asset, on a box.

    The paper's p_t(x) - <q, x> has slopes -phi/t - q and phi/t - q about 0. Storing these differences, rather than
    phi/t and q, keeps them exact when t is tiny.
    """

    left: Array
    right: Array
    kink: Array
    low: Array
    high: Array
    at_zero: tuple[Array, Array] | None = None  # further slopes, left and right of a second kink at 0

    def slope(self, x: Array) -> Array:
        """The derivative away from the kinks; at one, that from the left."""
        slope = jnp.where(x > self.kink, self.right, self.left)
        return slope if self.at_zero is None else slope + jnp.where(x > 0, self.at_zero[1], self.at_zero[0])

    def value(self, x: Array) -> Array:
        return self.slope(x) * x - jnp.where(x > self.kink, self.right, self.left) * self.kink

    def interior(self, x: Array) -> Array:
        """Where the penalty is smooth: inside the box, and off the kinks if there are any."""
        smooth = ((x != self.kink) | (self.left == self.right)) & (self.low < x) & (x < self.high)
        return smooth if self.at_zero is None else smooth & ((x != 0) | (self.at_zero[0] == self.at_zero[1]))

    def subdifferential(self, x: Array) -> tuple[Array, Array]:
        most = jnp.where(x < self.kink, self.left, self.right)
        most = most if self.at_zero is None else most + jnp.where(x < 0, *self.at_zero)
        return jnp.where(x <= self.low, -jnp.inf, self.slope(x)), jnp.where(x >= self.high, jnp.inf, most)

    def residual(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at x."""
        return gradient + jnp.clip(-gradient, *self.subdifferential(x))


def prox_norm(y: Array, lam: Array) -> Array:
    """Prox of lam |.|, (H.1): shorten y by lam."""
    return y * norm_shrinkage(y, lam)


def norm_shrinkage(y: Array, lam: Array) -> Array:
    length = jnp.linalg.norm(y)
    return jnp.where(length > lam, 1 - lam / jnp.where(length > lam, length, 1), lam == 0)


def prox_norm_jacobian(y: Array, lam: Array, direction: Array) -> Array:
    """An element U of the generalized Jacobian (H.2), applied to a direction."""
    shrinkage, length2 = norm_shrinkage(y, lam), y @ y
    radial = jnp.where(shrinkage > 0, (1 - shrinkage) / jnp.where(length2 > 0, length2, 1), 0)
    return shrinkage * direction + radial * (y @ direction) * y


def prox_penalty(z: Array, penalty: Penalty, sigma: Array) -> Array:
    """Prox of penalty / sigma, (H.3): soft thresholding about the kinks, then clipping to the box."""
    x, left, right = penalty.kink, penalty.left, penalty.right
    if penalty.at_zero is not None:
        x = jnp.clip(z - penalty.slope(x / 2) / sigma, jnp.minimum(x, 0), jnp.maximum(x, 0))
        left, right = left + penalty.at_zero[0], right + penalty.at_zero[1]
    return jnp.clip(jnp.clip(x, z - right / sigma, z - left / sigma), penalty.low, penalty.high)


def prox_penalty_jacobian(z: Array, penalty: Penalty, sigma: Array) -> Array:
    """The diagonal of an element V of the generalized Jacobian (H.4), as a mask."""
    return penalty.interior(prox_penalty(z, penalty, sigma))
