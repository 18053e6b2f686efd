"""Take the parts of a call through the steps of a method. Their first searches are one batch."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrsmv.calls.sheet import Sheet
from jaxrsmv.compiling import xla
from jaxrsmv.compiling.tables import real_prices
from jaxrsmv.errors import InputError
from jaxrsmv.methods import PAPER_METHODS
from jaxrsmv.options import Options
from jaxrsmv.proving.failures import arbitrages, inquiries, invalid_scenarios
from jaxrsmv.proving.proofs import proofs, reconciled, root_bounds
from jaxrsmv.runtime.admission import surveyed, unsurveyed
from jaxrsmv.runtime.batch import rows_of
from jaxrsmv.runtime.explore import explore, first_tasks, share
from jaxrsmv.runtime.journal import Journal
from jaxrsmv.runtime.layout import lay_out
from jaxrsmv.runtime.runner import Runner
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.sharpe.rounds import aversions, climb, with_aversions
from jaxrsmv.status import Status


class Call(NamedTuple):
    """How a batch of parts is to be solved.

    Attributes:
        spread: over all devices, as a sweep is.
        varying: what may differ between the parts, as `lay_out` takes it.
        chapter: the batch's name in the journal.
        stop: setting it has the effect of Ctrl-C.
    """

    method: str
    t: float | None
    options: Options
    spread: bool = False
    varying: frozenset[str] = frozenset()
    journal: Journal | None = None
    chapter: str = ""
    stop: threading.Event | None = None


def _spans(sheets: Sequence[Sheet]) -> list[slice]:
    """Each one's cells among those of all."""
    ends = np.cumsum([sheet.part.grid.cells for sheet in sheets]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def _unsurveyed(call: Call, sheets: Sequence[Sheet]) -> Solver:
    """For all cells of these sheets. Its answers have all prices."""
    parts = [sheet.part for sheet in sheets]
    problem = lay_out(parts, lean=call.method in PAPER_METHODS, varying=call.varying)
    cells = unsurveyed(problem, parts, call.t, call.options, Runner.of(call.options, call.stop, spread=call.spread))
    prices = tuple(range(1 + cells.example.problem.table.row_count))
    widths = sheets[0].widths._replace(prices=prices, slopes=max(sheet.widths.slopes for sheet in sheets))
    return Solver(
        cells, "auto" if call.method == "exact" else call.method, call.options, widths, call.journal, call.chapter
    )


def _own(solver: Solver, sheet: Sheet, span: slice) -> Solver:
    prices = real_prices(sheet.part.grid.tables.of(0), solver.problem.table)
    return solver.for_part(span, sheet.widths._replace(prices=prices))


def solver_of(call: Call, sheet: Sheet) -> Solver:
    """For further solves of a part that was run alone. They use the same programs."""
    solver = _unsurveyed(call, [sheet])
    solver = replace(solver, cells=surveyed(solver.cells, sheet.widths.assets)[0])
    return _own(solver, sheet, *_spans([sheet]))


def _conclude(solver: Solver, sheet: Sheet, searched: np.ndarray, call: Call) -> None:
    """All steps after the first searches."""
    (market, grid), wanted, answers, exact = sheet.part, sheet.wanted, sheet.answers, call.method == "exact"
    sheet.keep(explore(solver, grid, wanted, searched, answers))
    rescued, conflicts = inquiries(solver, market, grid, wanted, answers, prove=exact)
    sheet.causes |= conflicts
    sheet.keep_for_goal(rescued)
    if any(piece.converged.any() for _, piece in rescued):
        sheet.keep(share(solver, grid, wanted, answers, "rescued"))
    if sheet.ratios is not None:
        sheet.keep(climb(solver, sheet.ratios, answers, exact=exact))
        refused, reasons = sheet.ratios.refusals(solver, answers)
        sheet.keep([refused])
        sheet.causes |= reasons
    elif exact:
        sheet.keep(proofs(solver, grid, answers))
        proven = answers.lower_bound.copy(), answers.status.copy()
        sheet.keep(share(solver, grid, wanted, answers, "shared"))
        sheet.keep(reconciled(solver, grid, answers, *proven))
    elif call.options.gap is not None:
        sheet.keep(root_bounds(solver, grid, answers))
    endless, reasons = arbitrages(market, grid, answers.status)
    sheet.keep([(endless, solver.no_portfolios(len(endless), Status.INVALID_INPUT))])
    sheet.causes |= reasons


def _run(call: Call, sheets: Sequence[Sheet], starts: np.ndarray | None) -> None:
    solver, spans = _unsurveyed(call, sheets), _spans(sheets)
    offsets = [span.start for span in spans]
    firsts = [first_tasks(solver, sheet.part.grid, sheet.wanted, starts) for sheet in sheets]
    tasks = Tasks.in_turn(firsts, offsets)
    solver.fitted(len(tasks.cells)).prepare()
    cells, valid = surveyed(solver.cells, solver.widths.assets)
    solver = replace(solver, cells=cells)
    for sheet, span in zip(sheets, spans, strict=True):
        try:
            sheet.causes |= invalid_scenarios(*sheet.part, valid[span])
        except InputError as error:
            sheet.refusal = error
    if not valid.any():
        return
    if ratios := [sheet.ratios for sheet in sheets if sheet.ratios is not None]:
        solver = with_aversions(solver, np.hstack([aversions(each, each.guess()) for each in ratios]))

    solvers = [_own(solver, sheet, span) for sheet, span in zip(sheets, spans, strict=True)]
    for solved, answers in solver.solve(tasks, "first"):
        owners = np.searchsorted(offsets, solved, "right") - 1
        for owner in np.unique(owners).tolist():
            piece = rows_of(answers, owners == owner).narrowed(solvers[owner].widths)
            sheets[owner].keep_for_goal([(solved[owners == owner] - offsets[owner], piece)])
    for own, sheet, first in zip(solvers, sheets, firsts, strict=True):
        try:
            if sheet.refusal is None:
                _conclude(own, sheet, first.cells, call)
        except InputError as error:
            sheet.refusal = error
        sheet.is_final = True


def run(call: Call, sheets: Sequence[Sheet], starts: np.ndarray | None = None) -> None:
    """Fill in the sheets. `starts` has weights from which each cell of a lone sheet may begin, or NaN.

    It passes Ctrl-C on, and the sheets then hold what was done.
    """
    try:
        with xla.settings():
            _run(call, sheets, starts)
    except KeyboardInterrupt:
        for sheet in sheets:
            sheet.interrupt(proving=call.method == "exact" or call.options.gap is not None)
        raise


def run_alone(call: Call, sheet: Sheet, starts: np.ndarray | None = None) -> None:
    """It raises the sheet's refusal, and passes Ctrl-C on only if no cell was done."""
    try:
        run(call, [sheet], starts)
    except KeyboardInterrupt:
        if not sheet.has_begun:
            raise
    if sheet.refusal is not None:
        raise sheet.refusal
