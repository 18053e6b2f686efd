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


class Staircase(NamedTuple):
    """A separable convex penalty with any number of kinks: a slope on each tile of a box, as tiles x assets."""

    starts: Array
    ends: Array
    slopes: Array
    exists: Array
    kink: Array  # where it is 0
    low: Array
    high: Array

    def _last(self, reached: Array) -> Array:
        """The slope of the last tile that is reached, or else of the first."""
        slope = self.slopes[jnp.argmax(self.exists, axis=0), jnp.arange(len(self.kink))]
        for own, there in zip(self.slopes, self.exists & reached, strict=True):
            slope = jnp.where(there, own, slope)
        return slope

    def slope(self, x: Array) -> Array:
        return self._last(x[None] > self.starts)

    def value(self, x: Array) -> Array:
        along = jnp.clip(x[None], self.starts, self.ends) - jnp.clip(self.kink[None], self.starts, self.ends)
        return jnp.sum(jnp.where(self.exists, self.slopes * along, 0), axis=0)

    def interior(self, x: Array) -> Array:
        return jnp.equal(*self.subdifferential(x))

    def subdifferential(self, x: Array) -> tuple[Array, Array]:
        least = jnp.where(x <= self.low, -jnp.inf, self.slope(x))
        return least, jnp.where(x >= self.high, jnp.inf, self._last(x[None] >= self.starts))

    def residual(self, x: Array, gradient: Array) -> Array:
        return gradient + jnp.clip(-gradient, *self.subdifferential(x))

    def divided(self, unit: Array) -> "Staircase":
        return self._replace(slopes=self.slopes / unit)


AnyPenalty = Penalty | Staircase


def prox_norm(y: Array, lam: Array) -> Array:
    """Prox of `lam |.|`, (H.1): shorten y by lam.

    Args:
        y: a vector.
        lam: the weight of the norm.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> print(*(f"{each:.3f}" for each in pdca.prox_norm(np.array([3.0, 4.0]), 1.0)))
    2.400 3.200
    """
    return y * norm_shrinkage(y, lam)


def norm_shrinkage(y: Array, lam: Array) -> Array:
    length = jnp.linalg.norm(y)
    return jnp.where(length > lam, 1 - lam / jnp.where(length > lam, length, 1), lam == 0)


def prox_norm_jacobian(y: Array, lam: Array, direction: Array) -> Array:
    """An element U of the generalized Jacobian (H.2), applied to a direction.

    Args:
        y: a vector.
        lam: the weight of the norm.
        direction: what it is applied to.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> print(*(f"{each:.3f}" for each in pdca.prox_norm_jacobian(np.array([3.0, 4.0]), 1.0, np.array([1.0, 0.0]))))
    0.872 0.096
    """
    shrinkage, length2 = norm_shrinkage(y, lam), y @ y
    radial = jnp.where(shrinkage > 0, (1 - shrinkage) / jnp.where(length2 > 0, length2, 1), 0)
    return shrinkage * direction + radial * (y @ direction) * y


def prox_penalty(z: Array, penalty: AnyPenalty, sigma: Array) -> Array:
    """Prox of penalty / sigma, (H.3): soft thresholding about the kinks, then clipping to the box.

    Args:
        z: one number per asset.
        penalty: a `Penalty`.
        sigma: the proximal weight.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> slope, zero, far = np.full(2, 0.1), np.zeros(2), np.full(2, np.inf)
    >>> penalty = pdca.Penalty(-slope, slope, zero, -far, far)
    >>> print(*(f"{each:.3f}" for each in pdca.prox_penalty(np.array([0.05, 0.5]), penalty, 1.0)))
    0.000 0.400
    """
    if isinstance(penalty, Penalty):
        x = jnp.clip(penalty.kink, z - penalty.right / sigma, z - penalty.left / sigma)
    else:
        x = jnp.full_like(z, -jnp.inf)
        for start, end, slope, exists in zip(*penalty[:4], strict=True):
            x = jnp.where(exists & (z - slope / sigma >= start), jnp.minimum(z - slope / sigma, end), x)
    return jnp.clip(x, penalty.low, penalty.high)


def prox_penalty_jacobian(z: Array, penalty: AnyPenalty, sigma: Array) -> Array:
    """The diagonal of an element V of the generalized Jacobian (H.4), as a mask.

    Args:
        z: one number per asset.
        penalty: a `Penalty`.
        sigma: the proximal weight.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> slope, zero, far = np.full(2, 0.1), np.zeros(2), np.full(2, np.inf)
    >>> penalty = pdca.Penalty(-slope, slope, zero, -far, far)
    >>> pdca.prox_penalty_jacobian(np.array([0.05, 0.5]), penalty, 1.0).tolist()
    [False, True]
    """
    return penalty.interior(prox_penalty(z, penalty, sigma))
