"""What the host keeps of each cell."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.compiling.tables import Shape
from jaxrsmv.engine.finish import Finished, with_bound
from jaxrsmv.status import Status
from jaxrsmv.terms.parts import Gap, Range


class Widths(NamedTuple):
    """Of the fields that have more than a number for each cell."""

    assets: int  # without those that pad
    prices: tuple[int, ...]  # the places of those that do not pad
    slopes: int
    history: int

    @classmethod
    def of(cls, grid: Grid, history: int) -> "Widths":
        """As if no row were padded."""
        size, shape = grid.mandate.scope.size, Shape.of(grid.tables.of(0))
        is_priced = any(isinstance(part, Gap | Range) and bool(part.name) for _, part in grid.mandate)
        return cls(size, tuple(range(1 + shape.linear + shape.bent)), size * is_priced, history)


class Answers(NamedTuple):
    """The fields of a `Finished` and its `Solution`, with a row for each cell and without the assets that pad."""

    weights: np.ndarray
    worst_case_mean: np.ndarray
    prices: np.ndarray
    slopes: np.ndarray  # without columns, unless they are kept
    frontier: np.ndarray
    history: np.ndarray  # without columns, unless it is kept
    objective: np.ndarray
    expected_return: np.ndarray
    volatility: np.ndarray
    leverage: np.ndarray
    lower_bound: np.ndarray
    gap: np.ndarray
    t: np.ndarray
    noise: np.ndarray
    smooth_bound: np.ndarray
    volatility_price: np.ndarray
    cardinality: np.ndarray
    status: np.ndarray
    converged: np.ndarray

    @classmethod
    def of(cls, report: Finished, widths: Widths) -> "Answers":
        fields = report._asdict() | report.solution._asdict() | {"frontier": np.stack(report.frontier, axis=1)}
        kept = {
            "weights": widths.assets,
            "worst_case_mean": widths.assets,
            "slopes": widths.slopes,
            "history": widths.history,
        }
        fields |= {
            name: fields[name][:, :width] if width else np.zeros((len(report.noise), 0)) for name, width in kept.items()
        }
        fields["prices"] = report.prices[:, np.array(widths.prices)]
        return cls._make(fields[name] for name in cls._fields)

    def narrowed(self, widths: Widths) -> "Answers":
        """From answers that have all prices and slopes."""
        return self._replace(prices=self.prices[:, np.array(widths.prices)], slopes=self.slopes[:, : widths.slopes])

    @classmethod
    def none(cls, count: int, status: Status, widths: Widths) -> "Answers":
        """Cells that have no portfolio, for this reason."""
        wide = widths._asdict() | {
            "weights": widths.assets,
            "worst_case_mean": widths.assets,
            "frontier": 3,
            "prices": len(widths.prices),
        }
        fields = {name: np.full((count, wide[name]) if name in wide else count, np.nan) for name in cls._fields}
        fields["cardinality"] = np.zeros(count, np.int32)
        fields["status"] = np.full(count, status, np.int32)
        fields["converged"] = np.zeros(count, bool)
        return with_bound(cls(**fields), np.nan, np.nan, np)


# Some cells, and their answers.
Piece = tuple[np.ndarray, Answers]
