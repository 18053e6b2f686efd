"""A set of assets is worth three numbers: those of its efficient frontier.

Its efficient portfolios are `base + appetite * tilt`, with `base` the one of least variance. The risk appetite is
1 / (2 kappa) in the mean-variance model; the robust term lowers it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import rounding

# Newton's method gains a factor 1.5 a step at worst, so this covers any ratio that float64 can hold.
MAX_NEWTON_STEPS = 100


class Aversion(NamedTuple):
    """What risk costs: `kappa` per unit of variance and `radius`, sqrt(epsilon), per unit of volatility."""

    kappa: Array
    radius: Array


class Frontier(NamedTuple):
    """With a = e'inv(Σ)e, b = e'inv(Σ)r and c = r'inv(Σ)r these are 1/a, b/a and c - b²/a. Arrays broadcast."""

    variance: Array
    mean: Array
    slope2: Array

    def variance_at(self, appetite: Array) -> Array:
        return self.variance + appetite**2 * self.slope2

    def value_at(self, aversion: Aversion, appetite: Array) -> Array:
        """The objective, without fixed costs, of one efficient portfolio."""
        variance = self.variance_at(appetite)
        return aversion.kappa * variance + aversion.radius * jnp.sqrt(variance) - self.mean - appetite * self.slope2

    def clipped(self) -> "Frontier":
        """Undo the rounding that can push a variance or a squared slope just below zero."""
        tiny = float(jnp.finfo(self.variance.dtype).tiny) ** 0.5
        return Frontier(jnp.maximum(self.variance, tiny), self.mean, jnp.maximum(self.slope2, 0))


def least_appetite(frontier: Frontier, aversion: Aversion) -> Array:
    """A lower bound on the best appetite, tight both for unlevered and for highly levered portfolios."""
    kappa, radius = aversion
    slope, volatility = jnp.sqrt(frontier.slope2), jnp.sqrt(frontier.variance)
    levered = jnp.where(slope > radius, (slope - radius) / (2 * kappa * slope), 0)
    return jnp.maximum(volatility / (2 * kappa * volatility + radius), levered)


def newton_step(frontier: Frontier, aversion: Aversion, appetite: Array) -> Array:
    """One step on 2 kappa s + radius s / volatility(s) = 1. The left side is concave, so it never overshoots."""
    (kappa, radius), cube = aversion, jnp.sqrt(frontier.variance_at(appetite)) ** 3
    return (cube - radius * appetite**3 * frontier.slope2) / (2 * kappa * cube + radius * frontier.variance)


def best_appetite(frontier: Frontier, aversion: Aversion) -> Array:
    """The appetite of the best efficient portfolio, to full precision. It is infinite if there is no minimum."""
    start = least_appetite(frontier, aversion)
    # Convergence is quadratic, so the step after one this small is lost in rounding.
    small = rounding(start) ** 0.6

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        appetite, _, steps = state
        raised = jnp.fmax(appetite, newton_step(frontier, aversion, appetite))
        return raised, jnp.any(raised > appetite * (1 + small)), steps + 1

    first = (start, jnp.asarray(True), jnp.asarray(0))
    return lax.while_loop(lambda state: state[1] & (state[2] < MAX_NEWTON_STEPS), climb, first)[0]


def nearby_appetite(frontier: Frontier, aversion: Aversion, appetite: Array, *, steps: int) -> Array:
    """A few Newton steps towards the best appetite, from that of a similar frontier."""
    least = least_appetite(frontier, aversion)
    for _ in range(steps):
        appetite = jnp.maximum(least, newton_step(frontier, aversion, appetite))
    return appetite


def is_endless(frontier: Frontier, kappa: Array, epsilon: Array) -> Array:
    """Proposition 2's condition fails: with kappa = 0 the frontier rises faster than the robust term."""
    noise = rounding(epsilon) * frontier.mean**2 / frontier.variance
    return (kappa == 0) & (frontier.slope2 > epsilon + noise)


def proven_value(frontier: Frontier, aversion: Aversion, appetite: Array) -> Array:
    """A lower bound on the objective over the frontier, whatever `appetite` is. The best one makes it exact.

    The volatility is the length of (base volatility, appetite * slope), and so at least its part in any one direction.
    """
    (kappa, radius), slope = aversion, jnp.sqrt(frontier.slope2)

    def along(sine: Array) -> Array:
        sine = jnp.clip(jnp.nan_to_num(sine), 0, 1)
        gain = jnp.where(kappa > 0, (slope - radius * sine) ** 2 / (4 * kappa), 0)
        return kappa * frontier.variance + radius * jnp.sqrt(frontier.variance * (1 - sine**2)) - frontier.mean - gain

    # The two agree at the best appetite. Away from it each is the better where its own term of the risk is the larger.
    own, balancing = (
        appetite * slope / jnp.sqrt(frontier.variance_at(appetite)),
        slope * (1 - 2 * kappa * appetite) / radius,
    )
    flat = jnp.where(slope > radius, -jnp.inf, along(slope / radius))
    return jnp.where(kappa > 0, jnp.maximum(along(own), along(balancing)), flat)


def best_value(frontier: Frontier, aversion: Aversion) -> Array:
    """The least objective on the frontier, without fixed costs; -inf where there is none."""
    appetite = best_appetite(frontier, aversion)
    value = jnp.where(jnp.isfinite(appetite), frontier.value_at(aversion, appetite), -frontier.mean)
    return jnp.where(is_endless(frontier, aversion.kappa, aversion.radius**2), -jnp.inf, value)
