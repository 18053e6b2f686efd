"""What the host keeps of each cell."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.functional.solution import Report, with_bound
from jaxrsmv.status import Status


class Answers(NamedTuple):
    """The fields of a `Report` and its `Solution`, with a row for each cell and without the assets that pad."""

    weights: np.ndarray
    worst_case_mean: np.ndarray
    prices: np.ndarray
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
    cardinality: np.ndarray
    status: np.ndarray
    converged: np.ndarray

    @classmethod
    def of(cls, report: Report, assets: int, history: int) -> "Answers":
        fields = report._asdict() | report.solution._asdict()
        fields |= {name: fields[name][:, :assets] for name in ("weights", "worst_case_mean")}
        fields |= {"frontier": np.stack(report.frontier, axis=1)}
        fields |= {} if history else {"history": np.zeros((len(report.noise), 0))}
        return cls._make(fields[name] for name in cls._fields)

    @classmethod
    def none(cls, count: int, status: Status, assets: int, rows: int, history: int) -> "Answers":
        """Cells that have no portfolio, for this reason."""
        tables = [np.full((count, width), np.nan) for width in (assets, assets, 2 + rows, 3, history)]
        counts = np.zeros(count, np.int32), np.full(count, status, np.int32), np.zeros(count, bool)
        return with_bound(cls._make((*tables, *np.full((9, count), np.nan), *counts)), np.nan, np.nan, np)


# Some cells, and their answers.
Piece = tuple[np.ndarray, Answers]
