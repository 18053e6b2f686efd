"""Solve cells of a grid from given starts: in parts that run side by side, and that a checkpoint remembers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxrsmv.engine.compose import Result, drafted, finished
from jaxrsmv.engine.finish import finish
from jaxrsmv.engine.stages import Draft, Start, own_stage, paper_stage, search_stage
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.segments import INDEX
from jaxrsmv.options import Options
from jaxrsmv.runtime.answers import Answers, Piece, Widths
from jaxrsmv.runtime.batch import with_rows
from jaxrsmv.runtime.cells import Cells
from jaxrsmv.runtime.journal import Journal
from jaxrsmv.search.point import Found
from jaxrsmv.search.starts import FROM_BEST, FROM_DRAFT, LARGE_PORTFOLIO, RELAXATION, last_restart
from jaxrsmv.status import Status


@dataclass(frozen=True)
class Tasks:
    """Some cells, each with the weights that it starts from, or None to start afresh, and a smooth bound."""

    cells: np.ndarray
    weights: Sequence[np.ndarray | None]
    bounds: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, weights: Sequence[np.ndarray | None] | None = None) -> "Tasks":
        return cls(cells, weights or [None] * len(cells), np.full(len(cells), -np.inf))

    @classmethod
    def in_turn(cls, tasks: Sequence["Tasks"], offsets: Sequence[int]) -> "Tasks":
        """Those of several grids, whose cells are counted from these numbers on."""
        cells = np.concatenate([each.cells + offset for each, offset in zip(tasks, offsets, strict=True)])
        weights = [given for each in tasks for given in each.weights]
        return cls(cells, weights, np.concatenate([each.bounds for each in tasks]))

    def take(self, places: np.ndarray | slice) -> "Tasks":
        weights = self.weights[places] if isinstance(places, slice) else [self.weights[at] for at in places]
        return Tasks(self.cells[places], weights, self.bounds[places])

    def stacked(self, size: int) -> np.ndarray:
        weights = np.zeros((len(self.cells), size))
        for row, given in zip(weights, self.weights, strict=True):
            if given is not None:
                row[: len(given)] = given
        return weights


def _draft_at(problem: Problem, tasks: Tasks) -> Draft:
    """Drafts that hold the tasks' weights and bounds, and nothing else."""
    count, table, weights = len(tasks.cells), problem.table, tasks.stacked(problem.size)
    number, whole, rows = np.zeros(count), np.zeros(count, np.int32), table.row_count
    point = weights, weights != (0 if table.holdings is None else table.holdings), np.zeros(weights.shape, INDEX)
    prices = np.zeros((count, rows), np.int8) if rows else None, np.zeros((count, 1 + rows))
    risk_price = None if problem.risk_cap is None else number
    found = Found._make((*point, *prices, number, Frontier._make([number] * 3), whole, risk_price))
    return Draft._make((found, tasks.bounds, number > 0, number, None, whole, whole))


@dataclass(frozen=True)
class Solver:
    cells: Cells
    method: str
    options: Options
    widths: Widths
    journal: Journal | None
    chapter: str = ""  # tells its steps in the journal from those of other batches and parts

    @property
    def problem(self) -> Problem:
        """The first cell's."""
        return self.cells.example.problem

    @property
    def _model(self) -> str:
        """In float64 all methods but L1MV finish alike, and so share a program."""
        return "l1mv" if self.method == "l1mv" else "auto"

    def fitted(self, count: int) -> "Solver":
        return replace(self, cells=replace(self.cells, runner=self.cells.runner.fitted(count)))

    def for_part(self, cells: slice, widths: Widths) -> "Solver":
        """For the cells of one grid, which it counts from 0."""
        own = self.cells.take(np.arange(cells.start, cells.stop))
        own = replace(own, example=own.example._replace(problem=own.problem.one(0)))
        return replace(self, cells=own, widths=widths, chapter=f"{self.chapter}{cells.start} ")

    def prepare(self) -> None:
        """Set the programs compiling side by side, the longest first. If that one is there, so are the others."""
        first, steps = np.zeros(1, int), self.options.max_iterations
        cells, draft = self.cells.take(first), _draft_at(self.problem, Tasks.of(first))
        if self.method == "auto":
            there = cells.with_path(draft.promising).prepare(search_stage, draft, steps=steps)
        else:
            there = cells.prepare(paper_stage, draft, method=self.method, steps=steps)
        if not there:
            cells.prepare(finish, draft, method=self._model)

    def no_portfolios(self, count: int, status: Status) -> Answers:
        return Answers.none(count, status, self.widths)

    def draft(self, tasks: Tasks, *, last: int | None = None) -> Draft:
        """`last` is the restart to stop at. By default a search from given weights makes one cycle fewer."""
        cold, weights = np.array([given is None for given in tasks.weights]), tasks.stacked(self.problem.size)
        usual = last_restart(self.options.effort)
        ends = np.where(cold, usual, usual - 1) if last is None else np.full(len(cold), last)
        # The rivals of a small portfolio may share none of its assets, so it gets the descents too.
        begins = np.where(np.count_nonzero(weights, axis=1) < LARGE_PORTFOLIO, FROM_DRAFT, np.minimum(ends, FROM_BEST))
        restarts = np.where(cold, RELAXATION, begins).astype(np.int32), ends.astype(np.int32)
        start = Start._make((weights, *restarts, tasks.bounds))
        return drafted(self.cells.take(tasks.cells), start, self.method, self.options.max_iterations)

    def on_own_assets(self, tasks: Tasks) -> Draft:
        draft = _draft_at(self.problem, tasks)
        return self.cells.take(tasks.cells).with_room(own_stage, draft, steps=self.options.max_iterations)

    def answers(self, cells: np.ndarray, draft: Draft) -> Answers:
        return Answers.of(finished(self.cells.take(cells), draft, self._model), self.widths)

    def solved(self, tasks: Tasks, *, last: int | None = None) -> Answers:
        """A start that leads to no portfolio is given up for a fresh one."""
        draft, warm = self.draft(tasks, last=last), np.array([given is not None for given in tasks.weights])
        if len(lost := np.flatnonzero(warm & (draft.found.status == Status.NOT_FOUND))):
            draft = with_rows(draft, lost, self.draft(Tasks.of(tasks.cells[lost])))
        return self.answers(tasks.cells, draft)

    def side_by_side(self, tasks: Tasks, work: Callable[["Solver", Tasks], Result]) -> Iterator[tuple[slice, Result]]:
        """For work that needs no search."""
        solver = self.fitted(len(tasks.cells))
        return solver.cells.runner.each(len(tasks.cells), lambda part: work(solver, tasks.take(part)), even=True)

    def solve(self, tasks: Tasks, step: str) -> Iterator[Piece]:
        """Each part as it is done. `step` names this call in the checkpoint, and what is there is not solved again."""
        solver, recalled = self.fitted(len(tasks.cells)), [np.zeros(0, int)]
        for cells, answers in self.recalled(step):
            recalled.append(cells)
            yield cells, answers
        tasks = tasks.take(np.flatnonzero(~np.isin(tasks.cells, np.concatenate(recalled))))
        for part, answers in solver.cells.runner.each(len(tasks.cells), lambda at: solver.solved(tasks.take(at))):
            self.record(step, tasks.cells[part], answers)
            yield tasks.cells[part], answers

    def record(self, step: str, cells: np.ndarray, answers: Answers) -> None:
        if self.journal is not None:
            self.journal[f"{self.chapter}{step}: {cells[0]}"] = [cells, *answers]

    def recalled(self, step: str) -> Iterator[Piece]:
        for key in [] if self.journal is None else self.journal.keys():
            if self.journal is not None and key.startswith(f"{self.chapter}{step}: "):
                cells, *fields = self.journal[key]
                yield cells, Answers._make(fields)
