"""The last stage: polish and check the weights, attach their derivative, and report."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.functional.derivative import newton_move, on_face
from jaxrsmv.functional.stages import Draft, is_alive
from jaxrsmv.model.arrays import count, integer, rounding, safe_sqrt
from jaxrsmv.model.problem import (
    Problem,
    floored_variance,
    smooth_gradient,
    smooth_value,
    typical_variance,
    worst_case_mean,
)
from jaxrsmv.pdca.ladder import base_width
from jaxrsmv.proof.bounds import least_cost
from jaxrsmv.status import Status

# An answer whose estimated error exceeds this share of its objective is reported as inaccurate.
TRUSTED_ERROR = 1e-4


class Solution(NamedTuple):
    """What `functional.solve` returns. The fields are those of `jaxrsmv.Result`; `status` is a `Status` value."""

    weights: Array
    objective: Array
    cardinality: Array
    expected_return: Array
    volatility: Array
    status: Array
    converged: Array
    lower_bound: Array
    gap: Array
    leverage: Array
    worst_case_mean: Array
    trades: Array
    t: Array
    history: Array | None


def _snap(problem: Problem, x: Array, within: float) -> Array:
    """Put weights that are at a bound, at 0 or at their holding exactly there, as functions of those inputs."""
    given = lax.stop_gradient(x)
    for anchor in (*problem.rules.box, jnp.zeros_like(x), problem.rules.rest):
        x = jnp.where(jnp.abs(given - lax.stop_gradient(anchor)) <= within, anchor, x)
    return x


def _polish(problem: Problem, x: Array, free: Array, capacity: int) -> tuple[Array, Array]:
    """One Newton step, if it stays on the face. Also returns an estimate of the error in the objective."""
    gradient, rules = smooth_gradient(problem, x), problem.rules
    move = newton_move(problem, x, free, gradient, 1 - x.sum(), capacity)
    omega = problem.risk if problem.omega is None else problem.omega
    gross, gross_error = (jnp.abs(x) @ jnp.sqrt(risk.diagonal()) for risk in (problem.risk, omega))
    robust = problem.radius * gross_error**2 / jnp.sqrt(floored_variance(omega, x))
    noise = rounding(x) * (problem.kappa * gross**2 + robust + jnp.abs(x) @ jnp.abs(problem.mean))
    new, (low, high) = x + move, rules.box
    stays = jnp.all((low <= new) & (new <= high) & (((new - rules.rest) * (x - rules.rest) >= 0) | (rules.phi == 0)))
    gain = smooth_value(problem, x) - smooth_value(problem, new)
    better = stays & (gain >= -10 * noise - jnp.abs((1 - x.sum()) * jnp.abs(gradient).max()))
    # Snapping all assets together must not spoil the budget.
    x = _snap(problem, jnp.where(better, new, x), min(rounding(x) ** 0.8, 1e-7))
    return x, noise + jnp.where(stays, jnp.abs(gain), 0)


def finish(problem: Problem, t: Array | None, draft: Draft, *, l1mv: bool, capacity: int) -> Solution:
    """Turn a draft into a solution. `problem` must carry the survey's ridge; derivatives flow through it alone."""
    found, rules = draft.found, problem.rules
    alive = is_alive(found.status) & jnp.isfinite(found.weights).all()
    usable = alive & (found.status != Status.CAPACITY_FULL)
    first = jnp.arange(problem.size) == 0
    x, free = jnp.where(alive, found.weights, first), jnp.where(alive, found.free, first) & usable
    conditions = problem
    if l1mv:
        # On its support L1MV is the smooth problem with the l1 slopes taken off the mean.
        slopes = jnp.sign(x - lax.stop_gradient(rules.rest)) * rules.phi / (base_width(problem) if t is None else t)
        conditions = problem._replace(mean=problem.mean - (slopes - slopes[jnp.argmax(free)]))
    x, error = _polish(lax.stop_gradient(conditions), x, free, capacity)
    x = on_face(conditions, _snap(problem, x, 0), free, capacity)

    value, volatility = smooth_value(problem, x) + rules.cost(x), safe_sqrt(x @ problem.risk.product(x))
    scale = jnp.sqrt(typical_variance(problem.risk)) * problem.radius + jnp.abs(problem.mean).max()
    trusted = (error <= TRUSTED_ERROR * jnp.abs(value) + 1e-6 * scale) & (jnp.abs(x.sum() - 1) <= rounding(x) ** 0.58)
    status = integer(jnp.where((found.status == Status.CONVERGED) & ~trusted, Status.INACCURATE, found.status))
    converged = status == Status.CONVERGED
    bound = jnp.where(rules.convex() & converged, value, jnp.minimum(draft.bound + least_cost(rules), value))
    bound = lax.stop_gradient(bound)
    figures = (x, value, problem.mean @ x, volatility, bound, jnp.abs(x).sum(), worst_case_mean(problem, x))
    x, value, mean, volatility, bound, leverage, worst = jax.tree.map(lambda f: jnp.where(alive, f, jnp.nan), figures)
    endless = status == Status.UNBOUNDED
    return Solution(
        weights=x,
        objective=jnp.where(endless, -jnp.inf, value),
        cardinality=count(alive & (x != 0)),
        expected_return=mean,
        volatility=volatility,
        status=status,
        converged=converged,
        lower_bound=jnp.where(endless, -jnp.inf, bound),
        gap=lax.stop_gradient(value - bound),
        leverage=leverage,
        worst_case_mean=worst,
        trades=x - rules.rest,
        t=draft.t,
        history=draft.history,
    )
