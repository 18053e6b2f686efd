"""From a market and a grid to a solver, by way of a survey of each scenario."""

from dataclasses import replace

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.diagnosis import correlation_error, explain
from jaxrsmv.arguments.moments import Market
from jaxrsmv.compiling import programs
from jaxrsmv.engine.market import sound_market
from jaxrsmv.engine.stages import Case, Tuning
from jaxrsmv.errors import InputError
from jaxrsmv.methods import PAPER_METHODS
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Guard, Guards, Problem
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.options import Options
from jaxrsmv.runtime.batch import Batch, joined
from jaxrsmv.runtime.cells import Cells, cell_bytes
from jaxrsmv.runtime.layout import lay_out
from jaxrsmv.runtime.runner import Runner
from jaxrsmv.search.survey import Line, Survey, survey


def _least_room(grid: Grid) -> int:
    """The tightest cap on all assets that every cell has; 0 if there is none."""
    counts = grid.tables.distinct[0].counts
    if counts is None:
        return 0
    caps = np.atleast_2d(counts.high)[:, np.all(counts.coefficients == 1, axis=1)]
    return int(np.nan_to_num(caps.min(initial=np.inf), posinf=0))


def unsurveyed(market: Market, grid: Grid, method: str, t: float | None, options: Options, runner: Runner) -> Cells:
    """The shapes of its blank survey let programs compile while the true one is taken."""
    problem = lay_out(market, grid, lean=method in PAPER_METHODS)
    first, number, flag = problem.one(0), np.zeros(1), np.zeros(1, bool)
    assets, frontier = np.zeros((1, first.size)), Frontier._make([number] * 3)
    guard, line = Guard._make((assets, number, number)), Line._make((flag, frontier, frontier))
    blank = Batch.stacked(
        Survey._make((flag, flag, Guards(guard, guard), line, line, assets)), np.zeros(grid.cells, int)
    )
    numbers = np.float64(options.tolerance), np.int32(options.effort), np.int32(options.seed)
    tuning = Tuning._make((None if t is None else np.float64(t), *numbers))
    return Cells(Case(first, blank.one(0), tuning), problem, blank, grid.index["scenario"], runner, _least_room(grid))


def _survey(cells: Cells, problem: Batch[Problem]) -> Survey:
    """With a row for each scenario."""
    firsts, whole = np.flatnonzero(np.diff(cells.scenario, prepend=-1)), problem.parts()
    market = Batch[tuple].of((whole.mean, whole.risk, whole.omega, whole.table.real))
    runner, cost = cells.runner.by_market(len(firsts)), cell_bytes(cells.example.problem, cells.example.problem.size)
    parts = runner.each(len(firsts), lambda at: runner.map(survey, market.take(firsts[at]), len(firsts[at]), cost))
    return joined(rows for _, rows in sorted(parts, key=lambda part: part[0].start))


def _mended(market: Market, cells: Cells, unsound: np.ndarray) -> Market:
    """The market with the negative eigenvalues taken out that the digits of these scenarios' matrices explain."""
    size, given = market.assets.size, (market.risk, market.omega)
    stacks = [np.array(risk.matrix) if isinstance(risk, DenseRisk) else np.zeros((1, 0, 0)) for risk in given]
    for scenario in np.unique(unsound % max(map(len, stacks))).tolist():
        matrices = [stack[scenario % len(stack)] for stack in stacks]
        if not all(np.isfinite(matrix).all() for matrix in matrices) or not any(map(len, matrices)):
            continue
        problem = cells.problem.one(int(np.argmax(cells.scenario == scenario)))
        errors = np.array([correlation_error(matrix) if len(matrix) else 0.0 for matrix in matrices])
        arguments = problem.mean, (problem.risk, problem.omega), problem.table.real, errors
        found = programs.call(sound_market, *arguments, bounded=problem.table.bounded)
        for matrix, risk in zip(matrices, found.risks, strict=True):
            if len(matrix) and not found.replaced:
                matrix[:] = risk.matrix[:size, :size]
    risk = DenseRisk._make((stacks[0],)) if stacks[0].size else market.risk
    return replace(market, risk=risk, omega=DenseRisk._make((stacks[1],)) if stacks[1].size else market.omega)


def surveyed(cells: Cells, market: Market, grid: Grid, method: str) -> tuple[Cells, list[str]]:
    """The cells with their surveys, and what is wrong with the first scenario that is not valid."""
    problem = cells.problem
    if not (surveys := _survey(cells, problem)).sound.all():
        market = _mended(market, cells, np.flatnonzero(~surveys.sound))
        surveys = _survey(cells, problem := lay_out(market, grid, lean=method in PAPER_METHODS))
    if not surveys.valid.any():
        raise InputError(explain(market, 0))
    faults = [f"In scenario {at}, {explain(market, at)}" for at in np.flatnonzero(~surveys.valid)[:1].tolist()]
    return replace(cells, problem=problem, survey=Batch.stacked(surveys, cells.scenario)), faults
