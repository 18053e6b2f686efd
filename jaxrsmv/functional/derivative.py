"""Derivatives of the weights, from the optimality conditions on the chosen support.

On a face the weights solve: the smooth gradient is equal across the free assets, and the weights sum to one. Newton's
method and the implicit function theorem need the same linear system, so both live here.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.problem import Problem, aversion, floored_variance, smooth_gradient
from jaxrsmv.model.risk import Risk, add
from jaxrsmv.search.face import budget_lift


def _free_solver(risk: Risk, free: Array, ridge: Array, lift: Array | None, capacity: int) -> Callable[[Array], Array]:
    """Solves with the free block of the risk. Derivatives go through its product, and reuse one factorisation."""
    inverse = lax.stop_gradient(risk).invert(free, capacity, *lax.stop_gradient((ridge, lift)))

    def product(x: Array) -> Array:
        x = jnp.where(free, x, 0)
        return jnp.where(free, risk.product(x) + ridge * x + (0 if lift is None else lift * x.sum()), 0)

    return lambda right: lax.custom_linear_solve(
        product, right, lambda _, b: inverse.solve(b[:, None])[:, 0], symmetric=True
    )


def newton_move(problem: Problem, x: Array, free: Array, gradient: Array, shortfall: Array, capacity: int) -> Array:
    """The change of the free weights that sums to `shortfall` and levels `gradient` among them, to first order."""
    kappa, radius = aversion(problem)
    omega = problem.risk if problem.omega is None else problem.omega
    exposure, error = omega.product(x), floored_variance(omega, x)
    robust = radius / jnp.sqrt(error)
    # The Hessian is `scale * risk` less a rank-one term along the exposure.
    scale, risk, ridge = 2 * kappa + robust, problem.risk, problem.ridge
    if problem.omega is not None:
        risk, ridge = add(risk.scale(2 * kappa / scale), omega.scale(robust / scale)), ridge * 2 * kappa / scale
    solve = _free_solver(risk, free, ridge, budget_lift(problem), capacity)
    # The budget absorbs a common level. Left in, it would cost digits where the objective is nearly linear.
    gradient = gradient - gradient[jnp.argmax(free)]
    ones, hedge, descent = solve(jnp.ones_like(x)), solve(exposure), solve(-gradient / scale)
    budget = ones / jnp.where(free.any(), ones.sum(), 1)
    move, hedge = descent + budget * (shortfall - descent.sum()), hedge - budget * hedge.sum()
    rank_one = robust / (scale * error)
    return move + hedge * (exposure @ move) * (rank_one / (1 - rank_one * (exposure @ hedge)))


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def on_face(problem: Problem, x: Array, free: Array, capacity: int) -> Array:
    """Return x, which is optimal on its face, as a function of the problem and of its own pinned entries."""
    return x


@on_face.defjvp
def _on_face_jvp(
    capacity: int, primals: tuple[Problem, Array, Array], tangents: tuple[Problem, Array, Array]
) -> tuple[Array, Array]:
    problem, x, free = primals
    # Going through on_face again makes this rule differentiable in its turn, to any order.
    x, pinned = on_face(problem, x, free, capacity), jnp.where(free, 0, tangents[1])
    _, disturbance = jax.jvp(smooth_gradient, (problem, x), (tangents[0], pinned))
    return x, pinned + newton_move(problem, x, free, disturbance, -pinned.sum(), capacity)
