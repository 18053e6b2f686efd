"""Derivatives of the weights, from the optimality conditions on the chosen face and never through a loop."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.functional.conditions import Binding, face_solver, least_volatility, residuals
from jaxrsmv.model.problem import Guard, Problem


def _volatility(problem: Problem, x: Array) -> tuple[Array, Array, Array]:
    """Ωa, its root sqrt(a'Ωa), and whether that is smooth. At the kink a steep quadratic holds the portfolio there."""
    exposure, least = problem.error_risk.product(problem.active(x)), lax.stop_gradient(least_volatility(problem, x))
    error = problem.active(x) @ exposure
    smooth = error > least**2
    return exposure, jnp.sqrt(jnp.where(smooth, error, least**2)), smooth


@partial(jax.custom_jvp, nondiff_argnums=(5,))
def on_face(
    problem: Problem, guard: Guard, binding: Binding, x: Array, prices: Array, capacity: int
) -> tuple[Array, Array]:
    """Return x and its prices, optimal on their face, as functions of the problem and of x's pinned entries."""
    return x, prices


@on_face.defjvp
def _on_face_jvp(capacity: int, primals: Any, tangents: Any) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    problem, guard, binding, x, prices = primals

    def conditions(problem: Problem, x: Array) -> tuple[Array, Array]:
        exposure, volatility, _ = _volatility(problem, x)
        own = exposure if problem.omega is None else problem.risk.product(problem.active(x))
        return residuals(problem, binding, x, 2 * problem.kappa * own + problem.radius / volatility * exposure, prices)

    # This rule is traced later than the solve, perhaps outside the precision that was set around that.
    with jax.default_matmul_precision("highest"):
        # Going through on_face again makes this rule differentiable in its turn, to any order.
        (x, prices), pinned = (
            on_face(problem, guard, binding, x, prices, capacity),
            jnp.where(binding.free, 0, tangents[3]),
        )
        _, (gradient, shortfall) = jax.jvp(conditions, (problem, x), (tangents[0], pinned))
        exposure, volatility, smooth = _volatility(problem, x)
        solve = face_solver(problem, guard, binding, volatility, capacity)
        # The budget absorbs a common level. Left in, it would cost digits where the objective is nearly linear.
        level = gradient[jnp.argmax(binding.free)]
        (move,), (change,) = solve((level - gradient)[None], shortfall[None])
        # The Hessian of the root is less than the solver's matrix by a rank-one term along the exposure.
        (hedge,), (hedge_change,) = solve(exposure[None], jnp.zeros_like(prices)[None])
        rank_one = jnp.where(smooth, problem.radius / volatility**3, 0)
        along = rank_one * (exposure @ (move)) / (1 - rank_one * (exposure @ hedge))
        change = (change + along * hedge_change).at[0].add(-level)
        return (x, prices), (pinned + move + along * hedge, change)
