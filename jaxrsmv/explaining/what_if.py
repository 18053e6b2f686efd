"""Solves near one that is done. Each swaps some values of its problem, so the same programs serve."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.arguments.cells import Part, with_mandate
from jaxrsmv.calls.pipeline import Call, solver_of
from jaxrsmv.calls.sheet import Sheet
from jaxrsmv.compiling import xla
from jaxrsmv.compiling.tables import Shape
from jaxrsmv.errors import InputError
from jaxrsmv.explaining.appraisal import ONLY, appraise, return_floors
from jaxrsmv.methods import PAPER_METHODS
from jaxrsmv.model.mandate import Mandate, Stated
from jaxrsmv.model.problem import Problem
from jaxrsmv.proving.failures import impossible_caps, inquiries
from jaxrsmv.runtime.admission import surveyed
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.runtime.batch import Batch, changed
from jaxrsmv.runtime.layout import Frame, lay_out_grid, typical_padding
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.search.rooms import SMALL_MARKET
from jaxrsmv.search.starts import last_restart
from jaxrsmv.sharpe.ratios import Ratios
from jaxrsmv.sharpe.rounds import LEAST_GAIN, MAX_ROUNDS, aversions, with_aversions
from jaxrsmv.status import Status
from jaxrsmv.terms.keywords import Bounds
from jaxrsmv.terms.parts import Range


class Question(NamedTuple):
    """The solve's problem, but with another mean, another mandate, or without an asset."""

    start: np.ndarray
    mean: np.ndarray | None = None
    mandate: Mandate | None = None
    barred: int | None = None


def _barring(mandate: Mandate, asset: int) -> Mandate:
    reach = np.where(np.arange(mandate.scope.size) == asset, 0, np.inf)
    return replace(mandate, stated=(*mandate.stated, Stated(Bounds(-reach, reach), [Range(None, -reach, reach)])))


def _for_mean(mandate: Mandate, mean: np.ndarray, floors: Sequence[object]) -> Mandate:
    def restated(part: Any) -> Any:
        return part._replace(coefficients=mean[None, None]) if any(part is floor for floor in floors) else part

    return replace(mandate, stated=tuple(Stated(term, list(map(restated, parts))) for term, parts in mandate.stated))


class WhatIf:
    """`tick` is told how many more solves are asked for, and how many more are done."""

    def __init__(self, call: Call, sheet: Sheet, tick: Callable[[int, int], object]) -> None:
        self.part, self.tick, self._lean = sheet.part, tick, call.method in PAPER_METHODS
        with xla.settings():
            solver = solver_of(call, sheet)
        self._frame, size = Frame.of([self.part], self._lean), solver.widths.assets
        self.solver = replace(solver, widths=solver.widths._replace(slopes=size * solver.problem.table.bounded))
        # In a small market the search can afford all its restarts, and then hardly depends on its start.
        self._last = last_restart(call.options.effort) if solver.problem.size <= SMALL_MARKET else None

    def _part(self, question: Question) -> Part:
        (market, grid), mandate = self.part, question.mandate
        if question.barred is not None:
            mandate = _barring(grid.mandate, question.barred)
        if question.mean is not None:
            market = replace(market, mean=question.mean[None])
            mandate = _for_mean(grid.mandate, question.mean, floors) if (floors := return_floors(grid)) else None
        return Part(market, grid if mandate is None else with_mandate(grid, mandate, paper=self._lean))

    def _solver(self, part: Part, barred: int | None) -> Solver:
        cells, frame, changes = self.solver.cells, self._frame, dict[str, Any]()
        if part.grid is not self.part.grid:
            needed = Shape.of(part.grid.tables.of(0))._replace(bounded=False)
            changes = lay_out_grid(part.grid, frame._replace(shape=frame.shape.covering(needed)))
        if is_dropped := barred is not None and not frame.shape.bounded:
            # A program without bounds bars an asset as it does those that pad the market.
            table, others = changes["table"], np.arange(frame.size) != barred
            holdings = jax.tree.map(
                lambda leaf: changed(leaf, lambda values: np.where(others, values, 0)), table.holdings
            )
            changes["table"] = table._replace(real=table.real & others, holdings=holdings)
        if part.market is not self.part.market:
            changes["mean"] = frame.by_scenario(typical_padding(part.market.mean, frame.size), ONLY)
        problem = Batch[Problem].of(cells.problem.parts()._replace(**changes))
        cells = replace(cells, problem=problem, example=cells.example._replace(problem=problem.one(0)))
        if is_dropped or "mean" in changes:
            cells = surveyed(replace(cells, _paths={}), self.solver.widths.assets)[0]
        return replace(self.solver, cells=cells)

    def _searched(self, solver: Solver, part: Part, start: np.ndarray, *, insist: bool) -> Answers:
        """With `insist`, a search that finds no portfolio is followed by an inquiry into whether there is one."""
        answers = solver.solved(Tasks.of(ONLY, [start]), last=self._last)
        if not insist or answers.status[0] not in (Status.INFEASIBLE, Status.NOT_FOUND):
            return answers
        pieces, _ = inquiries(solver, *part, np.ones(1, bool), answers, prove=False)
        return next((piece for cells, piece in pieces if len(cells)), answers)

    def _best_ratio(self, solver: Solver, part: Part, start: np.ndarray, *, insist: bool) -> Answers:
        """Dinkelbach's rounds from the start's own ratio, which is too high if the start breaks a limit."""
        ratios, best, level = Ratios(*part), None, np.fmax(-appraise(part, start).objective, 0)
        for _ in range(MAX_ROUNDS):
            own = with_aversions(solver, aversions(ratios, np.array([level])))
            answers = self._searched(own, part, start, insist=insist)
            ratio = ratios.of(ONLY, answers)[0]
            if best is not None and not ratio > level * (1 + LEAST_GAIN):
                return answers if ratio >= level * (1 - LEAST_GAIN) else best
            if not np.isfinite(ratio):
                return answers
            best, level, start = answers, max(ratio, 0), answers.weights[0]
        return answers

    def _answer(self, question: Question) -> Answers:
        part, insist = self._part(question), question.barred is not None
        try:
            if insist:
                impossible_caps(*part)
            search = self._best_ratio if part.grid.goal == "sharpe" else self._searched
            return search(self._solver(part, question.barred), part, question.start, insist=insist)
        except InputError as error:
            return self.solver.no_portfolios(1, error._status)

    def on_own_assets(self, weights: np.ndarray) -> Answers:
        """For a portfolio that the method does not keep, as the paper's take no start."""
        with xla.settings():
            return self.solver.answers(ONLY, self.solver.on_own_assets(Tasks.of(ONLY, [weights])))

    def answers(self, questions: Sequence[Question]) -> list[Answers]:
        """One batch. Under the Sharpe goal each is the answer to its last round."""
        found: dict[int, list[Answers]] = {}
        self.tick(len(questions), 0)
        batch = self.solver.cells.runner.each(len(questions), lambda at: list(map(self._answer, questions[at])))
        for at, answers in batch:
            found[at.start] = answers
            self.tick(0, len(answers))
        return [answers for start in sorted(found) for answers in found[start]]
