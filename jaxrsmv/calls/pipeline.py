"""Take a market and a grid through the steps of a method, and say what went wrong."""

import threading
import warnings
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.compiling import xla
from jaxrsmv.compiling.tables import real_prices
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.forking import refuse_after_fork
from jaxrsmv.machine import progress_bar
from jaxrsmv.methods import check_method
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.options import Options
from jaxrsmv.proving.failures import arbitrages, impossible_caps, inquiries
from jaxrsmv.proving.proofs import proofs, reconciled, root_bounds
from jaxrsmv.runtime.admission import surveyed, unsurveyed
from jaxrsmv.runtime.answers import Answers, Piece, Widths
from jaxrsmv.runtime.batch import put
from jaxrsmv.runtime.explore import explore, first_cells, share
from jaxrsmv.runtime.runner import Runner
from jaxrsmv.runtime.sharing import shared_call
from jaxrsmv.runtime.solver import Solver
from jaxrsmv.sharpe.ratios import Ratios
from jaxrsmv.sharpe.rounds import at_ratios, climb
from jaxrsmv.sizes import MAX_EXACT_ASSETS
from jaxrsmv.status import Status
from jaxrsmv.terms.parts import Gap, Range

# Few brokers lend more than this. Past it the answer mostly reflects errors in the estimates.
EXTREME_LEVERAGE = 10.0


class Call(NamedTuple):
    market: Market
    grid: Grid
    method: str
    t: float | None
    options: Options
    spread: bool  # a sweep: over all devices, and with a checkpoint if it has one


def check(call: Call) -> None:
    refuse_after_fork()
    market, grid, method, _, options, _ = call
    check_method(method, [term for term, _ in grid.mandate.stated], omega=market.omega is not None, goal=grid.goal)
    dense = isinstance(market.risk, DenseRisk) or isinstance(market.omega, DenseRisk)
    if (method == "exact" or options.gap is not None) and dense and market.assets.size > MAX_EXACT_ASSETS:
        raise InputError(
            f"method 'exact' and Options(gap=...) take a matrix of up to {MAX_EXACT_ASSETS:,} assets, not "
            f"{market.assets.size:,}. Use a FactorCovariance, which has no limit, or plain 'auto'."
        )


def run(call: Call, starts: np.ndarray | None = None, stop: threading.Event | None = None) -> tuple[Answers, list[str]]:
    """Every cell's answer, and the causes that are known for those that failed.

    On Ctrl-C it returns the cells that are done, and passes the interrupt on if there are none.
    """
    check(call)
    market, grid, method, t, options, spread = call
    wanted, details = impossible_caps(market, grid)
    with xla.settings(), ExitStack() as stack:
        journal, drafting = None, "auto" if method == "exact" else method
        if spread:
            inputs = market, grid, method, t, replace(options, checkpoint=None, progress=None)
            journal = stack.enter_context(
                shared_call(inputs, options.checkpoint, starts=starts, timed=method == "exact")
            )
        cells = unsurveyed(market, grid, method, t, options, Runner.of(options, stop, spread=spread))
        history = 0 if spread or drafting == "auto" else options.max_iterations + 1
        size = market.assets.size
        slopes = size * any(isinstance(part, Gap | Range) and bool(part.name) for _, part in grid.mandate)
        widths = Widths(size, real_prices(grid.tables.of(0), cells.example.problem.table), slopes, history)
        solver = Solver(cells, drafting, options, widths, journal)
        solver.fitted(len(first_cells(solver, grid, wanted))).prepare()
        cells, faults = surveyed(cells, market, grid, method)
        solver, ratios = replace(solver, cells=cells), Ratios(market, grid) if grid.goal == "sharpe" else None
        solver = solver if ratios is None else at_ratios(solver, ratios, ratios.guess())

        answers, done = solver.no_portfolios(grid.cells, Status.INTERRUPTED), ~wanted
        answers.status[done] = Status.INFEASIBLE
        bar = stack.enter_context(
            progress_bar(options, "solving", total=wanted.sum(), unit="cell", hidden=grid.cells == 1)
        )

        def keep(pieces: Iterable[Piece]) -> None:
            for cells, piece in pieces:
                put(answers, cells, piece)
                bar.update(np.count_nonzero(~done[cells]))
                done[cells] = True

        def for_goal(pieces: Iterable[Piece]) -> Iterable[Piece]:
            return pieces if ratios is None else map(ratios.rated, pieces)

        try:
            keep(for_goal(explore(solver, grid, wanted, starts)))
            bar.close()
            rescued, conflicts = inquiries(solver, market, grid, wanted, answers, prove=method == "exact")
            details += faults + conflicts
            keep(for_goal(rescued))
            if any(piece.converged.any() for _, piece in rescued):
                keep(share(solver, grid, wanted, answers, "rescued"))
            if ratios is not None:
                keep(climb(solver, ratios, answers, exact=method == "exact"))
                refused, reasons = ratios.refusals(solver, answers)
                keep([refused])
                details += reasons
            elif method == "exact":
                keep(proofs(solver, grid, answers))
                proven = answers.lower_bound.copy(), answers.status.copy()
                keep(share(solver, grid, wanted, answers, "shared"))
                keep(reconciled(solver, grid, answers, *proven))
            elif options.gap is not None:
                keep(root_bounds(solver, grid, answers))
            endless, reasons = arbitrages(market, grid, answers.status)
            keep([(endless, solver.no_portfolios(len(endless), Status.INVALID_INPUT))])
            details += reasons
        except KeyboardInterrupt:
            if not done[wanted].any():
                raise
            # Once all cells are solved, it is their sharing or their bounds that were cut short.
            waiting = (answers.status == Status.CONVERGED) & (
                method == "exact" or options.gap is not None or ratios is not None or done.all()
            )
            answers.status[waiting], answers.converged[waiting] = Status.INTERRUPTED, False
    return answers, details


def warn(answers: Answers, details: list[str]) -> None:
    cells, leverage = len(answers.status), np.nan_to_num(answers.leverage)
    failures = Counter(Status(code) for code in answers.status[~answers.converged].tolist())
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
