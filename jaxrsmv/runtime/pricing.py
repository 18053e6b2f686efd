"""What a set of assets is worth in the cells that did not find it, and their answers if they take it."""

from collections.abc import Iterator
from math import prod

import numpy as np
from jax import Array

from jaxrsmv.bounds.cheap import least_cost
from jaxrsmv.bounds.chords import SMOOTH_AXES, implied
from jaxrsmv.compiling import programs
from jaxrsmv.engine.finish import with_bound
from jaxrsmv.model.frontier import Aversion, Frontier, best_value
from jaxrsmv.model.problem import Problem
from jaxrsmv.pdca.ladder import position_cost, width_at
from jaxrsmv.runtime.answers import Answers, Piece
from jaxrsmv.runtime.atlas import Atlas, fixed_costs
from jaxrsmv.runtime.batch import Batch, rows_of
from jaxrsmv.runtime.solver import Solver, Tasks

# Frontiers are priced in blocks of this one length, so that the pricing compiles once.
BLOCK = 1024


def _on_frontiers(atlas: Atlas, numbers: list[int]) -> np.ndarray:
    """Sets x groups. Three numbers give a set's value in every group."""
    levels, index, shape = atlas.grid.levels, atlas.grid.index, (len(numbers), atlas.groups)
    kappa, epsilon = (levels[name][index[name][atlas.leaders]] for name in ("kappa", "epsilon"))
    frontiers = np.array([atlas.finds[number].frontier for number in numbers]).T[:, :, None]
    table = [
        np.resize(np.broadcast_to(each, shape), (prod(shape) // BLOCK + 1, BLOCK))
        for each in (*frontiers, kappa, np.sqrt(epsilon))
    ]
    values = [
        programs.call(best_value, Frontier(*block[:3]), Aversion(*block[3:])) for block in zip(*table, strict=True)
    ]
    return np.concatenate(values)[: prod(shape)].reshape(shape)


def _strides(atlas: Atlas) -> np.ndarray:
    """By group, a power of two: greatest at the ends of the axes, then at their middles, and so on down."""
    strides = np.array(np.inf)
    for name, values in atlas.axes.items():
        ranks = np.argsort(np.argsort(values))
        inner = (ranks > 0) & (ranks < len(ranks) - 1) & (name in SMOOTH_AXES)
        strides = np.minimum.outer(strides, np.where(inner, ranks & -ranks, np.inf))
    return strides.ravel()


def _offer_by_solving(solver: Solver, atlas: Atlas, numbers: list[int]) -> None:
    """From coarse to fine, so that chords between a set's values spare it most groups."""
    finds, strides = [atlas.finds[number] for number in numbers], _strides(atlas)
    scenarios, own = atlas.place(np.array([find.cell for find in finds]))
    values = np.full((len(finds), atlas.groups), np.inf)
    values[np.arange(len(finds)), own] = [find.value for find in finds]
    for stride in [*np.unique(strides)[::-1], 0]:
        for number, known in zip(numbers, values, strict=True):
            atlas.offer(number, known)
        floors = np.fmax(implied(atlas.axes, values), atlas.bounds[scenarios])
        hopeful = floors < np.array([atlas.needed(number) for number in numbers])
        sets, groups = np.nonzero(hopeful & (strides == stride)[None, :] & (values == np.inf))
        tasks = Tasks.of(scenarios[sets] * atlas.each + atlas.leaders[groups], [finds[at].weights for at in sets])
        for part, value in solver.side_by_side(tasks, lambda solver, part: solver.on_own_assets(part).found.value):
            values[sets[part], groups[part]] = value


def offer_new_sets(solver: Solver, atlas: Atlas) -> None:
    fresh, most = atlas.fresh(), max(1, 2**20 // atlas.groups)
    for numbers in (fresh[first : first + most] for first in range(0, len(fresh), most)):
        # Under bounds or Ω the three numbers hold in one group only, and under a cap on risk a set may not serve.
        if solver.problem.table.bounded or solver.problem.omega is not None or "max_volatility" in atlas.grid.levels:
            _offer_by_solving(solver, atlas, numbers)
        else:
            for number, values in zip(numbers, _on_frontiers(atlas, numbers), strict=True):
                atlas.offer(number, values)


def _terms(problem: Problem) -> tuple[Array, Array]:
    return least_cost(problem.table), position_cost(problem)


def _by_kind(solver: Solver, cells: np.ndarray, kinds: list[np.ndarray], term: int) -> np.ndarray:
    """One of `_terms`, computed once for all cells of a kind."""
    _, first, which = np.unique(np.ravel_multi_index(kinds, np.max(kinds, axis=1) + 1), True, True)
    arguments = Batch[tuple].of((solver.cells.problem.take(cells[first]),))
    return np.asarray(solver.cells.runner.by_market(1).map(_terms, arguments, len(first), 1)[term])[which]


def hand_out(solver: Solver, atlas: Atlas, cells: np.ndarray) -> Iterator[Piece]:
    """Give each cell its winner. Those of one group with one set share a solve, and differ in their fixed costs."""
    grid, (scenario, group), t = atlas.grid, atlas.place(cells), solver.cells.example.tuning.t
    _, first, which = np.unique(atlas.winner[cells] * atlas.groups + group, True, True)
    level, leader, leaders = grid.index["phi"][cells], cells[first][which], np.sort(cells[first])
    least = _by_kind(
        solver, cells, [level, *(grid.index[name][cells] for name in ("scenario", "max_assets", "min_return"))], 0
    )
    widths = width_at(grid.levels["phi"].mean(axis=1)[level], _by_kind(solver, cells, [scenario, group], 1), np)
    widths, order = widths if t is None else np.full(len(cells), t), np.argsort(leader, kind="stable")

    def serve(solver: Solver, tasks: Tasks) -> Piece:
        shared = solver.answers(tasks.cells, solver.on_own_assets(tasks))
        at = order[slice(*np.searchsorted(leader, [tasks.cells[0], tasks.cells[-1] + 1], sorter=order))]
        rows, costs = np.searchsorted(tasks.cells, leader[at]), fixed_costs(grid, shared.weights)
        answers: Answers = rows_of(shared, rows)
        objective = answers.objective + (costs[rows, level[at]] - costs[rows, grid.index["phi"][leader[at]]])
        answers = answers._replace(objective=objective, t=widths[at])
        return cells[at], with_bound(answers, answers.smooth_bound + least[at], answers.noise, np)

    for _, piece in solver.side_by_side(tasks_from_winners(atlas, leaders, True), serve):
        yield piece


def tasks_from_winners(atlas: Atlas, cells: np.ndarray, warm: np.ndarray | bool) -> Tasks:
    numbers = np.where(warm, atlas.winner[cells], -1).tolist()
    weights = [atlas.finds[number].weights if number >= 0 else None for number in numbers]
    return Tasks(cells, weights, np.fmax(atlas.bounds[atlas.place(cells)], -np.inf))
