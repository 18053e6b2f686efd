"""Take one candidate for each asset, at the least cost under linear rows: a multiple-choice knapsack problem.

The linear relaxation prices every candidate. Only the cheapest then enter an integer program, and more of them if it
has no solution.
"""

import time
from typing import Any, NamedTuple

import numpy as np

# The candidates that enter the integer program beside those of the relaxation, at each try.
CORES = (120, 600, 6000)
MAX_NODES = 500
# A try that has begun gets this long, whatever the deadline.
LEAST_SECONDS = 1.0
# The search ends this near to the least cost: as a share of that cost, or of the wealth if that is nearer.
RELATIVE_GAP, ABSOLUTE_GAP = 5e-3, 4e-5
# Rows are scaled to a largest entry of 1. An answer that passes a side within the solver's tolerance is sought again
# this far inside it.
MARGIN = 1e-5
# Costs are scaled to this largest entry, beside which the solver's absolute gap is small.
COST_SCALE = 100.0


class Program(NamedTuple):
    """The candidates of an asset are neighbours. The arrays of rows have the rows first."""

    owner: np.ndarray  # the asset of each candidate
    cost: np.ndarray  # in shares of the wealth
    entries: np.ndarray  # rows x candidates
    low: np.ndarray
    high: np.ndarray
    fine: np.ndarray  # the cost of each unit by which a row is passed; infinite where it must be kept

    @property
    def starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @property
    def is_large(self) -> bool:
        """Too large to search for a choice that meets an equation in fractions to its last digit."""
        return len(self.owner) - len(self.starts) > CORES[0]

    def among(self, candidates: np.ndarray) -> "Program":
        return self._replace(
            owner=self.owner[candidates], cost=self.cost[candidates], entries=self.entries[:, candidates]
        )

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each asset can add to each row."""
        starts = self.starts
        return np.minimum.reduceat(self.entries, starts, axis=1), np.maximum.reduceat(self.entries, starts, axis=1)

    def kept_by(self, chosen: np.ndarray) -> np.ndarray:
        values = self.entries[:, chosen].sum(axis=1)
        return (self.low <= values) & (values <= self.high)


class _Scaled(NamedTuple):
    """For the solver. After the candidates come each row's shortfall, its excess and its value."""

    cost: np.ndarray
    matrix: Any  # equations: first the assets, then the rows
    sides: np.ndarray
    bounds: np.ndarray  # variables x 2
    unit: float  # of the cost


def _scaled(program: Program, margin: float) -> _Scaled:
    from scipy import sparse

    least, most = program.extremes()
    lowest, spread = least.sum(axis=1), (most - least).max(axis=1)
    matters = (spread > 0) & ((lowest < program.low) | (most.sum(axis=1) > program.high))
    asset = np.unique(program.owner, return_inverse=True)[1]
    units, fine = spread[matters], program.fine[matters]
    entries = (program.entries - least[:, asset])[matters] / units[:, None]
    low, high = ((side - lowest)[matters] / units for side in (program.low, program.high))
    inset = np.minimum(margin, (high - low) / 2)

    count, eye = len(asset), sparse.eye_array(len(units))
    one_each = sparse.csr_array((np.ones(count), (asset, np.arange(count))))
    matrix = sparse.block_array([[one_each, None, None, None], [sparse.csr_array(entries), eye, -eye, -eye]])
    unit = (program.cost.max() or 1.0) / COST_SCALE
    is_hard = np.isinf(fine)
    fines = np.where(is_hard, 0, fine) * units
    room = np.where(is_hard, 0, np.inf)
    # A side that the lowest candidates just meet has no inside.
    bounds = (
        np.r_[np.zeros(count + 2 * len(units)), low + inset],
        np.r_[np.ones(count), room, room, high - inset * (high > inset)],
    )
    cost = np.r_[program.cost, fines, fines, np.zeros(len(units))] / unit
    return _Scaled(
        cost, matrix.tocsc(), np.r_[np.ones(least.shape[1]), np.zeros(len(units))], np.stack(bounds, 1), unit
    )


def _possible(program: Program) -> np.ndarray:
    """Which candidates do not break a hard row by themselves, however the other assets help."""
    hard = np.isinf(program.fine)
    least, most = (each[hard] for each in program.extremes())
    entries = program.entries[hard]
    rise = (program.high[hard] - least.sum(axis=1))[:, None]
    fall = (most.sum(axis=1) - program.low[hard])[:, None]
    return ((entries - least[:, program.owner] <= rise) & (most[:, program.owner] - entries <= fall)).all(axis=0)


def _relaxed(program: Program) -> tuple[np.ndarray, float] | None:
    """What taking each candidate adds to the relaxation's cost, or -inf for those that it takes; and that cost."""
    from scipy import optimize

    # The margin refuses at once the rows that only together make an equation, such as floors that sum to the wealth.
    scaled = _scaled(program, MARGIN if program.is_large else 0.0)
    count = len(program.owner)
    options = {"presolve": False}
    found = optimize.linprog(scaled.cost, A_eq=scaled.matrix, b_eq=scaled.sides, bounds=scaled.bounds, options=options)
    if not found.success:
        return None
    reduced = (scaled.cost - scaled.matrix.T @ found.eqlin.marginals)[:count]
    reduced -= np.minimum.reduceat(reduced, program.starts)[program.owner]
    return np.where(found.x[:count] > 0, -np.inf, reduced), found.fun * scaled.unit


def _whole(program: Program, gap: float, deadline: float) -> np.ndarray | None:
    from scipy import optimize

    for margin in (0.0, MARGIN):
        scaled, count = _scaled(program, margin), len(program.owner)
        seconds = max(deadline - time.monotonic(), LEAST_SECONDS)
        found = optimize.milp(
            scaled.cost,
            constraints=optimize.LinearConstraint(scaled.matrix, scaled.sides, scaled.sides),
            bounds=optimize.Bounds(*scaled.bounds.T),
            integrality=np.arange(len(scaled.cost)) < count,
            options={"mip_rel_gap": gap, "node_limit": MAX_NODES, "time_limit": seconds, "presolve": False},
        )
        if found.x is None:
            return None
        chosen = np.flatnonzero(found.x[:count] > 0.5)
        if program.kept_by(chosen)[np.isinf(program.fine)].all():
            return chosen
    return None


def solve(program: Program, deadline: float) -> np.ndarray | None:
    """The candidate of each asset, or None if no choice was found that keeps the hard rows."""
    possible = np.flatnonzero(_possible(program))
    narrowed = program.among(possible)
    if len(narrowed.starts) < len(program.starts) or (relaxed := _relaxed(narrowed)) is None:
        return None
    reduced, bound = relaxed
    order = possible[np.argsort(reduced, kind="stable")]
    gap = min(RELATIVE_GAP, ABSOLUTE_GAP / max(bound, ABSOLUTE_GAP))
    for size in CORES:
        core = np.sort(order[: np.isinf(reduced).sum() + size])
        if (chosen := _whole(program.among(core), gap, deadline)) is not None:
            return core[chosen]
        if len(core) == len(order) or time.monotonic() > deadline:
            break
    return None
