"""Cells without a portfolio: which can be helped, and why the others have none."""

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.diagnosis import no_minimum
from jaxrsmv.arguments.moments import Market
from jaxrsmv.conflicts.capacity import infeasibility
from jaxrsmv.conflicts.inquiry import Verdict, inquire, own_conflict, without_weight
from jaxrsmv.errors import InputError
from jaxrsmv.proving.least_risk import LeastRisk, least_risk
from jaxrsmv.runtime.answers import Answers, Piece
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.status import Status
from jaxrsmv.terms.parts import Sums


def impossible_caps(market: Market, grid: Grid) -> tuple[np.ndarray, list[str]]:
    """Whether the box with the cap, and each asset's own limits, leave each cell some portfolio; and why not."""
    caps = grid.levels.get("max_assets", np.array([market.assets.size]))
    reasons = [infeasibility(grid, int(cap), market.assets) for cap in caps]
    if all(reasons):
        raise InputError(reasons[caps.argmax()])
    possible = np.array([not reason for reason in reasons])[grid.index["max_assets"]]
    stuck = np.array([without_weight(table).any() for table in grid.tables.distinct])[grid.tables.by_cell]
    own = [own_conflict(grid, int(np.argmax(stuck)), market.assets)] if stuck.any() else []
    if not np.any(possible & ~stuck):
        raise InputError(own[0])
    return possible & ~stuck, list(filter(None, reasons))[:1] + own


def _limiting_axes(grid: Grid) -> list[str]:
    """Those along which the portfolios that are allowed can differ."""
    rows = grid.mandate.parts(Sums)
    by_scenario = grid.mandate.risk_cap is not None or any(sums.coefficients.ndim == 3 for sums in rows)
    return [sums.axis for sums in rows if sums.axis is not None] + ["scenario"] * by_scenario


def _inquired(solver: Solver, market: Market, grid: Grid, cell: int, prove: bool) -> Verdict | LeastRisk:
    if grid.mandate.risk_cap is None:
        return inquire(grid, cell, market.assets)
    if least := least_risk(solver, cell, None, prove=prove):
        return least
    verdict = inquire(grid, cell, market.assets)
    return verdict if verdict.weights is None else least_risk(solver, cell, verdict.weights, prove=prove) or verdict


def inquiries(
    solver: Solver, market: Market, grid: Grid, wanted: np.ndarray, answers: Answers, *, prove: bool
) -> tuple[list[Piece], list[str]]:
    """Each cell without a portfolio gets a start that meets its limits, or a reason why there is none."""
    verdicts, starts = dict[tuple[int, ...], Verdict | LeastRisk](), dict[int, np.ndarray]()
    refused = dict[int, tuple[Status, str]]()
    varying = _limiting_axes(grid)
    for cell in np.flatnonzero(wanted & np.isin(answers.status, (Status.INFEASIBLE, Status.NOT_FOUND))).tolist():
        key = (*(grid.index[name][cell] for name in varying), cell * grid.holdings_vary)
        verdict = verdicts[key] = verdicts.get(key) or _inquired(solver, market, grid, cell, prove)
        if isinstance(verdict, Verdict) and verdict.conflict:
            refused[cell] = Status.INFEASIBLE, verdict.conflict
        elif isinstance(verdict, LeastRisk) and not verdict.meets(cap := grid.value("max_volatility", cell)):
            refused[cell] = verdict.refusal(cap, grid.benchmark is not None)
        elif verdict.weights is not None:
            starts[cell] = verdict.weights
    conflicts = [reason for _, reason in refused.values()]
    if len(refused) == wanted.sum():
        raise InputError(conflicts[0])
    pieces = list(solver.solve(Tasks.of(np.array(list(starts), int), list(starts.values())), "rescue"))
    # A portfolio is known to exist.
    pieces = [
        (cells, each._replace(status=np.where(each.status == Status.INFEASIBLE, int(Status.NOT_FOUND), each.status)))
        for cells, each in pieces
    ]
    statuses = np.array([status for status, _ in refused.values()], np.int32)
    empty = solver.no_portfolios(len(refused), Status.INFEASIBLE)._replace(status=statuses)
    return [*pieces, (np.array(list(refused), int), empty)], conflicts[:1]


def arbitrages(market: Market, grid: Grid, status: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A singular covariance that leaves no cell of its scenario a minimum is bad input: those cells, and why."""
    status = status.reshape(grid.index["scenario"][-1] + 1, -1)
    capped = np.isfinite(grid.levels.get("max_volatility", np.inf)).any()
    endless = (status == Status.UNBOUNDED).all(axis=1) & (grid.levels["kappa"].any() or capped)
    reasons = [f"In scenario {at}, {no_minimum(market, at)}" for at in np.flatnonzero(endless)[:1].tolist()]
    if reasons and (endless | (status == Status.INVALID_INPUT).all(axis=1)).all():
        raise InputError(no_minimum(market, int(np.argmax(endless))))
    return np.flatnonzero(endless[grid.index["scenario"]]), reasons
