"""The limits that a rounding is to keep, as the parts of a mandate, and the phrases for those that it breaks."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxrsmv.arguments.labels import Assets
from jaxrsmv.terms.parts import Gap, Range, Sums

# Less than this is no breach: in weight, or as a share of a side that is below 1.
SLACK = 1e-9


class Risk(NamedTuple):
    """A cap on risk, which is no sum over the assets. `measure` gives the risk of some weights, and its gradient."""

    name: str
    measure: Callable[[np.ndarray], tuple[float, np.ndarray]]
    high: float


class Limits(NamedTuple):
    sums: Sequence[Sums] = ()  # with coefficients as rows x assets, and sides by row
    on_each: Sequence[tuple[str, Range | Gap]] = ()  # with the title of each one's term
    risk: Risk | None = None
    unknown: Sequence[str] = ()  # the names of limits whose data is lost
    offset: np.ndarray | float = 0.0  # added to the weights before they are judged


def is_past(value: float, low: float, high: float) -> bool:
    side = float(np.clip(value, low, high))
    return abs(value - side) > SLACK * min(abs(side) or 1, 1)


def _phrase(name: str, value: float, low: float, high: float) -> str:
    return f"{name} ({value:.6g}, where the limit is {np.clip(value, low, high):.6g})"


def broken_rows(blocks: Sequence[Sums], x: np.ndarray) -> Iterator[str]:
    for sums in blocks:
        values = sums.coefficients @ sums.contributions(x)
        for name, value, low, high in zip(sums.names, values, sums.low, sums.high, strict=True):
            if is_past(value, low, high):
                yield _phrase(name, value, low, high)


def breaches(limits: Limits, assets: Assets, x: np.ndarray) -> Iterator[str]:
    """A phrase for each limit that these weights break."""
    x = x + limits.offset
    for title, part in limits.on_each:
        if (barred := ~part.allows(x)).any():
            yield f"the {title} of {assets.name(barred)}"
    yield from broken_rows(limits.sums, x)
    if (risk := limits.risk) is not None and is_past(value := risk.measure(x)[0], -np.inf, risk.high):
        yield _phrase(risk.name, value, -np.inf, risk.high)
