"""The optimality conditions on a face, and their linear system. Polishing and differentiating both solve it.

On a face the gradient of the Lagrangian vanishes in the free assets, and the budget and the pinned rows hold exactly.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.problem import Guards, Problem, aversion, blend, gross_risk, net_mean
from jaxrsmv.model.stationary import stationary
from jaxrsmv.model.tolerances import slope_noise, third_digits
from jaxrsmv.search.point import Found


class Binding(NamedTuple):
    """What holds a portfolio in place."""

    free: Array
    sides: Array  # for the budget and each row: 1 if it is pinned at its upper side, -1 at its lower, 0 if free
    segment: Array

    def lines(self, problem: Problem) -> Array:
        return jnp.where(self.sides[:, None] != 0, problem.table.lines(self.segment)[0], 0)


def binding_of(found: Found, usable: Array) -> Binding:
    sides = jnp.ones(1, jnp.int8) if found.sides is None else jnp.pad(found.sides * usable, (1, 0), constant_values=1)
    return Binding(found.free & usable, sides, found.segment)


def least_volatility(problem: Problem, guards: Guards, x: Array) -> Array:
    """Below this, sqrt(a'Ωa) is at its kink for the linear system: dividing by less would lose the digits."""
    gross = gross_risk(problem.error_risk, jnp.abs(x) + jnp.abs(x - problem.active(x)))
    return jnp.maximum(third_digits(x) * gross, slope_noise(x) * jnp.sqrt(guards.error.typical))


def curve_terms(problem: Problem, x: Array) -> tuple[Array, Array] | tuple[float, float]:
    """The slope and the curvature of the curves."""
    curves = problem.table.curves
    return (0.0, 0.0) if curves is None else curves.derivatives(x - problem.table.rest)


def residuals(problem: Problem, binding: Binding, x: Array, risk_gradient: Array, prices: Array) -> tuple[Array, Array]:
    """The gradient of the Lagrangian, and by how much the budget and each pinned row fall short of their side."""
    (lines, constants), (low, high) = problem.table.lines(binding.segment), problem.table.sides()
    side = jnp.where(binding.sides > 0, high, jnp.where(binding.sides < 0, low, 0))
    shortfall = jnp.where(binding.sides != 0, side - lines @ x - constants, 0)
    return risk_gradient + curve_terms(problem, x)[0] - net_mean(problem, binding.segment) + prices @ lines, shortfall


def solve_conditions(
    problem: Problem,
    guards: Guards,
    binding: Binding,
    x: Array,
    volatility: Array,
    right: tuple[Array, Array],
    capacity: int,
) -> tuple[Array, Array]:
    """Solve (2 kappa Σ + sqrt(epsilon) Ω / volatility) move + lines' change = force, with lines @ move = shortfall.

    The curves add their curvature at x. `right` is a stack of forces and one of shortfalls.
    """
    (kappa, radius), (forces, shortfalls) = aversion(problem), right
    scale, (risk, guard) = 2 * kappa + radius / volatility, blend(problem, guards, 2 * kappa, radius / volatility)
    guard = guard._replace(ridge=guard.ridge + curve_terms(problem, x)[1] / scale)
    shortfalls = jnp.where(binding.sides[None, :] != 0, shortfalls, 0)
    lines, held = problem.table.lines(binding.segment)[0], binding.sides != 0
    found = stationary(risk, guard, binding.free, lines, held, forces / scale, shortfalls, capacity)
    return found.moves, scale * found.prices
