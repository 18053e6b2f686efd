"""From a market and a grid to a solver, by way of a survey of each scenario."""

from dataclasses import replace

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.diagnosis import correlation_error, explain
from jaxrsmv.arguments.moments import Market
from jaxrsmv.compiling import programs
from jaxrsmv.errors import InputError
from jaxrsmv.functional.stages import Cell, Tuning
from jaxrsmv.host.batch import Batch, joined
from jaxrsmv.host.cells import Cells, cell_bytes
from jaxrsmv.host.layout import lay_out, padded_risk
from jaxrsmv.host.runner import Runner
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Guard, Guards, Problem
from jaxrsmv.model.repair import mended
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.options import Options
from jaxrsmv.search.survey import Line, Survey, survey


def unsurveyed(market: Market, grid: Grid, method: str, t: float | None, options: Options, runner: Runner) -> Cells:
    """The shapes of its blank survey let programs compile while the true one is taken."""
    problem = lay_out(market, grid, l1mv=method == "l1mv")
    first, number, flag = problem.one(0), np.zeros(1), np.zeros(1, bool)
    assets, frontier = np.zeros((1, first.size)), Frontier._make([number] * 3)
    guard, line = Guard._make((assets, number, number)), Line._make((flag, frontier, frontier))
    blank = Batch.stacked(
        Survey._make((flag, flag, Guards(guard, guard), line, line, assets)), np.zeros(grid.cells, int)
    )
    numbers = np.float64(options.tolerance), np.int32(options.effort), np.int32(options.seed)
    tuning = Tuning._make((None if t is None else np.float64(t), *numbers))
    return Cells(Cell(first, blank.one(0), tuning), problem, blank, grid.index["scenario"], runner)


def _survey(cells: Cells, problem: Batch[Problem]) -> Survey:
    """With a row for each scenario."""
    firsts, whole = np.flatnonzero(np.diff(cells.scenario, prepend=-1)), problem.parts()
    market = Batch[tuple].of((whole.mean, whole.risk, whole.omega, whole.rules.real))
    runner, cost = cells.runner.by_market(len(firsts)), cell_bytes(cells.example.problem, cells.example.problem.size)
    parts = runner.each(len(firsts), lambda at: runner.map(survey, market.take(firsts[at]), len(firsts[at]), cost))
    return joined(rows for _, rows in sorted(parts, key=lambda part: part[0].start))


def _mended(market: Market, problem: Problem, faulty: np.ndarray) -> Market:
    """The market with the negative eigenvalues taken out that rounding explains."""

    def mend(risk: DenseRisk) -> DenseRisk:
        stack, size = np.array(risk.matrix), market.assets.size
        for index in np.unique(faulty % len(stack)):
            if np.isfinite(stack[index]).all():
                (matrix,) = padded_risk(DenseRisk._make((stack[index, None],)), problem.size)[0]
                error = np.float64(correlation_error(stack[index]))
                stack[index] = programs.call(mended, matrix, error, bounded=problem.rules.bounded)[:size, :size]
        return DenseRisk._make((stack,))

    risk = mend(market.risk) if isinstance(market.risk, DenseRisk) else market.risk
    return replace(market, risk=risk, omega=mend(market.omega) if isinstance(market.omega, DenseRisk) else market.omega)


def surveyed(cells: Cells, market: Market, grid: Grid, method: str) -> tuple[Cells, list[str]]:
    """The cells with their surveys, and what is wrong with the first scenario that is not valid."""
    problem = cells.problem
    if not (surveys := _survey(cells, problem)).valid.all():
        market = _mended(market, cells.example.problem, np.flatnonzero(~surveys.valid))
        surveys = _survey(cells, problem := lay_out(market, grid, l1mv=method == "l1mv"))
    if not surveys.valid.any():
        raise InputError(explain(market, 0))
    faults = [f"In scenario {at}, {explain(market, at)}" for at in np.flatnonzero(~surveys.valid)[:1].tolist()]
    return replace(cells, problem=problem, survey=Batch.stacked(surveys, cells.scenario)), faults
