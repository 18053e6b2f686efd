"""A grid of problems on its way through the stages, each cell at the capacity that it turns out to need."""

from collections.abc import Callable
from copy import copy
from typing import Any

import jax
import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.functional.solution import Solution, finish
from jaxrsmv.functional.stages import FROM_DRAFT, Draft, Tuning, is_alive, paper_stage, search_stage
from jaxrsmv.host.chunks import Column, Runner, Table, columns
from jaxrsmv.model.problem import NO_CAP, Problem, Rules
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.options import Options
from jaxrsmv.search.elimination import eliminate, no_path
from jaxrsmv.search.exchange import SMALL_MARKET
from jaxrsmv.search.survey import survey
from jaxrsmv.status import Status

# L1MV holds a few dozen assets where the final portfolio holds a handful.
FIRST_COLUMNS = 64
FIRST_SLOTS = 32
# Each capacity is compiled once, so there are few of them.
GROWTH = 4

_rehearsed: set[Any] = set()


def capacities(size: int, first: int) -> list[int]:
    steps = [first * GROWTH**power for power in range(12)]
    return [step for step in steps if size > SMALL_MARKET and step < 0.7 * size] + [size]


class Job:
    """Holds the problem of every cell, and the state that the stages pass on. It must be used with x64 enabled."""

    def __init__(
        self, market: Market, grid: Grid, method: str, t: float | None, options: Options, *, spread: bool
    ) -> None:
        self.grid, self.method, self.options = grid, method, options
        self.size, self.scenario = market.assets.size, grid.index["scenario"]
        self.scenarios = int(self.scenario[-1]) + 1
        self.runner, self.keep_history = Runner(options, spread=spread), not spread
        width = None if t is None else np.float64(t)
        tuning = width, np.float64(options.tolerance), np.int32(options.effort), np.int32(options.seed)
        self.tuning: Any = Tuning._make(tuning)
        self.dense = isinstance(market.risk, DenseRisk) or isinstance(market.omega, DenseRisk)
        self.factors = 0 if self.dense else market.risk[0].shape[-1]

        def by_level(name: str) -> Column:
            return Column(grid.levels[name], grid.index[name])

        caps = grid.levels.get("max_assets")
        cap = None if caps is None else np.where(caps < self.size, caps, NO_CAP).astype(np.int32)
        limits = jax.device_put((grid.low, grid.high, grid.holdings))
        rules = Rules._make((by_level("phi"), *limits, None if cap is None else Column(cap, grid.index["max_assets"])))
        mean, risk, omega = self._by_scenario((market.mean, market.risk, market.omega))
        # On the host a pytree's leaves are NumPy arrays or columns, where its types say JAX arrays.
        fields = mean, risk, by_level("kappa"), by_level("epsilon"), rules, omega, np.float64(0)
        self.problem: Any = Problem._make(fields)
        self.surveys = self._per_scenario(survey, np.arange(self.scenarios), Table(self.scenarios)).rows
        self.survey = self._by_scenario(self.surveys)
        self.drafts = Table(grid.cells)
        self.path: Any = None
        self.history: Any = None

    def _by_scenario(self, tree: Any) -> Any:
        return jax.tree.map(
            lambda stack: Column(stack, self.scenario) if len(stack) > 1 else jax.device_put(stack[0]), tree
        )

    def _bytes(self, capacity: int) -> int:
        """About four float64 arrays of assets x slots are alive at once."""
        return 32 * self.size * (capacity if self.dense else self.factors + FIRST_SLOTS)

    def _per_scenario(self, function: Callable[..., Any], scenarios: np.ndarray, table: Table) -> Table:
        per_scenario = self.grid.cells // self.scenarios
        runner = self.runner if self.scenarios > 1 else Runner(self.options, spread=False)

        def store(cells: np.ndarray, values: Any) -> None:
            table.store(cells // per_scenario, values)

        runner.run(function, (self.problem,), scenarios * per_scenario, store, cell_bytes=self._bytes(self.size))
        return table

    def _grow(
        self, stage: Callable[..., Draft], arguments: tuple[Any, ...], cells: np.ndarray, first: int, **static: Any
    ) -> None:
        """Run a stage at the least capacity, and again at larger ones for the cells that ran out of room."""

        def store(cells: np.ndarray, draft: Draft) -> None:
            if self.keep_history and draft.history is not None:
                self.history = draft.history
            self.drafts.store(cells, draft._replace(history=None))

        for capacity in capacities(self.size, first):
            rows = self.drafts.rows
            now = cells if rows is None or not self.dense else cells[rows.needed[cells] <= capacity]
            self.runner.run(stage, arguments, now, store, cell_bytes=self._bytes(capacity), capacity=capacity, **static)
            cells = np.union1d(
                np.setdiff1d(cells, now), now[self.drafts.rows.found.status[now] == Status.CAPACITY_FULL]
            )
            if not len(cells):
                return

    def rehearse(self) -> None:
        """For a new kind of problem, walk a twin through the stages, so that their kernels compile side by side."""
        leaves, tree = jax.tree.flatten((self.problem, self.survey, self.tuning))
        shapes = tuple(leaf.values.shape[1:] if isinstance(leaf, Column) else (None, leaf.shape) for leaf in leaves)
        kind = tree, shapes, self.method, self.options.max_iterations, self.runner.batch, self.runner.mesh
        if kind in _rehearsed:
            return
        _rehearsed.add(kind)
        twin, cell = copy(self), np.array([0])
        twin.drafts, twin.runner = Table(self.grid.cells), copy(self.runner)
        twin.runner.rehearsal = True
        twin.start(cell)
        if self.method != "l1mv":
            twin.search(cell)
        twin.finish()

    def start(self, cells: np.ndarray) -> None:
        """Run the paper's method in the given cells. The others are marked infeasible."""
        arguments = (self.problem, self.survey, self.tuning)
        self._grow(paper_stage, arguments, cells, FIRST_COLUMNS, method=self.method, steps=self.options.max_iterations)
        self.drafts.rows.found.status[np.setdiff1d(np.arange(self.grid.cells), cells)] = Status.INFEASIBLE
        paths = Table(self.scenarios)
        paths.store(np.arange(self.scenarios), jax.tree.map(lambda leaf: leaf[None], no_path(self.size, np.float64)))
        self._per_scenario(eliminate, np.unique(self.scenario[self.drafts.rows.promising]), paths)
        self.path = self._by_scenario(paths.rows)

    def search(self, cells: np.ndarray, *, problem: Any = None, effort: int | None = None) -> None:
        """Improve the drafts of these cells. `problem` and `effort` replace the job's own for this call."""
        tuning = self.tuning if effort is None else self.tuning._replace(effort=np.int32(effort))
        arguments = (problem or self.problem, self.survey, self.path, tuning, columns(self.drafts.rows))
        self._grow(
            search_stage,
            arguments,
            cells[is_alive(self.drafts.rows.found.status[cells])],
            FIRST_SLOTS,
            method=self.method,
        )

    def restart(self, cells: np.ndarray, weights: np.ndarray, free: np.ndarray) -> None:
        """Make the next search in these cells start from the given portfolios, and from nowhere else."""
        rows = self.drafts.rows
        rows.found.weights[cells], rows.found.free[cells], rows.needed[cells] = weights, free, free.sum(axis=-1)
        rows.found.value[cells], rows.found.status[cells] = np.inf, Status.CONVERGED
        rows.next_start[cells] = rows.last_start[cells] = FROM_DRAFT

    def adopt(self, cells: np.ndarray, weights: np.ndarray, free: np.ndarray) -> None:
        """Search from portfolios found elsewhere. A cell that gains nothing by it keeps its own."""
        before = self.drafts.take(cells)
        self.restart(cells, weights, free)
        self.search(cells)
        worse = ~(self.drafts.rows.found.value[cells] < before.found.value)
        self.drafts.store(cells[worse], jax.tree.map(lambda field: field[worse], before))

    def finish(self) -> Solution:
        """Every field with one row per cell, but no trades. The weights take the place of the drafts' own."""
        solutions, found = Table(self.grid.cells), self.drafts.rows.found

        def store(cells: np.ndarray, solution: Any) -> None:
            found.weights[cells] = solution.weights
            solutions.store(cells, solution._replace(weights=None, trades=None))

        arguments = (self.problem._replace(ridge=self.survey.ridge), self.tuning.t, columns(self.drafts.rows))
        steps = np.array(capacities(self.size, FIRST_SLOTS))
        needed = steps[np.searchsorted(steps, found.free.sum(axis=1) * self.dense)]
        for capacity in np.unique(needed).tolist():
            cells, static = np.flatnonzero(needed == capacity), {"l1mv": self.method == "l1mv", "capacity": capacity}
            self.runner.run(finish, arguments, cells, store, cell_bytes=self._bytes(capacity), **static)
        return solutions.rows._replace(weights=found.weights, history=self.history)
