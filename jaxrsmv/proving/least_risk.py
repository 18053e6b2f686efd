"""The least volatility that a cell's other limits allow, for when no portfolio was found under its cap."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrsmv.exact.shedding import Splits
from jaxrsmv.proving.incumbent import FIRST, Best, for_variance
from jaxrsmv.proving.proofs import proof_of
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.status import Status

# Volatilities that differ by less than this share are the same.
ALIKE = 1e-10
# Before a cap is refused without proof, the search has this much more effort.
LAST_EFFORT = 7


class LeastRisk(NamedTuple):
    weights: np.ndarray
    found: float
    proven: float  # no portfolio has less

    def meets(self, cap: float) -> bool:
        return self.found <= cap * (1 + ALIKE)

    def refusal(self, cap: float, tracking: bool) -> tuple[Status, str]:
        word, least = "tracking error" if tracking else "volatility", f"{self.found * (1 + 5e-6):.6g}"  # rounded up
        found = f"The least {word} found under the other limits is {least} a period"
        remedy = "Raise the cap to that, or loosen another limit."
        if self.proven <= cap:
            return Status.NOT_FOUND, (
                f"No portfolio was found that meets MaxVolatility({cap:g}). {found}. It is not proven that none has "
                f"less: the bound is {self.proven:.6g}, and method 'exact' or more time may raise it. {remedy}"
            )
        proof = (
            "that is proven to be the least"
            if self.meets(self.proven)
            else f"it is proven that none is below {self.proven:.6g}"
        )
        return Status.INFEASIBLE, f"MaxVolatility({cap:g}) is infeasible. {found}, and {proof}. {remedy}"


def least_risk(solver: Solver, cell: int, start: np.ndarray | None, *, prove: bool) -> LeastRisk | None:
    cap, solver = float(solver.cells.problem.one(cell).risk_cap), for_variance(solver, cell)  # type: ignore[arg-type]
    best = Best(solver, 0, solver.solved(Tasks.of(FIRST, [start])))
    if best.value == np.inf:
        return None
    if best.answer.lower_bound[0] <= cap**2 < best.value:
        keener = replace(solver, options=replace(solver.options, effort=solver.options.effort + LAST_EFFORT))
        best = min(best, Best(solver, 0, keener.solved(Tasks.of(FIRST, [start]))), key=lambda each: each.value)
    bound = float(best.answer.lower_bound[0])
    if prove and (proof := proof_of(best, bound, Splits())).status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    bound = proof.bound if prove else bound
    found = float(best.answer.volatility[0])
    return LeastRisk(best.answer.weights[0], found, found if bound >= best.value - best.noise else max(bound, 0) ** 0.5)
