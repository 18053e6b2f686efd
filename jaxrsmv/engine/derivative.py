"""Derivatives of the weights, from the optimality conditions on the chosen face and never through a loop."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxrsmv.engine.conditions import Binding, curve_terms, least_volatility, residuals, solve_conditions
from jaxrsmv.model.custom_rules import with_derivatives_of
from jaxrsmv.model.problem import Guards, Problem, aversion, blend


def _volatility(problem: Problem, guards: Guards, x: Array) -> tuple[Array, Array, Array]:
    """Ωa, its root sqrt(a'Ωa), and whether that is smooth. At the kink a steep quadratic holds the portfolio there."""
    exposure = problem.error_risk.product(problem.active(x))
    error, least = problem.active(x) @ exposure, lax.stop_gradient(least_volatility(problem, guards, x))
    smooth = error > least**2
    return exposure, jnp.sqrt(jnp.where(smooth, error, least**2)), smooth


def newton(problem: Problem, guards: Guards, binding: Binding, x: Array, right: Array, capacity: int) -> Array:
    """Solve the Hessian of the Lagrangian for weights and prices, in one vector. Derivatives go through its product."""
    (kappa, radius), free, size = aversion(problem), binding.free, problem.size
    exposure, volatility, smooth = _volatility(problem, guards, x)
    # The Hessian of the root is less than Ω / volatility by a rank-one term along the exposure.
    rank_one = jnp.where(smooth, radius / volatility**3, 0)
    (risk, guard), lines = blend(problem, guards, 2 * kappa, radius / volatility), binding.lines(problem)

    def product(unknowns: Array) -> Array:
        move = jnp.where(free, unknowns[:size], 0)
        bent = (2 * kappa + radius / volatility) * (risk.product(move) + lax.stop_gradient(guard.ridge) * move)
        bent = bent - rank_one * (exposure @ move) * exposure + curve_terms(problem, x)[1] * move
        bent = bent + unknowns[size:] @ lines
        return jnp.concatenate([jnp.where(free, bent, 0), lines @ move])

    def solve(_: object, right: Array) -> Array:
        sides = jnp.stack([right[:size], exposure]), jnp.stack([right[size:], jnp.zeros_like(right[size:])])
        own, hedge = jnp.concatenate(solve_conditions(problem, guards, binding, x, volatility, sides, capacity), axis=1)
        return own + rank_one * (exposure @ own[:size]) / (1 - rank_one * (exposure @ hedge[:size])) * hedge

    return lax.custom_linear_solve(product, right, solve, symmetric=True)


@partial(jax.custom_jvp, nondiff_argnums=(5,))
def on_face(
    problem: Problem, guards: Guards, binding: Binding, x: Array, prices: Array, capacity: int
) -> tuple[Array, Array]:
    """Return x and its prices, optimal on their face, as functions of the problem and of x's pinned entries."""
    return x, prices


@partial(on_face.defjvp, symbolic_zeros=True)
def _on_face_jvp(capacity: int, primals: Any, tangents: Any) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    problem, guards, binding = primals[:3]
    # What is held constant gets no tangent, or each lane would multiply by a covariance of zeros.
    leaves, tree = jax.tree.flatten(problem)
    varied = {at: each for at, each in enumerate(jax.tree.leaves(tangents[0])) if not isinstance(each, SymbolicZero)}

    def conditions(changed: dict[int, Array], x: Array) -> tuple[Array, Array]:
        problem = jax.tree.unflatten(tree, [changed.get(at, leaf) for at, leaf in enumerate(leaves)])
        exposure, volatility, _ = _volatility(problem, guards, x)
        own = exposure if problem.omega is None else problem.risk.product(problem.active(x))
        return residuals(problem, binding, x, 2 * problem.kappa * own + problem.radius / volatility * exposure, prices)

    # This rule is traced later than the solve, perhaps outside the precision that was set around that.
    with jax.default_matmul_precision("highest"):
        # Going through on_face again makes this rule differentiable in its turn, to any order.
        x, prices = with_derivatives_of(partial(on_face, *primals, capacity), primals[3:])
        at = {at: leaves[at] for at in varied}
        if isinstance(tangents[3], SymbolicZero):
            pinned, (gradient, shortfall) = jnp.zeros_like(x), jax.jvp(partial(conditions, x=x), (at,), (varied,))[1]
        else:
            pinned = jnp.where(binding.free, 0, tangents[3])
            gradient, shortfall = jax.jvp(conditions, (at, x), (varied, pinned))[1]
        # The budget absorbs a common level. Left in, it would cost digits where the objective is nearly linear.
        level = gradient[jnp.argmax(binding.free)]
        right = jnp.concatenate([jnp.where(binding.free, level - gradient, 0), shortfall])
        move, change = jnp.split(newton(problem, guards, binding, x, right, capacity), [len(x)])
        return (x, prices), (pinned + move, change.at[0].add(-level))
