"""A cap on the number of trades."""

from dataclasses import dataclass

from jaxrsmv.terms.arrays import xp
from jaxrsmv.terms.flags import Flag, Takes
from jaxrsmv.terms.parts import Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Easing, Holds, Limit, Number, argument


@dataclass(frozen=True, eq=False)
class MaxTrades(Limit):
    """At most `count` assets are traded. The others stay exactly at their holdings."""

    count: Number = argument(Holds.NUMBER)

    follows_holdings = True
    flags = (Flag("max-trades", ("count",), "K", "trade at most K assets", Takes.COUNTS),)

    def parts(self, on: Scope) -> list[Part]:
        count = on.ceiling(self.title, self.count)
        on.refuse(count != xp.floor(count), lambda: f"{self.title} is {count}. Give a whole number of trades.")
        return [on.total("max_trades", on.traded, high=count)]

    def eased(self, on: Scope, easing: Easing) -> Limit:
        return MaxTrades(float(on.ceiling(self.title, self.count)) + easing.factor)
