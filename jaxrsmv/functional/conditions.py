"""The optimality conditions on a face, and their linear system. Polishing and differentiating both solve it.

On a face the gradient of the Lagrangian vanishes in the free assets, and the budget and the pinned rows hold exactly.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.problem import Guard, Problem, aversion, blend, gross_risk, net_mean, typical_variance
from jaxrsmv.model.risk import budget_lift
from jaxrsmv.model.triangular import whitener
from jaxrsmv.search.review import Found


class Binding(NamedTuple):
    """What holds a portfolio in place."""

    free: Array
    sides: Array  # for the budget and each row: 1 if it is pinned at its upper side, -1 at its lower, 0 if free
    lean: Array | None


def binding_of(found: Found, usable: Array) -> Binding:
    sides = jnp.ones(1, jnp.int8) if found.sides is None else jnp.pad(found.sides * usable, (1, 0), constant_values=1)
    return Binding(found.free & usable, sides, None if found.lean is None else found.lean.astype(found.weights.dtype))


Solver = Callable[[Array, Array], tuple[Array, Array]]


def least_volatility(problem: Problem, x: Array) -> Array:
    """Below this, sqrt(a'Ωa) is at its kink for the linear system: dividing by less would lose the digits."""
    eps, omega = rounding(x), problem.error_risk
    gross = gross_risk(omega, jnp.abs(x) + jnp.abs(x - problem.active(x)))
    return jnp.maximum(eps**0.35 * gross, eps**0.75 * jnp.sqrt(typical_variance(omega)))


def residuals(problem: Problem, binding: Binding, x: Array, risk_gradient: Array, prices: Array) -> tuple[Array, Array]:
    """The gradient of the Lagrangian, and by how much the budget and each pinned row fall short of their side."""
    (lines, constants), (low, high) = problem.rules.lines(binding.lean), problem.rules.sides()
    side = jnp.where(binding.sides > 0, high, jnp.where(binding.sides < 0, low, 0))
    shortfall = jnp.where(binding.sides != 0, side - lines @ x - constants, 0)
    return risk_gradient - net_mean(problem, binding.lean) + prices @ lines, shortfall


def face_solver(problem: Problem, guard: Guard, binding: Binding, volatility: Array, capacity: int) -> Solver:
    """Solves (2 kappa Σ + sqrt(epsilon) Ω / volatility) move + lines' change = force, with lines @ move = shortfall.

    It takes a stack of right sides. Derivatives go through the matrix's product, and reuse one factorisation.
    """
    (kappa, radius), free, held = aversion(problem), binding.free, binding.sides != 0
    scale = 2 * kappa + radius / volatility
    risk, guard = blend(problem, guard, 2 * kappa, radius / volatility)
    ridge, fixed = lax.stop_gradient((guard.ridge, risk))
    lift = budget_lift(fixed.diagonal() + ridge, free)
    inverse, mask = fixed.invert(free, capacity, ridge, lift), free[:, None]
    lines = jnp.where(held[:, None] & mask.T, problem.rules.lines(binding.lean)[0], 0)
    steady = lax.stop_gradient(lines)
    hedges = inverse.solve(steady.T)
    white = whitener(jnp.where(free.any(), steady @ hedges, jnp.eye(len(held), dtype=lift.dtype)), held)

    def product(unknowns: Array) -> Array:
        move, change = jnp.where(mask, unknowns[: len(free)], 0), unknowns[len(free) :]
        bent = jnp.stack([risk.product(column) for column in move.T], axis=1) + ridge[:, None] * move
        return jnp.concatenate([jnp.where(mask, bent + lines.T @ change, 0), lines @ move])

    def solve(_: object, right: Array) -> Array:
        move, shortfall = inverse.solve(right[: len(free)]), right[len(free) :]
        change = white.T @ (white @ (steady @ move - shortfall))
        return jnp.concatenate([move - hedges @ change, change.at[0].add(lift * shortfall[0])])

    def solver(forces: Array, shortfalls: Array) -> tuple[Array, Array]:
        right = jnp.concatenate([jnp.where(mask, forces.T, 0) / scale, jnp.where(held[:, None], shortfalls.T, 0)])
        found = lax.custom_linear_solve(product, right, solve, symmetric=True).T
        return found[:, : len(free)], scale * found[:, len(free) :]

    return solver
