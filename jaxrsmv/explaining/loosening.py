"""The limits that bind, each with a mandate in which it is a step looser."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrsmv.figures.limits import BINDS
from jaxrsmv.model.mandate import Mandate, Stated
from jaxrsmv.terms.arrays import Numbers
from jaxrsmv.terms.parts import Gap, Part, Range, RiskCap, Sums

# A side moves by this share of its size. One of 0 moves by this much weight, and a count by 1.
SHARE, FROM_ZERO = 0.1, 0.01


class Loosening(NamedTuple):
    name: str
    side: float  # as it is, for the asset that is furthest out if it is a limit on each
    moved: float
    part: Part
    looser: Part

    def applied(self, mandate: Mandate) -> Mandate:
        def swapped(parts: list[Part]) -> list[Part]:
            return [self.looser if part is self.part else part for part in parts]

        return replace(mandate, stated=tuple(Stated(term, swapped(parts)) for term, parts in mandate.stated))

    def is_unused(self, x: np.ndarray, volatility: float) -> bool:
        """Whether a portfolio keeps the limit as it is."""
        if isinstance(self.part, Sums):
            values, margin = row_values(self.part, x), _margins(self.part)
            return bool(np.all((self.part.low - margin <= values) & (values <= self.part.high + margin)))
        if isinstance(self.part, RiskCap):
            return bool(volatility <= self.part.limit)
        return isinstance(self.part, Range | Gap) and bool(np.all(self.part.allows(x)))


def row_values(sums: Sums, x: np.ndarray) -> np.ndarray:
    return sums.coefficients.reshape(len(sums.names), -1) @ sums.contributions(x)


def _largest_slopes(sums: Sums) -> np.ndarray:
    scale = 1 if sums.function is None else sums.function.scale
    return np.abs(sums.coefficients).reshape(len(sums.names), -1).max(axis=1) * scale


def _margins(sums: Sums) -> np.ndarray:
    return BINDS * _largest_slopes(sums)


def binding_rows(sums: Sums, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row is at its low side, and at its high side."""
    values, margins = row_values(sums, x), _margins(sums)
    return np.abs(values - sums.low) <= margins, np.abs(values - sums.high) <= margins


def stands_at(side: Numbers, away: np.ndarray) -> np.ndarray:
    return np.abs(away - side) <= BINDS


def _of_rows(sums: Sums, x: np.ndarray) -> Iterator[Loosening]:
    at_low, at_high = binding_rows(sums, x)
    low, high = (np.broadcast_to(side, len(sums.names)).astype(float) for side in (sums.low, sums.high))
    counts = sums.function is not None and sums.function.counts
    for row in np.flatnonzero(at_low | at_high).tolist():
        side, unit, own = (
            high[row] if at_high[row] else low[row],
            _largest_slopes(sums)[row],
            np.arange(len(low)) == row,
        )
        step = unit if counts else SHARE * abs(side) or FROM_ZERO * unit
        looser = sums._replace(low=low - step * (own & at_low), high=high + step * (own & at_high))
        yield Loosening(sums.names[row], side, side + (step if at_high[row] else -step), sums, looser)


def _of_range(each: Range, title: str, x: np.ndarray) -> Iterator[Loosening]:
    """A side of 0 is a ban, as on short sales, and has no size to take a share of."""
    for word, field, way in (("min", "low", -1), ("max", "high", 1)):
        side = np.broadcast_to(getattr(each, field), x.shape)
        if (pressed := stands_at(side, x - each.centre) & (side != 0)).any():
            moved = side + way * SHARE * np.abs(np.where(np.isfinite(side), side, 0))
            asset = np.flatnonzero(pressed)[np.argmax(way * side[pressed])]
            name = f"{title} ({field})" if each.name is None else f"{word}_{each.name}"
            yield Loosening(name, side[asset], moved[asset], each, each._replace(**{field: moved}))


def at_gap(gap: Gap, x: np.ndarray) -> np.ndarray:
    return stands_at(gap.size, np.abs(x - gap.centre)) & ~gap.is_exempt(x)


def loosenings(mandate: Mandate, x: np.ndarray, volatility: float) -> Iterator[Loosening]:
    for term, part in mandate:
        if isinstance(part, Sums) and part.shown and part.names:
            yield from _of_rows(part, x)
        elif isinstance(part, Range):
            yield from _of_range(part, term.title, x)
        elif isinstance(part, Gap) and at_gap(part, x).any():
            size = float(np.broadcast_to(part.size, x.shape)[at_gap(part, x)].max())
            yield Loosening(part.name, size, size * (1 - SHARE), part, part._replace(size=part.size * (1 - SHARE)))
        elif isinstance(part, RiskCap) and volatility >= (cap := float(part.limit)) * (1 - BINDS):
            yield Loosening(part.name, cap, cap * (1 + SHARE), part, part._replace(limit=part.limit * (1 + SHARE)))
