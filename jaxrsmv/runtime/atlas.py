"""The sets of assets that are known in a grid, and which of them is the best in each cell."""

from dataclasses import dataclass
from math import prod

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.tables import pieces_at
from jaxrsmv.axis import LISTED
from jaxrsmv.runtime.answers import Answers

# Gains below this share of the objective are rounding.
LEAST_GAIN = 1e-11
NOBODY, UNTRIED = -1, -2
GROUP_AXES = ("kappa", "epsilon", "min_return", "max_volatility")


@dataclass(frozen=True)
class Find:
    """A set of assets, as the cell that found it holds them."""

    cell: int
    weights: np.ndarray
    value: float  # without fixed costs
    frontier: np.ndarray
    costs: np.ndarray  # by level of phi and of the cap; infinite where it holds too many


def fixed_costs(grid: Grid, weights: np.ndarray) -> np.ndarray:
    """Of each portfolio, at each level of phi."""
    return np.array([grid.levels["phi"][:, traded].sum(axis=1) for traded in weights != grid.rest])


class Atlas:
    """The cells of a scenario with one kappa, epsilon, least return and cap on volatility form a group.

    In a group a set has one value, but for its fixed costs. Groups are numbered within their scenario.
    """

    def __init__(self, grid: Grid, wanted: np.ndarray) -> None:
        self.grid, self.wanted, self.shape = grid, wanted, [int(grid.index[name][-1]) + 1 for name in LISTED]
        self.axes = {name: grid.levels.get(name, np.zeros(1)) for name in GROUP_AXES}
        self.each, self.groups = grid.cells // self.shape[0], prod(map(len, self.axes.values()))
        self.group = np.ravel_multi_index([grid.index[name] for name in self.axes], [*map(len, self.axes.values())])
        self.leaders = np.unique(self.group[: self.each], return_index=True)[1]
        self.bounds = np.full((self.shape[0], self.groups), np.nan)  # smooth ones; NaN until there is news of any
        self.finds: list[Find] = []
        self._numbers: dict[tuple[int, bytes], int] = {}
        self._offered = 0
        # The best set that is known for each cell, and that which its answer holds; and the objective of both.
        self.winner, self.held = np.full((2, grid.cells), NOBODY)
        self.value, self.objective = np.full((2, grid.cells), np.inf)
        self.tried = np.full(grid.cells, UNTRIED)  # the winner with which its last search ended
        self.open = wanted.copy()  # not proven to need no other set

    def place(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return cells // self.each, self.group[cells]

    def _number(self, cell: int, answers: Answers, row: int, key: bytes) -> int:
        number = self._numbers.setdefault((cell // self.each, key), len(self.finds))
        # Parts end in any order, so of the cells that find a set in one round the first stands for it.
        if number == len(self.finds) or (number >= self._offered and cell < self.finds[number].cell):
            weights, caps = answers.weights[row].copy(), self.grid.levels.get("max_assets", np.full(1, np.inf))
            (costs,) = fixed_costs(self.grid, weights[None])
            value = answers.objective[row] - costs[self.grid.index["phi"][cell]]
            costs = np.where(np.count_nonzero(weights) <= caps[None, :], costs[:, None], np.inf)
            self.finds[number : number + 1] = [Find(cell, weights, value, answers.frontier[row].copy(), costs)]
        return number

    def learn(self, cells: np.ndarray, answers: Answers, *, searched: bool) -> np.ndarray:
        """Note the answers' sets. Returns which answers are better than those that their cells had."""
        weights, objective = answers.weights, np.where(np.isnan(answers.objective), np.inf, answers.objective)
        objective = np.where(searched | answers.converged, objective, np.inf)
        better = (objective < self.objective[cells]) | searched & (self.objective[cells] == np.inf)
        masks = (np.packbits(mask, axis=1) for mask in (weights != self.grid.rest, weights != 0))
        keys = np.hstack([*masks, pieces_at(self.grid.tables.distinct[0], weights)])
        for row in np.flatnonzero(better).tolist():
            found, cell = np.isfinite(objective[row]), int(cells[row])
            self.held[cell] = self._number(cell, answers, row, keys[row].tobytes()) if found else NOBODY
        self.objective[cells[better]] = objective[better]
        self.open[cells[better]] = ((answers.gap != 0) & (objective > -np.inf) & self.wanted[cells])[better]
        np.fmax.at(self.bounds, self.place(cells[answers.converged]), answers.smooth_bound[answers.converged])
        # A set that was handed out has shown what it is worth, and stays the winner only if it kept its promise.
        outdone = searched & self.open[cells] & (self.value[cells] < _less(self.objective[cells]))
        own = cells[~outdone | (self.held[cells] == self.winner[cells])]
        self.winner[own], self.value[own] = self.held[own], self.objective[own]
        self.tried[cells] = self.winner[cells] if searched else self.tried[cells]
        return better

    def fresh(self) -> list[int]:
        """The sets that have yet to be offered, which from now on count as offered."""
        numbers, self._offered = range(self._offered, len(self.finds)), len(self.finds)
        return sorted(numbers, key=lambda number: self.finds[number].cell)

    def _scenario(self, find: Find) -> tuple[slice, np.ndarray]:
        """The cells of a set's scenario, and its fixed costs in each."""
        first, index = find.cell - find.cell % self.each, self.grid.index
        return slice(first, first + self.each), find.costs[index["phi"][: self.each], index["max_assets"][: self.each]]

    def needed(self, number: int) -> np.ndarray:
        """In each group, the value below which a set would win some cell."""
        cells, costs = self._scenario(self.finds[number])
        usable = self.open[cells] & (costs < np.inf)
        room = np.where(usable, _less(self.value[cells]) - np.where(usable, costs, 0), -np.inf)
        return room.reshape(self.shape[1:]).max(axis=(2, 3)).ravel()

    def offer(self, number: int, values: np.ndarray) -> None:
        """`values` are the set's in each group, without fixed costs."""
        cells, costs = self._scenario(self.finds[number])
        offers = np.where(costs < np.inf, values[self.group[cells]], 0) + costs
        takes = self.open[cells] & (offers < _less(self.value[cells])) & (self.winner[cells] != number)
        self.value[cells][takes], self.winner[cells][takes] = offers[takes], number


def _less(values: np.ndarray) -> np.ndarray:
    return values - LEAST_GAIN * np.abs(np.where(np.isfinite(values), values, 0))
