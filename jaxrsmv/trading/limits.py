"""The one form in which the rounding sees limits, and the sentences for those that it breaks."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxrsmv.arguments.labels import Assets

# Less than this is no breach: in weight, or as a share of a side that is below 1.
SLACK = 1e-9

# Takes weights with the assets last. Each entry of the result depends on that asset's weight alone.
PerAsset = Callable[[np.ndarray], np.ndarray]


class Rows(NamedTuple):
    """low <= matrix @ function(x) <= high."""

    names: Sequence[str]
    matrix: np.ndarray
    function: PerAsset
    low: np.ndarray
    high: np.ndarray


class Allowed(NamedTuple):
    """Which weights each asset may have."""

    name: str
    test: PerAsset


class Convex(NamedTuple):
    """A ceiling on a convex function of all the weights, such as a risk. `measure` gives its value and gradient."""

    name: str
    measure: Callable[[np.ndarray], tuple[float, np.ndarray]]
    high: float


class Limits(NamedTuple):
    rows: Sequence[Rows] = ()
    allowed: Sequence[Allowed] = ()
    convex: Sequence[Convex] = ()
    unknown: Sequence[str] = ()  # the names of limits whose data is lost
    offset: np.ndarray | float = 0.0  # added to the weights before they are judged


def one_row(name: str, row: np.ndarray, function: PerAsset, *, low: float = -np.inf, high: float = np.inf) -> Rows:
    return Rows([name], row[None], function, np.array([low]), np.array([high]))


def is_past(value: float, low: float, high: float) -> bool:
    side = float(np.clip(value, low, high))
    return abs(value - side) > SLACK * min(abs(side) or 1, 1)


def _phrase(name: str, value: float, low: float, high: float) -> str:
    return f"{name} ({value:.6g}, where the limit is {np.clip(value, low, high):.6g})"


def broken_rows(blocks: Sequence[Rows], x: np.ndarray) -> Iterator[str]:
    for rows in blocks:
        for name, value, low, high in zip(rows.names, rows.matrix @ rows.function(x), rows.low, rows.high, strict=True):
            if is_past(value, low, high):
                yield _phrase(name, value, low, high)


def breaches(limits: Limits, assets: Assets, x: np.ndarray) -> Iterator[str]:
    """A phrase for each limit that these weights break."""
    x = x + limits.offset
    for name, test in limits.allowed:
        if (barred := ~test(x)).any():
            yield f"{name} of {assets.name(barred)}"
    yield from broken_rows(limits.rows, x)
    for name, measure, high in limits.convex:
        if is_past(value := measure(x)[0], -np.inf, high):
            yield _phrase(name, value, -np.inf, high)
