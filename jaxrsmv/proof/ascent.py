"""Raise the perspective bound by Newton's method. Nothing here needs to be right for the bound to be.

Each asset's minimum over its pieces is softened by a logarithmic barrier of weight `heat`, and so is each limit's
choice of a side. The softened minimum gives each piece a share, and those shares are the relaxed portfolio. The Hessian
uses shares that are carried from step to step, as a primal-dual method does, so that the heat can fall fast.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, integer, rounding
from jaxrsmv.model.triangular import solve
from jaxrsmv.proof.relaxation import Dual

COOLING = 0.15
ARMIJO = 1e-2
BACKTRACK = 0.3
SHORTEST_STEP = 1e-7
# The ascent ends once what is left to gain is this share of the way to the cutoff.
PRECISION = 0.03
# While steps are chosen, an infinite side or width counts as this far away.
FAR = 100.0


class Soft(NamedTuple):
    """The softened dual at a point."""

    value: Array
    slack: Array  # pieces x (assets + limits): the cost above the softened minimum
    x: Array  # pieces x assets
    curvature: Array  # of the cost on each piece; infinite where its weight is at an end


class Ascent(NamedTuple):
    y: Array
    heat: Array
    shares: Array  # pieces x (assets + limits)
    x: Array
    best: Array  # the y with the highest bound
    bound: Array
    steps: Array
    running: Array


def _sides(dual: Dual) -> tuple[Array, Array]:
    """Finite stand-ins for the limits' sides, as two pieces each; and which limits have a side at all."""
    low, high = jnp.isfinite(dual.low), jnp.isfinite(dual.high)
    # A stand-in lies beyond 0 too, or the far side of a limit that cannot bind would shut every portfolio out.
    below, above = jnp.minimum(dual.high, 0) - FAR, jnp.maximum(dual.low, 0) + FAR
    sides = jnp.stack([jnp.where(low, dual.low, below), jnp.where(high, dual.high, above)])
    return jnp.where((low | high)[None, :], sides, 0), low | high


def _soften(dual: Dual, y: Array, heat: Array) -> Soft:
    pieces, u = dual.pieces, y[: dual.factors]
    width = jnp.clip(pieces.high - pieces.low, 1 / FAR, FAR)
    extra = jnp.maximum(heat / width**2 - dual.curvature[None, :], 0)
    centre = jnp.where(width < FAR, (pieces.low + pieces.high) / 2, jnp.clip(0, pieces.low, pieces.high))
    costs, x = dual.costs(y, extra, centre)
    rows = jnp.pad(-y[None, dual.factors :] * _sides(dual)[0], ((0, len(costs) - 2), (0, 0)), constant_values=jnp.inf)
    costs = jnp.concatenate([costs, rows], axis=1)
    least = costs.min(axis=0)
    above = (costs - least[None, :]) / heat
    # The softened minimum lies `drop` heats below the least cost, where the shares 1 / (above + drop) sum to 1.
    second = above.max(axis=0)
    drop = 1 + 2 / (second + jnp.sqrt(second**2 + 4))
    for _ in range(0 if len(costs) == 2 else 4):
        shares = 1 / (above + drop[None, :])
        total = shares.sum(axis=0)
        drop = drop + total * (total - 1) / jnp.sum(shares**2, axis=0)
    slack = above + drop[None, :]
    barrier = jnp.log(
        jnp.prod(jnp.where(jnp.isfinite(slack), slack, 1) ** (1 if y.dtype == jnp.float64 else 0.25), axis=0)
    )
    value = least.sum() + heat * jnp.sum(barrier * (1 if y.dtype == jnp.float64 else 4) - drop) - u @ u
    inside = (pieces.low < x) & (x < pieces.high)
    return Soft(value, heat * slack, x, jnp.where(inside, 2 * (dual.curvature[None, :] + extra), jnp.inf))


def _newton(dual: Dual, state: Ascent, soft: Soft) -> tuple[Array, Array, Array]:
    """The step, the gain that it promises, and its effect on each piece's slack."""
    pieces, size, factors = dual.pieces, dual.lines.shape[1], dual.factors
    sides, live = _sides(dual)
    shares, weights = state.heat / soft.slack, state.shares / soft.slack
    # How each piece's cost answers to its asset's price, and to the prices of leverage, turnover and names.
    own = [soft.x, *(slope * soft.x + step for slope, step in zip(pieces.slopes, pieces.steps, strict=True))]
    turning, rows = [jnp.ones_like(soft.x), *pieces.slopes], jnp.pad(-sides, ((0, len(soft.x) - 2), (0, 0)))

    def centred(values: Array, weights: Array) -> Array:
        return values - (jnp.sum(weights * values, axis=0) / weights.sum(axis=0))[None, :]

    spread, row_spread = [centred(each, weights[:, :size]) for each in own], centred(rows, weights[:, size:])
    giving = state.shares[:, :size] / soft.curvature

    def local(a: int, b: int) -> Array:
        return jnp.sum(giving * turning[a] * turning[b] + weights[:, :size] * spread[a] * spread[b], axis=0)

    others = range(1, len(own))
    used = [jnp.sum(shares[:, :size] * each, axis=0) for each in own]
    gradient = jnp.concatenate([dual.lines @ used[0], *(each.sum()[None] for each in used[1:])])
    gradient = gradient + jnp.concatenate([-2 * state.y[:factors], jnp.sum(shares[:, size:] * rows, axis=0)])
    hessian = (dual.lines * local(0, 0)[None, :]) @ dual.lines.T
    if len(own) > 1:
        edge = dual.lines @ jnp.stack([local(0, a) for a in others], axis=1)
        hessian = jnp.block(
            [[hessian, edge], [edge.T, jnp.array([[local(a, b).sum() for b in others] for a in others])]]
        )
    diagonal = jnp.concatenate(
        [jnp.full(factors, 2, gradient.dtype), jnp.sum(weights[:, size:] * row_spread**2, axis=0)]
    )
    # No price should move by many times the costs in one step, however flat the dual is here.
    scale = jnp.abs(dual.gain).max() + dual.curvature.max() + jnp.abs(state.y[factors:]).max() + state.heat
    damping = jnp.pad(jnp.abs(gradient[factors:]) / (FAR * scale) + rounding(scale) / scale, (factors, 0))
    diagonal = diagonal + damping + rounding(scale) ** 0.9 * jnp.diagonal(hessian)
    moving = jnp.pad(live, (factors, 0), constant_values=True)
    hessian = jnp.where(moving[:, None] & moving[None, :], hessian, 0) + jnp.diag(jnp.where(moving, diagonal, 1))
    gradient = jnp.where(moving, gradient, 0)
    step = solve(hessian, gradient[None])[0]
    change = spread[0] * (step[: len(dual.lines)] @ dual.lines)[None, :]
    change = sum((spread[a] * step[len(dual.lines) + a - 1] for a in others), change)
    return step, step @ gradient, jnp.concatenate([change, row_spread * step[None, factors:]], axis=1)


def ascend(dual: Dual, y: Array, heat: Array, cutoff: Array, enough: Array, max_steps: Array) -> Ascent:
    """Climb from y until the bound reaches `cutoff`, or clearly cannot, or less than `enough` is left to gain."""
    count = jnp.maximum(dual.pieces.exists.sum() - dual.lines.shape[1], 1) + len(dual.low)

    def step(state: Ascent) -> Ascent:
        soft = _soften(dual, state.y, state.heat)
        shares = state.heat / soft.slack
        state = state._replace(shares=jnp.where(state.steps == 0, shares, state.shares))
        direction, promise, change = _newton(dual, state, soft)

        def too_long(length: Array) -> Array:
            reached = _soften(dual, state.y + length * direction, state.heat).value
            noise = 10 * rounding(length) * (jnp.abs(soft.value) + state.y[: dual.factors] @ state.y[: dual.factors])
            return (
                state.running & ~(reached >= soft.value + ARMIJO * length * promise - noise) & (length > SHORTEST_STEP)
            )

        length = lax.while_loop(too_long, lambda length: BACKTRACK * length, jnp.ones_like(promise))
        moves = length > SHORTEST_STEP
        y = jnp.where(moves, state.y + length * direction, state.y)
        carried = jnp.where(moves, jnp.maximum(shares - state.shares / soft.slack * change, state.shares / 10), shares)
        bound, left = dual.bound(y)[0], promise + count * state.heat
        best, bound = choose(bound > state.bound, (y, bound), (state.best, state.bound))
        done = (bound >= cutoff) | ~(
            left
            > jnp.maximum(
                enough, PRECISION * (cutoff - bound.clip(soft.value + dual.constant - count * FAR * state.heat))
            )
        )
        cooler = ~done & ((promise < count * state.heat / 4) | ~moves) & (count * state.heat > enough / 4)
        heat, running = jnp.where(cooler, COOLING, 1) * state.heat, ~done & (moves | cooler) & (state.steps < max_steps)
        return Ascent(
            y, heat, carried / carried.sum(axis=0, keepdims=True), soft.x, best, bound, state.steps + 1, running
        )

    blank = jnp.zeros((len(dual.pieces.low), dual.lines.shape[1] + len(dual.low)), y.dtype)
    start = Ascent(
        y, heat / count, blank, dual.pieces.low, y, jnp.full_like(heat, -jnp.inf), integer(0), jnp.asarray(True)
    )
    return lax.while_loop(lambda state: state.running, step, start)
