"""Run the trees of each cell against the clock, and pass bounds between the cells of a sweep."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.arguments.cells import AXES, Grid
from jaxrsmv.compiling import xla
from jaxrsmv.exact import dropping
from jaxrsmv.exact.incumbent import Cell, NoMinimum
from jaxrsmv.exact.perspective import PerspectiveTree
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
    status: Status  # why the search ended, if that was before its end


def _next_tree(spent: list[float], bounds: list[float]) -> int:
    if len(spent) == 1 or spent[0] < HEAD_START:
        return 0
    leader = int(bounds[1] > bounds[0])
    return 1 - leader if spent[1 - leader] < UNDERDOG * spent[leader] else leader


def prove(
    incumbent: Any, line: Line, bound: float, options: Options, splits: dict[str, Any], job: Job | None = None
) -> Proof:
    """Search until the incumbent is proven, time is up or Ctrl-C is pressed."""
    pool, problem = ThreadPoolExecutor(cores()), incumbent.problem
    makers = [lambda: dropping.DroppingTree(problem, incumbent, bound, pool, options.progress)] * dropping.applies(
        problem, line
    )
    makers.append(lambda: PerspectiveTree(problem, incumbent, bound, pool, options.progress, splits))
    trees: dict[int, Any] = {}
    spent, bounds, deadline, status = [0.0] * len(makers), [bound] * len(makers), np.inf, Status.TIME_LIMIT
    try:
        with progress_bar(options, "exact", unit="node", unit_scale=True) as bar, xla.serial_blas:
            while max(bounds) < incumbent.cutoff and time.monotonic() < deadline:
                if job is not None and job.runner.called_off is not None and job.runner.called_off.is_set():
                    raise KeyboardInterrupt
                turn, started = _next_tree(spent, bounds), time.monotonic()
                new, tree = turn not in trees, trees.setdefault(turn, trees.get(turn) or makers[turn]())
                bar.update(tree.step())
                spent[turn] += 0 if new else time.monotonic() - started
                # An interrupt can land in the middle of a step, so the bound is read between steps.
                bounds[turn] = max(bounds[turn], tree.open.bound())
                bar.set_postfix_str(
                    f"best {incumbent.value:.6g}, bound {min(max(bounds), incumbent.value):.6g}", refresh=False
                )
                # The clock starts once the first step has been compiled.
                deadline = min(deadline, time.monotonic() + options.time_limit)
                if not tree.open.size:
                    spent[turn] = np.inf
                    if np.isinf(spent).all():
                        return Proof(max(bounds), Status.STALLED)
                    bounds, spent, makers, trees = (
                        [max(bounds)],
                        [spent[1 - turn]],
                        [makers[1 - turn]],
                        {0: each for key, each in trees.items() if key != turn},
                    )
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    except NoMinimum:
        return Proof(-np.inf, Status.UNBOUNDED)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return Proof(max(bounds), status)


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
    incumbent, where = Cell(job, cell, job.options.gap or 0), np.array([cell])
    if proof.status == Status.UNBOUNDED or (proof.bound == np.inf == incumbent.value):
        job.drafts.rows.found.status[cell] = Status.UNBOUNDED if proof.bound < 0 else Status.INFEASIBLE
        return job.finish(where)
    report = job.reports.take(where)
    solution = report.solution
    # The trees leave out what cannot beat the incumbent, whose own value is therefore part of their bound.
    bound = np.fmax(solution.lower_bound, min(proof.bound, incumbent.value) if branch else proof.bound)
    solution = with_bound(solution, bound, incumbent.noise, np)
    if branch and solution.status[0] == Status.CONVERGED:
        reached = Status.GAP_REACHED if solution.lower_bound[0] >= incumbent.cutoff else proof.status
        solution.status[0] = Status.OPTIMAL if solution.gap[0] == 0 else reached
        solution.converged[0] = solution.status[0] in (Status.OPTIMAL, Status.GAP_REACHED)
    job.reports.store(where, report._replace(solution=solution))


def _known(job: Job, grid: Grid, bounds: np.ndarray) -> np.ndarray:
    own = np.fmax(bounds, np.nan_to_num(job.reports.rows.solution.lower_bound, nan=-np.inf, neginf=-np.inf))
    return own if np.ndim(grid.holdings) == 2 or not grid.axes else _implied(grid, np.where(own < np.inf, own, -np.inf))


def bound_all(job: Job, grid: Grid, cells: np.ndarray) -> None:
    """Give each cell the perspective bound of its root, unless its gap is small enough already."""
    bounds, solution = np.full(job.cells, -np.inf), job.reports.rows.solution
    wide = [
        cell
        for cell in cells[solution.converged[cells]]
        if solution.lower_bound[cell] < Cell(job, cell, job.options.gap or 0).cutoff
    ]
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
    for cell in cells[is_alive(job.drafts.rows.found.status[cells])]:
        if job.scenario[cell] != scenario:
            splits, scenario = {}, job.scenario[cell]
        if passed[cell]:
            solution = job.reports.rows.solution
            proof = Proof(solution.lower_bound[cell], Status(solution.status[cell]))
        else:
            incumbent, line = Cell(job, cell, job.options.gap or 0), jax.device_get(one_cell(job.survey.line, cell))
            proof = prove(incumbent, line, _known(job, grid, bounds)[cell], job.options, splits, job)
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
                _record(job, cell, proofs[cell]._replace(bound=bound), branch=True)
