"""A few shapes of table stand for all, so that editing a mandate is no reason to compile.

There are three kinds: without limits, with bounds and a cap on names, and with everything. What a table lacks of its
kind is there but idle.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.compiling.padding import padded, padded_count
from jaxrsmv.model.curves import Curves
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.table import Rows, Table
from jaxrsmv.terms.parts import Line

# Past this many assets a solve costs more than compiling for it, and nothing is padded generously.
LARGE_MARKET = 4096
# Up to this many, the table's shape costs little time, and it has room for more segments.
TINY_MARKET, TINY_SEGMENTS = 32, 24
MOST_DOUBLED = 128


def _one_or_padded(count: int) -> int:
    return count if count <= 1 else padded_count(count)


def _height(rows: Rows | None) -> int:
    return 0 if rows is None else len(rows.convex)


class Shape(NamedTuple):
    """How many of each a table has."""

    segments: int
    linear: int
    bent: int
    functions: int
    counts: int
    steps: int
    curves: int
    costs: bool
    bounded: bool

    @classmethod
    def of(cls, table: Table) -> "Shape":
        segments = table.segments
        return cls(
            segments=len(segments.low),
            linear=_height(table.linear),
            bent=_height(table.bent),
            functions=0 if segments.functions is None else len(segments.functions.slope),
            counts=_height(table.counts),
            steps=0 if segments.steps is None else len(segments.steps),
            curves=0 if table.curves is None else len(table.curves.power),
            costs=segments.cost is not None,
            bounded=table.bounded,
        )

    def covering(self, other: "Shape") -> "Shape":
        return Shape._make(map(max, self, other))

    def rounded(self) -> "Shape":
        """To the next rungs, with nothing that it lacks altogether."""
        segments = 2 if self.segments <= 2 else padded_count(self.segments)
        counts = _one_or_padded(self.counts)
        return self._replace(segments=segments, linear=self.linear and padded_count(self.linear), counts=counts)


EVERYTHING = Shape(segments=8, linear=20, bent=3, functions=3, counts=16, steps=2, curves=1, costs=True, bounded=True)


def fits_bounds_kind(table: Table) -> bool:
    """Whether it has no more than bounds, phi, and a cap on the number of assets that are off one point."""
    counts, shape = table.counts, Shape.of(table)
    capped = counts is None or (shape.counts == 1 and np.all(counts.coefficients == 1) and np.all(counts.low < 0))
    uncut = shape.segments <= 3 and not table.segments.tile[1:].any() and table.segments.allowed[0].all()
    return bool(capped and uncut and not (shape.linear or shape.bent or shape.costs or shape.curves))


def _doubled(rung: int, count: int) -> int:
    """The first rung that is enough. Past a few doublings idle rows would cost more than compiling."""
    while rung < count:
        rung *= 2
    return rung if rung <= MOST_DOUBLED else padded_count(count)


def shared_shape(tables: Sequence[Table], *, lean: bool, trading: bool) -> tuple[Shape, bool]:
    """One for all these tables, and whether its programs take holdings, a benchmark and a cap on risk in any case.

    `trading` says that the problem has one of those.
    """
    shape = Shape.of(tables[0])
    for table in tables[1:]:
        shape = shape.covering(Shape.of(table))
    simple = all(map(fits_bounds_kind, tables))
    if simple and not shape.bounded:
        return shape.rounded(), False
    shape = shape._replace(bounded=True)
    if lean or len(tables[0].phi) > LARGE_MARKET:
        return shape.rounded(), False
    if simple:
        return shape._replace(segments=3 if trading else 2, counts=1, steps=1), trading
    functions = max(shape.bent, shape.functions)
    shape = shape._replace(bent=functions, functions=functions)
    least = EVERYTHING._replace(segments=TINY_SEGMENTS) if len(tables[0].phi) <= TINY_MARKET else EVERYTHING
    rungs: dict[str, Any] = {name: _doubled(getattr(least, name), getattr(shape, name)) for name in Shape._fields[:-2]}
    return EVERYTHING._replace(**rungs), True


def _rows(rows: Rows | None, count: int, size: int, *, linear: bool = False) -> Rows | None:
    if not count:
        return None
    if rows is None:
        rows = Rows._make((np.zeros((0, size)), np.zeros(0), np.zeros(0), np.zeros(0, np.int32), np.zeros(0, bool)))
    coefficients = padded(rows.coefficients, 0, count, size)
    sides = padded(rows.low, -np.inf, count), padded(rows.high, np.inf, count)
    function = None if linear else padded(np.asarray(rows.function), 0, count)
    return Rows._make((coefficients, *sides, function, padded(rows.convex, True, count)))


def _stack(field: Any, *shape: int) -> Any:
    return padded(np.zeros((0,) * len(shape)) if field is None else np.asarray(field), 0, *shape)


def _lines(line: Line | None, *shape: int) -> Line:
    return Line(*(_stack(field, *shape) for field in line or (None, None)))


def padded_table(table: Table, shape: Shape, size: int) -> Table:
    """An asset that pads has one segment, the weight 0. phi and the holdings are 0 for it."""
    given, assets, grid = table.segments, len(table.phi), (shape.segments, size)
    segments = jax.tree.map(lambda field: _stack(field, *grid), given._replace(cost=None, functions=None, steps=None))
    segments.allowed[0, assets:] = segments.tile[0, assets:] = True
    segments = segments._replace(
        cost=_lines(given.cost, *grid) if shape.costs else None,
        functions=_lines(given.functions, shape.functions, *grid) if shape.functions else None,
        steps=_stack(given.steps, shape.steps, *grid) if shape.steps else None,
    )
    curves = None
    if shape.curves:
        coefficient, power = table.curves or (None, np.zeros(0))
        curves = Curves._make((_stack(coefficient, shape.curves, size), padded(power, 2.0, shape.curves)))
    low, high = segments.hull() if shape.bounded else (None, None)
    return table._replace(
        phi=_stack(table.phi, size),
        real=_stack(table.real, size),
        segments=segments,
        low=low,
        high=high,
        holdings=None if table.holdings is None else _stack(table.holdings, size),
        linear=_rows(table.linear, shape.linear, size, linear=True),
        bent=_rows(table.bent, shape.bent, size),
        counts=_rows(table.counts, shape.counts, size),
        curves=curves,
    )


def real_prices(table: Table, padded: Table) -> tuple[int, ...]:
    """Where the prices of a table's budget and rows stand among those of its padded form."""
    first_bent = 1 + _height(padded.linear)
    return (*range(1 + _height(table.linear)), *range(first_bent, first_bent + _height(table.bent)))


def with_assets(table: Table, size: int) -> Table:
    return padded_table(table, Shape.of(table), size)


def _used(flags: Any) -> int:
    return int(np.flatnonzero(flags).max(initial=-1)) + 1


def _first(rows: Rows | None, rung: Callable[[int], int]) -> Rows | None:
    """The rows that are in use, and idle ones up to the next rung."""
    count = 0 if rows is None else rung(_used(rows.coefficients.any(axis=1) | rows.binding))
    return jax.tree.map(lambda field: field[:count], rows) if count else None


def trimmed(problem: Problem) -> Problem:
    """Without most of what is idle. It suits a proof, whose programs are its own and whose nodes are many."""
    table, segments = problem.table, problem.table.segments
    height = _used(np.any(segments.tile | segments.allowed, axis=1))
    if problem.size <= TINY_MARKET:  # compiling takes longer than the proof, so few shapes are worth some idle rows
        linear, counts = (_first(rows, partial(_doubled, 4)) for rows in (table.linear, table.counts))
        height, bent = _doubled(TINY_SEGMENTS // 2, height), table.bent
    else:
        linear, counts = (_first(rows, _one_or_padded) for rows in (table.linear, table.counts))
        height, bent = height + height % 2, _first(table.bent, int)

        def needed(functions: Any, rows: Rows | None) -> Any:
            return rows and jax.tree.map(lambda field: field[: np.max(np.asarray(rows.function)) + 1], functions)

        segments = segments._replace(functions=needed(segments.functions, bent), steps=needed(segments.steps, counts))
    table = table._replace(
        segments=jax.tree.map(lambda field: field[..., :height, :], segments),
        linear=linear,
        bent=bent,
        counts=counts,
        curves=table.curves if table.curves is not None and table.curves.coefficient.any() else None,
    )
    cap = None if problem.risk_cap is None or problem.risk_cap == np.inf else problem.risk_cap
    return problem._replace(table=table, risk_cap=cap)
