"""Let the cells of a sweep share their finds, until none would gain from another's support."""

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.compiling import programs
from jaxrsmv.host.chunks import Column, one_cell
from jaxrsmv.host.job import Job
from jaxrsmv.model.frontier import Aversion, Frontier, best_value
from jaxrsmv.search.starts import LARGE_PORTFOLIO
from jaxrsmv.status import Status, is_alive

# Gains below this share of the objective are rounding.
LEAST_GAIN = 1e-12
# Frontiers are priced in blocks of this one length, so that the pricing compiles once.
BLOCK = 256
# A support of more assets than this is solved again rather than bounded.
MAX_BOUNDED = 300
# A cost that keeps every asset outside a support shut, and adds nothing to its value.
NOMINAL_COST = 1e-300


class _Scenario:
    """The cells of one market.

    Those with the same kappa, epsilon and least return form a group, in which a support has one value.
    """

    def __init__(self, job: Job, grid: Grid, cells: np.ndarray) -> None:
        self.job, self.grid, self.cells = job, grid, cells
        levels, index = grid.levels, grid.index
        pairs = index["kappa"][cells].astype(np.int64) * len(levels["epsilon"]) + index["epsilon"][cells]
        pairs = pairs * len(levels.get("min_return", [0])) + index["min_return"][cells]
        _, first, self.group = np.unique(pairs, return_index=True, return_inverse=True)
        self.leaders = cells[first]
        self.kappa, self.epsilon = (levels[name][index[name][self.leaders]] for name in ("kappa", "epsilon"))
        self.caps = levels["max_assets"][index["max_assets"][cells]] if "max_assets" in levels else np.inf
        self.offered: set[bytes] = set()
        # Under limits each offer takes a solve. Warm starts pass on large supports well, whose rivals lie near them.
        self.largest = LARGE_PORTFOLIO if job.options.warm_start and job.problem.rules.low is not None else job.size

    def _priced(self, frontier: Frontier) -> np.ndarray:
        """A support's three numbers give its value in every group."""
        blocks, frontier = -(-len(self.leaders) // BLOCK), jax.tree.map(np.float64, frontier)
        prices = zip(*(np.resize(p, (blocks, BLOCK)) for p in (self.kappa, np.sqrt(self.epsilon))), strict=True)
        values = [programs.call(best_value, frontier, Aversion(*block)) for block in prices]
        return np.concatenate(values)[: len(self.leaders)]

    def _floor(self, donor: int, held: np.ndarray) -> np.ndarray:
        """A bound on a support's value in every group, which spares most of them a solve.

        Charged for at the donor's own prices, the limits can be dropped. That leaves a frontier through the donor's
        portfolio, from the least variance that its assets allow.
        """
        problem, none = one_cell(self.job.problem, donor), np.full(len(self.leaders), -np.inf)
        simple = problem.omega is None and problem.benchmark is None and problem.rules.holdings is None
        if (
            not simple
            or held.sum() > MAX_BOUNDED
            or "min_return" in self.grid.axes
            or problem.rules.min_position is not None
        ):
            return none
        parts, x = [np.asarray(part) for part in problem.risk], self.job.drafts.rows.found.weights[donor, held]
        cov = (
            parts[0][np.ix_(held, held)]
            if len(parts) == 1
            else parts[0][held] @ parts[0][held].T + np.diag(parts[1][held])
        )
        variance, costs = (
            x @ cov @ x,
            0 if problem.rules.kinks is None else problem.rules.kinks.trade_cost[held] @ abs(x),
        )
        price = 2 * problem.kappa + np.sqrt(problem.epsilon / variance) if variance > 0 else 0
        if not price or np.linalg.cond(cov) > 1e8:
            return none
        least = min(problem.rules.budget**2 / np.linalg.solve(cov, np.ones(len(x))).sum(), variance)
        slope2 = price**2 * (variance - least)
        mean = np.asarray(problem.mean)[held] @ x - costs - slope2 / price
        return self._priced(Frontier(max(least, 1e-30 * variance), mean, slope2)) - 1e-7 * price * variance

    def _solved(self, donor: int, groups: np.ndarray) -> np.ndarray:
        """With bounds or Ω those numbers do not carry over, so the support is solved again in each hopeful group."""
        job, leaders, values = self.job, self.leaders[groups], np.full(len(self.leaders), np.inf)
        if not len(leaders):
            return values
        found, rules, same = job.drafts.rows.found, job.problem.rules, np.zeros(job.cells, np.int32)
        cap = None if rules.max_assets is None else Column(np.array([job.size], np.int32), same)
        rules = rules._replace(phi=Column(np.full((1, job.size), NOMINAL_COST), same), max_assets=cap)
        saved = job.drafts.take(leaders)
        job.restart(leaders, found.weights[donor].copy(), found.free[donor].copy())
        problem = job.problem._replace(rules=rules)
        job.runner.each(job.runner.split(leaders), lambda part: job.search(part, problem=problem, effort=-1))
        values[groups] = found.value[leaders]
        job.drafts.store(leaders, saved)
        return values

    def round(self) -> bool:
        """Offer every support not yet offered to every cell. Returns whether any cell took one."""
        job, cells, grid = self.job, self.cells, self.grid
        found, rest = job.drafts.rows.found, 0.0 if grid.holdings is None else job.problem.rules.holdings
        values = found.value[cells]
        target = np.where(np.isfinite(values), values - LEAST_GAIN * np.abs(np.nan_to_num(values)), np.inf)
        donors = np.full(len(cells), -1)
        for donor in cells[np.isfinite(values) & (found.status[cells] != Status.UNBOUNDED)]:
            traded, held = (found.free[donor] | (found.weights[donor] != anchor) for anchor in (rest, 0.0))
            key = np.packbits([traded, held]).tobytes()
            if key in self.offered or not found.free[donor].any() or traded.sum() > self.largest:
                continue
            self.offered.add(key)
            costs = np.sum(job.problem.rules.phi.values[:, traded], axis=1)[grid.index["phi"][cells]]
            costs = np.where(held.sum() <= self.caps, costs, np.inf)
            if job.problem.rules.low is None and job.problem.omega is None:
                smooth = self._priced(Frontier(*(field[donor] for field in found.frontier)))
            else:
                floor = np.fmax(job.drafts.rows.bound[cells], self._floor(donor, held)[self.group])
                hopeful = np.isfinite(costs) & (floor < target - np.nan_to_num(costs))
                smooth = self._solved(donor, np.unique(self.group[hopeful]))
            offer = np.where(np.isfinite(costs), smooth[self.group], 0) + costs
            donors, target = np.where(offer < target, donor, donors), np.minimum(offer, target)
        takers, donors = cells[donors >= 0], donors[donors >= 0]
        weights, free = found.weights[donors], found.free[donors]
        job.runner.each(
            job.runner.split(np.arange(len(takers))), lambda at: job.adopt(takers[at], weights[at], free[at])
        )
        return len(takers) > 0


def share(job: Job, grid: Grid, cells: np.ndarray) -> None:
    if grid.holdings_vary:
        return
    status = job.drafts.rows.found.status[cells]
    cells = cells[is_alive(status)]
    for part in np.split(cells, np.flatnonzero(np.diff(job.scenario[cells])) + 1):
        if len(part) > 1:
            scenario = _Scenario(job, grid, part)
            while scenario.round():
                pass
