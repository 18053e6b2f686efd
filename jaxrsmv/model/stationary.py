"""The linear system of a face. The search, the polish and the derivative all solve it.

    (Σ + diag(ridge)) move + lines' prices = force    in the free assets,        lines @ move = shortfall

The first line is the budget. Each line yields a little, and a second pass takes that back wherever the free assets can
meet it. So lines may depend on one another, and even contradict one another: the move then comes as near as it can.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, top
from jaxrsmv.model.lanes import in_room, rooms
from jaxrsmv.model.problem import Guard
from jaxrsmv.model.risk import AnyRisk, FactorRisk, budget_lift, inverse
from jaxrsmv.model.tolerances import line_yield, slope_noise
from jaxrsmv.model.triangular import whitener


class Stationary(NamedTuple):
    """Each field has a row for each right side."""

    moves: Array
    prices: Array
    strain: Array  # the prices of the second pass: of what no move can meet, and otherwise rounding


def _solve(risk: AnyRisk, guard: Guard, free: Array, lines: Array, forces: Array, shortfalls: Array) -> Stationary:
    lines = jnp.where(free[None, :], lines, 0)
    lift = budget_lift(risk.diagonal() + guard.ridge, free, guard.typical)
    right = jnp.concatenate([lines, forces + lift * shortfalls[:, :1]])
    solved = inverse(risk, free, guard.ridge, lift, once=True)(right)
    hedges, moves = solved[: len(lines)], solved[len(lines) :]
    if len(lines) == 1:
        gram = hedges.sum()
        white = jnp.where(gram > 0, 1 / gram, guard.typical / line_yield(lines))
        first = (moves.sum(axis=1, keepdims=True) - shortfalls) * white
        moves = moves - first * hedges
        second = (moves.sum(axis=1, keepdims=True) - shortfalls) * white
        return Stationary(moves - second * hedges, first + second, second)
    gram = lines @ hedges.T
    # All lines yield alike, unless that would be lost in the rounding of one's own terms.
    own_share = slope_noise(lines) / line_yield(lines) / 2
    yields = jnp.maximum(own_share * jnp.abs(lines * hedges).sum(axis=1), gram[0, 0])
    yields = line_yield(lines) * jnp.where(yields > 0, yields, 1 / guard.typical)
    white = whitener((gram + gram.T) / 2 + jnp.diag(yields))

    def prices(moves: Array) -> Array:
        """Along a riskless direction lines yield by thousandths, so each pass also charges for what it would leave."""
        charged = (moves @ lines.T - shortfalls) @ white.T @ white
        left = (charged * yields[None, :]) @ white.T @ white
        return charged + left + (left * yields[None, :]) @ white.T @ white

    first = prices(moves)
    second = prices(moves := moves - first @ hedges)
    return Stationary(moves - second @ hedges, first + second, second)


def stationary(
    risk: AnyRisk, guard: Guard, free: Array, lines: Array, held: Array, forces: Array, shortfalls: Array, capacity: int
) -> Stationary:
    """Solve for a stack of right sides, with the lines that are `held`. There is room for `capacity` assets."""
    size = len(free)

    def within(room: int) -> Stationary:
        if room >= size:
            return _solve(risk, guard, free, jnp.where(held[:, None], lines, 0), forces, shortfalls)
        slots = top(free, room)
        part, own = risk.restrict(slots), guard._replace(ridge=guard.ridge[slots])
        holding = jnp.where(held[:, None], lines[:, slots], 0)
        found = _solve(part, own, free[slots], holding, forces[:, slots], shortfalls)
        return found._replace(moves=jnp.zeros_like(forces).at[:, slots].set(found.moves, unique_indices=True))

    # The Woodbury identity is linear in the room, and gains less from a close fit.
    sizes = rooms(capacity, [64 if capacity <= 128 else 128]) if isinstance(risk, FactorRisk) else rooms(capacity)
    return in_room(count(free), sizes, within)
