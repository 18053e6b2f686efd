"""The dual h_k of a proximal subproblem, its gradient and its generalized Hessian."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.risk import Root
from jaxrsmv.pdca.prox import Penalty, prox_norm, prox_norm_jacobian, prox_penalty, prox_penalty_jacobian


class Subproblem(NamedTuple):
    """(15): minimise |Wx|²/2 + lam |Wx| - mean'x + penalty(x) + sigma |x - centre|²/2 subject to sum(x) = 1."""

    root: Root
    lam: Array
    mean: Array
    penalty: Penalty
    centre: Array
    sigma: Array


class DualPoint(NamedTuple):
    """Multipliers of u = Wx and of sum(x) = 1."""

    y: Array
    v: Array


def pullback(sub: Subproblem, point: DualPoint) -> Array:
    """W'y + v e: the price that a dual point puts on each asset."""
    return sub.root.transpose(point.y) + point.v


def prox_target(sub: Subproblem, point: DualPoint, target: Array | None = None) -> Array:
    """The paper's x~, to which the prox of the penalty is applied.

    It is affine in the point, so Newton's method updates it and passes it to the functions here as `target`. That
    saves a product with W' in every trial step, and the digits that dividing by a small sigma would lose.
    """
    return sub.centre + (sub.mean - pullback(sub, point)) / sub.sigma if target is None else target


def primal_from_dual(sub: Subproblem, point: DualPoint, target: Array | None = None) -> tuple[Array, Array]:
    """The pair (x, u) that minimises the Lagrangian."""
    return prox_penalty(prox_target(sub, point, target), sub.penalty, sub.sigma), prox_norm(point.y, sub.lam)


def dual_value(sub: Subproblem, point: DualPoint, target: Array | None = None) -> Array:
    """h_k (17), as |u|²/2 + v + sigma |x|²/2: the printed form has two large terms that cancel."""
    target = prox_target(sub, point, target)
    x, u = primal_from_dual(sub, point, target)
    penalty, slope = sub.penalty, sub.penalty.slope(x)
    # Zero in the paper's setting; it accounts for kinks and bounds away from 0.
    stuck = sub.sigma * (target - x) * x - slope * (x - penalty.kink)
    offset = jnp.where(penalty.interior(x), slope * penalty.kink, stuck)
    return u @ u / 2 + point.v + jnp.sum(sub.sigma * x**2 / 2 + offset)


def dual_gradient(sub: Subproblem, point: DualPoint, target: Array | None = None) -> DualPoint:
    """Gradient of h_k: how far the primal pair is from u = Wx and sum(x) = 1."""
    x, u = primal_from_dual(sub, point, target)
    return DualPoint(y=u - sub.root.apply(x), v=1 - x.sum())


def dual_hessian(sub: Subproblem, point: DualPoint, direction: DualPoint, target: Array | None = None) -> DualPoint:
    """An element of the generalized Hessian (19), applied to a direction without forming it."""
    moving = prox_penalty_jacobian(prox_target(sub, point, target), sub.penalty, sub.sigma)
    response = jnp.where(moving, pullback(sub, direction), 0) / sub.sigma
    return DualPoint(y=prox_norm_jacobian(point.y, sub.lam, direction.y) + sub.root.apply(response), v=response.sum())
