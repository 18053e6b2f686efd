"""One cell's limits, split into the smallest that a conflict can name, and the table of any choice of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.model.builder import build
from jaxrsmv.model.mandate import Mandate, Stated
from jaxrsmv.model.table import Table
from jaxrsmv.terms.parts import Gap, Range, Sums
from jaxrsmv.terms.term import Holds, Limit, Term


@dataclass(frozen=True, eq=False)
class Suspect:
    """The budget, one side of a range, a gap, or one side of one row."""

    text: str
    term: Term | None = None
    part: Range | Gap | Sums | None = None
    row: int = 0
    is_floor: bool = False

    @property
    def is_budget(self) -> bool:
        return self.part is None

    @property
    def is_bound(self) -> bool:
        return isinstance(self.part, Range) and self.part.name is None

    @property
    def is_on_each_asset(self) -> bool:
        return isinstance(self.part, Range | Gap)

    @property
    def is_convex(self) -> bool:
        """Whether it surely needs no switch."""
        if isinstance(self.part, Sums):
            return self.part.function is None or not self.part.function.points
        return not isinstance(self.part, Gap)

    @property
    def needs_bounds(self) -> bool:
        """Whether its function is known only within the bounds."""
        return isinstance(self.part, Sums) and self.part.function is not None and bool(self.part.function.formula)

    def only_for(self, assets: np.ndarray) -> "Suspect":
        """A limit on each asset, lifted from all but those in a mask."""
        if isinstance(part := self.part, Gap):
            return replace(self, part=part._replace(size=np.where(assets, part.size, 0)))
        assert isinstance(part, Range)
        low, high = np.where(assets, part.low, -np.inf), np.where(assets, part.high, np.inf)
        return replace(self, part=part._replace(low=low, high=high))


def _in_cell(sums: Sums, grid: Grid, cell: int) -> Sums:
    low, high = (side[grid.index[str(sums.axis)][cell]] if side.ndim == 2 else side for side in (sums.low, sums.high))
    stack = sums.coefficients.reshape(-1, *sums.coefficients.shape[-2:])
    coefficients = stack[grid.index["scenario"][cell] % len(stack)]
    return sums._replace(coefficients=coefficients, low=low, high=high, axis=None).without_idle_sides()


def _row_text(term: Term, sums: Sums, row: int, is_floor: bool) -> str:
    side, name = (sums.low if is_floor else sums.high)[row], sums.names[row]
    if [holds for _, holds, _ in term.arguments()] == [Holds.NUMBER]:
        return f"{term.title}({side:g})" if isinstance(term, Limit) else f"{term.title} of {side:g}"
    if name.lower().startswith(term.title.lower()):
        name = term.title + name[len(term.title) :]
    relative = " relative to the benchmark" * (sums.centre is not None)
    return f"{name} at {'least' if is_floor else 'most'} {side:g}{relative}"


def _of_sums(term: Term, sums: Sums) -> Iterator[Suspect]:
    for row in range(len(sums.names)):
        for is_floor, side in ((True, sums.low), (False, sums.high)):
            if np.isfinite(side[row]):
                yield Suspect(_row_text(term, sums, row, is_floor), term, sums, row, is_floor)


def _of_range(term: Term, each: Range) -> Iterator[Suspect]:
    subject = "bounds" if each.name is None else f"side of {term.title}"
    if np.isfinite(each.low).any():
        yield Suspect(f"the lower {subject}", term, each._replace(high=np.inf), is_floor=True)
    if np.isfinite(each.high).any():
        yield Suspect(f"the upper {subject}", term, each._replace(low=-np.inf))


def _rows_of(sums: Sums, suspects: Sequence[Suspect]) -> Sums:
    """With only the sides that are among the suspects."""
    low, high = np.full(len(sums.names), -np.inf), np.full(len(sums.names), np.inf)
    for suspect in suspects:
        side, given = (low, sums.low) if suspect.is_floor else (high, sums.high)
        side[suspect.row] = given[suspect.row]
    rows = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    names = tuple(sums.names[row] for row in rows)
    return sums._replace(names=names, coefficients=sums.coefficients[rows], low=low[rows], high=high[rows])


class Suspects:
    """In `listed`, the budget and the bounds come first, and the rest are in the order of a result's `limits`."""

    def __init__(self, grid: Grid, cell: int) -> None:
        mandate, self.budget = grid.mandate, grid.budget
        mandate = mandate.from_holdings(mandate.scope.holdings[cell]) if grid.holdings_vary else mandate
        self.scope = mandate.scope
        listed = [Suspect(f"the budget of {grid.budget:g}")]
        for term, part in mandate:
            if isinstance(part, Sums) and part.shown and part.names:
                listed += _of_sums(term, _in_cell(part, grid, cell))
            elif isinstance(part, Range):
                listed += _of_range(term, part)
            elif isinstance(part, Gap) and np.any(part.size > 0):
                listed.append(Suspect(term.title, term, part))
        self.listed = sorted(listed, key=lambda suspect: not (suspect.is_budget or suspect.is_bound))

    def table(self, chosen: Sequence[Suspect]) -> Table:
        """Without costs, which limit nothing."""
        by_part: dict[int, list[Suspect]] = {}
        for suspect in chosen:
            by_part.setdefault(id(suspect.part), []).append(suspect)
        stated = []
        for sharing in by_part.values():
            term, part = sharing[0].term, sharing[0].part
            if term is not None and part is not None:
                stated.append(Stated(term, [_rows_of(part, sharing) if isinstance(part, Sums) else part]))
        return build(Mandate(self.scope, tuple(stated)), np.zeros(()), np.float64(self.budget)).table
