"""Solve a grid as one problem.

Each round searches some cells, and offers the sets that they find to all cells of their scenario. The next searches
where the answer can still change. At last every other cell is handed its best set.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.compiling.tables import fits_bounds_kind
from jaxrsmv.runtime.answers import Answers, Piece
from jaxrsmv.runtime.atlas import NOBODY, UNTRIED, Atlas
from jaxrsmv.runtime.batch import rows_of
from jaxrsmv.runtime.borders import border_ends, cliffs, corners, loners
from jaxrsmv.runtime.pricing import hand_out, offer_new_sets, tasks_from_winners
from jaxrsmv.runtime.solver import Solver, Tasks
from jaxrsmv.search.rooms import SMALL_MARKET
from jaxrsmv.search.starts import RELAXATION

# Without bounds, a book of more than this gross leverage counts as hedged.
HEDGED = 1.7


def _shares(solver: Solver, grid: Grid) -> bool:
    alike = grid.goal == "utility" and not grid.holdings_vary
    return solver.method == "auto" and alike and grid.cells > grid.index["scenario"][-1] + 1


def _like_with_like(solver: Solver, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Lanes wait for the slowest. The work follows the number of assets held, which the cap and phi decide most."""
    if solver.cells.runner.batch == 1:
        return cells
    return cells[np.lexsort([grid.index[name][cells] for name in ("epsilon", "phi", "max_assets")])]


def first_cells(solver: Solver, grid: Grid, wanted: np.ndarray) -> np.ndarray:
    if _shares(solver, grid) and not solver.options.thorough:
        wanted = wanted & (loners(grid) | np.isin(np.arange(grid.cells), corners(grid)))
    return _like_with_like(solver, grid, np.flatnonzero(wanted))


def first_tasks(solver: Solver, grid: Grid, wanted: np.ndarray, starts: np.ndarray | None) -> Tasks:
    """`starts` has weights to begin from for each cell, or NaN."""
    cells, given = first_cells(solver, grid, wanted), None
    if starts is not None and solver.method == "auto":
        given = [row if np.isfinite(row).all() else None for row in starts[cells]]
    return Tasks.of(cells, given)


def explore(solver: Solver, grid: Grid, wanted: np.ndarray, searched: np.ndarray, answers: Answers) -> Iterator[Piece]:
    """Answers for all wanted cells, once the first are `searched` and have their `answers`. A later one is better."""
    if _shares(solver, grid):
        atlas = Atlas(grid, wanted)
        atlas.learn(searched, rows_of(answers, searched), searched=True)
        yield from _rounds(solver, atlas, "round")


def share(solver: Solver, grid: Grid, wanted: np.ndarray, answers: Answers, step: str) -> Iterator[Piece]:
    """The better answers that come of offering these to each other."""
    if _shares(solver, grid):
        atlas = Atlas(grid, wanted)
        atlas.learn(np.arange(grid.cells), answers, searched=True)
        yield from _rounds(solver, atlas, step)


def _relax(solver: Solver, atlas: Atlas) -> None:
    """A search from given weights skips the relaxation, whose bound is the same in a whole group."""
    waiting = np.flatnonzero(atlas.wanted & (atlas.tried == UNTRIED))
    scenario, group = atlas.place(waiting := waiting[np.isnan(atlas.bounds[atlas.place(waiting)])])
    cells = waiting[np.unique(scenario * atlas.groups + group, return_index=True)[1]]
    for part, bound in solver.side_by_side(
        Tasks.of(cells), lambda solver, part: solver.draft(part, last=RELAXATION).bound
    ):
        atlas.bounds[atlas.place(cells[part])] = np.fmax(bound, -np.inf)


def _pending(atlas: Atlas) -> np.ndarray:
    """The ends of borders that lack a search from their present winner; failing those, the cells that have no set."""
    ends, untried = border_ends(atlas.grid, atlas.winner), atlas.wanted & (atlas.tried == UNTRIED)
    ends = ends[(atlas.open & (atlas.tried != atlas.winner))[ends]]
    # Where one cell has no minimum, a finite value says little about whether another has.
    endless = ((atlas.objective == -np.inf) & ~loners(atlas.grid)).reshape(-1, atlas.each).any(axis=1)
    return ends if len(ends) else np.flatnonzero(untried & ((atlas.winner == NOBODY) | endless.repeat(atlas.each)))


def _is_warm(solver: Solver, atlas: Atlas, cells: np.ndarray) -> np.ndarray:
    """Whether each search may start from its cell's winner.

    The rivals of an unhedged portfolio differ from it by a name or two. Those of a hedged book or a mandate do not,
    nor those of a cell at a cliff. In a small market a fresh start costs little more.
    """
    problem, grid = solver.problem, atlas.grid
    if problem.table.bounded:
        near = np.array(np.all(grid.tables.of(0).segments.hull()[0] >= 0))
    else:
        gross = [np.abs(atlas.finds[at].weights).sum() if at != NOBODY else np.inf for at in atlas.winner[cells]]
        near = np.array(gross) <= HEDGED * abs(grid.budget)
    names = np.array([*(np.count_nonzero(find.weights) for find in atlas.finds), 0])[atlas.winner]
    simple = fits_bounds_kind(grid.tables.of(0)) and grid.benchmark is None
    near = near & ~cliffs(grid, names)[cells] & (simple and problem.size > SMALL_MARKET)
    return near | solver.options.warm_start | (atlas.tried[cells] != UNTRIED)


def _rounds(solver: Solver, atlas: Atlas, step: str) -> Iterator[Piece]:
    """It ends, since a set is offered once, and a cell is searched or served once for each set that it takes."""
    pieces: Iterator[Piece] = iter(())
    searched = True
    for number in count():
        for cells, answers in pieces:
            better = atlas.learn(cells, answers, searched=searched)
            yield (cells, answers) if better.all() else (cells[better], rows_of(answers, better))
        if number == 0 and solver.problem.table.bounded:
            _relax(solver, atlas)
        offer_new_sets(solver, atlas)
        if searched := len(cells := _like_with_like(solver, atlas.grid, _pending(atlas))) > 0:
            tasks = tasks_from_winners(atlas, cells, _is_warm(solver, atlas, cells))
            pieces = solver.solve(tasks, f"{step} {number}")
        elif len(cells := np.flatnonzero(atlas.winner != atlas.held)):
            pieces = hand_out(solver, atlas, cells)
        else:
            return
