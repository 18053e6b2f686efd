"""Whether a table allows any portfolio, by a mixed-integer linear program.

Each allowed segment has a share and an amount, with `share * low <= amount <= share * high`. An asset's shares sum to 1
and its amounts to its weight, and every function is linear in the two. On one piece a mixture of segments is never
better than the true value, so only an asset with several pieces needs switches: one for each, the sum of its shares.
"""

import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrsmv.model.table import Rows, Table

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint
    from scipy.sparse import csr_array

# SciPy gives this status to an error in the model too.
HIGHS_INFEASIBLE = 2
# An end beyond this is too large a coefficient for a share. Leaving it out relaxes the program, so proofs stay valid.
FARTHEST = 1e6
# Where nothing limits the weights, a portfolio is sought within so many times the budget.
LIKELY_REACH = 100.0
# HiGHS keeps a limit to within 1e-7, and a switch to within 1e-6.
TOLERANCE = 1e-6
# A row that ends the weights on one side lets the budget end them on the other.
PASSES = 2


class Finding(NamedTuple):
    infeasible: bool = False  # proven
    weights: np.ndarray | None = None


class _Block(NamedTuple):
    """Rows that sum one function, given by its line on each allowed segment."""

    coefficients: np.ndarray
    low: np.ndarray
    high: np.ndarray
    intercept: np.ndarray
    slope: np.ndarray


def _blocks(table: Table, used: tuple[np.ndarray, ...], with_budget: bool) -> list[_Block]:
    segments, zero = table.segments, np.zeros(len(used[0]))
    weight, lines = (zero, zero + 1), []
    if segments.functions is not None:
        lines += [(intercept[used], slope[used]) for intercept, slope in zip(*segments.functions, strict=True)]
    steps = [] if segments.steps is None else [(step[used], zero) for step in segments.steps]

    def by_function(rows: Rows | None, functions: list) -> list[_Block]:
        if rows is None:
            return []
        fields = [np.asarray(field) for field in (rows.coefficients, rows.low, rows.high)]
        numbers = np.zeros(len(rows.low), int) if rows.function is None else rows.function
        return [
            _Block._make([*(field[numbers == at] for field in fields), *functions[at]]) for at in np.unique(numbers)
        ]

    total = np.reshape(table.budget, 1)
    budget = [_Block(np.ones((1, len(table.phi))), total, total, *weight)] * with_budget
    rows = by_function(table.linear, [weight]) + by_function(table.bent, lines)
    return budget + rows + by_function(table.counts, steps)


class Program:
    """Its variables are the weights, the amounts, the shares and the switches, in that order."""

    def __init__(self, table: Table, *, with_budget: bool) -> None:
        segments = table.segments
        self.size, self.budget = len(table.phi), float(table.budget)
        self.asset, slot = np.nonzero(np.asarray(segments.allowed).T)
        used = slot, self.asset
        self.low, self.high = np.asarray(segments.low)[used], np.asarray(segments.high)[used]
        self.floor, self.ceiling = np.asarray(segments.floor)[used], np.asarray(segments.ceiling)[used]
        self.blocks = _blocks(table, used, with_budget)
        starts = np.asarray(segments.piece)[used] == slot
        self.piece = np.cumsum(starts) - 1
        self.piece_asset = self.asset[starts]
        self.is_choice = np.bincount(self.piece_asset, minlength=self.size)[self.piece_asset] > 1

    def _implied(self, intercept: np.ndarray, slope: np.ndarray, side: float, ends: np.ndarray) -> np.ndarray:
        """The segments' ends within a row that is at most `side`, when all other assets add the least that they can."""
        low, high = ends
        rises, falls = slope > 0, slope < 0
        least = np.full(self.size, np.inf)
        np.minimum.at(least, self.asset, intercept + slope * np.select([rises, falls], [low, high]))
        endless = np.isinf(least)
        least[endless] = 0
        others = np.where(endless.sum() > endless, -np.inf, least.sum() - least)
        reach = (side + TOLERANCE - others[self.asset] - intercept) / np.where(slope == 0, 1, slope)
        return np.stack([np.where(falls, np.maximum(low, reach), low), np.where(rises, np.minimum(high, reach), high)])

    def _reach(self) -> np.ndarray:
        """The low and high ends of the segments. Where one is far, it is the nearest that some row implies."""
        given = ends = np.stack([self.low, self.high])
        if not self.is_choice.any():
            return given
        for block in self.blocks * PASSES:
            for coefficients, low, high in zip(block.coefficients, block.low, block.high, strict=True):
                for sign, side in ((1, high), (-1, -low)):
                    if side < np.inf and block.slope.any() and (np.abs(ends) > FARTHEST).any():
                        own = sign * coefficients[self.asset]
                        ends = self._implied(own * block.intercept, own * block.slope, side, ends)
        return np.where(np.abs(given) > FARTHEST, ends, given)

    def _constraints(self, ends: np.ndarray) -> list["LinearConstraint"]:
        from scipy import optimize, sparse

        count, pieces = len(self.asset), len(self.piece_asset)
        widths = {"weights": self.size, "amounts": count, "shares": count, "switches": pieces}

        def rows(low: np.ndarray | float, high: np.ndarray | float, **parts: "csr_array") -> "LinearConstraint":
            height = next(iter(parts.values())).shape[0]
            matrix = sparse.hstack(
                [sparse.csr_array(parts.get(name, (height, width))) for name, width in widths.items()]
            )
            return optimize.LinearConstraint(matrix, low, high)

        def summing(values: np.ndarray, into: np.ndarray, height: int) -> "csr_array":
            return sparse.csr_array((values, (into, np.arange(count))), shape=(height, count))

        def by_asset(values: np.ndarray) -> "csr_array":
            return summing(values, self.asset, self.size)

        ones = np.ones(count)
        constraints = [
            rows(0, 0, weights=-sparse.eye_array(self.size), amounts=by_asset(ones)),
            rows(1, 1, shares=by_asset(ones)),
            rows(0, 0, shares=summing(ones, self.piece, pieces), switches=-sparse.eye_array(pieces)),
        ]
        for end, sign in zip(ends, (1, -1), strict=True):
            near = np.abs(end) <= FARTHEST
            shares = sparse.diags_array(-sign * np.where(near, end, 0))
            constraints.append(
                rows(np.where(near, 0, -np.inf), np.inf, amounts=sign * sparse.eye_array(count), shares=shares)
            )
        for block in self.blocks:
            matrix = sparse.csr_array(block.coefficients)
            if np.all(block.slope == 1) and not block.intercept.any():
                constraints.append(rows(block.low, block.high, weights=matrix))
            else:
                amounts, shares = matrix @ by_asset(block.slope), matrix @ by_asset(block.intercept)
                constraints.append(rows(block.low, block.high, amounts=amounts, shares=shares))
        return constraints

    def _solve(
        self, ends: np.ndarray, deadline: float, switches: np.ndarray | None = None
    ) -> tuple[bool, np.ndarray | None]:
        """Whether it is infeasible, and else all variables if HiGHS found any. `switches` fixes them."""
        from scipy import optimize

        count, pieces = len(self.asset), len(self.piece_asset)
        free = np.full(self.size + count, np.inf)
        least, most = (np.zeros(pieces), np.ones(pieces)) if switches is None else (switches, switches)
        box = optimize.Bounds(np.r_[-free, np.zeros(count), least], np.r_[free, np.ones(count), most])
        whole = np.r_[np.zeros(self.size + 2 * count, bool), self.is_choice & (switches is None)]
        options = {"time_limit": max(deadline - time.monotonic(), 0.01)}
        found = optimize.milp(
            np.zeros(len(whole)), constraints=self._constraints(ends), bounds=box, integrality=whole, options=options
        )
        return found.status == HIGHS_INFEASIBLE and "Model error" not in found.message, found.x

    def _has_empty_asset(self) -> bool:
        return len(np.unique(self.asset)) < self.size

    def is_infeasible(self, deadline: float) -> bool:
        """False unless it is proven in time."""
        return self._has_empty_asset() or self._solve(self._reach(), deadline)[0]

    def _switches(self, variables: np.ndarray) -> np.ndarray:
        return variables[-len(self.piece_asset) :].round()

    def search(self, deadline: float) -> Finding:
        """A proof, or a portfolio. If only the relaxed program has one, it is a start that may break a limit."""
        if self._has_empty_asset():
            return Finding(infeasible=True)
        ends = self._reach()
        infeasible, found = self._solve(ends, deadline)
        if found is None:
            return Finding(infeasible)
        if (np.abs(ends[:, self.is_choice[self.piece]]) > FARTHEST).any():
            reach = LIKELY_REACH * max(1, abs(self.budget))
            ends = np.where(np.abs(ends) > FARTHEST, np.clip(ends, -reach, reach), ends)
            if (tied := self._solve(ends, deadline)[1]) is None:
                return Finding(weights=found[: self.size])
            found = tied
        # A switch that is off only to within the tolerance lets some weight through.
        if self.is_choice.any() and (exact := self._solve(ends, deadline + 1, self._switches(found))[1]) is not None:
            found = exact
        weights, chosen = found[: self.size].copy(), self._switches(found)[self.piece] == 1
        assets = self.asset[chosen]
        weights[assets] = np.clip(weights[assets], self.floor[chosen], self.ceiling[chosen])
        return Finding(weights=weights)
