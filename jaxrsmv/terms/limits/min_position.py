"""The smallest position worth holding."""

from dataclasses import dataclass
from functools import reduce

from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.parts import Gap, Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, PerAsset, argument


@dataclass(frozen=True, eq=False)
class MinPosition(Limit):
    """Each weight is 0, or at least `size` in absolute value. One number, or one per asset."""

    size: PerAsset = argument(Holds.PER_ASSET)

    merged = True
    place = 5
    flags = (Flag("min-position", ("size",), "X", "smallest position", heading="size"),)

    @classmethod
    def least(cls, on: Scope) -> Numbers:
        """The size that all such limits ask for together."""
        return reduce(xp.maximum, (on.sizes(each.title, each.size) for each in on.of_kind(cls)), on.zero)

    def parts(self, on: Scope) -> list[Part]:
        # Where the least positions nearly fill the budget, a proof must branch on their number.
        names = on.total("names", on.held)._replace(shown=False)
        return [Gap("min_position", on.zero, self.least(on), exempt=(on.zero,)), names]
