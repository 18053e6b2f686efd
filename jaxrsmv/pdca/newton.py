"""Semismooth Newton-CG on the dual: the inner loop of Algorithm 2."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import integer, rounding
from jaxrsmv.model.risk import FactorRisk, Risk, add, inverse
from jaxrsmv.model.tolerances import half_digits, stiff
from jaxrsmv.pdca.dual import (
    DualPoint,
    Subproblem,
    dual_gradient,
    dual_hessian,
    dual_value,
    primal_from_dual,
    prox_target,
    pullback,
    row_curvature,
)
from jaxrsmv.pdca.prox import norm_shrinkage
from jaxrsmv.status import Status

# Algorithm 2's constants, for a subproblem scaled so that |Wx| is about 1.
ARMIJO = 1e-4  # mu
BACKTRACK = 0.5  # beta
FORCING_CAP = 1e-2  # eta
FORCING_POWER = 0.5  # tau
REGULARISATION = 1e-2  # tau_1
REGULARISATION_CAP = 1e-2  # tau_2
MAX_NEWTON_STEPS = 200
MAX_BACKTRACKS = 60
# The preconditioner differs from the Hessian by rank two, so three steps do in exact arithmetic.
MAX_CG_STEPS = 20

Operator = Callable[[DualPoint], DualPoint]


class NewtonState(NamedTuple):
    point: DualPoint
    target: Array
    steps: Array
    stalled: Array


def _dot(a: DualPoint, b: DualPoint) -> Array:
    return a.y @ b.y + jnp.sum(a.v * b.v)


def _along(start: DualPoint, length: Array, direction: DualPoint) -> DualPoint:
    return DualPoint(start.y + length * direction.y, start.v + length * direction.v)


def _preconditioner(sub: Subproblem, gram: Risk, moving: Array, level: Array, curvature: Array) -> Operator:
    """The inverse of level I + [W; e'] V [W; e']' / sigma by the Woodbury identity, given gram = W'W.

    Further rows stand below e', with their own `curvature` in place of `level`.
    """
    levels, ridge = level, jnp.full_like(sub.mean, level * sub.sigma)
    if sub.slacks is not None:
        levels = jnp.maximum(curvature, level * stiff(level)).at[0].set(level)
        gram = add(gram, FactorRisk(sub.slacks.matrix.T * jnp.sqrt(level / levels[None, 1:]), 0 * ridge))
    solve = inverse(gram, moving, ridge, jnp.ones_like(level))

    def apply(residual: DualPoint) -> DualPoint:
        x = solve(pullback(sub, residual._replace(v=residual.v * (level / levels)))[None])[0]
        return DualPoint((residual.y - sub.root.apply(x)) / level, (residual.v - sub.sums(x)) / levels)

    return apply


def newton_direction(sub: Subproblem, gram: Risk, state: NewtonState) -> tuple[DualPoint, Array]:
    """Step S1: solve the regularised Newton system by CG, to the forcing term. Returns the slope along it too."""
    gradient = dual_gradient(sub, state.point, state.target)
    norm = jnp.sqrt(_dot(gradient, gradient))
    # The Hessian's small eigenvalues are about 1 / (1 + lam), and the shift must not drown them.
    shift = REGULARISATION * jnp.minimum(REGULARISATION_CAP, norm) / (1 + sub.lam)
    moving = sub.penalty.interior(primal_from_dual(sub, state.point, state.target)[0])
    level = jnp.maximum(norm_shrinkage(state.point.y, sub.lam) + shift, half_digits(norm))
    direction, _ = jax.scipy.sparse.linalg.cg(
        lambda d: _along(dual_hessian(sub, state.point, d, state.target), shift, d),
        jax.tree.map(jnp.negative, gradient),
        tol=100 * rounding(norm),
        atol=jnp.minimum(FORCING_CAP, norm ** (1 + FORCING_POWER)),
        maxiter=MAX_CG_STEPS,
        M=_preconditioner(sub, gram, moving, level, row_curvature(sub, state.point) + shift),
    )
    return direction, _dot(gradient, direction)


def newton_init(sub: Subproblem, point: DualPoint) -> NewtonState:
    return NewtonState(point, prox_target(sub, point), integer(0), jnp.asarray(False))


def newton_step(sub: Subproblem, gram: Risk, state: NewtonState) -> NewtonState:
    """Steps S1 to S3: a Newton direction, then Armijo's search along it. `gram` is W'W, for the preconditioner."""
    direction, slope = newton_direction(sub, gram, state)
    pulled = -pullback(sub, direction) / sub.sigma
    value = dual_value(sub, state.point, state.target)
    # Near the solution the decrease is smaller than the rounding of h_k, and a good step must not fail on that.
    noise = 20 * rounding(value) * (jnp.abs(value) + jnp.abs(state.point.v).sum() + 1 + sub.lam)
    shortest = BACKTRACK**MAX_BACKTRACKS

    def too_long(length: Array) -> Array:
        trial = dual_value(sub, _along(state.point, length, direction), state.target + length * pulled)
        return ~(trial <= value + ARMIJO * length * slope + noise) & (length > shortest)

    length = lax.while_loop(too_long, lambda length: BACKTRACK * length, jnp.ones_like(value))
    stalled = ~(slope < 0) | (length <= shortest)
    point = _along(state.point, length, direction)
    return NewtonState(point, state.target + length * pulled, state.steps + 1, stalled)


def _candidate(sub: Subproblem, state: NewtonState, tolerance: Array) -> tuple[Array, Array]:
    """The next iterate, moved onto the budget, and whether it passes Algorithm 1's test |delta| <= sigma |step| / 4."""
    penalty = sub.penalty
    x, shrunk = primal_from_dual(sub, state.point, state.target)
    # The paper divides by sum(x). Spreading the shortfall over the moving assets keeps bounds and holdings too.
    share = jnp.where(penalty.interior(x), jnp.abs(x - penalty.kink), 0)
    x = jnp.clip(
        x + (sub.budget - x.sum()) * share / jnp.where(share.sum() > 0, share.sum(), 1), penalty.low, penalty.high
    )
    u = sub.exposure(x)
    # At the kink of the norm the dual point says which of its subgradients to take.
    y = jnp.where(shrunk.any(), u * (1 + sub.lam / jnp.linalg.norm(u)), state.point.y + (1 + sub.lam) * u)
    gradient = pullback(sub, DualPoint(y, state.point.v)) - sub.mean + sub.sigma * (x - sub.centre)
    delta = jnp.linalg.norm(penalty.residual(x, gradient))
    if sub.slacks is not None:
        delta = delta + sub.sigma * jnp.linalg.norm(dual_gradient(sub, state.point, state.target).v)
    # A step shorter than the stopping rule's is the last one, and need not be resolved any finer.
    step = jnp.maximum(jnp.linalg.norm(x - sub.centre), tolerance * (1 + jnp.linalg.norm(sub.centre)))
    noise = 100 * rounding(x) * (1 + jnp.sum(jnp.abs(jnp.where(share > 0, state.target, x))))
    return x, (delta <= sub.sigma / 4 * step + noise * (1 + sub.lam)) & (jnp.abs(sub.budget - x.sum()) <= noise)


class _Inner(NamedTuple):
    newton: NewtonState
    x: Array
    accepted: Array


def solve_subproblem(sub: Subproblem, gram: Risk, start: DualPoint, tolerance: Array) -> tuple[Array, Array, Array]:
    """Run Newton-CG until the inexactness test passes. Returns the next iterate, a status, and the multipliers v."""

    def running(state: _Inner) -> Array:
        return ~state.accepted & ~state.newton.stalled & (state.newton.steps < MAX_NEWTON_STEPS)

    def step(state: _Inner) -> _Inner:
        newton = newton_step(sub, gram, state.newton)
        x, accepted = _candidate(sub, newton, tolerance)
        return _Inner(newton, x, accepted)

    end = lax.while_loop(running, step, _Inner(newton_init(sub, start), sub.centre, jnp.asarray(False)))
    status = integer(
        jnp.select([end.accepted, end.newton.stalled], [Status.CONVERGED, Status.STALLED], Status.MAX_ITERATIONS)
    )
    return jnp.where(end.accepted, end.x, sub.centre), status, end.newton.point.v
