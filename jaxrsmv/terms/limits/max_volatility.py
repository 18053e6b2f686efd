"""A cap on volatility or on tracking error."""

from dataclasses import dataclass
from functools import reduce

from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.parts import Part, RiskCap
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, Number, argument


@dataclass(frozen=True, eq=False)
class MaxVolatility(Limit):
    """`sqrt(a'Σa) <= limit`, per period, where a is the weights less any benchmark: then it caps the tracking error.

    In a sweep, a list of limits is the last axis, `max_volatility`.
    """

    limit: Number | list[float] = argument(Holds.NUMBER)

    axis = "max_volatility"
    merged = True
    place = 2
    flags = (Flag("max-volatility", ("limit",), "X", "cap on volatility per period, or on tracking error"),)

    def _limit(self, on: Scope) -> Numbers:
        limit = on.number(self.title, self.limit, axis=self.axis)
        on.refuse(~(limit > 0), lambda: f"{self.title} is {limit}. Give a volatility above 0, per period of the data.")
        return limit

    def parts(self, on: Scope) -> list[Part]:
        limit = reduce(xp.minimum, (each._limit(on) for each in on.of_kind(MaxVolatility)))
        return [RiskCap(self.axis, limit, self.axis)]
