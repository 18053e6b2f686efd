"""A cap on the amount traded."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from jaxrsmv.terms.arrays import xp
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.functions import distance
from jaxrsmv.terms.parts import Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Easing, Holds, Limit, Number, argument


@dataclass(frozen=True, eq=False)
class MaxTurnover(Limit):
    """The absolute trades, purchases and sales alike, sum to at most `limit`."""

    limit: Number = argument(Holds.NUMBER)

    follows_holdings = True
    in_paper = True
    merged = True
    place = 4
    flags = (Flag("max-turnover", ("limit",), "X", "limit on the sum of purchases and sales"),)

    def parts(self, on: Scope) -> list[Part]:
        limit = reduce(xp.minimum, (on.ceiling(self.title, each.limit) for each in on.of_kind(MaxTurnover)))
        return [on.total("max_turnover", distance(on.holdings, "trade"), high=limit)]

    def allows_first_purchase(self, budget: float) -> bool:
        return bool(np.asarray(self.limit, float) >= abs(budget))

    def eased(self, on: Scope, easing: Easing) -> Limit:
        """First comes just what reinvesting needs. Other limits may need more, as when a sale upsets a sector."""
        limit = float(on.ceiling(self.title, self.limit))
        if easing.factor in (1, float("inf")):
            return MaxTurnover(max(limit, easing.cash) if easing.factor == 1 else easing.factor)
        return MaxTurnover((limit + max(easing.sold, easing.cash)) * easing.factor / 2)
