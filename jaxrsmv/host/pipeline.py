"""Take a market and a grid through a method's stages, and say what went wrong."""

import threading
import warnings
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid, infeasibility
from jaxrsmv.arguments.diagnosis import correlation_error, explain, no_minimum
from jaxrsmv.arguments.moments import Market
from jaxrsmv.compiling import programs, xla
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.exact.prove import bound_all, prove_all
from jaxrsmv.forking import refuse_after_fork
from jaxrsmv.functional.solution import Report
from jaxrsmv.host.infeasible import Verdict, inquire
from jaxrsmv.host.job import Job
from jaxrsmv.host.journal import Journal, fingerprint
from jaxrsmv.host.layout import lay_out, padded_risk
from jaxrsmv.host.schedule import Progress, solve_all
from jaxrsmv.host.share import share
from jaxrsmv.methods import check_method
from jaxrsmv.model.repair import mended
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.options import Options
from jaxrsmv.sizes import MAX_EXACT_ASSETS
from jaxrsmv.status import Status

# Few brokers lend more than this. Past it the answer mostly reflects errors in the estimates.
EXTREME_LEVERAGE = 10.0


class Outcome(NamedTuple):
    """NumPy arrays with one row per cell, and the causes that are known for the cells that failed."""

    report: Report
    details: list[str]


def check(market: Market, grid: Grid, method: str, options: Options, *, spread: bool) -> None:
    refuse_after_fork()
    capped, gaps = "max_assets" in grid.levels, grid.mandate.min_position is not None
    check_method(method, capped=capped, omega=market.omega is not None, min_position=gaps)
    dense = isinstance(market.risk, DenseRisk) or isinstance(market.omega, DenseRisk)
    if (method == "exact" or options.gap is not None) and dense and market.assets.size > MAX_EXACT_ASSETS:
        raise InputError(
            f"method 'exact' and Options(gap=...) take a matrix of up to {MAX_EXACT_ASSETS:,} assets, not "
            f"{market.assets.size:,}. Use a FactorCovariance, which has no limit, or plain 'auto'."
        )
    if (method == "exact" or options.checkpoint) and spread and jax.process_count() > 1:
        raise InputError(
            "method 'exact' and checkpoints work in one process only. Call sweep in each, on its own part."
        )


def _mend(market: Market, job: Job) -> Market:
    """The market with the negative eigenvalues taken out that rounding explains."""
    changes: dict[str, Any] = {}
    bounded = job.problem.rules.low is not None
    for name in ("risk", "omega"):
        if isinstance(risk := getattr(market, name), DenseRisk):
            stack, size = np.array(risk.matrix), market.assets.size
            for index in np.unique(np.flatnonzero(~job.surveys.rows.valid) % len(stack)):
                if np.isfinite(stack[index]).all():
                    (matrix,), error = (
                        padded_risk((stack[index, None],), job.size).matrix,
                        correlation_error(stack[index]),
                    )
                    stack[index] = programs.call(mended, matrix, np.float64(error), bounded=bounded)[:size, :size]
            changes[name] = DenseRisk._make((stack,))
    return replace(market, **changes)


def _surveyed(
    market: Market, grid: Grid, method: str, t: float | None, options: Options, spread: bool
) -> tuple[Job, list[str]]:
    """A job whose scenarios have been validated, and what is wrong with the first that is not valid."""
    for last in (False, True):
        problem = lay_out(market, grid, l1mv=method == "l1mv")
        job = Job(problem, grid.index["scenario"], "auto" if method == "exact" else method, t, options, spread=spread)
        job.take_survey(np.arange(job.scenarios))
        if (valid := job.surveys.rows.valid).all():
            return job, []
        market = market if last else _mend(market, job)
    if not valid.any():
        raise InputError(explain(market, 0))
    return job, [f"In scenario {np.argmin(valid)}, {explain(market, int(np.argmin(valid)))}"]


def _fail(job: Job, cells: np.ndarray, status: Status) -> None:
    job.drafts.rows.found.status[cells] = status
    job.finish(cells)
    job.done[cells] = True


def _impossible_caps(market: Market, grid: Grid) -> tuple[np.ndarray, list[str]]:
    """The cells in which the box and the cap alone leave no portfolio, and why."""
    caps = grid.levels.get("max_assets", np.array([market.assets.size]))
    reasons = [infeasibility(grid, int(cap), market.assets) for cap in caps]
    if all(reasons):
        raise InputError(reasons[caps.argmax()])
    return np.array([bool(reason) for reason in reasons])[grid.index["max_assets"]], list(filter(None, reasons))[:1]


def _inquire_into_failures(job: Job, market: Market, grid: Grid, cells: np.ndarray) -> list[str]:
    """Each cell without a portfolio gets a start that meets its limits, or a proof that there is none."""
    found, verdicts, proven = job.drafts.rows.found, dict[Any, Verdict](), []
    varying = ["max_assets", "min_return"] + ["scenario"] * ("min_return" in grid.levels)
    lost = ~(found.value[cells] < np.inf) & np.isin(found.status[cells], (Status.INFEASIBLE, Status.NOT_FOUND))
    for cell in cells[lost]:
        key = (*(grid.index[name][cell] for name in varying), cell * (grid.holdings_vary))
        verdict = verdicts[key] = verdicts.get(key) or inquire(market, grid, cell)
        if verdict.conflict:
            proven.append(cell)
        elif verdict.weights is not None:
            weights = np.pad(verdict.weights, (0, job.size - market.assets.size))[None]
            if not len(job.adopt(np.array([cell]), weights, weights != 0)):
                _fail(job, np.array([cell]), Status.NOT_FOUND)
    conflicts = [verdict.conflict for verdict in verdicts.values() if verdict.conflict]
    if len(proven) == len(cells):
        raise InputError(conflicts[0])
    _fail(job, np.array(proven, int), Status.INFEASIBLE)
    return conflicts[:1]


def _arbitrages(job: Job, market: Market, grid: Grid) -> list[str]:
    """A singular covariance that leaves no cell of its scenario a minimum is bad input."""
    status, averse = job.drafts.rows.found.status, grid.levels["kappa"][grid.index["kappa"]] > 0
    endless = (status == Status.UNBOUNDED).reshape(job.scenarios, -1).all(axis=1) & averse.any()
    if not endless.any():
        return []
    first = int(np.argmax(endless))
    if (endless | ~job.surveys.rows.valid).all():
        raise InputError(no_minimum(market, first))
    _fail(job, np.flatnonzero(endless[job.scenario]), Status.INVALID_INPUT)
    return [f"In scenario {first}, {no_minimum(market, first)}"]


def _collect(job: Job, assets: int) -> Report:
    """The reports without their padding. Cells that were not reached have no portfolio."""
    report, missing = job.reports.rows, ~job.done
    if report is None:
        raise KeyboardInterrupt
    for field in jax.tree.leaves(report):
        field[missing] = np.nan if field.dtype.kind == "f" else 0
    solution = report.solution
    solution.status[missing] = Status.INTERRUPTED
    per_asset = {name: getattr(solution, name)[:, :assets] for name in ("weights", "worst_case_mean")}
    return report._replace(
        solution=solution._replace(
            history=solution.objective[:, None] if job.history is None else job.history, **per_asset
        )
    )


def run(
    market: Market,
    grid: Grid,
    method: str,
    t: float | None,
    options: Options,
    *,
    spread: bool,
    starts: np.ndarray | None = None,
    stop: threading.Event | None = None,
) -> Outcome:
    """Solve every cell. On Ctrl-C it returns those that are done, and passes the interrupt on if there are none."""
    check(market, grid, method, options, spread=spread)
    impossible, details = _impossible_caps(market, grid)
    with xla.settings(), ExitStack() as stack:
        journal = None
        if options.checkpoint is not None and spread:
            settings = replace(options, checkpoint=None, progress=None)
            journal = stack.enter_context(Journal(options.checkpoint, fingerprint(market, grid, method, t, settings)))
        job, faults = _surveyed(market, grid, method, t, options, spread)
        job.runner.called_off = stop
        job.prepare()
        cells, progress = np.flatnonzero(~impossible), Progress(job, journal)
        try:
            _fail(job, np.flatnonzero(impossible), Status.INFEASIBLE)
            solve_all(job, grid, cells, starts, progress)
            details += faults + _inquire_into_failures(job, market, grid, cells)
            if job.method == "auto":
                share(job, grid, cells)
            if method == "exact":
                prove_all(job, grid, cells, progress)
            elif options.gap is not None:
                bound_all(job, grid, cells)
            details += _arbitrages(job, market, grid)
        except KeyboardInterrupt:
            if not job.done[cells].any():
                raise
            # Once all cells are solved, it is their sharing or their bounds that were cut short.
            progress.interrupt(unproven=bool(method == "exact" or options.gap is not None or job.done.all()))
    return Outcome(_collect(job, market.assets.size), details)


def warn(outcome: Outcome) -> None:
    solution, details = outcome.report.solution, outcome.details
    cells, leverage = len(solution.status), np.nan_to_num(solution.leverage)
    failures = Counter(Status(code) for code in solution.status[~solution.converged].tolist())
    notes = [
        f"{f'{count} of {cells} cells' if cells > 1 else 'The solve'} ended as {status.name.lower()}. {status.message}"
        for status, count in failures.items()
    ]
    if notes:
        warnings.warn(" ".join(notes + details), ConvergenceWarning, stacklevel=3)
    if leverage.max() > EXTREME_LEVERAGE:
        where = f" in {(leverage > EXTREME_LEVERAGE).sum()} of {cells} cells, up to" if cells > 1 else ":"
        warnings.warn(
            f"Gross leverage is extreme{where} {leverage.max():,.0f} times the wealth. "
            "Raise epsilon or kappa, set bounds, or shrink the covariance.",
            LeverageWarning,
            stacklevel=3,
        )
