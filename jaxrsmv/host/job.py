"""A grid of problems on its way through the stages, each cell at the capacity that it turns out to need."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrsmv.functional.endless import has_no_minimum
from jaxrsmv.functional.solution import Report, Solution, finish
from jaxrsmv.functional.stages import (
    Draft,
    Tuning,
    first_stage,
    needs_weights,
    paper_stage,
    search_stage,
    weights_stage,
)
from jaxrsmv.host.chunks import Column, Columns, Runner, Table, columns
from jaxrsmv.host.layout import by_level
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.options import Options
from jaxrsmv.search.elimination import SMALL_MARKET, eliminate, has_path, no_path
from jaxrsmv.search.point import Found
from jaxrsmv.search.starts import FROM_BEST, FROM_DRAFT, LARGE_PORTFOLIO
from jaxrsmv.search.survey import survey
from jaxrsmv.status import Status, is_alive

# L1MV holds a few dozen assets where the final portfolio holds a handful.
FIRST_COLUMNS = 64
FIRST_SLOTS = 128
# Each capacity is compiled once, so there are few of them.
GROWTH = 4


def capacities(size: int, first: int) -> list[int]:
    steps = [first * GROWTH**power for power in range(12)]
    return [step for step in steps if size > SMALL_MARKET and step < 0.7 * size] + [size]


def _blank_drafts(rules: Columns, cells: int, size: int) -> Draft:
    """The drafts of cells that have not been started."""

    def rows(dtype: type, *shape: int, fill: Any = 0) -> Any:
        return np.full((cells, *shape), fill, dtype) if fill else np.zeros((cells, *shape), dtype)

    count = (0 if rules.rows is None else len(rules.rows.high)) + 2 * (rules.kinks is not None)
    lean, sides = None if rules.kinks is None else rows(np.int8, 2, size), rows(np.int8, count) if count else None
    numbers = rows(float, 1 + count), rows(float, fill=np.inf), Frontier(rows(float), rows(float), rows(float))
    found = Found(rows(float, size), rows(bool, size), lean, sides, *numbers, rows(np.int32, fill=Status.INTERRUPTED))
    return Draft(found, rows(float, fill=-np.inf), rows(bool), rows(float), None, *(rows(np.int32) for _ in range(2)))


class Job:
    """Holds the problem of every cell, and the state that the stages pass on. Threads may each work on their own."""

    def __init__(
        self, problem: Columns, scenario: np.ndarray, method: str, t: float | None, options: Options, *, spread: bool
    ) -> None:
        self.problem, self.scenario, self.method, self.options = problem, scenario, method, options
        self.cells, self.size, self.scenarios = len(scenario), len(problem.rules.real), int(scenario[-1]) + 1
        self.runner, self.single = Runner(options, spread=spread), Runner(options, spread=False)
        numbers = np.float64(options.tolerance), np.int32(options.effort), np.int32(options.seed)
        self.tuning: Columns = Tuning._make((None if t is None else np.float64(t), *numbers))
        self.drafts, self.reports = Table(self.cells), Table(self.cells)
        self.drafts.rows = _blank_drafts(problem.rules, self.cells, self.size)
        self.done = np.zeros(self.cells, bool)
        self.history: Any = None
        self.keep_history = not spread
        self.surveys, self.paths, self._eliminating = Table(self.scenarios), Table(self.scenarios), threading.Lock()
        self.paths.store(np.arange(self.scenarios), jax.tree.map(lambda leaf: leaf[None], no_path(self.size, float)))
        self.survey: Columns = None

    def bytes(self, capacity: int) -> int:
        """About four float64 arrays of assets x slots are alive at once."""
        loadings = None if self.problem.is_dense else self.problem.risk.loadings
        factors = (
            None if loadings is None else (loadings.values if isinstance(loadings, Column) else loadings).shape[-1]
        )
        return 32 * self.size * (capacity if factors is None else factors + 32)

    def _slots(self) -> list[int]:
        return [FIRST_SLOTS] * (0.7 * self.size > FIRST_SLOTS and (self.problem.is_dense or self.size < 2**15)) + [
            self.size
        ]

    def _per_scenario(
        self, function: Callable[..., Any], arguments: Columns, scenarios: np.ndarray, table: Table
    ) -> None:
        runner, each = self.runner if self.scenarios > 1 else self.single, self.cells // self.scenarios

        def store(cells: np.ndarray, values: Any) -> None:
            table.store(cells // each, values)

        runner.run(function, arguments, scenarios * each, store, cell_bytes=self.bytes(self.size))

    def take_survey(self, scenarios: np.ndarray) -> None:
        arguments = self.problem.mean, self.problem.risk, self.problem.omega, self.problem.rules.real
        self.runner.each(
            self.runner.split(scenarios), lambda part: self._per_scenario(survey, arguments, part, self.surveys)
        )
        self.survey = jax.tree.map(lambda stack: Column(stack, self.scenario), self.surveys.rows)

    def _stage(
        self, stage: Callable[..., Any], problem: Columns = None, effort: int | None = None
    ) -> tuple[Columns, dict[str, Any]]:
        """A stage's arguments, and its static ones."""
        problem, drafts = problem or self.problem, columns(self.drafts.rows)
        tuning = self.tuning if effort is None else self.tuning._replace(effort=np.int32(effort))
        method, steps = {"method": self.method}, {"steps": self.options.max_iterations}
        if stage is first_stage:
            return (problem, self.survey, tuning), {}
        if stage is paper_stage:
            return (problem, self.survey, tuning, drafts), method | steps
        if stage is search_stage:
            path = columns(self.paths.rows, self.scenario) if has_path(problem) else None
            return (problem, self.survey, path, tuning, drafts), steps | {"resumable": True}
        if stage is weights_stage:
            return (problem, self.survey, drafts), method | steps
        return (problem, self.survey.guards, tuning.t, drafts), method

    def _second_stage(self) -> Callable[..., Any] | None:
        return (
            search_stage
            if self.method == "auto"
            else weights_stage
            if needs_weights(self.method, self.problem.rules)
            else None
        )

    def prepare(self) -> None:
        """Set the stages compiling side by side, the longest first. If that one is there, so are the others."""
        first = [(paper_stage, capacities(self.size, FIRST_COLUMNS)[0])] if self.method != "auto" else []
        for stage, capacity in [*first, (self._second_stage(), self._slots()[0]), (finish, self._slots()[0])]:
            if stage is not None:
                arguments, static = self._stage(stage)
                if self.runner.prepare(stage, arguments, cell_bytes=self.bytes(capacity), capacity=capacity, **static):
                    return

    def _grow(self, stage: Callable[..., Draft], cells: np.ndarray, sizes: list[int], **changes: Any) -> None:
        """Run a stage at the least capacity, and again at larger ones for the cells that ran out of room."""
        (arguments, static), rows = self._stage(stage, **changes), self.drafts.rows

        def store(cells: np.ndarray, draft: Draft) -> None:
            if self.keep_history and draft.history is not None:
                self.history = draft.history
            self.drafts.store(cells, draft._replace(history=None))

        for capacity in sizes:
            fits = (rows.found.free[cells].sum(axis=1) <= capacity) | (capacity == sizes[-1])
            self.runner.run(
                stage, arguments, cells[fits], store, cell_bytes=self.bytes(capacity), capacity=capacity, **static
            )
            cells = cells[~fits | (rows.found.status[cells] == Status.CAPACITY_FULL)]
            if not len(cells):
                return

    def start(self, cells: np.ndarray) -> None:
        """Admit the cells. Then run the paper's method, or find the path from the dense end where that is promising."""
        self.runner.run(first_stage, self._stage(first_stage)[0], cells, self.drafts.store, cell_bytes=self.bytes(1))
        if self.method != "auto":
            return self._grow(paper_stage, cells, capacities(self.size, FIRST_COLUMNS))
        scenarios = np.unique(self.scenario[cells[self.drafts.rows.promising[cells] & has_path(self.problem)]])
        if len(scenarios):
            with self._eliminating:
                missing = scenarios[np.isnan(self.paths.rows.frontiers.variance[scenarios, 0])]
                guard = jax.tree.map(lambda stack: by_level(stack, self.scenario), self.surveys.rows.guards.risk)
                arguments = self.problem.mean, self.problem.risk, self.problem.rules.real, guard
                self._per_scenario(eliminate, arguments, missing, self.paths)

    def search(self, cells: np.ndarray, **changes: Any) -> None:
        """Improve the drafts of these cells. A `problem` or an `effort` replaces the job's own for this call."""
        if stage := self._second_stage():
            self._grow(stage, cells[is_alive(self.drafts.rows.found.status[cells])], self._slots(), **changes)

    def restart(
        self, cells: np.ndarray, weights: np.ndarray, free: np.ndarray, legs: tuple[int, int] = (FROM_DRAFT, FROM_DRAFT)
    ) -> None:
        """Make the next search in these cells start from the given portfolios, and run only these legs."""
        rows = self.drafts.rows
        rows.found.weights[cells], rows.found.free[cells] = weights, free
        rows.found.value[cells], rows.found.status[cells] = np.inf, Status.CONVERGED
        rows.next_leg[cells], rows.last_leg[cells] = legs

    def adopt(self, cells: np.ndarray, weights: np.ndarray, free: np.ndarray, **changes: Any) -> np.ndarray:
        """Search from portfolios found elsewhere. Returns the cells that gained by it; the others keep their own."""
        before = self.drafts.take(cells)
        self.restart(cells, weights, free, (FROM_BEST if self.options.effort and not changes else FROM_DRAFT,) * 2)
        self.search(cells, **changes)
        worse = ~(self.drafts.rows.found.value[cells] < before.found.value)
        self.drafts.store(cells[worse], jax.tree.map(lambda field: field[worse], before))
        self.finish(cells[~worse])
        return cells[~worse]

    def solve(self, cells: np.ndarray, starts: np.ndarray | None = None) -> None:
        """Take cells through all stages. Those with finite `starts` search from there, and skip the paper's method."""
        warm = (
            np.zeros(len(cells), bool) if starts is None or self.method != "auto" else np.isfinite(starts).all(axis=1)
        )
        self.start(cells)
        if starts is not None and (warm := warm & is_alive(self.drafts.rows.found.status[cells])).any():
            self.restart(cells[warm], starts[warm], np.zeros_like(starts[warm], bool), (FROM_BEST, FROM_BEST))
            # The rivals of a small portfolio may share none of its assets, so it gets the next start too.
            self.drafts.rows.next_leg[cells[warm]] -= 2 * (np.count_nonzero(starts[warm], axis=1) < LARGE_PORTFOLIO)
        self.search(cells)
        if (lost := cells[warm & (self.drafts.rows.found.status[cells] == Status.NOT_FOUND)]).size:
            self.solve(lost)
        self.finish(cells)
        self.done[cells] = True

    def _at_capacity(
        self, stage: Callable[..., Any], cells: np.ndarray, store: Callable[[np.ndarray, Any], None]
    ) -> None:
        (arguments, static), sizes = self._stage(stage), np.array(self._slots())
        needed = sizes[np.searchsorted(sizes, self.drafts.rows.found.free[cells].sum(axis=1)).clip(max=len(sizes) - 1)]
        for capacity in np.unique(needed).tolist():
            part, cost = cells[needed == capacity], self.bytes(capacity)
            self.runner.run(stage, arguments, part, store, cell_bytes=cost, capacity=capacity, **static)

    def finish(self, cells: np.ndarray) -> None:
        """Polish and certify. Where no finite bound comes of it, look for proof that there is no minimum."""
        found = self.drafts.rows.found

        def store(cells: np.ndarray, report: Report) -> None:
            solution: Solution = report.solution._replace(trades=None)  # type: ignore[arg-type]
            self.reports.store(cells, report._replace(solution=solution))

        def condemn(cells: np.ndarray, endless: np.ndarray) -> None:
            found.status[cells[endless]] = Status.UNBOUNDED

        self._at_capacity(finish, cells, store)
        if len(cells):
            open_ended = cells[
                np.isneginf(self.reports.rows.solution.lower_bound[cells]) & is_alive(found.status[cells])
            ]
            arguments = self.problem, self.survey.guards, columns(found)
            self.runner.run(has_no_minimum, arguments, open_ended, condemn, cell_bytes=self.bytes(self.size))
            self._at_capacity(finish, open_ended[found.status[open_ended] == Status.UNBOUNDED], store)
