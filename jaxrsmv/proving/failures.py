"""Cells without a portfolio: which can be helped, and why the others have none."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.diagnosis import explain, no_minimum
from jaxrsmv.arguments.moments import Market
from jaxrsmv.conflicts.capacity import infeasibility
from jaxrsmv.conflicts.inquiry import Verdict, inquire, own_conflict, without_weight
from jaxrsmv.errors import InputError, refusal
from jaxrsmv.proving.least_risk import LeastRisk, least_risk
from jaxrsmv.runtime.answers import Answers, Piece
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.status import Status
from jaxrsmv.terms.parts import Sums

MOST_DIAGNOSED = 3
# By cell: why it has no portfolio.
Causes = dict[int, str]


def impossible_caps(market: Market, grid: Grid) -> Causes:
    """The cells in which the box with the cap, or an asset's own limits, leave no portfolio."""
    caps = grid.levels.get("max_assets", np.array([market.assets.size]))
    reasons = [infeasibility(grid, int(cap), market.assets) or "" for cap in caps]
    if all(reasons):
        raise refusal(Status.INFEASIBLE, reasons[caps.argmax()])
    level = grid.index["max_assets"]
    causes = {cell: reasons[level[cell]] for cell in np.flatnonzero(np.array(reasons, bool)[level]).tolist()}
    for number, table in enumerate(grid.tables.distinct):
        if without_weight(table).any():
            cells = np.flatnonzero(grid.tables.by_cell == number).tolist()
            conflict = own_conflict(grid, cells[0], market.assets)
            causes = dict.fromkeys(cells, conflict) | causes
            if len(causes) == grid.cells:
                raise refusal(Status.INFEASIBLE, conflict)
    return causes


def invalid_scenarios(market: Market, grid: Grid, valid: np.ndarray) -> Causes:
    """`valid` is by cell. A diagnosis is slow, so only the first few scenarios get one."""
    if not valid.any():
        raise InputError(explain(market, 0))
    scenario = grid.index["scenario"]
    return _by_scenario(grid, np.unique(scenario[~valid]), partial(explain, market))


def _by_scenario(grid: Grid, scenarios: np.ndarray, diagnose: Callable[[int], str]) -> Causes:
    causes: Causes = {}
    for scenario in scenarios[:MOST_DIAGNOSED].tolist():
        cells = np.flatnonzero(grid.index["scenario"] == scenario).tolist()
        causes |= dict.fromkeys(cells, f"In scenario {scenario}, {diagnose(scenario)}")
    return causes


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
) -> tuple[list[Piece], Causes]:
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
    if len(refused) == wanted.sum():
        raise refusal(*next(iter(refused.values())))
    pieces = list(solver.solve(Tasks.of(np.array(list(starts), int), list(starts.values())), "rescue"))
    # A portfolio is known to exist.
    pieces = [
        (cells, each._replace(status=np.where(each.status == Status.INFEASIBLE, int(Status.NOT_FOUND), each.status)))
        for cells, each in pieces
    ]
    statuses = np.array([status for status, _ in refused.values()], np.int32)
    empty = solver.no_portfolios(len(refused), Status.INFEASIBLE)._replace(status=statuses)
    return [*pieces, (np.array(list(refused), int), empty)], {cell: cause for cell, (_, cause) in refused.items()}


def arbitrages(market: Market, grid: Grid, status: np.ndarray) -> tuple[np.ndarray, Causes]:
    """A singular covariance that leaves no cell of its scenario a minimum is bad input: those cells, and why."""
    status = status.reshape(grid.index["scenario"][-1] + 1, -1)
    capped = np.isfinite(grid.levels.get("max_volatility", np.inf)).any()
    endless = (status == Status.UNBOUNDED).all(axis=1) & (grid.levels["kappa"].any() or capped)
    if endless.any() and (endless | (status == Status.INVALID_INPUT).all(axis=1)).all():
        raise InputError(no_minimum(market, int(np.argmax(endless))))
    causes = _by_scenario(grid, np.flatnonzero(endless), partial(no_minimum, market))
    return np.flatnonzero(endless[grid.index["scenario"]]), causes
