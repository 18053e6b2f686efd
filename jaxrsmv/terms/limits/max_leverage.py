"""A cap on gross exposure."""

from dataclasses import dataclass
from functools import reduce

from jaxrsmv.terms.arrays import xp
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.functions import distance
from jaxrsmv.terms.parts import Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, Number, argument


@dataclass(frozen=True, eq=False)
class MaxLeverage(Limit):
    """The absolute weights sum to at most `limit`: 1.6 for a 130/30 fund."""

    limit: Number = argument(Holds.NUMBER)

    in_paper = True
    merged = True
    place = 3
    flags = (Flag("max-leverage", ("limit",), "X", "limit on the sum of absolute weights: 1.6 for 130/30"),)

    def parts(self, on: Scope) -> list[Part]:
        limit = reduce(xp.minimum, (on.ceiling(self.title, each.limit) for each in on.of_kind(MaxLeverage)))
        return [on.total("max_leverage", distance(on.zero, "position"), high=limit)]
