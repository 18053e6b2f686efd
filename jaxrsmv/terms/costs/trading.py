"""Proportional costs of trading, which may differ by side and by size."""

from dataclasses import dataclass

from jaxrsmv.terms.arrays import surely
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.functions import above, below
from jaxrsmv.terms.parts import Charge, Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Cost, Holds, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Trading(Cost):
    """`buy` for each unit bought beyond the size `beyond`, and `sell` likewise. Several add up to tiers.

    Each is one number, or one per asset, and at least 0. Names that a mapping leaves out have 0.
    """

    buy: PerAsset = argument(Holds.PER_ASSET, 0)
    sell: PerAsset = argument(Holds.PER_ASSET, 0)
    beyond: PerAsset = argument(Holds.PER_ASSET, 0)

    follows_holdings = True
    flags = (
        Flag(
            "trading",
            ("buy", "sell", "beyond"),
            "BUY,SELL[,BEYOND]",
            "cost of each unit bought and sold beyond a size; repeat it for tiers",
            repeatable=True,
        ),
    )

    def parts(self, on: Scope) -> list[Part]:
        buy = on.sizes("Trading's buy", self.buy, default=0.0)
        sell = on.sizes("Trading's sell", self.sell, default=0.0)
        beyond = on.sizes("Trading's beyond", self.beyond, default=0.0)
        # The holdings themselves are one knot, however many terms name them.
        start, end = (on.holdings,) * 2 if surely(beyond == 0) else (on.holdings - beyond, on.holdings + beyond)
        charges = [(sell, below(start, sell)), (buy, above(end, buy))]
        return [Charge(function) for rate, function in charges if not surely(rate == 0)]
