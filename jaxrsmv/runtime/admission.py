"""From a batch of problems to cells that can be solved, by way of a survey of each scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid, Part
from jaxrsmv.arguments.diagnosis import correlation_error
from jaxrsmv.compiling import programs
from jaxrsmv.engine.market import sound_market
from jaxrsmv.engine.stages import Case, Tuning
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Guard, Guards, Problem
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.options import Options
from jaxrsmv.runtime.batch import Batch, Column, joined
from jaxrsmv.runtime.cells import Cells, cell_bytes
from jaxrsmv.runtime.layout import scenarios
from jaxrsmv.runtime.runner import Runner
from jaxrsmv.search.survey import Line, Survey, survey


def _least_room(grid: Grid) -> int:
    """The tightest cap on all assets that every cell has; 0 if there is none."""
    counts = grid.tables.distinct[0].counts
    if counts is None:
        return 0
    caps = np.atleast_2d(counts.high)[:, np.all(counts.coefficients == 1, axis=1)]
    return int(np.nan_to_num(caps.min(initial=np.inf), posinf=0))


def unsurveyed(
    problem: Batch[Problem], parts: Sequence[Part], t: float | None, options: Options, runner: Runner
) -> Cells:
    """The shapes of its blank survey let programs compile while the true one is taken."""
    first, number, flag, scenario = problem.one(0), np.zeros(1), np.zeros(1, bool), scenarios(parts)
    assets, frontier = np.zeros((1, first.size)), Frontier._make([number] * 3)
    guard, line = Guard._make((assets, number, number)), Line._make((flag, frontier, frontier))
    blank = Batch.stacked(Survey._make((flag, flag, Guards(guard, guard), line, line, assets)), 0 * scenario)
    numbers = np.float64(options.tolerance), np.int32(options.effort), np.int32(options.seed)
    tuning = Tuning._make((None if t is None else np.float64(t), *numbers))
    least_room = min(_least_room(part.grid) for part in parts)
    return Cells(Case(first, blank.one(0), tuning), problem, blank, scenario, runner, least_room)


def _survey(cells: Cells, problem: Batch[Problem]) -> Survey:
    """With a row for each scenario."""
    firsts, whole = np.unique(cells.scenario, return_index=True)[1], problem.parts()
    market = Batch[tuple].of((whole.mean, whole.risk, whole.omega, whole.table.real))
    runner, cost = cells.runner.by_market(len(firsts)), cell_bytes(cells.example.problem, cells.example.problem.size)
    parts = runner.each(len(firsts), lambda at: runner.map(survey, market.take(firsts[at]), len(firsts[at]), cost))
    return joined(rows for _, rows in sorted(parts, key=lambda part: part[0].start))


def _mended(problem: Batch[Problem], unsound: np.ndarray, size: int) -> Batch[Problem]:
    """With the negative eigenvalues taken out that the digits of these cells' matrices explain."""
    whole, none = problem.parts(), np.zeros(unsound.max() + 1, int)
    dense: dict[str, Any] = {
        name: risk.matrix for name in ("risk", "omega") if isinstance(risk := getattr(whole, name), DenseRisk)
    }
    columns = {
        name: Column(np.array(leaf.values), leaf.index)
        if isinstance(leaf, Column)
        else Column(np.array(leaf)[None], none)
        for name, leaf in dense.items()
    }
    cells = {tuple(column.index[cell] for column in columns.values()): cell for cell in unsound.tolist()}
    for cell in cells.values():
        matrices = {name: column.values[column.index[cell], :size, :size] for name, column in columns.items()}
        if not matrices or not all(np.isfinite(matrix).all() for matrix in matrices.values()):
            continue
        own = problem.one(cell)
        errors = np.array(
            [correlation_error(matrices[name]) if name in matrices else 0.0 for name in ("risk", "omega")]
        )
        arguments = own.mean, (own.risk, own.omega), own.table.real, errors
        found = programs.call(sound_market, *arguments, bounded=own.table.bounded)
        for name, risk in zip(("risk", "omega"), found.risks, strict=True):
            if name in matrices and not found.replaced:
                matrices[name][:] = risk.matrix[:size, :size]
    mended: dict[str, Any] = {
        name: DenseRisk._make((column if isinstance(dense[name], Column) else jax.device_put(column.values[0]),))
        for name, column in columns.items()
    }
    return Batch.of(whole._replace(**mended))


def surveyed(cells: Cells, size: int) -> tuple[Cells, np.ndarray]:
    """The cells with their surveys, and whether each one's scenario is valid. `size` is without the padding."""
    problem = cells.problem
    if not (surveys := _survey(cells, problem)).sound.all():
        problem = _mended(problem, np.flatnonzero(~surveys.sound[cells.scenario]), size)
        surveys = _survey(cells, problem)
    survey = Batch.stacked(surveys, cells.scenario)
    return replace(cells, problem=problem, survey=survey), np.asarray(surveys.valid)[cells.scenario]
