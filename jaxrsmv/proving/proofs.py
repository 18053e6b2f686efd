"""Bounds and proofs for the cells of a grid, each of which passes what it has shown on to the others."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.bounds.chords import implied
from jaxrsmv.engine.finish import root_stage, with_bound
from jaxrsmv.exact.prove import Proof, prove
from jaxrsmv.exact.shedding import Splits
from jaxrsmv.proving.incumbent import Best
from jaxrsmv.runtime.answers import Answers, Piece
from jaxrsmv.runtime.batch import rows_of
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.status import Status, is_alive

# How a cell can leave a tree with a portfolio.
PROVEN, UNPROVEN = (Status.OPTIMAL, Status.GAP_REACHED), (Status.TIME_LIMIT, Status.STALLED)


def _known(grid: Grid, bounds: np.ndarray) -> np.ndarray:
    return implied({} if grid.holdings_vary or grid.goal == "sharpe" else grid.axes, bounds)


def _judged(best: Best, proof: Proof) -> Answers:
    """A cell's answer with this bound, and the status that it has earned."""
    if proof.status == Status.UNBOUNDED or (proof.bound == np.inf == best.value):
        return best.solver.no_portfolios(1, Status.UNBOUNDED if proof.bound < 0 else Status.INFEASIBLE)
    answer = with_bound(best.answer, np.fmax(best.answer.lower_bound, proof.bound), best.noise, np)
    if answer.status[0] != Status.CONVERGED:
        return answer
    reached = Status.GAP_REACHED if answer.lower_bound[0] >= best.cutoff else proof.status
    status = np.full(1, Status.OPTIMAL if answer.gap[0] == 0 else reached, np.int32)
    return answer._replace(status=status, converged=np.isin(status, PROVEN))


def proof_of(best: Best, bound: float, splits: Splits) -> Proof:
    cells = best.solver.cells
    return prove(
        best, jax.device_get(cells.survey.one(0).line), bound, best.solver.options, splits, cells.runner.called_off
    )


def proofs(
    solver: Solver, grid: Grid, answers: Answers, step: str = "proven", units: np.ndarray | None = None
) -> Iterator[Piece]:
    """Branch and bound in each cell. It passes Ctrl-C on, after what was proven by then."""
    recalled = {int(cells[0]): answer for cells, answer in solver.recalled(step)}
    bounds, splits, scenario = answers.lower_bound.copy(), Splits(), -1
    for cell in np.flatnonzero(is_alive(answers.status)).tolist():
        if grid.index["scenario"][cell] != scenario:
            splits, scenario = Splits(), grid.index["scenario"][cell]
        if (answer := recalled.get(cell)) is None:
            best = Best(
                solver, cell, rows_of(answers, cells := np.array([cell])), None if units is None else units[cell]
            )
            answer = _judged(best, proof := proof_of(best, _known(grid, bounds)[cell], splits))
            if proof.status == Status.INTERRUPTED:
                yield cells, answer
                raise KeyboardInterrupt
            solver.record(step, cells, answer)
        bounds[cell] = answer.lower_bound[0]
        yield np.array([cell]), answer


def reconciled(solver: Solver, grid: Grid, answers: Answers, bounds: np.ndarray, ends: np.ndarray) -> Iterator[Piece]:
    """After all proofs and the sharing of what they found. They had given these bounds, and ended so."""
    bounds, passed = _known(grid, bounds), np.isin(answers.status, (Status.CONVERGED, *UNPROVEN, Status.GAP_REACHED))
    for cell in np.flatnonzero(passed & (grid.cells > 1)).tolist():
        answer = rows_of(answers, cells := np.array([cell]))
        best = Best(solver, cell, answer._replace(status=np.zeros(1, np.int32), converged=np.ones(1, bool)))
        # A better portfolio with fewer costs is measured against less, and may need a higher bound.
        spent = ends[cell] in UNPROVEN
        yield (
            cells,
            _judged(best, Proof(bounds[cell], Status(ends[cell])) if spent else proof_of(best, bounds[cell], Splits())),
        )


def root_bounds(solver: Solver, grid: Grid, answers: Answers) -> Iterator[Piece]:
    """Give each cell the perspective bound of its root, unless its gap is small enough already."""
    bounds, cells = answers.lower_bound.copy(), np.flatnonzero(answers.converged)
    unit = None if grid.goal == "utility" else 0.0
    cutoffs = [Best(solver, at, rows_of(answers, slice(at, at + 1)), unit).cutoff for at in cells.tolist()]
    wide = cells[bounds[cells] < cutoffs]

    def root(solver: Solver, tasks: Tasks) -> np.ndarray:
        given = tasks.stacked(solver.problem.size), answers.objective[tasks.cells]
        return np.asarray(solver.cells.take(tasks.cells).each(root_stage, given, solver.problem.size))

    for part, found in solver.side_by_side(Tasks.of(wide, [answers.weights[cell] for cell in wide]), root):
        bounds[wide[part]] = np.fmax(bounds[wide[part]], found)
    own = rows_of(answers, cells)
    yield cells, with_bound(own, np.fmax(own.lower_bound, _known(grid, bounds)[cells]), own.noise, np)
