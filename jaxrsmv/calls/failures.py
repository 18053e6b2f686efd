"""Cells without a portfolio: which can be helped, and why the others have none."""

import numpy as np

from jaxrsmv.arguments.cells import Grid, infeasibility
from jaxrsmv.arguments.conflicts import Verdict, inquire
from jaxrsmv.arguments.diagnosis import no_minimum
from jaxrsmv.arguments.moments import Market
from jaxrsmv.errors import InputError
from jaxrsmv.host.answers import Answers, Piece
from jaxrsmv.host.solver import Solver, Tasks
from jaxrsmv.status import Status


def impossible_caps(market: Market, grid: Grid) -> tuple[np.ndarray, list[str]]:
    """Whether the box and the cap alone leave each cell some portfolio, and why not."""
    caps = grid.levels.get("max_assets", np.array([market.assets.size]))
    reasons = [infeasibility(grid, int(cap), market.assets) for cap in caps]
    if all(reasons):
        raise InputError(reasons[caps.argmax()])
    return np.array([not reason for reason in reasons])[grid.index["max_assets"]], list(filter(None, reasons))[:1]


def inquiries(
    solver: Solver, market: Market, grid: Grid, wanted: np.ndarray, answers: Answers
) -> tuple[list[Piece], list[str]]:
    """Each cell without a portfolio gets a start that meets its limits, or a proof that there is none."""
    verdicts, proven, starts = dict[tuple[int, ...], Verdict](), list[int](), dict[int, np.ndarray]()
    varying = ["max_assets", "min_return"] + ["scenario"] * ("min_return" in grid.levels)
    for cell in np.flatnonzero(wanted & np.isin(answers.status, (Status.INFEASIBLE, Status.NOT_FOUND))).tolist():
        key = (*(grid.index[name][cell] for name in varying), cell * grid.holdings_vary)
        verdict = verdicts[key] = verdicts.get(key) or inquire(market, grid, cell)
        if verdict.conflict:
            proven.append(cell)
        elif verdict.weights is not None:
            starts[cell] = verdict.weights
    conflicts = [verdict.conflict for verdict in verdicts.values() if verdict.conflict]
    if len(proven) == wanted.sum():
        raise InputError(conflicts[0])
    pieces = list(solver.solve(Tasks.of(np.array(list(starts), int), list(starts.values())), "rescue"))
    # A portfolio is known to exist.
    pieces = [
        (cells, each._replace(status=np.where(each.status == Status.INFEASIBLE, int(Status.NOT_FOUND), each.status)))
        for cells, each in pieces
    ]
    return [*pieces, (np.array(proven, int), solver.no_portfolios(len(proven), Status.INFEASIBLE))], conflicts[:1]


def arbitrages(market: Market, grid: Grid, status: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A singular covariance that leaves no cell of its scenario a minimum is bad input: those cells, and why."""
    status = status.reshape(grid.index["scenario"][-1] + 1, -1)
    endless = (status == Status.UNBOUNDED).all(axis=1) & grid.levels["kappa"].any()
    reasons = [f"In scenario {at}, {no_minimum(market, at)}" for at in np.flatnonzero(endless)[:1].tolist()]
    if reasons and (endless | (status == Status.INVALID_INPUT).all(axis=1)).all():
        raise InputError(no_minimum(market, int(np.argmax(endless))))
    return np.flatnonzero(endless[grid.index["scenario"]]), reasons
