"""Limits on sectors, countries and other groups."""

from dataclasses import dataclass

from jaxrsmv.terms.flags import SIDES, Flag, Takes
from jaxrsmv.terms.parts import Part
from jaxrsmv.terms.rows import group_sums, need_side
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, Membership, PerGroup, argument


@dataclass(frozen=True, eq=False)
class Groups(Limit):
    """Limits on the total weight of each group.

    Attributes:
        membership: one group per asset, by position or by label. An asset that labels leave out is in no group.
        low, high: one number for all groups, or a mapping by group. A group left out has no limit on that side.
        relative: the limits are on each group's weight less the benchmark's.
    """

    membership: Membership = argument(Holds.MEMBERSHIP)
    low: PerGroup | None = argument(Holds.PER_GROUP, None)
    high: PerGroup | None = argument(Holds.PER_GROUP, None)
    relative: bool = argument(Holds.SWITCH, False)

    in_paper = True
    place = 0
    flags = (
        Flag("group-limits", SIDES, "LOW,HIGH", "on the weight of each group", Takes.SIGNED, grouped_by="membership"),
        Flag(
            "relative-group-limits",
            SIDES,
            "LOW,HIGH",
            "on the weight of each group less the benchmark's",
            Takes.SIGNED,
            fixed={"relative": True},
            grouped_by="membership",
        ),
    )

    def parts(self, on: Scope) -> list[Part]:
        sums = group_sums(on, self.title, self.membership, self.low, self.high)
        need_side(self.title, self.low, self.high)
        return [sums._replace(centre=on.benchmark if self.relative else None)]
