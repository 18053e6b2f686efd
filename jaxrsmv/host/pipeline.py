"""Take a market and a grid through a method's stages, and say what went wrong."""

import warnings
from collections import Counter
from typing import Any

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid, infeasibility
from jaxrsmv.arguments.moments import Market, explain
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.functional.solution import Solution
from jaxrsmv.functional.stages import is_alive
from jaxrsmv.host.chunks import one_cell
from jaxrsmv.host.exact import prove
from jaxrsmv.host.job import Job
from jaxrsmv.host.share import share
from jaxrsmv.methods import check_method
from jaxrsmv.model.problem import Rules
from jaxrsmv.options import Options
from jaxrsmv.sizes import MAX_EXACT_ASSETS
from jaxrsmv.status import Status

# Few brokers lend more than this. Past it the answer mostly reflects errors in the estimates.
EXTREME_LEVERAGE = 10.0


def _feasible_cells(market: Market, grid: Grid) -> tuple[np.ndarray, str | None]:
    """The cells whose limits can be met, and why the others' cannot."""
    caps = grid.levels.get("max_assets", np.array([market.assets.size]))
    reasons = [infeasibility(grid.low, grid.high, int(cap), market.assets) for cap in caps]
    if all(reasons):
        raise InputError(reasons[caps.argmax()])
    feasible = np.array([reason is None for reason in reasons])
    return np.flatnonzero(feasible[grid.index["max_assets"]]), next(filter(None, reasons), None)


def _prove_all(job: Job, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Branch and bound in each cell. Returns every cell's lower bound and status."""
    bounds, statuses = np.full(job.grid.cells, -np.inf), np.full(job.grid.cells, Status.INTERRUPTED)
    found = job.drafts.rows.found
    for cell in cells[is_alive(found.status[cells])]:
        problem = one_cell(job.problem._replace(ridge=job.survey.ridge), cell)
        incumbent = found.weights[cell], found.free[cell], found.value[cell]
        proof = prove(problem, *incumbent, job.drafts.rows.bound[cell], job.options)
        bounds[cell], statuses[cell] = proof.lower_bound, proof.status
        if proof.weights is not None and proof.free is not None:
            job.adopt(np.array([cell]), proof.weights[None], proof.free[None])
        if proof.status == Status.INTERRUPTED:
            break
    return bounds, statuses


def _certified(solution: Any, bounds: np.ndarray, statuses: np.ndarray) -> Solution:
    status: Any = np.where(solution.converged, statuses, solution.status)
    bound = np.minimum(np.maximum(solution.lower_bound, bounds), solution.objective)
    bound = np.where(status == Status.OPTIMAL, solution.objective, bound)
    gap = np.where(is_alive(status), np.nan_to_num(solution.objective) - bound, np.nan)
    return solution._replace(status=status, converged=status == Status.OPTIMAL, lower_bound=bound, gap=gap)


def _warn(solution: Solution, details: list[str]) -> None:
    cells, leverage = len(solution.status), np.nan_to_num(solution.leverage)
    failures = Counter(Status(code) for code in solution.status[~solution.converged].tolist())
    notes = [
        f"{f'{count} of {cells} cells' if cells > 1 else 'The solve'} ended as {status.name.lower()}. {status.message}"
        for status, count in failures.items()
    ]
    if notes:
        warnings.warn(" ".join(notes + details), ConvergenceWarning, stacklevel=4)
    if leverage.max() > EXTREME_LEVERAGE:
        where = f" in {(leverage > EXTREME_LEVERAGE).sum()} of {cells} cells, up to" if cells > 1 else ":"
        warnings.warn(
            f"Gross leverage is extreme{where} {leverage.max():,.0f} times the wealth. "
            "Raise epsilon or kappa, set bounds, or shrink the covariance.",
            LeverageWarning,
            stacklevel=4,
        )


def run(market: Market, grid: Grid, method: str, t: float | None, options: Options, *, spread: bool) -> Solution:
    """The solutions of all cells as NumPy arrays with one row each. Only a single solve keeps its history."""
    check_method(
        method, capped="max_assets" in grid.levels, holdings=grid.holdings is not None, omega=market.omega is not None
    )
    if method == "exact" and market.assets.size > MAX_EXACT_ASSETS:
        raise InputError(
            f"method 'exact' takes up to {MAX_EXACT_ASSETS:,} assets, not {market.assets.size:,}. Use 'auto'."
        )
    if method == "exact" and spread and jax.process_count() > 1:
        raise InputError("method 'exact' runs on one process's clock. Use 'auto', or call solve in each process.")
    cells, infeasible = _feasible_cells(market, grid)
    details = [infeasible] if infeasible else []
    with jax.enable_x64():
        job = Job(market, grid, "auto" if method == "exact" else method, t, options, spread=spread)
        if not job.surveys.valid.all():
            first = int(np.argmin(job.surveys.valid))
            try:
                explain(market, first, grid.low is not None and bool(Rules(grid.low, grid.low, grid.high).compact()))  # type: ignore[arg-type]
            except InputError as error:
                if not job.surveys.valid.any():
                    raise
                details.append(f"In scenario {first}, {error}")
        job.rehearse()
        job.start(cells)
        if method != "l1mv":
            job.search(cells)
        if job.method == "auto":
            share(job, cells)
        if method == "exact":
            proofs = _prove_all(job, cells)
            share(job, cells)
        solution = job.finish()
    if method == "exact":
        solution = _certified(solution, *proofs)
    _warn(solution, details)
    return solution
