"""A floor under the expected return."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.flags import Flag, Takes
from jaxrsmv.terms.parts import Part, Sums
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Limit, Number, argument


@dataclass(frozen=True, eq=False)
class MinReturn(Limit):
    """`mean @ x >= level`, per period. In a sweep, a list of levels is an axis, `min_return`."""

    level: Number | list[float] = argument(Holds.NUMBER)

    axis = "min_return"
    in_paper = True
    merged = True
    place = 1
    flags = (Flag("min-return", ("level",), "X", "least expected return per period", Takes.SIGNED),)

    def _level(self, on: Scope) -> Numbers:
        level = on.number(self.title, self.level, axis=self.axis)
        on.refuse(~(level < np.inf), lambda: f"{self.title} is {level}. Give a finite number.")
        return level

    def parts(self, on: Scope) -> list[Part]:
        level = reduce(xp.maximum, (each._level(on) for each in on.of_kind(MinReturn)))
        return [Sums((self.axis,), on.mean[..., None, :], level[..., None], np.full(1, np.inf), axis=self.axis)]
