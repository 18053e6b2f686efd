"""Take the search's portfolio to full precision, free of its guard, and find the dual that can certify it.

The root is written as a'Ωa = s² with a direction z = a / s. Newton's method on the weights, z and s together also
reaches the kink at s = 0, where z is whatever holds the portfolio there and may be shorter than 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.bounds.certificate import Dual, tangent
from jaxrsmv.engine.conditions import Binding, least_volatility, residuals, solve_conditions
from jaxrsmv.model.arrays import choose, integer, rounding
from jaxrsmv.model.problem import Guards, Problem
from jaxrsmv.model.tolerances import exactly_at, half_digits

MAX_STEPS = 30


class Polished(NamedTuple):
    x: Array
    binding: Binding
    dual: Dual
    volatility: Array
    first: tuple[Array, Dual]  # the search's own portfolio and dual, whose bound is sometimes the better one
    error: Array  # of the gradient in the free assets, as a share of its terms
    steps: Array
    running: Array


def _root_length(norm2: Array, cross: Array, square: Array) -> Array:
    """The least s >= 0 with norm2 + 2 cross s + square s² <= 1; failing that, the one that comes nearest."""
    discriminant = cross**2 - square * (norm2 - 1)
    crossing = (norm2 - 1) / (jnp.sqrt(jnp.maximum(discriminant, 0)) - cross)
    return jnp.where(norm2 > 1, jnp.nan_to_num(jnp.where(discriminant > 0, crossing, -cross / square)).clip(0), 0)


def _advance(problem: Problem, binding: Binding, x: Array, move: Array) -> tuple[Array, Binding, Array]:
    """Go along the move until a free item meets the end of its segment, and pin that. Also returns the share gone."""
    table = problem.table
    if not table.bounded:
        return x + move, binding, jnp.ones_like(x[0])
    (lines, constants), (floor, ceiling) = table.lines(binding.segment), table.sides()
    own = table.segments.at(binding.segment)
    low, high = own.low, own.high
    value, rate = jnp.concatenate([x, lines @ x + constants]), jnp.concatenate([move, lines @ move])
    end = jnp.where(rate > 0, jnp.concatenate([high, ceiling]), jnp.concatenate([low, floor]))
    free = jnp.concatenate([binding.free, binding.sides == 0])
    blocks = free & (jnp.abs(rate) > exactly_at(x) + jnp.maximum((end - value) * jnp.sign(rate), 0))
    shares = jnp.where(blocks, jnp.maximum((end - value) / rate, 0), 1)
    pins = blocks & (jnp.arange(len(free)) == jnp.argmin(shares))
    size, share = len(x), shares.min()
    sides = jnp.where(pins[size:], jnp.sign(rate[size:]).astype(binding.sides.dtype), binding.sides)
    return (
        jnp.where(pins[:size], end[:size], x + share * move),
        Binding(binding.free & ~pins[:size], sides, binding.segment),
        share,
    )


def polish(
    problem: Problem, guards: Guards, binding: Binding, x: Array, prices: Array, wanted: Array, capacity: int
) -> Polished:
    omega, eps, ridge = problem.error_risk, rounding(x), guards.risk.ridge
    ridged, products = ridge.any() | (problem.omega is not None), jax.vmap(omega.quick_product)
    ridged = ridged if problem.table.curves is None else ridged | problem.table.curves.applies.any()

    def step(state: Polished) -> Polished:
        x, binding, (direction, prices), active = state.x, state.binding, state.dual, problem.active(state.x)
        error_exposure, pull = products(jnp.stack([active, direction]))
        exposure = error_exposure if problem.omega is None else problem.risk.quick_product(active)
        gradient, shortfall = residuals(
            problem, binding, x, 2 * problem.kappa * exposure + problem.radius * pull, prices
        )
        width = jnp.maximum(state.volatility, least_volatility(problem, guards, x))

        # With z' = z + (a + move - s z) / width, the move and the prices are affine in the new volatility s.
        stiffness = problem.radius / width
        drift, level = error_exposure - state.volatility * pull, gradient[jnp.argmax(binding.free)]
        forces = jnp.stack([level - gradient - stiffness * drift, stiffness * pull])
        right = forces, jnp.stack([shortfall, 0 * shortfall])
        moves, changes = solve_conditions(problem, guards, binding, x, width, right, capacity)
        slope = (moves[1] - direction) / width
        start = direction + (active - state.volatility * direction + moves[0]) / width - state.volatility * slope
        on_start, on_slope = products(jnp.stack([start, slope]))
        volatility = _root_length(start @ on_start, start @ on_slope, slope @ on_slope)
        rise = volatility - state.volatility
        dual = Dual(start + volatility * slope, (prices + changes[0] + rise * changes[1]).at[0].add(-level))
        moved, pinned, share = _advance(problem, binding, x, moves[0] + rise * moves[1])

        size = tangent(problem, x, exposure, direction, pull).size
        error = jnp.max(
            jnp.where(binding.free, jnp.abs(gradient + stiffness * drift * (state.steps == 0)), 0)
            / (size + jnp.mean(size, where=binding.free))
        )
        # A ridge makes each step inexact, so the steps go on while they still lower the error.
        gaining = (error > 10 * eps) & ((state.steps < 3) | (error < 0.9 * state.error))
        small = jnp.max(jnp.abs(moved - x)) <= half_digits(x) * jnp.max(jnp.abs(x))
        small = small & (jnp.abs(rise) <= half_digits(x) * width) & (share == 1) & ~(ridged & gaining)
        first = choose(state.steps == 0, (x, Dual(direction, dual.prices)), state.first)
        # A step that was cut short leaves the dual to the next.
        dual, volatility = choose(share == 1, (dual, volatility), (Dual(direction, dual.prices), state.volatility))
        new = Polished(
            moved, pinned, dual, volatility, first, error, state.steps + 1, ~small & (state.steps < MAX_STEPS)
        )
        return choose(jnp.isfinite(moved.sum() + dual.prices.sum()), new, state._replace(running=jnp.asarray(False)))

    active = problem.active(x)
    error = jnp.maximum(active @ omega.quick_product(active), 0) + guards.error.floor
    volatility = jnp.sqrt(error + (ridge @ active**2 if problem.omega is None else 0))
    dual = Dual(active / volatility, prices)
    start = Polished(x, binding, dual, volatility, (x, dual), jnp.zeros_like(volatility), integer(0), wanted)
    return lax.while_loop(lambda state: state.running, step, start)
