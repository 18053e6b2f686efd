"""The cost of moving the market."""

from dataclasses import dataclass

from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.parts import Part, Power
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Cost, Holds, Number, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Impact(Cost):
    """The sum of `coefficient * abs(x - holdings) ** power`.

    Attributes:
        coefficient: one number, or one per asset. Names that a mapping leaves out have 0.
        power: above 1, and at most 2.
    """

    coefficient: PerAsset = argument(Holds.PER_ASSET)
    power: Number = argument(Holds.NUMBER, 1.5)

    follows_holdings = True
    flags = (Flag("impact", ("coefficient", "power"), "X[,POWER]", "X times each trade to the POWER, 1.5 by default"),)

    def parts(self, on: Scope) -> list[Part]:
        coefficient = on.sizes("Impact's coefficient", self.coefficient, default=0.0)
        power = on.number("Impact's power", self.power)
        on.refuse(
            ~((power > 1) & (power <= 2)),
            lambda: f"Impact's power is {power}. Give one above 1 and at most 2; for a power of 1 use Trading.",
        )
        return [Power(coefficient, power, on.holdings)]
