"""Raise the perspective bound by Newton's method. Nothing here needs to be right for the bound to be.

Each asset's minimum over its segments is softened by a logarithmic barrier of weight `heat`, and so is each limit's
choice of a side. The softened minimum gives each segment a share, and those shares are the relaxed portfolio. The
Hessian uses shares that are carried from step to step, as a primal-dual method does, so that the heat can fall fast.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.bounds.relaxation import Dual
from jaxrsmv.model.arrays import choose, fold, integer, rounding
from jaxrsmv.model.tolerances import few_roundings
from jaxrsmv.model.triangular import solve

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
    slack: Array  # segments x (assets + limits): the cost above the softened minimum
    x: Array  # segments x assets
    curvature: Array  # of the cost on each segment; infinite where its weight is at an end


class Ascent(NamedTuple):
    y: Array
    heat: Array
    shares: Array  # segments x (assets + limits)
    x: Array
    best: Array  # the y with the highest bound
    bound: Array
    steps: Array
    running: Array


def _sides(dual: Dual) -> tuple[Array, Array]:
    """Finite stand-ins for the limits' sides, as two segments each; and which limits have a side at all."""
    low, high = jnp.isfinite(dual.limits.low), jnp.isfinite(dual.limits.high)
    # A stand-in lies beyond 0 too, or the far side of a limit that cannot bind would shut every portfolio out.
    below, above = jnp.minimum(dual.limits.high, 0) - FAR, jnp.maximum(dual.limits.low, 0) + FAR
    sides = jnp.stack([jnp.where(low, dual.limits.low, below), jnp.where(high, dual.limits.high, above)])
    return jnp.where((low | high)[None, :], sides, 0), low | high


def _with_limits(assets: Array, limits: Array, fill: float) -> Array:
    """Columns for the assets' segments and then for the limits' two sides."""
    height = max(len(assets), len(limits))
    blocks = [jnp.pad(block, ((0, height - len(block)), (0, 0)), constant_values=fill) for block in (assets, limits)]
    return jnp.concatenate(blocks, axis=1)


def _barrier(slack: Array) -> Array:
    """The sum of the logarithms down each column. A few at a time are multiplied first, which cannot overflow."""
    root = 1 if slack.dtype == jnp.float64 else 0.25
    factors = jnp.where(jnp.isfinite(slack), slack, 1) ** root
    logarithms = [jnp.log(fold(jnp.multiply, factors[first : first + 4])) for first in range(0, len(slack), 4)]
    return fold(jnp.add, jnp.stack(logarithms)) / root


def _soften(dual: Dual, y: Array, heat: Array) -> Soft:
    segments, curves, u = dual.table.segments, dual.table.curves, y[: dual.factors]
    width = jnp.clip(segments.high - segments.low, 1 / FAR, FAR)
    extra = jnp.maximum(heat / width**2 - dual.curvature[None, :], 0)
    centre = jnp.where(width < FAR, (segments.low + segments.high) / 2, jnp.clip(0, segments.low, segments.high))
    costs, x = dual.costs(y, extra, centre)
    costs = _with_limits(costs, -y[None, dual.factors :] * _sides(dual)[0], jnp.inf)
    least = fold(jnp.minimum, costs)
    above = (costs - least[None, :]) / heat
    # The softened minimum lies `drop` heats below the least cost, where the shares 1 / (above + drop) sum to 1.
    second = fold(jnp.maximum, above)
    drop = 1 + 2 / (second + jnp.sqrt(second**2 + 4))
    for _ in range(0 if len(costs) == 2 else 4):
        shares = 1 / (above + drop[None, :])
        total = fold(jnp.add, shares)
        drop = drop + total * (total - 1) / fold(jnp.add, shares**2)
    slack = above + drop[None, :]
    value = least.sum() + heat * jnp.sum(_barrier(slack) - drop) - u @ u
    curvature = 2 * (dual.curvature[None, :] + extra)
    if curves is not None:
        curvature = curvature + curves.derivatives(x - dual.table.rest[None])[1]
    return Soft(value, heat * slack, x, jnp.where((segments.low < x) & (x < segments.high), curvature, jnp.inf))


def _hessian(dual: Dual, local: Array) -> Array:
    """`local` is functions x functions x assets: how each asset's use of one answers to its price for another."""
    coefficients, function = dual.limits.coefficients, jnp.asarray(dual.limits.function)
    lines = jnp.concatenate([dual.loadings * local[0, 0][None], coefficients * local[0][function]])
    left = lines @ dual.loadings.T
    corner = sum(
        (coefficients * answers[function]) @ jnp.where(function[:, None] == other, coefficients, 0).T
        for other, answers in enumerate(local)
    )
    return jnp.concatenate([left, jnp.concatenate([left[dual.factors :].T, corner])], axis=1)


def _newton(dual: Dual, state: Ascent, soft: Soft) -> tuple[Array, Array, Array]:
    """The step, the gain that it promises, and its effect on each segment's slack."""
    (height, size), factors, limits = soft.x.shape, dual.factors, dual.limits
    sides, live = _sides(dual)
    shares, weights = state.heat / soft.slack, state.shares / soft.slack
    assets, rows = (slice(height), slice(size)), (slice(2), slice(size, None))

    def centred(values: Array, weights: Array) -> Array:
        return values - (fold(jnp.add, weights * values) / fold(jnp.add, weights))[None, :]

    # How each segment's cost answers to its asset's price for each function, and how that answer turns with x.
    used = [soft.x, *(function.at(soft.x) for function in dual.functions)]
    turning = jnp.stack([jnp.ones_like(soft.x), *(function.slope for function in dual.functions)], axis=1)
    spread = jnp.stack([centred(each, weights[assets]) for each in used], axis=1)
    row_spread, giving = centred(-sides, weights[rows]), state.shares[assets] / soft.curvature

    def outer(scale: Array, each: Array) -> Array:
        return (scale[:, None, :] * each)[:, :, None, :] * each[:, None, :, :]

    hessian = _hessian(dual, fold(jnp.add, outer(giving, turning) + outer(weights[assets], spread)))
    mean_use = jnp.stack([fold(jnp.add, shares[assets] * each) for each in used])
    sums = jnp.sum(limits.coefficients * mean_use[limits.function], axis=1) - fold(jnp.add, shares[rows] * sides)
    gradient = jnp.concatenate([dual.loadings @ mean_use[0] - 2 * state.y[:factors], sums])
    diagonal = jnp.concatenate([jnp.full(factors, 2, sums.dtype), fold(jnp.add, weights[rows] * row_spread**2)])
    # No price should move by many times the costs in one step, however flat the dual is here.
    scale = jnp.abs(dual.gain).max() + dual.curvature.max() + jnp.abs(state.y[factors:]).max() + state.heat
    damping = jnp.pad(jnp.abs(sums) / (FAR * scale) + rounding(scale) / scale, (factors, 0))
    diagonal = diagonal + damping + few_roundings(scale) * jnp.diagonal(hessian)
    moving = jnp.pad(live, (factors, 0), constant_values=True)
    hessian = jnp.where(moving[:, None] & moving[None, :], hessian, 0) + jnp.diag(jnp.where(moving, diagonal, 1))
    gradient = jnp.where(moving, gradient, 0)
    step = solve(hessian, gradient[None])[0]
    change = fold(jnp.add, (spread * dual.asset_prices(step)[None]).swapaxes(0, 1))
    return step, step @ gradient, _with_limits(change, row_spread * step[None, factors:], 0)


def ascend(dual: Dual, y: Array, heat: Array, cutoff: Array, enough: Array, max_steps: Array) -> Ascent:
    """Climb from y until the bound reaches `cutoff`, or clearly cannot, or less than `enough` is left to gain."""
    count = jnp.maximum(dual.allowed.sum() - len(dual.gain), 1) + _sides(dual)[1].sum()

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

    x = jnp.zeros_like(dual.table.segments.low)
    shares = _with_limits(x, _sides(dual)[0] * 0, 0)
    start = Ascent(y, heat / count, shares, x, y, jnp.full_like(heat, -jnp.inf), integer(0), jnp.asarray(True))
    return lax.while_loop(lambda state: state.running, step, start)
