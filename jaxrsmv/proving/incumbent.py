"""A cell of a grid, as the incumbent of a tree."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxrsmv.exact.hull import hull
from jaxrsmv.exact.tree import Convex, NoMinimum
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.search.starts import FROM_DRAFT
from jaxrsmv.search.survey import Line
from jaxrsmv.status import Status

# A portfolio is optimal if none can beat it by this share of its objective's terms, beside rounding.
OPTIMALITY = 1e-9
FIRST = np.zeros(1, int)


def _holding(solver: Solver, **changes: Any) -> Solver:
    """Its one cell with other values. Limits are loosened and not left out, so that the same programs serve."""
    cells = solver.cells
    problem = cells.problem.one(0)._replace(**changes)
    return replace(
        solver,
        cells=replace(cells, example=cells.example._replace(problem=problem), problem=cells.problem.holding(problem)),
    )


def for_variance(solver: Solver, cell: int) -> Solver:
    """A cell that has a cap on volatility, without that and with its variance for an objective."""
    cells, zero, zeros = solver.cells.take(FIRST + cell), np.zeros(()), np.zeros(solver.problem.size)
    survey: Any = cells.survey.one(0)
    table: Any = jax.device_get(cells.problem.one(0).table)

    def level(line: Any) -> Line:
        return Line(line.definite, *(part._replace(mean=zero, slope2=zero) for part in line[1:]))

    survey = survey._replace(line=level(survey.line), error_line=level(survey.error_line))
    solver = replace(solver, cells=replace(cells, survey=cells.survey.holding(survey), _paths={})).fitted(1)
    segments = table.segments.keeping(~table.segments.for_costs)
    table = table._replace(
        phi=zeros,
        segments=segments._replace(cost=jax.tree.map(np.zeros_like, segments.cost)),
        curves=table.curves and table.curves._replace(coefficient=0 * table.curves.coefficient),
        convex_cost=np.array(True),
    )
    return _holding(solver, mean=zeros, kappa=np.ones(()), epsilon=zero, table=table, risk_cap=np.array(np.inf))


class Best:
    """`answer` has one row: the cell's best so far. `Options.gap` is a share of its size, or else of the `unit`."""

    def __init__(self, solver: Solver, cell: int, answer: Answers, unit: float | None = None) -> None:
        self.unit = unit
        self.solver, self.gap = (
            replace(solver, cells=solver.cells.take(FIRST + cell)).fitted(1),
            solver.options.gap or 0,
        )
        self.problem = problem = solver.cells.problem.one(cell)
        real, lost, self._drafted = problem.table.real, not np.isfinite(answer.objective[0]), np.inf
        variance = np.quantile(np.asarray(problem.risk.diagonal())[real], 0.5, method="lower") if lost else 0
        earned = np.quantile(np.abs(np.asarray(problem.mean)[real]), 0.5, method="lower")
        self._typical = float(problem.kappa * variance + np.sqrt(problem.epsilon * variance) + earned)
        self._rest = 0 if problem.table.holdings is None else problem.table.holdings
        self._read(answer)

    def _padded(self, answer: Answers) -> np.ndarray:
        return np.pad(answer.weights[0], (0, self.problem.size - self.solver.widths.assets))

    def _read(self, answer: Answers) -> None:
        found = answer.status[0] in (Status.CONVERGED, Status.INACCURATE) and np.isfinite(answer.objective[0])
        self.answer, self.weights = answer, np.nan_to_num(self._padded(answer))
        self.value = float(answer.objective[0]) if found else np.inf
        costs, earned = (
            float(self.problem.table.phi @ (self.weights != self._rest)),
            np.asarray(self.problem.mean) @ self.weights,
        )
        self.size = max(abs(self.value), costs) if found else 0.0
        self.noise = float(answer.noise[0]) + OPTIMALITY * (self.size + abs(earned)) if found else 0.0
        self.scale = max(self.size + abs(earned), 1e6 * self.noise, self._typical * (1e-3 if found else 1)) or 1.0

    @property
    def cutoff(self) -> float:
        # Rounding in the last digit must not leave a gap just above the one that was asked for.
        return self.value - max(self.noise, self.gap * (self.size if self.unit is None else self.unit) * (1 - 1e-6))

    def offer(self, weights: np.ndarray, *, alone: bool = False) -> None:
        """With `alone` the weights' own assets are solved, and no others tried."""
        if alone:
            segments = self.problem.table.segments
            opens = (weights != 0) | ~np.any(segments.allowed & ~segments.wide, axis=0)
            self.solve_within(np.asarray(segments.allowed & (segments.wide == opens[None])))
        draft = self.solver.draft(Tasks(FIRST, [weights], np.fmax(self.answer.smooth_bound, -np.inf)), last=FROM_DRAFT)
        if draft.found.value[0] < self._drafted:
            answer, self._drafted = self.solver.answers(FIRST, draft), float(draft.found.value[0])
            if answer.status[0] == Status.UNBOUNDED:
                raise NoMinimum
            if answer.objective[0] < self.value:
                self._read(answer)

    def solve_within(self, kept: np.ndarray) -> Convex:
        nothing, convex = np.full(self.problem.size, np.nan), hull(jax.device_get(self.problem.table), kept)
        if convex is None or convex.fees == np.inf:
            return Convex(-np.inf if convex is None else np.inf, nothing)
        start = Tasks.of(FIRST, [np.clip(self.weights, convex.table.low, convex.table.high)])
        solver = _holding(self.solver, table=convex.table)
        answer, cap = solver.solved(start), self.problem.risk_cap
        status = answer.status[0]
        capped = status == Status.NOT_FOUND and cap is not None and cap < np.inf
        if status == Status.INFEASIBLE or (capped and for_variance(solver, 0).solved(start).lower_bound[0] > cap**2):  # type: ignore[operator]
            return Convex(np.inf, nothing)
        if status == Status.UNBOUNDED and convex.decided:
            raise NoMinimum
        bound = np.nan_to_num(answer.lower_bound[0], nan=-np.inf, neginf=-np.inf)
        return Convex(float(bound) + convex.fees, self._padded(answer))
