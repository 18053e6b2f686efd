"""Bounds on each trade."""

from dataclasses import dataclass

from jaxrsmv.terms.arrays import xp
from jaxrsmv.terms.flags import SIDES, Flag, Takes
from jaxrsmv.terms.parts import Part, Range
from jaxrsmv.terms.rows import need_side
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Easing, Holds, Limit, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Trades(Limit):
    """`low <= x - holdings <= high` for each asset: liquidity, no buying (`high` 0), no selling (`low` 0), or both.

    A side is one number, or one per asset. None, and a name that a mapping leaves out, is no limit.
    """

    low: PerAsset | None = argument(Holds.PER_ASSET, None)
    high: PerAsset | None = argument(Holds.PER_ASSET, None)

    follows_holdings = True
    flags = (Flag("trades", SIDES, "LOW,HIGH", "on each trade, with sales below 0", Takes.SIGNED),)

    def parts(self, on: Scope) -> list[Part]:
        need_side(self.title, self.low, self.high)
        return [Range("trade_size", *on.sides(self.title, self.low, self.high), centre=on.holdings)]

    def eased(self, on: Scope, easing: Easing) -> Limit:
        """A side of 0 is a ban on buying or selling, and stays. So does one that forces a trade."""
        low, high = on.sides(self.title, self.low, self.high)
        times = 2 * easing.factor
        return Trades(low * xp.where(low < 0, times, 1), high * xp.where(high > 0, times, 1))
