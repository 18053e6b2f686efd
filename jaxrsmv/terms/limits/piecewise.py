"""A rule of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxrsmv.terms.arrays import Numbers
from jaxrsmv.terms.parts import Part
from jaxrsmv.terms.rows import checked, need_side
from jaxrsmv.terms.sampling import sampled
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, Number, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Piecewise(Limit):
    """`low <= sum(function(x)) <= high`.

    Attributes:
        function: from an array of all weights to an array of the same shape. Entry i depends on x[i] alone, and is
            linear between the knots, at which it may jump. One that is seen not to be is refused.
        knots: a list of sizes. Each is one number, or one per asset.
        low, high: one number each. None is no limit.
        name: what results and messages call the limit.
    """

    function: Callable[[Numbers], ArrayLike] = argument(Holds.FUNCTION)
    knots: Sequence[PerAsset] = argument(Holds.KNOTS)
    low: Number | None = argument(Holds.NUMBER, None)
    high: Number | None = argument(Holds.NUMBER, None)
    name: str | None = argument(Holds.TEXT, None)

    def parts(self, on: Scope) -> list[Part]:
        need_side(self.title, self.low, self.high)
        function = sampled(on, self.title, self.function, self.knots)
        low = on.number(f"{self.title}'s low", -np.inf if self.low is None else self.low)
        high = on.number(f"{self.title}'s high", np.inf if self.high is None else self.high)
        return [checked(on, on.total(self.title, function, low=low, high=high))]
