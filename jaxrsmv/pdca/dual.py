"""The dual h_k of a proximal subproblem, its gradient and its generalized Hessian."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.risk import Root
from jaxrsmv.pdca.prox import AnyPenalty, prox_norm, prox_norm_jacobian, prox_penalty, prox_penalty_jacobian


class Slacks(NamedTuple):
    """Further rows, matrix @ x = s. Each slack s is a riskless asset between `low` and `high`, with its own `centre`.

    A proximal term of weight `give` holds their multipliers near `prices`, so the dual has a minimum even where the
    assets at hand cannot meet the rows.
    """

    matrix: Array
    low: Array
    high: Array
    centre: Array
    prices: Array
    give: Array


class Subproblem(NamedTuple):
    """(15): minimise `|u|²/2 + lam |u| - mean'x + penalty(x) + sigma |x - centre|²/2` subject to sum(x) = budget.

    u is Wx, less `origin` if there is a benchmark.
    """

    root: Root
    lam: Array
    mean: Array
    penalty: AnyPenalty
    centre: Array
    sigma: Array
    budget: Array | float = 1.0
    origin: Array | None = None
    slacks: Slacks | None = None

    def exposure(self, x: Array) -> Array:
        return self.root.apply(x) if self.origin is None else self.root.apply(x) - self.origin

    def sums(self, x: Array) -> Array:
        """The left sides of the budget and of the rows."""
        return x.sum() if self.slacks is None else jnp.append(x.sum(), self.slacks.matrix @ x)

    def charge(self, v: Array) -> Array:
        """What the multipliers of the budget and of the rows add to each asset's price."""
        return v if self.slacks is None else v[0] + v[1:] @ self.slacks.matrix


class DualPoint(NamedTuple):
    """Multipliers of u = Wx and of the budget. With rows, v has one more entry for each."""

    y: Array
    v: Array


def pullback(sub: Subproblem, point: DualPoint) -> Array:
    """W'y + v e: the price that a dual point puts on each asset."""
    return sub.root.transpose(point.y) + sub.charge(point.v)


def prox_target(sub: Subproblem, point: DualPoint, target: Array | None = None) -> Array:
    """The paper's x~, to which the prox of the penalty is applied.

    It is affine in the point, so Newton's method updates it and passes it to the functions here as `target`. That
    saves a product with W' in every trial step, and the digits that dividing by a small sigma would lose.
    """
    return sub.centre + (sub.mean - pullback(sub, point)) / sub.sigma if target is None else target


def primal_from_dual(sub: Subproblem, point: DualPoint, target: Array | None = None) -> tuple[Array, Array]:
    """The pair (x, u) that minimises the Lagrangian.

    Args:
        sub: the `Subproblem`.
        point: a `DualPoint`.
        target: the argument of the penalty's prox map at that point, if it is known already.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> slope, zero, far = np.full(2, 0.1), np.zeros(2), np.full(2, np.inf)
    >>> penalty = pdca.Penalty(-slope, slope, zero, -far, far)
    >>> root = pdca.Root(np.diag([0.2, 0.3]), None)
    >>> sub = pdca.Subproblem(root, 0.1, np.array([0.01, 0.02]), penalty, zero, 1.0, 1.0)
    >>> point = pdca.DualPoint(np.array([0.2, 0.2]), np.array(-0.7))
    >>> print(*(f"{each:.3f}" for each in pdca.primal_from_dual(sub, point)[0]))
    0.570 0.560
    """
    return prox_penalty(prox_target(sub, point, target), sub.penalty, sub.sigma), prox_norm(point.y, sub.lam)


def _sides(sub: Subproblem, v: Array) -> tuple[Array, Array, Array]:
    """What the right sides of the budget and the rows add to h_k, to its gradient, and to its Hessian's diagonal."""
    if sub.slacks is None:
        return v * sub.budget, jnp.full_like(v, sub.budget), jnp.zeros_like(v)
    _, low, high, centre, prices, give = sub.slacks
    slack, drift = jnp.clip(centre + v[1:] / sub.sigma, low, high), v[1:] - prices
    value = v[0] * sub.budget + jnp.sum(v[1:] * slack - sub.sigma * (slack - centre) ** 2 / 2 + give * drift**2 / 2)
    curvature = give + ((low < slack) & (slack < high)) / sub.sigma
    return value, jnp.append(jnp.full_like(give, sub.budget), slack + give * drift), jnp.pad(curvature, (1, 0))


def row_curvature(sub: Subproblem, point: DualPoint) -> Array:
    return _sides(sub, point.v)[2]


def dual_value(sub: Subproblem, point: DualPoint, target: Array | None = None) -> Array:
    """h_k (17), as `|u|²/2 + v + sigma |x|²/2`: the printed form has two large terms that cancel.

    Args:
        sub: the `Subproblem`.
        point: a `DualPoint`.
        target: the argument of the penalty's prox map at that point, if it is known already.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> slope, zero, far = np.full(2, 0.1), np.zeros(2), np.full(2, np.inf)
    >>> penalty = pdca.Penalty(-slope, slope, zero, -far, far)
    >>> root = pdca.Root(np.diag([0.2, 0.3]), None)
    >>> sub = pdca.Subproblem(root, 0.1, np.array([0.01, 0.02]), penalty, zero, 1.0, 1.0)
    >>> point = pdca.DualPoint(np.array([0.2, 0.2]), np.array(-0.7))
    >>> print(f"{pdca.dual_value(sub, point):.3f}")
    -0.364
    """
    target = prox_target(sub, point, target)
    (x, u), penalty = primal_from_dual(sub, point, target), sub.penalty
    # Zero in the paper's setting; it accounts for kinks and bounds away from 0.
    offset = jnp.where(penalty.interior(x), penalty.slope(x), sub.sigma * (target - x)) * x - penalty.value(x)
    value = u @ u / 2 + _sides(sub, point.v)[0] + jnp.sum(sub.sigma * x**2 / 2 + offset)
    return value if sub.origin is None else value + point.y @ sub.origin


def dual_gradient(sub: Subproblem, point: DualPoint, target: Array | None = None) -> DualPoint:
    """Gradient of h_k: how far the primal pair is from u = Wx, from the budget and from the rows.

    Args:
        sub: the `Subproblem`.
        point: a `DualPoint`.
        target: the argument of the penalty's prox map at that point, if it is known already.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> slope, zero, far = np.full(2, 0.1), np.zeros(2), np.full(2, np.inf)
    >>> penalty = pdca.Penalty(-slope, slope, zero, -far, far)
    >>> root = pdca.Root(np.diag([0.2, 0.3]), None)
    >>> sub = pdca.Subproblem(root, 0.1, np.array([0.01, 0.02]), penalty, zero, 1.0, 1.0)
    >>> point = pdca.DualPoint(np.array([0.2, 0.2]), np.array(-0.7))
    >>> print(*(f"{each:.3f}" for each in pdca.dual_gradient(sub, point).y))
    0.015 -0.039
    """
    x, u = primal_from_dual(sub, point, target)
    return DualPoint(y=u - sub.exposure(x), v=_sides(sub, point.v)[1] - sub.sums(x))


def dual_hessian(sub: Subproblem, point: DualPoint, direction: DualPoint, target: Array | None = None) -> DualPoint:
    """An element of the generalized Hessian (19), applied to a direction without forming it.

    Args:
        sub: the `Subproblem`.
        point: a `DualPoint`.
        direction: a `DualPoint` to apply it to.
        target: the argument of the penalty's prox map at that point, if it is known already.

    >>> import numpy as np
    >>> from jaxrsmv import pdca
    >>> slope, zero, far = np.full(2, 0.1), np.zeros(2), np.full(2, np.inf)
    >>> penalty = pdca.Penalty(-slope, slope, zero, -far, far)
    >>> root = pdca.Root(np.diag([0.2, 0.3]), None)
    >>> sub = pdca.Subproblem(root, 0.1, np.array([0.01, 0.02]), penalty, zero, 1.0, 1.0)
    >>> point = pdca.DualPoint(np.array([0.2, 0.2]), np.array(-0.7))
    >>> print(*(f"{each:.3f}" for each in pdca.dual_hessian(sub, point, point).y))
    0.068 0.008
    """
    moving = prox_penalty_jacobian(prox_target(sub, point, target), sub.penalty, sub.sigma)
    response = jnp.where(moving, pullback(sub, direction), 0) / sub.sigma
    v = sub.sums(response) if sub.slacks is None else sub.sums(response) + row_curvature(sub, point) * direction.v
    return DualPoint(y=prox_norm_jacobian(point.y, sub.lam, direction.y) + sub.root.apply(response), v=v)
