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

    def slope(self, x: Array) -> Array:
        """The derivative away from the kink."""
        return jnp.where(x > self.kink, self.right, self.left)

    def interior(self, x: Array) -> Array:
        """Where the penalty is smooth: inside the box, and off the kink if there is one."""
        return ((x != self.kink) | (self.left == self.right)) & (self.low < x) & (x < self.high)

    def residual(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at x."""
        least = jnp.where(x <= self.low, -jnp.inf, self.slope(x))
        most = jnp.where(x >= self.high, jnp.inf, jnp.where(x < self.kink, self.left, self.right))
        return gradient + jnp.clip(-gradient, least, most)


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
    """Prox of penalty / sigma, (H.3): soft thresholding about the kink, then clipping to the box."""
    x = jnp.clip(penalty.kink, z - penalty.right / sigma, z - penalty.left / sigma)
    return jnp.clip(x, penalty.low, penalty.high)


def prox_penalty_jacobian(z: Array, penalty: Penalty, sigma: Array) -> Array:
    """The diagonal of an element V of the generalized Jacobian (H.4), as a mask."""
    return penalty.interior(prox_penalty(z, penalty, sigma))
