"""Limits on the number of assets held."""

from dataclasses import dataclass

import numpy as np

from jaxrsmv.errors import InputError
from jaxrsmv.terms.arrays import xp
from jaxrsmv.terms.flags import SIDES, Flag, Takes
from jaxrsmv.terms.limits.min_position import MinPosition
from jaxrsmv.terms.parts import Part, Sums
from jaxrsmv.terms.rows import checked, group_sums, need_side
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, Membership, PerGroup, argument


@dataclass(frozen=True, eq=False)
class Names(Limit):
    """The number of assets held lies between `low` and `high`: in all, or in each group.

    Attributes:
        low, high: a whole number, or with groups a mapping by group. `low` needs a `MinPosition`, since any speck of a
            weight would otherwise count as a name.
        groups: one group per asset, by position or by label. An asset that labels leave out is in no group.
    """

    low: PerGroup | None = argument(Holds.PER_GROUP, None)
    high: PerGroup | None = argument(Holds.PER_GROUP, None)
    groups: Membership | None = argument(Holds.MEMBERSHIP, None)

    flags = (
        Flag("names", SIDES, "LOW,HIGH", "on the number of assets held; LOW needs --min-position", Takes.COUNTS),
        Flag("group-names", SIDES, "LOW,HIGH", "the same, in each group", Takes.COUNTS, grouped_by="groups"),
    )

    def _sums(self, on: Scope) -> Sums:
        if self.groups is not None:
            sums = group_sums(on, self.title, self.groups, self.low, self.high)
            return sums._replace(names=tuple(f"names in {group}" for group in sums.names), function=on.held)
        if hasattr(self.low, "items") or hasattr(self.high, "items"):
            raise InputError("A side of Names is a mapping by group, but it has no groups. Give groups= too.")
        low = on.number("Names' low", -np.inf if self.low is None else self.low)
        high = on.number("Names' high", np.inf if self.high is None else self.high)
        return checked(on, on.total("names", on.held, low=low, high=high))

    def parts(self, on: Scope) -> list[Part]:
        need_side(self.title, self.low, self.high)
        sums = self._sums(on)
        sides = xp.concatenate([xp.where(sums.low == -np.inf, 0, sums.low), sums.high])
        faulty = ~(sides >= 0) | (sides != xp.floor(sides))
        on.refuse(faulty, lambda: f"A side of Names is {sides[faulty][0]:g}. Give whole numbers of at least 0.")
        remedy = "Add MinPosition(size) with a size above 0, or any speck of a weight would count as a name"
        if self.low is not None and not on.of_kind(MinPosition):
            raise InputError(f"Names has a low side, which needs a MinPosition. {remedy}.")
        counted = ((sums.low > 0)[:, None] & (sums.coefficients != 0)).any(axis=0)
        on.refuse_assets(counted & (MinPosition.least(on) == 0), "Names has a low side, but MinPosition is 0", remedy)
        return [sums]
