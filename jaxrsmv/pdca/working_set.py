"""Run the proximal loop on a few columns, and let the optimality conditions of all assets say which."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import count, integer, rounding, top
from jaxrsmv.model.problem import Problem, average_variance
from jaxrsmv.model.risk import inverse
from jaxrsmv.model.tolerances import half_digits
from jaxrsmv.pdca.outer import Exposure, Iterate, Phase, anchor_asset, iterate, linearised_penalty, row_lines
from jaxrsmv.status import Status

# The working set counts as full above this share, because with few spare columns it takes many rounds to turn over.
FULL_SHARE = 0.9


class _Round(NamedTuple):
    state: Iterate
    priority: Array
    pending: Array


def _reduced_cost(problem: Problem, ridge: Array, phase: Phase, state: Iterate, exposure: Array) -> Array:
    """By how much each asset's marginal gain exceeds its marginal penalty, relative to the gradient's size."""
    x, active = state.x, problem.active(state.x)
    volatility = jnp.sqrt(jnp.maximum(active @ exposure + ridge @ active**2, jnp.finfo(x.dtype).tiny))
    gradient = (2 * problem.kappa + problem.radius / volatility) * exposure - problem.mean
    gradient = gradient if state.prices is None else gradient + state.prices @ row_lines(problem.table, x)[0]
    penalty = linearised_penalty(problem.table, phase, x, state.prices)
    least, most = penalty.subdifferential(x)
    # With every position at a bound none fixes the multiplier; the dearest one that can shrink then does.
    anchor = anchor_asset(penalty, x)
    gain = jnp.where(penalty.interior(x)[anchor], gradient[anchor], jnp.max(gradient + least)) - gradient
    return jnp.maximum(gain - most, least - gain) / jnp.maximum(jnp.max(jnp.abs(gradient)), jnp.finfo(x.dtype).tiny)


def _exposure(problem: Problem, part: Problem, ridge: Array, assets: Array, pull: Array | None) -> Exposure:
    """The volatility as a norm over the working set. `pull` is Σ times the benchmark.

    The working set hedges what it can of the benchmark, and one more entry of u holds the risk that is left.
    """
    root = part.risk.root(ridge)
    if pull is None or problem.benchmark is None:
        return Exposure(root)
    everything, own = jnp.ones(part.size, bool), pull[assets]
    hedge = inverse(part.risk, everything, ridge, jnp.zeros_like(ridge[0]))(own[None])[0]
    left = jnp.sqrt(jnp.maximum(problem.benchmark @ pull - hedge @ own, 0))
    return Exposure(root._replace(dense=jnp.pad(root.dense, ((1, 0), (0, 0)))), jnp.append(left, root.apply(hedge)))


def run(
    problem: Problem, ridge: Array, phase: Phase, start: Iterate, allowed: Array, tolerance: Array, capacity: int
) -> Iterate:
    """Run SN-PPA or SN-pDCA on the `allowed` assets, `capacity` columns at a time."""
    capacity, max_iterations = min(capacity, problem.size), len(start.history) - 1
    slack = half_digits(start.x)
    pull = None if problem.benchmark is None else problem.risk.product(problem.benchmark)

    def priority(state: Iterate) -> Array:
        exposure = problem.risk.quick_product(state.x) - (0 if pull is None else pull)
        reduced_cost = jnp.where(allowed, _reduced_cost(problem, ridge, phase, state, exposure), -jnp.inf)
        # Assets outside the working set count as 0, so all that have a weight or a holding must be in it.
        return jnp.where((state.x != 0) | (problem.table.rest != 0), jnp.inf, reduced_cost)

    def advance(current: _Round) -> _Round:
        state, assets = current.state, top(current.priority, capacity)
        part = problem.take(assets)
        low, high = (jnp.where(allowed[assets], side, 0) for side in part.table.box)
        part = part._replace(table=part.table._replace(low=low, high=high))
        # While assets outside are waiting to enter, polishing the ones inside is wasted.
        waiting = jnp.any(current.priority.at[assets].set(0) > slack)
        until = jnp.where(current.pending, jnp.where(waiting, state.steps + 1, max_iterations), 0)
        exposure = _exposure(problem, part, ridge[assets], assets, pull)
        moved = iterate(part, exposure, phase, state._replace(x=state.x[assets]), tolerance, until)
        moved = moved._replace(x=jnp.zeros_like(state.x).at[assets].set(moved.x))
        ranked = priority(moved)
        waiting = jnp.any(ranked.at[assets].set(0) > slack)
        status = jnp.where(waiting & (moved.status == Status.CONVERGED), Status.MAX_ITERATIONS, moved.status)
        # At the kink of the norm the gradient cannot say who should enter. A hedged book of more assets may still pay.
        riskless = jnp.sum(exposure.of(moved.x[assets]) ** 2) <= rounding(state.x) * average_variance(part.risk)
        full = (count(ranked == jnp.inf) > FULL_SHARE * capacity) | riskless & (moved.status == Status.CONVERGED)
        status = jnp.where(waiting & full, Status.CAPACITY_FULL, status)
        pending = (status == Status.MAX_ITERATIONS) & (moved.steps < max_iterations)
        return _Round(moved._replace(status=integer(status)), ranked, pending)

    ranked = priority(start)
    status = jnp.where(count(ranked == jnp.inf) <= capacity, start.status, Status.CAPACITY_FULL)
    first = _Round(start._replace(status=status), ranked, status == Status.MAX_ITERATIONS)
    return lax.while_loop(lambda current: current.pending, advance, first).state
