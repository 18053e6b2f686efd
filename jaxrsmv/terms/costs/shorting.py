"""The fee for borrowing stock."""

from dataclasses import dataclass

from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.functions import below
from jaxrsmv.terms.parts import Charge, Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Cost, Holds, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Shorting(Cost):
    """`fee` for each unit short, per period: one number, or one per asset. Names that a mapping leaves out have 0."""

    fee: PerAsset = argument(Holds.PER_ASSET)

    flags = (Flag("shorting", ("fee",), "X", "cost per period of each unit short"),)

    def parts(self, on: Scope) -> list[Part]:
        return [Charge(below(on.zero, on.sizes(self.title, self.fee, default=0.0)))]
