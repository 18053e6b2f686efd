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
        """The derivative away from the kink; at it, that from the left."""
        return jnp.where(x > self.kink, self.right, self.left)

    def value(self, x: Array) -> Array:
        return self.slope(x) * (x - self.kink)

    def interior(self, x: Array) -> Array:
        """Where the penalty is smooth: inside the box, and off the kink if there is one."""
        return ((x != self.kink) | (self.left == self.right)) & (self.low < x) & (x < self.high)

    def subdifferential(self, x: Array) -> tuple[Array, Array]:
        most = jnp.where(x >= self.high, jnp.inf, jnp.where(x < self.kink, self.left, self.right))
        return jnp.where(x <= self.low, -jnp.inf, self.slope(x)), most

    def residual(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at x."""
        return gradient + jnp.clip(-gradient, *self.subdifferential(x))

    def divided(self, unit: Array) -> "Penalty":
        return self._replace(left=self.left / unit, right=self.right / unit)


class TwoKinks(NamedTuple):
    """The sum of two penalties on one box: one about the holdings, and one about 0."""

    first: Penalty
    second: Penalty

    @property
    def kink(self) -> Array:
        return self.first.kink

    @property
    def low(self) -> Array:
        return self.first.low

    @property
    def high(self) -> Array:
        return self.first.high

    def slope(self, x: Array) -> Array:
        return self.first.slope(x) + self.second.slope(x)

    def value(self, x: Array) -> Array:
        return self.first.value(x) + self.second.value(x)

    def interior(self, x: Array) -> Array:
        return self.first.interior(x) & self.second.interior(x)

    def subdifferential(self, x: Array) -> tuple[Array, Array]:
        (least, most), (less, more) = self.first.subdifferential(x), self.second.subdifferential(x)
        return least + less, most + more

    def residual(self, x: Array, gradient: Array) -> Array:
        return gradient + jnp.clip(-gradient, *self.subdifferential(x))

    def divided(self, unit: Array) -> "TwoKinks":
        return TwoKinks(self.first.divided(unit), self.second.divided(unit))


AnyPenalty = Penalty | TwoKinks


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


def prox_penalty(z: Array, penalty: AnyPenalty, sigma: Array) -> Array:
    """Prox of penalty / sigma, (H.3): soft thresholding about the kinks, then clipping to the box."""
    if isinstance(penalty, TwoKinks):
        first, second = penalty
        ends = jnp.minimum(first.kink, second.kink), jnp.maximum(first.kink, second.kink)
        x = jnp.clip(z - penalty.slope((first.kink + second.kink) / 2) / sigma, *ends)
        left, right = first.left + second.left, first.right + second.right
    else:
        x, left, right = penalty.kink, penalty.left, penalty.right
    return jnp.clip(jnp.clip(x, z - right / sigma, z - left / sigma), penalty.low, penalty.high)


def prox_penalty_jacobian(z: Array, penalty: AnyPenalty, sigma: Array) -> Array:
    """The diagonal of an element V of the generalized Jacobian (H.4), as a mask."""
    return penalty.interior(prox_penalty(z, penalty, sigma))
