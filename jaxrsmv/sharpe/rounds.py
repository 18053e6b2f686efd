"""The best Sharpe ratio, by Dinkelbach's iteration over the usual problem.

With kappa = 0 and epsilon = s², the objective plus rate x sum(a), which the budget fixes, is below 0 just for the
portfolios whose ratio is above s. So each round sets s to the best ratio so far, and a bound on a round's objective
bounds the ratio. Rounds start from the last portfolio while they gain; a cell is done when a search from scratch gains
nothing either.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.tables import is_compact
from jaxrsmv.bounds.cheap import least_variance
from jaxrsmv.compiling import programs
from jaxrsmv.engine.finish import with_bound
from jaxrsmv.proving.proofs import PROVEN, UNPROVEN, proofs, root_bounds
from jaxrsmv.runtime.answers import Answers, Piece
from jaxrsmv.runtime.batch import Batch, Column, put, rows_of
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.sharpe.ratios import Ratios, forgone_interest
from jaxrsmv.status import Status

# What a cell's next round is: from its portfolio; from scratch; from scratch after that had no minimum.
WARM, LAST, RETRY, DONE = range(4)
MAX_ROUNDS = 100
# A ratio that rises by less than this share has not gained.
LEAST_GAIN = 1e-9
# Where no limit stops leverage, a round has no minimum while s is low. So all but the last have a kappa that charges
# this share of the robust term at a typical volatility, and a portfolio that only it holds back has FAR times that.
BRAKE, FAR = 1e-6, 100.0


def _is_open(grid: Grid) -> np.ndarray:
    """By cell: whether volatility can grow without end."""
    capped = "max_volatility" in grid.levels and grid.value("max_volatility") < np.inf
    return ~np.broadcast_to(is_compact(grid.tables.of(0)) | capped, grid.cells)


def aversions(ratios: Ratios, level: np.ndarray, braked: np.ndarray | bool = True) -> np.ndarray:
    """kappa and epsilon by cell, for the round in which each has this s."""
    brake = BRAKE * np.maximum(level, ratios.guess()) / ratios.typical * (braked & _is_open(ratios.grid))
    return np.stack([brake, level**2])


def with_aversions(solver: Solver, by_cell: np.ndarray) -> Solver:
    kappa, epsilon = (Column(values, np.arange(len(values))) for values in by_cell)
    problem = solver.cells.problem.parts()._replace(kappa=kappa, epsilon=epsilon)  # type: ignore[arg-type]
    return replace(solver, cells=replace(solver.cells, problem=Batch.of(problem)))


def _least_volatilities(solver: Solver, grid: Grid) -> np.ndarray:
    cells, firsts = solver.cells, np.flatnonzero(np.diff(grid.index["scenario"], prepend=-1))
    least = [programs.call(least_variance, cells.problem.one(at), cells.survey.one(at)) for at in firsts.tolist()]
    return np.sqrt(np.nan_to_num(least))[grid.index["scenario"]]


def _offers(ratios: Ratios, answers: Answers) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Along each axis: cells, their neighbours, and the ratio there of a neighbour's portfolio, if it is allowed."""
    grid, numbers = ratios.grid, np.arange(ratios.grid.cells).reshape(ratios.grid.shape)
    for axis, (name, values) in enumerate({} if grid.holdings_vary else grid.axes.items()):
        ordered = numbers.take(np.argsort(values), axis) if values.ndim == 1 and name != "scenario" else numbers
        pairs = [np.delete(ordered, end, axis).ravel() for end in (0, -1)]
        for cells, others in [] if name == "scenario" else [pairs, pairs[::-1]]:
            theirs = rows_of(answers, others)
            kept = {
                "max_assets": theirs.cardinality,
                "max_volatility": theirs.volatility,
                "min_return": theirs.expected_return,
            }
            room = (grid.value(name, cells) - kept[name]) * (-1 if name == "min_return" else 1) if name in kept else 0
            yield cells, others, np.where((room >= 0) & theirs.converged, ratios.of(cells, theirs), np.nan)


def _round(
    solver: Solver, grid: Grid, tasks: Tasks, step: str, proving: np.ndarray, units: np.ndarray, exact: bool
) -> Iterator[Piece]:
    """The answers of one round. Those of the cells that are `proving` come again, with a stronger bound."""
    waiting = solver.no_portfolios(grid.cells if proving.any() else 0, Status.INVALID_INPUT)
    for cells, piece in solver.solve(tasks, step):
        put(waiting, cells[proving[cells]], rows_of(piece, proving[cells]))
        yield cells, piece
    if proving.any():
        yield from (
            proofs(solver, grid, waiting, f"{step} proven", units) if exact else root_bounds(solver, grid, waiting)
        )


def climb(solver: Solver, ratios: Ratios, answers: Answers, *, exact: bool) -> Iterator[Piece]:
    """Ever better answers. `answers` has the first round's, from `Ratios.rated`, and takes up those yielded."""
    grid, everywhere, gap = ratios.grid, np.arange(ratios.grid.cells), solver.options.gap
    phase = np.where(np.isfinite(answers.leverage) & (answers.status != Status.NO_MAXIMUM), WARM, DONE)
    alive, source, least = phase == WARM, everywhere.copy(), _least_volatilities(solver, grid)
    level, ceiling, rounds = np.zeros(grid.cells), np.full(grid.cells, np.inf), np.zeros(grid.cells, int)
    ending = np.full(grid.cells, Status.CONVERGED)  # of its last round
    for number in count():
        level = np.fmax(level, -answers.objective)
        for cells, others, offered in _offers(ratios, answers) if (phase == DONE).all() else ():
            takes = alive[cells] & (offered > level[cells] * (1 + LEAST_GAIN)) & (offered < np.inf)
            level[cells[takes]], source[cells[takes]], phase[cells[takes]] = offered[takes], others[takes], WARM
        ending[(phase != DONE) & (rounds >= MAX_ROUNDS)] = Status.MAX_ITERATIONS
        if not len(cells := np.flatnonzero((phase != DONE) & (rounds < MAX_ROUNDS))):
            break
        starts = [answers.weights[source[cell]].copy() if phase[cell] == WARM else None for cell in cells]
        proving = (phase == LAST) & (exact or gap is not None) & ~np.isin(ending, UNPROVEN) & (rounds < MAX_ROUNDS)
        own = with_aversions(solver, aversions(ratios, level, phase != LAST))
        tasks, source = Tasks.of(cells, starts), everywhere.copy()
        lost = np.zeros(grid.cells, bool)
        for part, piece in _round(own, grid, tasks, f"ratio {number}", proving, level * least, exact):
            last, found, before = phase[part] == LAST, ratios.rated((part, piece))[1], -answers.objective[part]
            lost[part] = piece.status == Status.UNBOUNDED
            noise = piece.noise + 2 * LEAST_GAIN * level[part] * np.fmax(piece.volatility, answers.volatility[part])
            most_gain = -piece.lower_bound - forgone_interest(grid)
            with np.errstate(divide="ignore", invalid="ignore"):
                short = np.where(most_gain <= noise, 0, most_gain / least[part])
            ceiling[part] = np.fmin(ceiling[part], np.where(last, level[part] + short, np.inf))
            ending[part] = np.where(last & ~np.isin(ending[part], UNPROVEN), piece.status, ending[part])
            # Beside an asset that earns just the rate, ever smaller positions have the same ratio.
            slack = np.where(piece.volatility > answers.volatility[part] / 2, -1e-3, 1) * LEAST_GAIN * level[part]
            takes = (-found.objective >= before + slack) | (level[part] == 0) | (found.status == Status.NO_MAXIMUM)
            takes &= np.isfinite(piece.leverage)
            far = np.where(takes, piece.volatility, answers.volatility[part]) / ratios.typical[part]
            unconfirmed = ~(-found.objective > before * (1 - 1e-6))
            lost[part] |= last & _is_open(grid)[part] & (far > np.where(unconfirmed, FAR, FAR**2))
            yield part[takes], rows_of(found, takes)
        gained, endless = (
            -answers.objective[cells] > level[cells] * (1 + LEAST_GAIN),
            answers.status[cells] == Status.NO_MAXIMUM,
        )
        endless |= ~gained & ((phase[cells] == RETRY) | lost[cells] & (phase[cells] == WARM))
        phase[cells] = np.select([endless, gained, phase[cells] == WARM, lost[cells]], [DONE, WARM, LAST, RETRY], DONE)
        ending[cells[endless]], alive[cells[endless]], rounds[cells] = Status.NO_MAXIMUM, False, rounds[cells] + 1
    cells = np.flatnonzero(rounds)
    yield cells, _concluded(rows_of(answers, cells), ceiling[cells], ending[cells], gap or 0, exact)


def _concluded(answers: Answers, ceiling: np.ndarray, ending: np.ndarray, gap: float, exact: bool) -> Answers:
    """With the bounds and statuses that they have earned. No portfolio has a ratio above the `ceiling`."""
    ratio = -answers.objective
    answers = with_bound(answers, -np.fmax(ceiling, ratio), 2 * LEAST_GAIN * np.abs(ratio), np)
    status = np.where(np.isin(answers.status, (*PROVEN, *UNPROVEN)), Status.CONVERGED, answers.status)
    if exact:
        proven = [answers.gap == 0, answers.gap <= gap * ratio, np.isin(ending, UNPROVEN)]
        status = np.where(status == Status.CONVERGED, np.select(proven, [*PROVEN, ending], Status.STALLED), status)
    failed = [np.isin(ending, (Status.NO_MAXIMUM, Status.MAX_ITERATIONS)), ~(ratio > LEAST_GAIN)]
    status = np.select(failed, [ending, Status.BELOW_RATE], status).astype(np.int32)
    return answers._replace(status=status, converged=np.isin(status, (Status.CONVERGED, *PROVEN)))
