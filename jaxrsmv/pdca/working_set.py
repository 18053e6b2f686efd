"""Run the proximal loop on a few columns, and let the optimality conditions of all assets say which."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import count, integer, rounding, top
from jaxrsmv.model.problem import Problem
from jaxrsmv.pdca.outer import Iterate, Phase, anchor_asset, initial, iterate, linearised_penalty
from jaxrsmv.status import Status

# The working set counts as full above this share, because with few spare columns it takes many rounds to turn over.
FULL_SHARE = 0.9


class _Round(NamedTuple):
    state: Iterate
    priority: Array
    pending: Array


def _urge(problem: Problem, phase: Phase, x: Array, exposure: Array) -> Array:
    """By how much each asset's marginal gain exceeds its marginal penalty, relative to the gradient's size."""
    volatility = jnp.sqrt(x @ exposure + problem.ridge * (x @ x))
    gradient = (2 * problem.kappa + problem.radius / volatility) * exposure - problem.mean
    penalty = linearised_penalty(problem.rules, phase, x)
    # With every position at a bound none fixes the multiplier; the dearest one that can shrink then does.
    dearest = jnp.max(jnp.where(x > penalty.low, gradient + penalty.slope(x), -jnp.inf))
    anchor = anchor_asset(penalty, x)
    gain = jnp.where(penalty.interior(x)[anchor], gradient[anchor], dearest) - gradient
    buy = jnp.where(x < penalty.high, gain - penalty.right, -jnp.inf)
    sell = jnp.where(x > penalty.low, penalty.left - gain, -jnp.inf)
    return jnp.maximum(buy, sell) / jnp.maximum(jnp.max(jnp.abs(gradient)), jnp.finfo(x.dtype).tiny)


def run(
    problem: Problem, phase: Phase, x: Array, allowed: Array, tolerance: Array, capacity: int, max_iterations: int
) -> Iterate:
    """Run SN-PPA or SN-pDCA from x on the `allowed` assets, `capacity` columns at a time."""
    capacity = min(capacity, problem.size)
    slack = rounding(x) ** 0.5

    def priority(x: Array, urge: Array) -> Array:
        # Assets outside the working set count as 0, so all that have a weight or a holding must be in it.
        return jnp.where((x != 0) | (problem.rules.rest != 0), jnp.inf, jnp.where(allowed, urge, -jnp.inf))

    def advance(current: _Round) -> _Round:
        state, assets = current.state, top(current.priority, capacity)
        part = problem.take(assets)
        low, high = (jnp.where(allowed[assets], side, 0) for side in part.rules.box)
        part = part._replace(rules=part.rules._replace(low=low, high=high))
        # While assets outside are waiting to enter, polishing the ones inside is wasted.
        waiting = jnp.any(current.priority.at[assets].set(0) > slack)
        until = jnp.where(waiting, state.steps + 1, max_iterations)
        moved = iterate(part, phase, state._replace(x=state.x[assets]), tolerance, until)
        x = jnp.zeros_like(state.x).at[assets].set(moved.x)
        ranked = priority(x, _urge(problem, phase, x, problem.risk.sparse_product(assets, moved.x)))
        waiting = jnp.any(ranked.at[assets].set(0) > slack)
        status = jnp.where(waiting & (moved.status == Status.CONVERGED), Status.MAX_ITERATIONS, moved.status)
        status = jnp.where(waiting & (count(ranked == jnp.inf) > FULL_SHARE * capacity), Status.CAPACITY_FULL, status)
        pending = (status == Status.MAX_ITERATIONS) & (moved.steps < max_iterations)
        return _Round(moved._replace(x=x, status=integer(status)), ranked, pending)

    held = top(x != 0, capacity)
    ranked = priority(x, _urge(problem, phase, x, problem.risk.sparse_product(held, x[held])))
    fits = count(ranked == jnp.inf) <= capacity
    state = initial(x, phase, max_iterations)
    state = state._replace(status=jnp.where(fits, state.status, Status.CAPACITY_FULL))
    return lax.while_loop(lambda current: current.pending, advance, _Round(state, ranked, fits)).state
