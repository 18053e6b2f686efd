"""A set of assets is worth three numbers: those of its efficient frontier.

Its efficient portfolios are `base + risk_tolerance * tilt`, with `base` the one of least variance. The risk tolerance
is 1 / (2 kappa) in the mean-variance model; the robust term lowers it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.tolerances import feasibility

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

    def variance_at(self, risk_tolerance: Array) -> Array:
        return self.variance + risk_tolerance**2 * self.slope2

    def value_at(self, aversion: Aversion, risk_tolerance: Array) -> Array:
        """The objective, without fixed costs, of one efficient portfolio."""
        variance = self.variance_at(risk_tolerance)
        return (
            aversion.kappa * variance + aversion.radius * jnp.sqrt(variance) - self.mean - risk_tolerance * self.slope2
        )

    def clipped(self) -> "Frontier":
        """Undo the rounding that can push a variance or a squared slope just below zero."""
        tiny = float(jnp.finfo(self.variance.dtype).tiny) ** 0.5
        return Frontier(jnp.maximum(self.variance, tiny), self.mean, jnp.maximum(self.slope2, 0))


def least_risk_tolerance(frontier: Frontier, aversion: Aversion) -> Array:
    """A lower bound on the best risk tolerance, tight both for unlevered and for highly levered portfolios."""
    kappa, radius = aversion
    slope, volatility = jnp.sqrt(frontier.slope2), jnp.sqrt(frontier.variance)
    levered = jnp.where(slope > radius, (slope - radius) / (2 * kappa * slope), 0)
    return jnp.maximum(volatility / (2 * kappa * volatility + radius), levered)


def newton_step(frontier: Frontier, aversion: Aversion, risk_tolerance: Array) -> Array:
    """One step on 2 kappa s + radius s / volatility(s) = 1. The left side is concave, so it never overshoots."""
    (kappa, radius), cube = aversion, jnp.sqrt(frontier.variance_at(risk_tolerance)) ** 3
    return (cube - radius * risk_tolerance**3 * frontier.slope2) / (2 * kappa * cube + radius * frontier.variance)


def best_risk_tolerance(frontier: Frontier, aversion: Aversion) -> Array:
    """The risk tolerance of the best efficient portfolio, to full precision. It is infinite if there is no minimum."""
    start = least_risk_tolerance(frontier, aversion)
    # Convergence is quadratic, so the step after one this small is lost in rounding.
    small = feasibility(start)

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        risk_tolerance, _, steps = state
        raised = jnp.fmax(risk_tolerance, newton_step(frontier, aversion, risk_tolerance))
        return raised, jnp.any(raised > risk_tolerance * (1 + small)), steps + 1

    first = (start, jnp.asarray(True), jnp.asarray(0))
    return lax.while_loop(lambda state: state[1] & (state[2] < MAX_NEWTON_STEPS), climb, first)[0]


def nearby_risk_tolerance(frontier: Frontier, aversion: Aversion, risk_tolerance: Array, *, steps: int) -> Array:
    """A few Newton steps towards the best risk tolerance, from that of a similar frontier."""
    least = least_risk_tolerance(frontier, aversion)
    for _ in range(steps):
        risk_tolerance = jnp.maximum(least, newton_step(frontier, aversion, risk_tolerance))
    return risk_tolerance


def is_endless(frontier: Frontier, kappa: Array, epsilon: Array) -> Array:
    """Proposition 2's condition fails: with kappa = 0 the frontier rises faster than the robust term."""
    noise = rounding(epsilon) * frontier.mean**2 / frontier.variance
    return (kappa == 0) & (frontier.slope2 > epsilon + noise)


def proven_value(frontier: Frontier, aversion: Aversion, risk_tolerance: Array) -> Array:
    """A lower bound on the objective over the frontier, whatever `risk_tolerance` is. The best one makes it exact.

    The volatility is the length of (base volatility, risk tolerance * slope), and so at least its part in any one
    direction.
    """
    (kappa, radius), slope = aversion, jnp.sqrt(frontier.slope2)

    def along(sine: Array) -> Array:
        sine = jnp.clip(jnp.nan_to_num(sine), 0, 1)
        gain = jnp.where(kappa > 0, (slope - radius * sine) ** 2 / (4 * kappa), 0)
        return kappa * frontier.variance + radius * jnp.sqrt(frontier.variance * (1 - sine**2)) - frontier.mean - gain

    # The two agree at the best risk tolerance. Away from it each is the better where its own term of the risk is the
    # larger.
    own, balancing = (
        risk_tolerance * slope / jnp.sqrt(frontier.variance_at(risk_tolerance)),
        slope * (1 - 2 * kappa * risk_tolerance) / radius,
    )
    flat = jnp.where(slope > radius, -jnp.inf, along(slope / radius))
    return jnp.where(kappa > 0, jnp.maximum(along(own), along(balancing)), flat)


def best_value(frontier: Frontier, aversion: Aversion) -> Array:
    """The least objective on the frontier, without fixed costs; -inf where there is none."""
    risk_tolerance = best_risk_tolerance(frontier, aversion)
    value = jnp.where(jnp.isfinite(risk_tolerance), frontier.value_at(aversion, risk_tolerance), -frontier.mean)
    return jnp.where(is_endless(frontier, aversion.kappa, aversion.radius**2), -jnp.inf, value)
