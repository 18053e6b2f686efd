"""The one form of every limit and cost: functions of each asset's own weight that are linear between knots.

    minimise  risk - return + sum c(x)    subject to  low <= A g(x) <= high,  each weight in its range and in no gap

A term states itself as a list of parts. A value per asset is one number for all, or an array whose last axis runs
through the assets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from jaxrsmv.terms.arrays import Numbers, dust, xp


class Line(NamedTuple):
    intercept: Numbers
    slope: Numbers

    def at(self, x: Numbers) -> Numbers:
        return self.intercept + self.slope * x


@dataclass(frozen=True, eq=False)
class Function:
    """Of each asset's own weight.

    Attributes:
        line: the line that it follows at given weights.
        knots: the weights at which it passes from one line to another.
        points: the weights at which it may jump, or bend against the way in which it is limited.
        counts: whether every line is level, so that only a change of segment moves a row of it.
        key: functions with the same key are one, and share a place in the table.
        scale: about its largest slope or step.
        indicates: whether it is only ever 0 or 1.
        formula: its value at any weights, where the lines hold only within the bounds.
    """

    line: Callable[[Numbers], Line]
    knots: tuple[Numbers, ...] = ()
    points: tuple[Numbers, ...] = ()
    counts: bool = False
    key: str | None = None
    scale: Numbers = 1.0
    indicates: bool = False
    formula: Callable[[Numbers], Numbers] | None = None

    def at(self, x: Numbers) -> Numbers:
        return self.line(x).at(x) if self.formula is None else self.formula(x)


class Range(NamedTuple):
    """low <= x - centre <= high for each asset. One without a name has no row in a result's `limits`."""

    name: str | None
    low: Numbers
    high: Numbers
    centre: Numbers = 0.0

    def allows(self, x: Numbers) -> Numbers:
        return (self.centre + self.low - dust(x) <= x) & (x <= self.centre + self.high + dust(x))


class Gap(NamedTuple):
    """Each weight is at least `size` away from the centre, unless it is one of the `exempt`."""

    name: str
    centre: Numbers
    size: Numbers
    exempt: tuple[Numbers, ...]

    def is_exempt(self, x: Numbers) -> Numbers:
        return sum(x == weight for weight in self.exempt) > 0

    def allows(self, x: Numbers) -> Numbers:
        return self.is_exempt(x) | (xp.abs(x - self.centre) >= self.size - 2 * dust(x))


class Sums(NamedTuple):
    """low <= coefficients @ function(x) <= high, with a row for each name. Without a function, of x - centre.

    In a sweep the coefficients may have a first axis of scenarios, and the sides one of the levels of `axis`. Rows
    that are not `shown` limit nothing, and only give the tree of `exact` a count to branch on.
    """

    names: tuple[str, ...]
    coefficients: Numbers
    low: Numbers
    high: Numbers
    function: Function | None = None
    centre: Numbers | None = None
    axis: str | None = None
    shown: bool = True

    def without_idle_sides(self) -> "Sums":
        """A cap that even a count of all assets would keep is no limit, and makes no asset choose."""
        if self.function is None or not self.function.indicates:
            return self
        most = xp.broadcast_to(xp.maximum(self.coefficients, 0).sum(axis=-1), self.high.shape)
        return self._replace(high=xp.where(self.high >= most, float("inf"), self.high))

    def contributions(self, x: Numbers) -> Numbers:
        """What the coefficients multiply."""
        if self.function is not None:
            return self.function.at(x)
        return x if self.centre is None else x - self.centre


class Charge(NamedTuple):
    """The sum of a function is added to the objective."""

    function: Function

    def at(self, x: Numbers) -> Numbers:
        return self.function.at(x)


class Power(NamedTuple):
    """The sum of coefficient * |x - holdings| ** power is added to the objective. It is smooth, and has no knots."""

    coefficient: Numbers
    power: Numbers
    holdings: Numbers

    def at(self, x: Numbers) -> Numbers:
        return self.coefficient * xp.abs(x - self.holdings) ** self.power


class RiskCap(NamedTuple):
    """sqrt(a'Σa) <= limit. It belongs to the risk, and stays outside the table. It may have the levels of `axis`."""

    name: str
    limit: Numbers
    axis: str | None = None


Part: TypeAlias = Range | Gap | Sums | Charge | Power | RiskCap
