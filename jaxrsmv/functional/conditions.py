"""The optimality conditions on a face, and their linear system. Polishing and differentiating both solve it.

On a face the gradient of the Lagrangian vanishes in the free assets, and the budget and the pinned rows hold exactly.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.problem import Guards, Problem, aversion, blend, gross_risk, net_mean
from jaxrsmv.model.stationary import stationary
from jaxrsmv.search.point import Found


class Binding(NamedTuple):
    """What holds a portfolio in place."""

    free: Array
    sides: Array  # for the budget and each row: 1 if it is pinned at its upper side, -1 at its lower, 0 if free
    lean: Array | None

    def lines(self, problem: Problem) -> Array:
        return jnp.where(self.sides[:, None] != 0, problem.rules.lines(self.lean)[0], 0)


def binding_of(found: Found, usable: Array) -> Binding:
    sides = jnp.ones(1, jnp.int8) if found.sides is None else jnp.pad(found.sides * usable, (1, 0), constant_values=1)
    return Binding(found.free & usable, sides, None if found.lean is None else found.lean.astype(found.weights.dtype))


def least_volatility(problem: Problem, guards: Guards, x: Array) -> Array:
    """Below this, sqrt(a'Ωa) is at its kink for the linear system: dividing by less would lose the digits."""
    eps, gross = rounding(x), gross_risk(problem.error_risk, jnp.abs(x) + jnp.abs(x - problem.active(x)))
    return jnp.maximum(eps**0.35 * gross, eps**0.75 * jnp.sqrt(guards.error.typical))


def residuals(problem: Problem, binding: Binding, x: Array, risk_gradient: Array, prices: Array) -> tuple[Array, Array]:
    """The gradient of the Lagrangian, and by how much the budget and each pinned row fall short of their side."""
    (lines, constants), (low, high) = problem.rules.lines(binding.lean), problem.rules.sides()
    side = jnp.where(binding.sides > 0, high, jnp.where(binding.sides < 0, low, 0))
    shortfall = jnp.where(binding.sides != 0, side - lines @ x - constants, 0)
    return risk_gradient - net_mean(problem, binding.lean) + prices @ lines, shortfall


def solve_conditions(
    problem: Problem, guards: Guards, binding: Binding, volatility: Array, right: tuple[Array, Array], capacity: int
) -> tuple[Array, Array]:
    """Solve (2 kappa Σ + sqrt(epsilon) Ω / volatility) move + lines' change = force, with lines @ move = shortfall.

    `right` is a stack of forces and one of shortfalls.
    """
    (kappa, radius), (forces, shortfalls) = aversion(problem), right
    scale, (risk, guard) = 2 * kappa + radius / volatility, blend(problem, guards, 2 * kappa, radius / volatility)
    shortfalls = jnp.where(binding.sides[None, :] != 0, shortfalls, 0)
    found = stationary(risk, guard, binding.free, binding.lines(problem), forces / scale, shortfalls, capacity)
    return found.moves, scale * found.prices
