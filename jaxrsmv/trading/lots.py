"""Whole lots that come nearest to given amounts of money: a knapsack problem.

Round every position down. Each can then take one more lot, or give up some to pay for another's. With P the money by
which positions are too large and N that by which they are too small, cash is off by N - P, so the sum of all absolute
errors is 2 max(P, N).
"""

import numpy as np

# Up to this many positions are decided together. The others do as they would if parts of a lot could be bought.
CORE = 50
# The answer for those is within twice this share of the wealth of the best, unless it takes more nodes than this.
PRECISION, MAX_NODES = 2e-5, 2000
# A position that is this near to a whole number of lots is one, and a sum may be off by this share of its terms.
WHOLE, ROUNDING = 1e-9, 4e-16


def _relaxed(short: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Who would get another lot, by how much of one each lacks; and the positions for which that is most in doubt."""
    order = np.argsort(-short / cost, kind="stable")
    fits = np.cumsum(cost[order]) <= short.sum()
    doubt = np.abs(short - cost * (short / cost)[order[min(fits.sum(), len(cost) - 1)]])
    return np.isin(np.arange(len(cost)), order[fits]), np.argsort(doubt, kind="stable")[:CORE]


def _changes(short: np.ndarray, cost: np.ndarray, most: np.ndarray, spare: float, wealth: float) -> np.ndarray:
    """The lots to add to positions that are `short`. Each may give up `most`, and P may exceed N by `spare`."""
    from scipy import optimize

    added, core = _relaxed(short, cost)
    added[core] = False
    over, under, short, cost = (cost - short) @ added, short @ ~added, short[core], cost[core]
    # The variables are the lots added, the lots given up, and the wealth plus max(P, N). That offset makes the solver's
    # relative gap a share of the wealth, and the unit makes its tolerances small beside any lot.
    unit, size = max(min(cost.min(), wealth), 1e-6 * wealth), len(core)
    rows = np.array([np.r_[cost - short, 0 * cost, -unit], np.r_[-short, cost, -unit], np.r_[cost, -cost, 0]])
    sides = np.array([-wealth - over, -wealth - under, spare + under - over])
    found = optimize.milp(
        np.r_[np.zeros(2 * size), 1],
        constraints=optimize.LinearConstraint(rows / unit, ub=sides / unit),
        bounds=optimize.Bounds(0, np.r_[short > 0, most[core], np.inf]),
        integrality=np.arange(2 * size + 1) < 2 * size,
        options={"mip_rel_gap": PRECISION, "node_limit": MAX_NODES, "presolve": False},
    )
    changes = added.astype(float)
    changes[core] = 0 if found.x is None else np.round(found.x[:size]) - np.round(found.x[size:-1])
    return changes


def nearest_lots(targets: np.ndarray, cost: np.ndarray, wealth: float) -> np.ndarray:
    """`cost` is that of a lot. No position changes its sign, and together they are worth no more than the wealth."""
    targets = targets * (wealth / max(targets.sum(), wealth))
    lots = np.floor(targets / cost + WHOLE)
    short = np.maximum(targets - lots * cost, 0) * (targets / cost - lots > WHOLE)
    lots += _changes(short, cost, np.where(targets > 0, lots, np.inf), max(wealth - targets.sum(), 0), wealth)
    # The solver keeps its limits only to a tolerance.
    while (over := lots @ cost - wealth) > ROUNDING * (np.abs(lots) @ cost):
        needed = np.minimum(np.ceil(over / cost), np.where(targets > 0, lots, np.inf))
        harm = np.abs((lots - needed) * cost - targets) - np.abs(lots * cost - targets)
        at = np.argmin(np.where(needed > 0, harm, np.inf))
        lots[at] -= needed[at]
    return lots + 0.0
