"""A cost of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from jaxrsmv.terms.arrays import Numbers
from jaxrsmv.terms.parts import Charge, Part
from jaxrsmv.terms.sampling import sampled
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Cost, Holds, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Piecewise(Cost):
    """`sum(function(x))`, per period. It may be negative.

    Attributes:
        function: from an array of all weights to an array of the same shape. Entry i depends on x[i] alone, and is
            linear between the knots, at which it may jump. One that is seen not to be is refused.
        knots: a list of sizes. Each is one number, or one per asset.
        name: what messages call the cost.
    """

    function: Callable[[Numbers], ArrayLike] = argument(Holds.FUNCTION)
    knots: Sequence[PerAsset] = argument(Holds.KNOTS)
    name: str | None = argument(Holds.TEXT, None)

    def parts(self, on: Scope) -> list[Part]:
        return [Charge(sampled(on, self.title, self.function, self.knots))]
