"""The order of the stages. The pure layer and the host both take a cell through it, each with a `Run` of its own."""

from collections.abc import Callable, Hashable
from math import inf
from typing import Protocol, TypeVar

from jax import Array

from jaxrsmv.engine.endless import endless_stage
from jaxrsmv.engine.finish import Finished, finish
from jaxrsmv.engine.stages import Case, Draft, Start, first_stage, paper_stage, search_stage, weights_stage
from jaxrsmv.status import Status, is_alive

Result = TypeVar("Result")


class Run(Protocol):
    """Calls `stage(cell, value)` for its cell, or for many, whose values are then stacked along a first axis."""

    @property
    def example(self) -> Case:
        """For what all its cells have in common: which limits there are."""

    def each(self, stage: Callable[..., Result], start: Start | None) -> Result: ...

    def with_room(self, stage: Callable[..., Result], draft: Draft, **static: Hashable) -> Result:
        """For a stage that takes a `capacity`."""

    def with_path(self, wanted: Array) -> "Run":
        """The same cells, with the path from the dense end where that is wanted."""

    def where(self, wanted: Array, stage: Callable[[Case, Draft], Draft], draft: Draft) -> Draft:
        """For a stage that is seldom wanted, and factorises the whole market."""


def drafted(run: Run, start: Start | None, method: str, steps: int) -> Draft:
    draft = run.each(first_stage, start)
    if method == "auto":
        return run.with_path(draft.promising).with_room(search_stage, draft, steps=steps)
    draft = run.with_room(paper_stage, draft, method=method, steps=steps)
    # L1MV's own answer is exact, unless rows hold it, which its loop meets only to a tolerance.
    if method == "l1mv" and not run.example.problem.table.bends:
        return draft
    solved = run.with_room(weights_stage, draft._replace(history=None), l1mv=method == "l1mv", steps=steps)
    return solved._replace(history=draft.history)


def finished(run: Run, draft: Draft, method: str) -> Finished:
    """Where nothing bounds the objective, look for proof that it has no minimum. Then polish and certify."""
    status = draft.found.status
    suspect = is_alive(status) & (status != Status.NOT_FOUND) & (draft.bound == -inf)
    report = run.with_room(finish, run.where(suspect, endless_stage, draft._replace(history=None)), method=method)
    return report._replace(solution=report.solution._replace(history=draft.history))
