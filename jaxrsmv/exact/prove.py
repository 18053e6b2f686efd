"""Run the trees of each cell against the clock, and pass bounds between the cells of a sweep."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.arguments.cells import AXES, Grid
from jaxrsmv.compiling import xla
from jaxrsmv.exact.dropping import DroppingTree, applies
from jaxrsmv.exact.incumbent import Cell, NoMinimum
from jaxrsmv.exact.perspective import PerspectiveTree
from jaxrsmv.exact.tree import Incumbent
from jaxrsmv.functional.solution import root_stage, with_bound
from jaxrsmv.host.chunks import columns, cores, one_cell, progress_bar
from jaxrsmv.host.job import Job
from jaxrsmv.host.schedule import Progress
from jaxrsmv.host.share import share
from jaxrsmv.options import Options
from jaxrsmv.search.survey import Line
from jaxrsmv.status import Status, is_alive

# Where both trees apply, the one that drops assets goes first, for this long.
HEAD_START = 1.0
# After that the tree with the weaker bound gets this share of the time.
UNDERDOG = 0.1


class Proof(NamedTuple):
    bound: float
    status: Status  # why the search ended


@dataclass
class _Entrant:
    """A tree, planted when its first turn comes."""

    plant: Callable[[], DroppingTree | PerspectiveTree]
    tree: DroppingTree | PerspectiveTree | None = None
    spent: float = 0.0
    bound: float = -np.inf

    def step(self) -> int:
        started, first = time.monotonic(), self.tree is None
        self.tree = self.tree or self.plant()
        nodes = self.tree.step()
        # The first step compiles. An interrupt can land in the middle of any, so the bound is read between them.
        self.spent += 0 if first else time.monotonic() - started
        self.bound = max(self.bound, self.tree.open.bound())
        return nodes


def _whose_turn(entrants: list[_Entrant]) -> _Entrant | None:
    running = [each for each in entrants if each.tree is None or each.tree.open.size]
    if len(running) < 2 or running[0].spent < HEAD_START:
        return running[0] if running else None
    underdog, leader = sorted(running, key=lambda each: each.bound)
    return underdog if underdog.spent < UNDERDOG * leader.spent else leader


def prove(
    incumbent: Incumbent, line: Line, bound: float, options: Options, splits: dict[str, Any], stop: Event | None = None
) -> Proof:
    """Search until the incumbent is proven, time is up or Ctrl-C is pressed. `bound` is one that is known already."""
    pool, deadline, status = ThreadPoolExecutor(cores()), np.inf, Status.TIME_LIMIT
    common = incumbent, bound, pool, options.progress
    entrants = [_Entrant(partial(DroppingTree, *common))] if applies(incumbent.problem, line) else []
    entrants.append(_Entrant(partial(PerspectiveTree, *common, splits)))
    try:
        with progress_bar(options, "exact", unit="node", unit_scale=True) as bar, xla.serial_blas:
            while bound < incumbent.cutoff and time.monotonic() < deadline:
                if stop is not None and stop.is_set():
                    raise KeyboardInterrupt
                if (entrant := _whose_turn(entrants)) is None:
                    return Proof(bound, Status.STALLED)
                bar.update(entrant.step())
                bound = max(bound, entrant.bound)
                bar.set_postfix_str(
                    f"best {incumbent.value:.6g}, bound {min(bound, incumbent.value):.6g}", refresh=False
                )
                # The clock starts once the first step has been compiled.
                deadline = min(deadline, time.monotonic() + options.time_limit)
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    except NoMinimum:
        return Proof(-np.inf, Status.UNBOUNDED)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return Proof(bound, Status.GAP_REACHED if bound >= incumbent.cutoff else status)


def _implied(grid: Grid, bounds: np.ndarray) -> np.ndarray:
    """The optimum rises with kappa, sqrt(epsilon), phi and the least return, and falls with the cap on names.

    In the first three it is a minimum of linear functions, so it is concave, and chords between bounds are bounds.
    """
    table = bounds.reshape(grid.shape).copy()
    for axis, (name, values) in enumerate(grid.axes.items()):
        if name == AXES[0] or values.ndim > 1:
            continue
        places = np.sqrt(values) if name == "epsilon" else -values if name == "max_assets" else values
        order = np.argsort(places)
        lines, places = np.maximum.accumulate(np.moveaxis(table, axis, 0)[order], axis=0), places[order]
        for width in 2 ** np.arange(len(places).bit_length())[::-1] * (name in ("kappa", "epsilon", "phi")):
            for middle in range(1, len(places) - 1) if width else ():
                left, right = max(middle - width, 0), min(middle + width, len(places) - 1)
                if places[left] < places[middle] < places[right]:
                    part = (places[middle] - places[left]) / (places[right] - places[left])
                    with np.errstate(invalid="ignore"):
                        lines[middle] = np.fmax(lines[middle], (1 - part) * lines[left] + part * lines[right])
        np.moveaxis(table, axis, 0)[order] = lines
    return table.ravel()


def _record(job: Job, cell: int, proof: Proof, *, branch: bool) -> None:
    """Write a cell's bound into its report, with the status that it has earned."""
    incumbent, where = Cell(job, cell), np.array([cell])
    if proof.status == Status.UNBOUNDED or (proof.bound == np.inf == incumbent.value):
        job.drafts.rows.found.status[cell] = Status.UNBOUNDED if proof.bound < 0 else Status.INFEASIBLE
        return job.finish(where)
    report = job.reports.take(where)
    solution = report.solution
    bound = np.fmax(solution.lower_bound, proof.bound)
    solution = with_bound(solution, bound, incumbent.noise if branch else report.noise, np)
    if branch and solution.status[0] == Status.CONVERGED:
        reached = Status.GAP_REACHED if solution.lower_bound[0] >= incumbent.cutoff else proof.status
        solution.status[0] = Status.OPTIMAL if solution.gap[0] == 0 else reached
        solution.converged[0] = solution.status[0] in (Status.OPTIMAL, Status.GAP_REACHED)
    job.reports.store(where, report._replace(solution=solution))


def _known(job: Job, grid: Grid, bounds: np.ndarray) -> np.ndarray:
    own = np.fmax(bounds, np.nan_to_num(job.reports.rows.solution.lower_bound, nan=-np.inf, neginf=-np.inf))
    return own if grid.holdings_vary or not grid.axes else _implied(grid, np.where(own < np.inf, own, -np.inf))


def bound_all(job: Job, grid: Grid, cells: np.ndarray) -> None:
    """Give each cell the perspective bound of its root, unless its gap is small enough already."""
    bounds, solution = np.full(job.cells, -np.inf), job.reports.rows.solution
    wide = [cell for cell in cells[solution.converged[cells]] if solution.lower_bound[cell] < Cell(job, cell).cutoff]
    arguments = job.problem, *columns((solution.weights, solution.objective))

    def work(part: np.ndarray) -> None:
        job.runner.run(root_stage, arguments, part, bounds.__setitem__, cell_bytes=job.bytes(job.size))

    job.runner.each(job.runner.split(np.array(wide, int)), work)
    for cell, bound in zip(cells, _known(job, grid, bounds)[cells], strict=True):
        if solution.converged[cell]:
            _record(job, cell, Proof(bound, Status.CONVERGED), branch=False)


def prove_all(job: Job, grid: Grid, cells: np.ndarray, progress: Progress) -> None:
    """Branch and bound in each cell. It passes Ctrl-C on, after recording what was proven by then."""
    passed, proofs, splits = progress.restore("proven"), dict[int, Proof](), dict[str, Any]()
    bounds, scenario = np.full(job.cells, -np.inf), -1

    def search(cell: int, bound: float, splits: dict[str, Any]) -> Proof:
        incumbent, line = Cell(job, cell), jax.device_get(one_cell(job.survey.line, cell))
        return prove(incumbent, line, bound, job.options, splits, job.runner.called_off)

    for cell in cells[is_alive(job.drafts.rows.found.status[cells])]:
        if job.scenario[cell] != scenario:
            splits, scenario = {}, job.scenario[cell]
        if passed[cell]:
            solution = job.reports.rows.solution
            proof = Proof(solution.lower_bound[cell], Status(solution.status[cell]))
        else:
            proof = search(cell, _known(job, grid, bounds)[cell], splits)
            _record(job, cell, proof, branch=True)
            if proof.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            progress.save("proven", np.array([cell]))
        proofs[cell], bounds[cell] = proof, job.reports.rows.solution.lower_bound[cell]
    if len(proofs) > 1:
        share(job, grid, cells)
        for cell, bound in zip(
            proofs, _known(job, grid, np.nan_to_num(bounds, nan=-np.inf, neginf=-np.inf))[list(proofs)], strict=True
        ):
            if np.isfinite(job.reports.rows.solution.objective[cell]):
                job.finish(np.array([cell]))
                proof = proofs[cell]._replace(bound=bound)
                # A better portfolio with fewer costs is measured against less, and may need a higher bound.
                if proof.status in (Status.OPTIMAL, Status.GAP_REACHED):
                    proof = search(cell, bound, {})
                _record(job, cell, proof, branch=True)
