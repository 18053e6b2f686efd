"""A limit on large positions together, such as the 5/10/40 rule."""

from dataclasses import dataclass

from jaxrsmv.terms.arrays import Numbers, dust, xp
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.parts import Function, Line, Part
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, Number, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Concentration(Limit):
    """The absolute weights that exceed `above` sum to at most `total`.

    With bounds of 10%, `Concentration(0.05, 0.4)` is the 5/10/40 rule. `above` is one number, or one per asset.
    """

    above: PerAsset = argument(Holds.PER_ASSET)
    total: Number = argument(Holds.NUMBER)

    flags = (Flag("concentration", ("above", "total"), "ABOVE,TOTAL", "the positions over ABOVE sum to at most TOTAL"),)

    def parts(self, on: Scope) -> list[Part]:
        above = on.sizes("Concentration's above", self.above)
        total = on.ceiling("Concentration's total", self.total)

        def line(x: Numbers) -> Line:
            return Line(0.0, xp.sign(x) * (xp.abs(x) > above + dust(x)))

        jumps = (-above, above)
        return [on.total("concentration", Function(line, knots=jumps, points=jumps), high=total)]
