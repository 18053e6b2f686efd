"""Which cells of a grid are worth a search: its corners, and the ends of the borders between sets of assets.

A set's value is concave in kappa, sqrt(epsilon) and phi, so the cells that it wins lie together. A set that has not
been found would first show where the known ones meet.
"""

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.tables import enters_freely, is_compact
from jaxrsmv.bounds.chords import SMOOTH_AXES

# An axis of so few levels has nothing to share, and nor have two levels that are this factor apart.
FEW_LEVELS, WIDE_STEP = 4, 3.0


def _layout(grid: Grid) -> tuple[np.ndarray, list[int]]:
    """The cells with their smooth axes in rising order, and those axes.

    Among three a border would be a surface, which has no ends. So the shortest then counts as a stack of levels.
    """
    cells, smooth = np.arange(grid.cells).reshape(grid.shape), list[int]()
    for axis, (name, values) in enumerate(grid.axes.items()):
        if name in SMOOTH_AXES and values.ndim == 1:
            cells, smooth = cells.take(np.argsort(values, kind="stable"), axis), [*smooth, axis]
    return cells, sorted(smooth, key=grid.shape.__getitem__)[-2:]


def _unshared_levels(values: np.ndarray) -> np.ndarray:
    """Among the rising values of a smooth axis: its ends, and those that are too far from a neighbour."""
    wide = np.pad(values[1:] > WIDE_STEP * values[:-1], 1, constant_values=True)
    return np.flatnonzero(wide[:-1] | wide[1:] | (len(values) <= FEW_LEVELS))


def corners(grid: Grid) -> np.ndarray:
    """At every level of the other axes, along which a small step can change the whole portfolio.

    Where a grid is coarse, every cell is a corner.
    """
    (cells, smooth), axes = _layout(grid), list(grid.axes.values())
    for axis in smooth:
        cells = cells.take(_unshared_levels(np.sort(axes[axis])), axis)
    return np.unique(cells)


def loners(grid: Grid) -> np.ndarray:
    """Whether no other cell's set can stand for a cell's: some asset enters for nothing, or there may be no minimum."""
    tables = grid.tables
    gratis = np.array([enters_freely(table) for table in tables.distinct])[tables.by_cell]
    return gratis | ((grid.value("kappa") == 0) & (not is_compact(tables.of(0))))


def _neighbours(cells: np.ndarray, smooth: list[int]) -> np.ndarray:
    """2 x pairs: the places in a layout that are one step apart along a smooth axis."""
    places = np.arange(cells.size).reshape(cells.shape)
    steps = [np.stack([np.delete(places, end, axis).ravel() for end in (-1, 0)]) for axis in smooth]
    return np.concatenate([np.zeros((2, 0), int), *steps], axis=1)


def cliffs(grid: Grid, names: np.ndarray) -> np.ndarray:
    """Whether a cell's set and a neighbour's differ so much in size that sets unlike both may lie between them."""
    cells, smooth = _layout(grid)
    pairs = cells.ravel()[_neighbours(cells, smooth)]
    fewer, more = np.sort(names[pairs], axis=0)
    return np.isin(np.arange(grid.cells), pairs[:, more > 2 * (fewer + 1)])


def border_ends(grid: Grid, winner: np.ndarray) -> np.ndarray:
    """For each two sets that meet, the cells on both sides of the furthest places where they do, along every axis."""
    (cells, smooth), ends = _layout(grid), [np.zeros(0, int)]
    pairs, sets = _neighbours(cells, smooth), winner[cells.ravel()]
    pairs = pairs[:, np.not_equal(*sets[pairs])]
    spots = np.array(np.unravel_index(pairs.ravel(), cells.shape)).reshape(cells.ndim, *pairs.shape).sum(axis=1)
    # A border ends where the levels of another axis change, too.
    names = np.vstack([np.sort(sets[pairs], axis=0), np.delete(spots, smooth, axis=0)])
    border = np.unique(names, axis=1, return_inverse=True)[1].ravel()
    for axis in smooth:
        order = np.lexsort([*spots[smooth], spots[axis], border])
        edges = np.diff(border[order], prepend=-1, append=-1) != 0
        ends.append(pairs[:, order[edges[:-1] | edges[1:]]].ravel())
    return np.unique(cells.ravel()[np.concatenate(ends)])
