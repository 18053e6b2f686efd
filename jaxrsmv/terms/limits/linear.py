"""Linear limits on the weights."""

from dataclasses import dataclass

import numpy as np

from jaxrsmv.terms.arrays import xp
from jaxrsmv.terms.flags import SIDES, Flag
from jaxrsmv.terms.parts import Part, Sums
from jaxrsmv.terms.rows import checked, need_side
from jaxrsmv.terms.scope import Matrix, Scope
from jaxrsmv.terms.term import Holds, Limit, PerAsset, argument


@dataclass(frozen=True, eq=False)
class Linear(Limit):
    """`low <= coefficients @ x <= high`. Equal sides make an equation, and None is no limit.

    Attributes:
        coefficients: one per asset, or a matrix with a row for each limit; by position or by label. Assets that
            labelled coefficients leave out count as 0.
        low, high: one number, or one for each row.
        name: what results and messages call the limit.
        relative: the limit is on the weights less the benchmark's.
    """

    coefficients: PerAsset = argument(Holds.COEFFICIENTS)
    low: PerAsset | None = argument(Holds.PER_ROW, None)
    high: PerAsset | None = argument(Holds.PER_ROW, None)
    name: str | None = argument(Holds.TEXT, None)
    relative: bool = argument(Holds.SWITCH, False)

    in_paper = True
    place = 0
    flags = (
        Flag("linear", ("coefficients", *SIDES), "FILE", "a limit per row: name, low, high, then the assets"),
        Flag(
            "relative-linear",
            ("coefficients", *SIDES),
            "FILE",
            "the same, on the weights less the benchmark's",
            fixed={"relative": True},
        ),
    )

    def _names(self, matrix: Matrix) -> tuple[str, ...]:
        if matrix.single:
            return (self.title,)
        if matrix.labels is None:
            return tuple(f"{self.title} {row}" for row in range(len(matrix.values)))
        return tuple(str(row) if self.name is None else f"{self.name} {row}" for row in matrix.labels)

    def parts(self, on: Scope) -> list[Part]:
        matrix = on.matrix(f"{self.title}'s coefficients", self.coefficients)
        faulty = ~xp.isfinite(matrix.values).all(axis=0)
        on.refuse_assets(faulty, f"{self.title} has a NaN or infinite coefficient", "Write 0 for none")
        need_side(self.title, self.low, self.high)
        low = on.per_row(f"{self.title}'s low", self.low, matrix, -np.inf)
        high = on.per_row(f"{self.title}'s high", self.high, matrix, np.inf)
        centre = on.benchmark if self.relative else None
        return [checked(on, Sums(self._names(matrix), matrix.values, low, high, centre=centre))]
