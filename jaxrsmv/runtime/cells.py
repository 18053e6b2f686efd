"""The host's way of running stages: over some cells of a grid, each at the capacity that it turns out to need."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from threading import Lock

import numpy as np
from jax import Array

from jaxrsmv.engine.compose import Result
from jaxrsmv.engine.finish import finish
from jaxrsmv.engine.stages import Case, Draft, paper_stage, search_stage
from jaxrsmv.model.problem import Problem
from jaxrsmv.runtime.batch import Batch, joined, rows_of, with_rows
from jaxrsmv.runtime.runner import Runner
from jaxrsmv.search.elimination import Path, eliminate, has_path, no_path
from jaxrsmv.search.rooms import SMALL_MARKET, USUAL_ROOM
from jaxrsmv.search.survey import Survey
from jaxrsmv.status import Status

# Each capacity is compiled, so there are few of them. L1MV holds dozens of assets where the answer holds a handful.
PAPER_COLUMNS = [64 * 4**power for power in range(8)]
# A factor model of this size is mostly for portfolios of thousands, and compiles only the room for all.
VAST_MARKET = 2**15


def cell_bytes(problem: Problem, capacity: int) -> int:
    """About four float64 arrays of assets x slots are alive at once."""
    return 32 * problem.size * (capacity if problem.is_dense else problem.risk[0].shape[1] + 32)


def _path(problem: Problem, survey: Survey) -> Path:
    return eliminate(problem.mean, problem.risk, problem.table.real, survey.guards.risk)


@dataclass(frozen=True)
class Cells:
    """A `Run` whose values are NumPy arrays with a row for each cell."""

    example: Case
    problem: Batch[Problem]
    survey: Batch[Survey]
    scenario: np.ndarray
    runner: Runner
    least_room: int  # a cap on names says how large a portfolio is meant to be, and less room would compile in vain
    path: Batch[Path] | None = None
    # Each scenario's path is found when a cell first wants it.
    _paths: dict[int, Path] = field(default_factory=dict)
    _finding: Lock = field(default_factory=Lock)

    def take(self, cells: np.ndarray) -> "Cells":
        problem, survey, path = self.problem.take(cells), self.survey.take(cells), self.path and self.path.take(cells)
        return replace(self, problem=problem, survey=survey, scenario=self.scenario[cells], path=path)

    def _arguments(self, value: object) -> Batch[tuple]:
        cell = Case._make((self.problem, self.survey, self.example.tuning, self.path))
        return Batch.of((cell, Batch.stacked(value, np.arange(len(self.scenario)))))

    def each(self, stage: Callable[..., Result], start: object, room: int = 1, **static: Hashable) -> Result:
        cost = cell_bytes(self.example.problem, room)
        return self.runner.map(stage, self._arguments(start), len(self.scenario), cost, **static)

    def _rooms(self, stage: Callable[..., object], static: dict[str, Hashable]) -> dict[int, dict[str, Hashable]]:
        """The stage's capacities, each with all its static arguments."""
        problem, size = self.example.problem, self.example.problem.size
        modest = PAPER_COLUMNS if stage is paper_stage else [USUAL_ROOM] * (problem.is_dense or size < VAST_MARKET)
        least = self.least_room if stage is search_stage or stage is finish else 0
        rooms = [room for room in modest if size > SMALL_MARKET and least <= room < 0.7 * size] + [size]
        static = static | {"resumable": True} if stage is search_stage else static
        return {room: static | {"capacity": room} for room in rooms}

    def prepare(self, stage: Callable[..., object], like: Draft, **static: Hashable) -> bool:
        """Set the program compiling that `with_room` needs first. Returns whether it is there already."""
        room, static = next(iter(self._rooms(stage, static).items()))
        return self.runner.bind(stage, self._arguments(like), cell_bytes(self.example.problem, room), **static)[
            0
        ].done()

    def with_room(self, stage: Callable[..., Result], draft: Draft, **static: Hashable) -> Result:
        """At the least capacity that a draft fits in, and again at a larger one where that ran out."""
        waiting, size, places, results = np.ones(len(self.scenario), bool), self.example.problem.size, [], []
        for room, own in self._rooms(stage, static).items():
            if not len(cells := np.flatnonzero(waiting & (draft.found.free.sum(axis=1) <= room))):
                continue
            result, done = self.take(cells).each(stage, rows_of(draft, cells), room, **own), np.ones(len(cells), bool)
            if isinstance(result, Draft) and room < size:
                done = np.asarray(result.found.status != Status.CAPACITY_FULL)
                if stage is search_stage and not done.all():  # it goes on from the restart at which it stopped
                    draft = with_rows(draft, cells, Draft(*result))
            waiting[cells[done]] = False
            places.append(cells[done])
            results.append(result if done.all() else rows_of(result, done))
        return results[0] if len(results) == 1 else rows_of(joined(results), np.argsort(np.concatenate(places)))

    def with_path(self, wanted: Array) -> "Cells":
        problem, known = self.example.problem, self._paths
        if not has_path(problem):
            return self
        scenarios, first, index = np.unique(self.scenario, return_index=True, return_inverse=True)
        if needed := set(self.scenario[np.asarray(wanted)].tolist()):
            with self._finding:
                if missing := sorted(needed - known.keys()):
                    part, runner = self.take(first[np.isin(scenarios, missing)]), self.runner.by_market(len(missing))
                    cost = cell_bytes(problem, problem.size)
                    found = runner.map(_path, Batch.of((part.problem, part.survey)), len(missing), cost)
                    known.update({at: rows_of(found, slice(row, row + 1)) for row, at in enumerate(missing)})
        blank = rows_of(no_path(problem.size, float), np.newaxis)
        return replace(
            self, path=Batch.stacked(joined(known[at] if at in needed else blank for at in scenarios), index)
        )

    def where(self, wanted: Array, stage: Callable[[Case, Draft], Draft], draft: Draft) -> Draft:
        if not len(cells := np.flatnonzero(wanted)):
            return draft
        return with_rows(draft, cells, self.take(cells).each(stage, rows_of(draft, cells), self.example.problem.size))
