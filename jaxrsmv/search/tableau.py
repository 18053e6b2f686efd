"""A face with all its couplings in one small matrix, so that freeing or pinning an asset is a rank-one update."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, integer, uniform
from jaxrsmv.model.frontier import Aversion, Frontier, best_appetite
from jaxrsmv.search.face import Face, violations

# Greedy pivoting can cycle. After this many pivots per asset the choice turns random, and at four times that it ends.
GREEDY_PIVOTS = 3


class Tableau(NamedTuple):
    face: Face
    matrix: Array


class Effect(NamedTuple):
    """What changing one asset does to another: its three numbers fall by these times the coupling (squared, first)."""

    curvature: Array
    tilt: Array
    offset: Array
    frontier: Frontier


def effect(face: Face, frees: Array, target: Array) -> Effect:
    """The effect of freeing an asset, or else of pinning it at `target`. It broadcasts over the assets of `face`."""
    sweeps = frees | face.free
    offset = face.offset + jnp.where(face.free, target, 0)
    inverse = jnp.where(sweeps, 1 / face.curvature, 0)
    shift, tilt = jnp.where(sweeps, offset * inverse, face.pinned - target), face.tilt * inverse
    variance, mean, slope2 = face.frontier
    variance = variance - shift * (2 * offset - shift * face.curvature)
    return Effect(inverse, tilt, shift, Frontier(variance, mean - shift * face.tilt, slope2 + tilt * face.tilt))


def pivot(tableau: Tableau, asset: Array, frees: Array, target: Array) -> Tableau:
    """Free a pinned asset, or pin any asset at `target`."""
    face, matrix = tableau
    one, column = face.take(asset), matrix[asset]
    change = effect(one, frees, target)
    here = jnp.arange(column.shape[0]) == asset
    own = here & (frees | one.free)
    sign = jnp.where(frees, 1, -1)
    edge = jnp.where(here, -change.curvature, sign * change.curvature * column)
    matrix = matrix - jnp.outer(column, change.curvature * column)
    matrix = jnp.where(own[:, None], edge[None, :], jnp.where(own[None, :], edge[:, None], matrix))
    moved = Face(
        free=jnp.where(here, frees, face.free),
        pinned=jnp.where(here, jnp.where(frees, 0, target), face.pinned),
        curvature=jnp.where(own, -change.curvature, face.curvature - change.curvature * column**2),
        tilt=jnp.where(own, sign * change.tilt, face.tilt - change.tilt * column),
        offset=jnp.where(own, sign * change.offset - one.pinned, face.offset - change.offset * column),
        frontier=change.frontier,
        free_count=face.free_count + integer(frees) - integer(one.free),
    )
    return Tableau(moved.cleaned(), matrix)


class _Pivot(NamedTuple):
    asset: Array
    frees: Array
    target: Array
    needed: Array
    possible: Array


class Settled(NamedTuple):
    tableau: Tableau
    appetite: Array
    optimal: Array


def _next_pivot(face: Face, appetite: Array, low: Array, high: Array, typical: Array, steps: Array) -> _Pivot:
    outside, gain = violations(face, appetite, low, high, typical)
    outside = jnp.where(face.free & (low == high), jnp.inf, outside)
    # A lone free asset has its weight fixed by the budget, so it cannot be pinned while nothing else can move.
    lone = face.free_count == 1
    movable = ~face.free & (low < high)
    outside = jnp.where(lone & ~movable.any() & (jnp.abs(face.offset + low) < 1e-12) & (low == high), 0, outside)
    size = face.free.shape[0]
    lottery = jnp.where((outside > 0) | (gain > 0), 1 + uniform(integer(0), steps, size), 0)
    greedy = jnp.where(outside.any(), outside, gain)
    asset = jnp.argmax(jnp.where(steps > GREEDY_PIVOTS * size, lottery, greedy))
    signal = face.signal(appetite)
    target = jnp.clip(signal[asset], low[asset], high[asset])
    # Another asset must take over the budget first: the one that least minds moving the way that is needed.
    surplus = signal[asset] - target
    rises = jnp.where(movable & (face.pinned < high) & (surplus > -1e-12), signal, -jnp.inf)
    falls = jnp.where(movable & (face.pinned > low) & (surplus < 1e-12), -signal, -jnp.inf)
    relief, stuck = jnp.maximum(rises, falls), lone & face.free[asset]
    asset = jnp.where(stuck, jnp.argmax(relief), asset)
    return _Pivot(asset, ~face.free[asset], target, greedy.any(), ~stuck | (relief.max() > -jnp.inf))


def settle(tableau: Tableau, aversion: Aversion, low: Array, high: Array, typical: Array) -> Settled:
    """Pivot until the face is optimal with each asset in [low, high]: an exact solve of that convex problem."""

    def step(state: tuple[Settled, Array, Array]) -> tuple[Settled, Array, Array]:
        settled, steps, _ = state
        tableau = settled.tableau
        appetite = best_appetite(tableau.face.frontier, aversion)
        move = _next_pivot(tableau.face, appetite, low, high, typical, steps)
        go = move.needed & move.possible & (steps < 4 * GREEDY_PIVOTS * low.shape[0])
        tableau = choose(go, pivot(tableau, move.asset, move.frees, move.target), tableau)
        return Settled(tableau, appetite, ~move.needed), steps + 1, go

    start = Settled(tableau, jnp.zeros_like(typical), jnp.asarray(False))
    return lax.while_loop(lambda state: state[2], step, (start, integer(0), jnp.asarray(True)))[0]
