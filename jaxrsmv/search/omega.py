"""With Ω a face is that of a mix of Σ and Ω. Each trip refines the weight of Ω and, under a cap, the price of Σ.

The reciprocal of sqrt(a'Ωa) is concave and nearly linear in the weight, so Newton's method converges fast, also towards
the kink at 0 and away from it. That of sqrt(a'Σa) in the price is less kind once the weight follows, so the price waits
for the weight, and its steps shrink whenever they turn.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# Newton's steps are cut to this factor, since they know one face only.
MAX_STEP = 100.0
# The weight is nearly right if its step changes the risk tolerance by less than twice this share.
NEARLY = 1e-2


class Pricing(NamedTuple):
    price: Array
    stride: Array  # the logarithm of the largest factor for its next step, with the sign of the last

    @classmethod
    def of(cls, price: Array) -> "Pricing":
        return cls(price, jnp.full_like(price, 2 * jnp.log(MAX_STEP)))


class Weighing(NamedTuple):
    """The condition 2 weight = radius / sqrt(a'Ωa), to first order."""

    weight: Array
    radius: Array
    error: Array  # a'Ωa
    bend: Array  # how fast a'Ωa / 2 falls with the weight
    floor: Array

    @property
    def slope(self) -> Array:
        return self.radius * self.bend / self.error**1.5 - 2

    def better(self, fall: Array | float = 0.0) -> Array:
        """The next weight, if a'Ωa / 2 is about to `fall` by so much for another reason."""
        weight, radius, error, _, floor = self
        miss = radius / jnp.sqrt(error) - 2 * weight + radius * fall / error**1.5
        most = jnp.maximum(weight * MAX_STEP, radius / jnp.sqrt(4 * error))
        newton = jnp.clip(jnp.where(self.slope < 0, weight - miss / self.slope, jnp.inf), weight / MAX_STEP, most)
        return jnp.minimum(newton, radius / (2 * jnp.sqrt(floor)))


def repriced(
    pricing: Pricing,
    weighing: Weighing,
    variance: Array,
    bends: Array,
    cap: Array,
    risk_tolerance: Array,
    offset: Array,
) -> Pricing:
    """`bends` are how fast a'Σa / 2 falls with the weight and the price. Factors apply to price + `offset`."""
    (price, stride), lag, slope = pricing, weighing.better() - weighing.weight, weighing.slope
    follows = jnp.where(slope < 0, -weighing.radius * bends[0] / weighing.error**1.5 / slope, 0)
    rise = (variance * (jnp.sqrt(variance) / cap - 1) - bends[0] * lag) / jnp.maximum(bends[1] + bends[0] * follows, 0)
    rise = jnp.where(rise == rise, rise, jnp.where(variance > cap**2, jnp.inf, -jnp.inf))
    wanted, ready = jnp.log(jnp.maximum(1 + rise / (price + offset), 0)), ~(jnp.abs(lag) * risk_tolerance > NEARLY)
    reach = jnp.abs(stride) * jnp.where(wanted * stride < 0, 0.4, jnp.where(jnp.abs(wanted) > jnp.abs(stride), 1.3, 1))
    reach = jnp.minimum(reach, jnp.log(MAX_STEP))
    after = jnp.maximum(price + (price + offset) * jnp.expm1(jnp.clip(wanted, -reach, reach)), 0)
    return Pricing(jnp.where(ready, after, price), jnp.where(ready, jnp.copysign(reach, wanted), stride))
