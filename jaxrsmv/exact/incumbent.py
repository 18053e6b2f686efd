"""A cell of a job, as the incumbent of a tree."""

from typing import Any

import jax
import numpy as np

from jaxrsmv.exact.tree import Convex
from jaxrsmv.host.chunks import Column, one_cell
from jaxrsmv.host.job import Job
from jaxrsmv.model.rules import NO_CAP
from jaxrsmv.status import Status

# A portfolio is optimal if none can beat it by this share of its objective's terms, beside rounding.
OPTIMALITY = 1e-9


class NoMinimum(Exception):
    """Some portfolio within the limits is proven to fall for ever."""


class Cell:
    def __init__(self, job: Job, cell: int) -> None:
        self.job, self.cell, self.gap = job, cell, job.options.gap or 0
        self.problem: Any = one_cell(job.problem, cell)
        self._convex: Job | None = None
        problem, real = self.problem, self.problem.rules.real
        lost = not np.isfinite(job.reports.rows.solution.objective[cell])
        variance = np.quantile(np.asarray(problem.risk.diagonal())[real], 0.5, method="lower") if lost else 0
        earned = np.quantile(np.abs(np.asarray(problem.mean)[real]), 0.5, method="lower")
        self._typical = float(problem.kappa * variance + np.sqrt(problem.epsilon * variance) + earned)
        self._read()

    def _read(self) -> None:
        report, problem = jax.tree.map(lambda field: field[self.cell], self.job.reports.rows), self.problem
        solution, rules = report.solution, problem.rules
        found = solution.status in (Status.CONVERGED, Status.INACCURATE) and np.isfinite(solution.objective)
        self.value, self.weights = float(solution.objective) if found else np.inf, np.nan_to_num(solution.weights)
        costs = float(rules.phi @ (self.weights != (0 if rules.holdings is None else rules.holdings)))
        earned, size = (
            abs(float(np.asarray(problem.mean) @ self.weights)),
            max(abs(self.value), costs) if found else 0.0,
        )
        self.size, self.noise = size, float(report.noise) + OPTIMALITY * (size + earned) if found else 0.0
        self.scale = max(size + earned, 1e6 * self.noise, self._typical * (1e-3 if found else 1)) or 1.0

    @property
    def cutoff(self) -> float:
        # Rounding in the last digit must not leave a gap just above the one that was asked for.
        return self.value - max(self.noise, self.gap * self.size * (1 - 1e-6))

    def offer(self, weights: np.ndarray, *, alone: bool = False) -> None:
        """With `alone` the weights' own assets are solved, and no others tried."""
        rest = 0 if self.problem.rules.holdings is None else self.problem.rules.holdings
        free = (weights != 0) & (weights != rest)
        if alone:
            self.solve_within(np.where(weights != 0, -np.inf, rest), np.where(weights != 0, np.inf, rest), True)
        self.job.adopt(np.array([self.cell]), weights[None], free[None], effort=0)
        if self.job.drafts.rows.found.status[self.cell] == Status.UNBOUNDED:
            raise NoMinimum
        self._read()

    def solve_within(self, low: np.ndarray, high: np.ndarray, decided: bool) -> Convex:
        """`decided` says that every portfolio within this box keeps the cap and the minimum positions."""
        job, first = self.job, np.zeros(1, int)

        def alone(leaf: Any) -> Any:
            return Column(leaf.take([self.cell]), first) if isinstance(leaf, Column) else leaf

        # The limits are loosened and not left out, so that the job's own programs serve.
        problem = jax.tree.map(alone, job.problem)
        rules = problem.rules._replace(phi=Column(np.zeros((1, job.size)), first), low=low, high=high)
        rules = rules._replace(max_assets=rules.max_assets and Column(np.full(1, NO_CAP, np.int32), first))
        problem = problem._replace(
            rules=rules._replace(min_position=None if rules.min_position is None else np.zeros(job.size))
        )
        if self._convex is None:
            self._convex = Job(problem, first, "auto", None, job.options, spread=False)
            self._convex.survey = jax.tree.map(alone, job.survey)
        self._convex.problem = problem
        self._convex.solve(first, np.clip(self.weights, low, high)[None])
        solution = self._convex.reports.rows.solution
        if solution.status[0] == Status.UNBOUNDED and decided:
            raise NoMinimum
        return Convex(float(solution.lower_bound[0]), solution.weights[0].copy(), Status(solution.status[0]))
