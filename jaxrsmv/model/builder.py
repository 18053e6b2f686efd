"""The one builder of a table, for the host and for the pure layer."""

from collections.abc import Hashable, Mapping, Sequence
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import jax
import numpy as np

from jaxrsmv.model.curves import Curves
from jaxrsmv.model.mandate import Mandate
from jaxrsmv.model.segmenting import Interest, segmented
from jaxrsmv.model.table import Rows, Table
from jaxrsmv.terms.arrays import Numbers, is_traced, surely, xp
from jaxrsmv.terms.functions import above
from jaxrsmv.terms.parts import Charge, Function, Gap, Line, Power, Range, Sums


class Block(Enum):
    LINEAR = auto()
    BENT = auto()
    COUNTS = auto()


class Place(NamedTuple):
    """Where a row's price stands among those of the budget and the rows, and what the row was divided by."""

    price: int | None  # a count has none
    unit: Numbers


class Built(NamedTuple):
    table: Table
    convex: bool  # it is known that no asset has a choice of pieces


def _block(sums: Sums) -> Block:
    return Block.LINEAR if sums.function is None else Block.COUNTS if sums.function.counts else Block.BENT


def _key(function: Function) -> Hashable:
    return function.key or function


def _units(sums: Sums) -> Numbers:
    """A power of 2 for each row, so that no digit is lost and no derivative passes through it."""
    sizes = xp.nan_to_num(xp.abs(sums.coefficients), posinf=0).max(axis=-1)
    sizes = sizes.reshape(-1, len(sums.names)).max(axis=0) * (1 if sums.function is None else sums.function.scale)
    sizes = jax.lax.stop_gradient(sizes) if is_traced(sizes) else sizes
    return xp.ldexp(xp.ones_like(sizes), xp.frexp(sizes)[1] - 1)


def _limits(mandate: Mandate) -> list[Sums]:
    """Those with rows. A count that is only there to branch on gives way to a real one of all assets."""
    limits = [sums.without_idle_sides() for sums in mandate.parts(Sums) if sums.names]
    whole = {_key(sums.function) for sums in limits if sums.shown and sums.function and surely(sums.coefficients == 1)}
    return [sums for sums in limits if sums.shown or (sums.function and _key(sums.function) not in whole)]


def places(mandate: Mandate) -> dict[str, Place]:
    """By the name of each row."""
    found, position = {}, 1
    for sums in sorted(_limits(mandate), key=lambda sums: _block(sums).value):
        for name, unit in zip(sums.names, _units(sums), strict=True):
            if sums.shown:
                found[name] = Place(None if _block(sums) is Block.COUNTS else position, unit)
            position += 1
    return found


def _interest(function: Function, limits: Sequence[Sums], levels: Mapping[str, int]) -> Interest:
    small = large = np.zeros((), bool)
    for sums in limits:
        if sums.function is not None and _key(sums.function) == _key(function):
            low, high = (side if side.ndim == 1 else side[levels[str(sums.axis)]] for side in (sums.low, sums.high))
            floored, capped = (low > -np.inf)[:, None], (high < np.inf)[:, None]
            adds, takes = sums.coefficients > 0, sums.coefficients < 0
            small = small | ((capped & adds) | (floored & takes)).any(axis=0)
            large = large | ((floored & adds) | (capped & takes)).any(axis=0)
    return Interest([function], _alike(small), _alike(large), is_cost=False)


def _alike(flags: Numbers) -> Numbers:
    """One flag for all assets if they agree, which keeps the segments of a vast market cheap to make."""
    return np.asarray(True) if surely(flags) else np.asarray(False) if surely(~flags) else flags


def _joined(blocks: Sequence[Numbers], axis: int) -> Numbers:
    """Along the axis of rows. A first axis of scenarios or levels, which some may have, is given to all."""
    first = np.broadcast_shapes(*(block.shape[:axis] for block in blocks))
    return xp.concatenate([xp.broadcast_to(block, first + block.shape[axis:]) for block in blocks], axis=axis)


def _rows(limits: Sequence[Sums], keys: list[Hashable], convex: dict[Hashable, Numbers], zero: Numbers) -> Rows | None:
    """`keys` are those of the functions that these limits sum, in the table's order."""
    if not limits:
        return None
    coefficients, lows, highs, functions, convexity = [], [], [], [], []
    for sums in limits:
        units, count, size = _units(sums).astype(zero.dtype), len(sums.names), sums.coefficients.shape[-1]
        shift = zero if sums.centre is None else sums.coefficients @ xp.broadcast_to(sums.centre, (size,))
        coefficients.append(sums.coefficients / units.reshape(*[1] * (sums.coefficients.ndim - 2), count, 1))
        lows.append((sums.low + shift).astype(zero.dtype) / units)
        highs.append((sums.high + shift).astype(zero.dtype) / units)
        functions += [] if sums.function is None else [keys.index(_key(sums.function))] * count
        convexity += [np.asarray(True) if sums.function is None else convex[_key(sums.function)]] * count
    function: Numbers = np.array(functions, np.int32) if functions else None
    return Rows(_joined(coefficients, -2), _joined(lows, -1), _joined(highs, -1), function, xp.stack(convexity))


def _curves(powers: Sequence[Power], size: int) -> Curves | None:
    """Those of one known power are added up."""
    summed: dict[Hashable, Power] = {}
    for number, each in enumerate(powers):
        key = ("traced", number) if is_traced(each.power) else float(each.power)
        coefficient = each.coefficient + summed[key].coefficient if key in summed else each.coefficient
        summed[key] = each._replace(coefficient=coefficient)
    if not (kept := [each for each in summed.values() if not surely(each.coefficient == 0)]):
        return None
    coefficients = xp.stack([xp.broadcast_to(each.coefficient, (size,)) for each in kept])
    return Curves(coefficients, xp.stack([each.power for each in kept]))


def build(
    mandate: Mandate, phi: Numbers, budget: Numbers, *, paper: bool = False, levels: Mapping[str, int] | None = None
) -> Built:
    """The segments depend on phi only through where it is 0, and on sides only through which are infinite.

    Args:
        paper: leave room for the l1 norm of the trades, as the paper's methods need.
        levels: where sides have an axis, the level for which the segments are made.
    """
    scope, size, zero = mandate.scope, mandate.scope.size, mandate.scope.zero
    ranges, gaps, limits = mandate.parts(Range), mandate.parts(Gap), _limits(mandate)
    linear, bent, counts = ([sums for sums in limits if _block(sums) is block] for block in Block)
    costs = [charge.function for charge in mandate.parts(Charge)]
    if paper and (linear or bent or costs):
        costs.append(above(scope.holdings, zero))
    sloped = {_key(sums.function): sums.function for sums in bent if sums.function is not None}
    stepped = {_key(sums.function): sums.function for sums in counts if sums.function is not None}

    yes, no = np.asarray(True), np.asarray(False)
    interests = [_interest(function, limits, levels or {}) for function in (*sloped.values(), *stepped.values())]
    interests.append(Interest(costs, yes, no, is_cost=True))
    if not surely(phi == 0):
        interests.append(Interest([scope.traded], _alike(phi > 0), no, is_cost=True))
    anchors = [zero] if scope.holdings is zero else [zero, scope.holdings]
    with np.errstate(invalid="ignore"):
        segments, sampled, convex = segmented(anchors, ranges, gaps, interests)

    split, both = len(sloped), len(sloped) + len(stepped)
    shape = len(segments.low), size
    sampled = jax.tree.map(lambda field: xp.broadcast_to(field, shape), sampled)
    segments = jax.tree.map(lambda field: xp.broadcast_to(field, shape), segments)._replace(
        cost=sampled[both] if costs else None,
        functions=Line(*map(xp.stack, zip(*sampled[:split], strict=True))) if sloped else None,
        steps=xp.stack([line.intercept for line in sampled[split:both]]) if stepped else None,
    )
    convexity = dict(zip([*sloped, *stepped], convex, strict=False))
    curves = _curves(mandate.parts(Power), size)

    # Without bounds the search needs no active set. That holds while an asset is either free or on its one point.
    points = {id(point) for interest in interests for function in interest.functions for point in function.points}
    knotted = any(function.knots for function in stepped.values())
    bounded = bool(ranges or gaps or linear or bent or costs or curves or knotted or len(points) > 1)
    low, high = segments.hull() if bounded else (None, None)
    table = Table(
        phi=xp.broadcast_to(phi, (size,)),
        real=np.ones(size, bool),
        budget=budget,
        segments=segments,
        low=low,
        high=high,
        holdings=None if scope.holdings is zero else scope.holdings,
        linear=_rows(linear, [], convexity, zero),
        bent=_rows(bent, list(sloped), convexity, zero),
        counts=_rows(counts, list(stepped), convexity, zero),
        curves=curves,
        convex_cost=xp.asarray(convex[both]),
        valid=yes,
    )
    starts = segments.allowed & (segments.piece == np.arange(shape[0])[:, None])
    return Built(table, not (points or gaps) or surely(reduce(xp.add, starts.astype(np.int32)) <= 1))
