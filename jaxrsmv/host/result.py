"""What `solve` and `sweep` return."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxrsmv.status import Status

FIGURES = (
    "objective",
    "cardinality",
    "expected_return",
    "volatility",
    "leverage",
    "lower_bound",
    "gap",
    "status",
    "converged",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """One portfolio. Per-asset fields are Series if the input had labels. All figures are per period of the data.

    Attributes:
        weights: they sum to one, and are exactly 0 for assets not held. NaN if there is no portfolio.
        objective: the model's objective at `weights`, costs included.
        cardinality: the number of assets held.
        expected_return: mean'x.
        volatility: sqrt(x'Σx).
        leverage: the sum of the absolute weights.
        lower_bound: no portfolio has a lower objective. It can be -inf.
        gap: `objective - lower_bound`.
        status: how the solve ended; `message` explains it.
        converged: whether the status is "converged" or "optimal".
        worst_case_mean: the mean within the uncertainty set that is worst for this portfolio.
        trades: `weights - holdings`, exactly 0 for assets not traded.
        t: the capped-l1 width of the run that was kept; for `auto` and `exact`, of the one that they started from.
        history: that run's own objective, (11) or for `l1mv` (12), in the units of `objective`, at each iterate.
    """

    weights: np.ndarray | pd.Series
    objective: float
    cardinality: int
    expected_return: float
    volatility: float
    leverage: float
    lower_bound: float
    gap: float
    status: str
    converged: bool
    worst_case_mean: np.ndarray | pd.Series = field(repr=False)
    trades: np.ndarray | pd.Series = field(repr=False)
    t: float = field(repr=False)
    history: np.ndarray = field(repr=False)

    @property
    def message(self) -> str:
        return Status[self.status.upper()].message


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepResult:
    """A grid of portfolios: the fields of `Result`, but for `history`, with one leading axis for each entry of `axes`.

    Attributes:
        axes: the values along each axis, in the order scenario, kappa, epsilon, phi, max_assets.
        assets: the labels of the last axis of the per-asset fields, or None.
    """

    axes: dict[str, np.ndarray]
    assets: pd.Index | None
    weights: np.ndarray = field(repr=False)
    objective: np.ndarray
    cardinality: np.ndarray
    expected_return: np.ndarray = field(repr=False)
    volatility: np.ndarray = field(repr=False)
    leverage: np.ndarray = field(repr=False)
    lower_bound: np.ndarray = field(repr=False)
    gap: np.ndarray = field(repr=False)
    status: np.ndarray = field(repr=False)
    converged: np.ndarray = field(repr=False)
    worst_case_mean: np.ndarray = field(repr=False)
    t: np.ndarray = field(repr=False)
    _holdings: np.ndarray | float = field(repr=False)

    @property
    def trades(self) -> np.ndarray:
        return self.weights - self._holdings

    @property
    def message(self) -> np.ndarray:
        return np.vectorize(lambda status: Status[status.upper()].message, otypes=[object])(self.status)

    def to_frame(self) -> pd.DataFrame:
        """One row per cell: its parameters, then its figures. Per-asset costs appear as the number of their level."""
        positions = np.indices(self.objective.shape).reshape(len(self.axes), self.objective.size)
        axes = zip(self.axes.items(), positions, strict=True)
        parameters = {name: values[index] if values.ndim == 1 else index for (name, values), index in axes}
        return pd.DataFrame(parameters | {name: getattr(self, name).ravel() for name in FIGURES})
