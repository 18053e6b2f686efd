"""A user's function, sampled between its knots, and refused if it is seen not to be linear there."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxrsmv.errors import InputError
from jaxrsmv.sizes import MAX_SEGMENTS
from jaxrsmv.terms.arrays import Numbers, dust, is_traced, surely, xp
from jaxrsmv.terms.parts import Function, Line
from jaxrsmv.terms.scope import Scope

# A line is drawn through the samples at these shares of its interval, and tested at the others.
FITTED, TESTED = (0.25, 0.75), (1e-4, 0.07, 0.5, 0.93, 1 - 1e-4)
# An interval without an end is sampled over this width, and tested at so many times that too.
OPEN_WIDTH, FAR = 1.0, 30.0
# So many tests put each asset in an interval of its own, which shows whether one weight moves another's value.
SHUFFLES = 8


class _Samples(NamedTuple):
    knots: Numbers  # knots x assets, rising
    values: Numbers  # there
    lines: Line  # intervals x assets

    def line(self, x: Numbers) -> Line:
        intercept, slope = self.lines.intercept[0], self.lines.slope[0]
        for number, knot in enumerate(self.knots, 1):
            intercept = xp.where(x > knot, self.lines.intercept[number], intercept)
            slope = xp.where(x > knot, self.lines.slope[number], slope)
        for knot, value in zip(self.knots, self.values, strict=True):
            intercept = xp.where(x == knot, value, intercept)
            slope = xp.where(x == knot, 0, slope)
        return Line(intercept, slope)


def _read_knots(on: Scope, title: str, knots: object) -> list[Numbers]:
    if isinstance(knots, str) or hasattr(knots, "items") or not np.iterable(knots):
        raise InputError(f"{title}'s knots are no list. Give a list of sizes, such as [0.05] or [benchmark].")
    listed = list(knots)
    if len(listed) >= MAX_SEGMENTS:
        raise InputError(
            f"{title} has {len(listed):,} knots, and an asset may have {MAX_SEGMENTS} segments. Use fewer. "
            "One knot that differs by asset goes in a list of its own, as [benchmark]."
        )
    sizes = [on.per_asset(f"A knot of {title}", knot) for knot in listed]
    for size in sizes:
        on.refuse_assets(~xp.isfinite(size), f"A knot of {title} is NaN or infinite", "Give finite sizes")
    return sizes


def _tests(start: Numbers, width: Numbers, ends: Sequence[Numbers]) -> Iterator[Numbers]:
    """Weights at which the lines must give the function's values. `ends` are the bounds."""
    for share in TESTED:
        yield from start + share * width
    yield xp.where(xp.isinf(ends[0]), start[0] - FAR * OPEN_WIDTH, ends[0])
    yield xp.where(xp.isinf(ends[1]), start[-1] + FAR * OPEN_WIDTH, ends[1])
    random = np.random.default_rng(0)
    for _ in range(SHUFFLES):
        places = start + random.random(start.shape).astype(start.dtype) * width
        intervals = random.integers(len(start), size=(1, start.shape[1]))
        yield xp.take_along_axis(places, intervals, axis=0)[0]


def _by_row(evaluate: Callable[[Numbers], Numbers], x: Numbers) -> Numbers:
    """At any stack of portfolios."""
    rows = [evaluate(row) for row in x.reshape(-1, x.shape[-1])]
    return xp.stack(rows).reshape(x.shape) if rows else x


@np.errstate(invalid="ignore")  # a value that is not finite is refused below
def sampled(on: Scope, title: str, function: Callable[[Numbers], object], knots: object) -> Function:
    """Only weights within the bounds are looked at."""
    if not callable(function):
        raise InputError(f"{title}'s function is a {type(function).__name__}. Give a function of the weights.")
    evaluate = partial(on.evaluate, title, function)
    sizes = _read_knots(on, title, knots)
    low, high = (xp.broadcast_to(on.zero + side, (on.size,)) for side in on.bounds)
    edges = xp.sort(xp.stack([low, *(xp.clip(size, low, high) for size in sizes), high]), axis=0)
    start = xp.where(xp.isinf(edges[:-1]), xp.minimum(edges[1:], OPEN_WIDTH / 2) - OPEN_WIDTH, edges[:-1])
    width = xp.where(xp.isinf(edges[1:]), OPEN_WIDTH, edges[1:] - start)

    near, far = (start + share * width for share in FITTED)
    at_near, at_far = _by_row(evaluate, near), _by_row(evaluate, far)
    apart = far - near > dust(start)
    slope = xp.where(apart, (at_far - at_near) / xp.where(apart, far - near, 1), 0)
    inner = edges[1:-1]
    samples = _Samples(inner, [evaluate(knot) for knot in inner], Line(at_near - slope * near, slope))

    size = xp.max(xp.abs(at_near) + xp.abs(slope), axis=0)
    faulty = ~xp.isfinite(size + sum(samples.values))
    for x in _tests(start, width, (low, high)):
        error = xp.abs(evaluate(x) - samples.line(x).at(x))
        faulty = faulty | ~(error <= dust(start) ** 0.7 * size * (1 + xp.abs(x)))

    def message() -> str:
        return (
            f"{title}'s function is not finite and linear between its knots for {on.name(faulty)}. List every weight "
            "at which it bends or jumps as a knot, and let entry i depend on x[i] alone."
        )

    if not is_traced(faulty) and faulty.any():
        raise InputError(message())
    on.refuse(faulty, message)
    counts = surely(slope == 0)
    steepest = xp.max(xp.abs(at_near if counts else slope))
    scale = xp.where(steepest > 0, steepest, 1)
    return Function(samples.line, tuple(sizes), tuple(sizes), counts, scale=scale, formula=partial(_by_row, evaluate))
