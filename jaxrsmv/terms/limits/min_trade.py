"""The smallest trade worth making."""

from dataclasses import dataclass

from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.parts import Gap, Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Easing, Holds, Limit, PerAsset, argument


@dataclass(frozen=True, eq=False)
class MinTrade(Limit):
    """Each trade is 0, at least `size` in absolute value, or closes the position.

    `size` is one number, or one per asset. Names that a mapping leaves out may be traded in any size.
    """

    size: PerAsset = argument(Holds.PER_ASSET)

    follows_holdings = True
    flags = (Flag("min-trade", ("size",), "X", "smallest trade, unless it closes the position"),)

    def parts(self, on: Scope) -> list[Part]:
        size = on.sizes(self.title, self.size, default=0.0)
        return [Gap("min_trade", on.holdings, size, exempt=(on.holdings, on.zero))]

    def eased(self, on: Scope, easing: Easing) -> Limit:
        return MinTrade(on.sizes(self.title, self.size, default=0.0) / (2 * easing.factor))
