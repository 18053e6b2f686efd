"""Bounds on each active weight."""

from dataclasses import dataclass

from jaxrsmv.terms.flags import SIDES, Flag, Takes
from jaxrsmv.terms.parts import Part, Range
from jaxrsmv.terms.rows import need_side
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Active(Limit):
    """`low <= x - benchmark <= high` for each asset.

    A side is one number, or one per asset. None, and a name that a mapping leaves out, is no limit.
    """

    low: PerAsset | None = argument(Holds.PER_ASSET, None)
    high: PerAsset | None = argument(Holds.PER_ASSET, None)

    flags = (Flag("active", SIDES, "LOW,HIGH", "on each weight less the benchmark's", Takes.SIGNED),)

    def parts(self, on: Scope) -> list[Part]:
        need_side(self.title, self.low, self.high)
        return [Range("active_weight", *on.sides(self.title, self.low, self.high), centre=on.benchmark)]
