"""A cell of a grid, as the incumbent of a tree."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxrsmv.exact.tree import Convex, NoMinimum
from jaxrsmv.host.answers import Answers
from jaxrsmv.host.solver import Solver, Tasks
from jaxrsmv.model.rules import NO_CAP, Rules
from jaxrsmv.search.starts import FROM_DRAFT
from jaxrsmv.search.survey import Line
from jaxrsmv.status import Status

# A portfolio is optimal if none can beat it by this share of its objective's terms, beside rounding.
OPTIMALITY = 1e-9
FIRST = np.zeros(1, int)


def _holding(solver: Solver, **changes: Any) -> Solver:
    """Its one cell with other values. Limits are loosened and not left out, so that the same programs serve."""
    cells = solver.cells
    problem = cells.problem.one(0)
    rules = problem.rules._replace(**{name: value for name, value in changes.items() if name in Rules._fields})
    problem = problem._replace(
        rules=rules, **{name: value for name, value in changes.items() if name not in Rules._fields}
    )
    return replace(
        solver,
        cells=replace(cells, example=cells.example._replace(problem=problem), problem=cells.problem.holding(problem)),
    )


def for_variance(solver: Solver, cell: int) -> Solver:
    """A cell that has a cap on volatility, without that and with its variance for an objective."""
    cells, zero, zeros = solver.cells.take(FIRST + cell), np.zeros(()), np.zeros(solver.problem.size)
    survey: Any = cells.survey.one(0)
    kinks: Any = solver.problem.rules.kinks

    def level(line: Any) -> Line:
        return Line(line.definite, *(part._replace(mean=zero, slope2=zero) for part in line[1:]))

    survey = survey._replace(line=level(survey.line), error_line=level(survey.error_line))
    solver = replace(solver, cells=replace(cells, survey=cells.survey.holding(survey), _paths={})).fitted(1)
    free = {"phi": zeros, "kinks": kinks and kinks._replace(trade_cost=zeros), "risk_cap": np.array(np.inf)}
    return _holding(solver, mean=zeros, kappa=np.ones(()), epsilon=zero, **free)


class Best:
    """`answer` has one row: the cell's best so far. `Options.gap` is a share of its size, or else of the `unit`."""

    def __init__(self, solver: Solver, cell: int, answer: Answers, unit: float | None = None) -> None:
        self.unit = unit
        self.solver, self.gap = (
            replace(solver, cells=solver.cells.take(FIRST + cell)).fitted(1),
            solver.options.gap or 0,
        )
        self.problem = problem = solver.cells.problem.one(cell)
        real, lost, self._drafted = problem.rules.real, not np.isfinite(answer.objective[0]), np.inf
        variance = np.quantile(np.asarray(problem.risk.diagonal())[real], 0.5, method="lower") if lost else 0
        earned = np.quantile(np.abs(np.asarray(problem.mean)[real]), 0.5, method="lower")
        self._typical = float(problem.kappa * variance + np.sqrt(problem.epsilon * variance) + earned)
        self._rest = 0 if problem.rules.holdings is None else problem.rules.holdings
        self._read(answer)

    def _padded(self, answer: Answers) -> np.ndarray:
        return np.pad(answer.weights[0], (0, self.problem.size - self.solver.assets))

    def _read(self, answer: Answers) -> None:
        found = answer.status[0] in (Status.CONVERGED, Status.INACCURATE) and np.isfinite(answer.objective[0])
        self.answer, self.weights = answer, np.nan_to_num(self._padded(answer))
        self.value = float(answer.objective[0]) if found else np.inf
        costs, earned = (
            float(self.problem.rules.phi @ (self.weights != self._rest)),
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
            low, high = (np.where(weights != 0, side, self._rest) for side in (-np.inf, np.inf))
            self.solve_within(low, high, True)
        draft = self.solver.draft(Tasks(FIRST, [weights], np.fmax(self.answer.smooth_bound, -np.inf)), last=FROM_DRAFT)
        if draft.found.value[0] < self._drafted:
            answer, self._drafted = self.solver.answers(FIRST, draft), float(draft.found.value[0])
            if answer.status[0] == Status.UNBOUNDED:
                raise NoMinimum
            if answer.objective[0] < self.value:
                self._read(answer)

    def solve_within(self, low: np.ndarray, high: np.ndarray, decided: bool) -> Convex:
        """`decided` says that every portfolio within this box keeps the cap and the minimum positions."""
        rules, zeros, start = (
            self.problem.rules,
            np.zeros(self.problem.size),
            Tasks.of(FIRST, [np.clip(self.weights, low, high)]),
        )
        cap, least = rules.max_assets and np.int32(NO_CAP), None if rules.min_position is None else zeros
        solver = _holding(self.solver, phi=zeros, low=low, high=high, max_assets=cap, min_position=least)
        answer = solver.solved(start)
        limit = rules.risk_cap if answer.status[0] == Status.NOT_FOUND else None
        if limit is not None and for_variance(solver, 0).solved(start).lower_bound[0] > limit**2:
            answer = solver.no_portfolios(1, Status.INFEASIBLE)
        if answer.status[0] == Status.UNBOUNDED and decided:
            raise NoMinimum
        return Convex(float(answer.lower_bound[0]), self._padded(answer), Status(answer.status[0]))
