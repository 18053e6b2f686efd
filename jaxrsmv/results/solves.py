"""What `solve` and `sweep` return."""

import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.options import Options
from jaxrsmv.results.places import parameters_at, place_of
from jaxrsmv.status import Status
from jaxrsmv.storage import files
from jaxrsmv.storage.records import without_functions
from jaxrsmv.storage.report import LIMIT_COLUMNS, headings, places, report_of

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
# What an earlier release stored may lack these.
LATER_FIGURES = ("relative_gap", "sharpe_ratio", "total_volatility")


def no_limits(index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, kind) for name, kind in LIMIT_COLUMNS.items()}, index)


def _snapshot(value: Any) -> Any:
    """A copy that pickles, and that stays as it is when the caller reuses an array."""
    if isinstance(value, Mapping):
        return {key: _snapshot(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{each.name: _snapshot(getattr(value, each.name)) for each in fields(value)})
    return value.copy() if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) else value


def recorded(*, options: Options | None = None, **keywords: Any) -> dict[str, Any]:
    """A result's `parameters`, from the keywords of its call as they were given."""
    options = options if isinstance(options, Options) else Options()
    tuning = {name: getattr(options, name) for name in ("effort", "seed", "time_limit", "warm_start", "thorough")}
    return _snapshot(keywords) | tuning | {"target_gap": options.gap}


class Nearby(NamedTuple):
    """The moments of the assets held, by which `orders` keeps the limits on return and risk. No file has them."""

    mean: np.ndarray
    risk: tuple[np.ndarray, ...] | None  # Σa, and then the matrix, or the loadings and the specific variances

    def risk_after(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        """What a change of the weights held adds to the variance, and Σa after it."""
        assert self.risk is not None
        exposure, first, *specific = self.risk
        added = first @ (change @ first) + specific[0] * change if specific else first @ change
        return float((2 * exposure + added) @ change), exposure + added


@dataclass(frozen=True, eq=False, kw_only=True)
class Stored:
    """What every kind of result keeps about its origin, and how it is saved.

    Attributes:
        parameters: the arguments that it was computed with.
        data: what the command line recorded about the files that it read. Otherwise it is empty.
    """

    parameters: dict[str, Any] = field(default_factory=dict, repr=False)
    data: dict[str, Any] = field(default_factory=dict, repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv, .json or .npz file, whole or not at all, which `jaxrsmv.load` reads back."""
        files.save(self._report(), path)

    def _report(self) -> Any:
        return report_of(self)

    def __post_init__(self) -> None:
        pass

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"parameters": without_functions(self.parameters)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the newer fields."""
        for each in fields(self):
            if each.name not in state and each.default_factory is not MISSING:
                state[each.name] = each.default_factory()
        self.__dict__.update(state)
        self.__post_init__()


def _message(status: str, cause: str) -> str:
    return cause or Status[status.upper()].message


def _total_volatility(result: "Result | SweepResult") -> np.ndarray:
    """Earlier releases did not store it. Without a benchmark it is the volatility, and with one it stays unknown."""
    derivable = np.isnan(result.total_volatility) & (result.parameters.get("benchmark") is None)
    return np.where(derivable, result.volatility, result.total_volatility)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Stored):
    """One portfolio. Per-asset fields are Series if the input had labels. All figures are per period of the data.

    Attributes:
        weights: they sum to the budget, and are exactly 0 for assets not held. NaN if there is no portfolio.
        objective: the model's objective at `weights`, costs included. Under `goal="sharpe"` it is minus the ratio.
        cardinality: the number of assets held.
        expected_return: mean'x.
        volatility: sqrt(a'Σa), where a is the weights less any benchmark.
        tracking_error: the same figure, under the name that it has where there is a benchmark.
        total_volatility: sqrt(x'Σx), whatever the benchmark.
        sharpe_ratio: (mean - rate)'a less the costs, over `volatility`. With a benchmark it is the information ratio.
        leverage: the sum of the absolute weights.
        lower_bound: no portfolio has a lower objective. It can be -inf.
        gap: `objective - lower_bound`.
        relative_gap: `gap` as a share of the objective's size or of the fixed costs, whichever is larger.
        status: how the solve ended; `message` explains it.
        cause: for a cell of a sweep that has no portfolio, why not, where that is known. Otherwise it is empty.
        converged: whether the status is "converged", "optimal" or "gap_reached".
        limits: a row for each limit, by name: its `value`, its sides `low` and `high`, whether it `binds`, and its
            `shadow_price` on the assets chosen.
        worst_case_mean: the mean within the uncertainty set that is worst for this portfolio.
        trades: `weights - holdings`, exactly 0 for assets not traded.
        t: the capped-l1 width of the run that was kept. `auto` and `exact` use none, and give the default.
        history: that run's own objective, (11) or for `l1mv` (12), in the units of `objective`, at each iterate. For
            `auto` and `exact` it is `objective` alone.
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
    relative_gap: float = field(default=np.nan, repr=False)
    sharpe_ratio: float = np.nan
    total_volatility: float = np.nan
    cause: str = field(default="", repr=False)
    _nearby: Nearby | None = field(default=None, repr=False)
    limits: pd.DataFrame = field(default_factory=lambda: no_limits(pd.Index([], name="limit")), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "total_volatility", float(_total_volatility(self)))

    @property
    def tracking_error(self) -> float:
        return self.volatility

    @property
    def message(self) -> str:
        return _message(self.status, self.cause)


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepResult(Stored):
    """A grid of portfolios: the fields of `Result`, but for `history`, with one leading axis for each entry of `axes`.

    Attributes:
        axes: the labels along each axis. Those of a list of numbers are the numbers.
        assets: the labels of the last axis of the per-asset fields, or None.
        limits: the tables of all cells in one, indexed by `cell` and `limit`. A cell's number is its row in `to_frame`.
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
    relative_gap: np.ndarray = field(default_factory=lambda: np.array(np.nan), repr=False)
    sharpe_ratio: np.ndarray = field(default_factory=lambda: np.array(np.nan), repr=False)
    total_volatility: np.ndarray = field(default_factory=lambda: np.array(np.nan), repr=False)
    cause: np.ndarray = field(default_factory=lambda: np.array("", object), repr=False)
    _nearby: dict[int, Nearby] = field(default_factory=dict, repr=False)
    limits: pd.DataFrame = field(
        default_factory=lambda: no_limits(pd.MultiIndex([[], []], [[], []], names=["cell", "limit"])), repr=False
    )

    def __post_init__(self) -> None:
        for name in (*LATER_FIGURES, "cause"):
            object.__setattr__(self, name, np.full(self.objective.shape, getattr(self, name)))
        object.__setattr__(self, "total_volatility", _total_volatility(self))

    @property
    def tracking_error(self) -> np.ndarray:
        return self.volatility

    @property
    def trades(self) -> np.ndarray:
        return self.weights - self._holdings

    @property
    def message(self) -> np.ndarray:
        return np.vectorize(_message, otypes=[object])(self.status, self.cause)

    def cell(self, **labels: Any) -> Result:
        """One cell as a `Result`, which `orders` and `save` take like that of `solve`.

        Args:
            labels: by the name of each axis, a label on it. An axis of one value may be left out.

        >>> from jaxrsmv import sweep
        >>> grid = sweep([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]], epsilon=[0.0, 1.0])
        >>> grid.cell(epsilon=1).weights.round(3)
        array([0.683, 0.317])
        """
        place = place_of(self.axes, labels)
        at = tuple(place.values())
        number = int(np.ravel_multi_index(at, self.objective.shape)) if at else 0
        holdings = (
            self._holdings[at] if isinstance(self._holdings, np.ndarray) and self._holdings.ndim > 1 else self._holdings
        )
        per_asset: dict[str, Any] = {name: getattr(self, name)[at].copy() for name in ("weights", "worst_case_mean")}
        per_asset["trades"] = per_asset["weights"] - holdings
        if self.assets is not None:
            per_asset = {name: pd.Series(values, self.assets, name=name) for name, values in per_asset.items()}
        figures = {
            name: np.asarray(getattr(self, name)[at]).item() for name in (*FIGURES, *LATER_FIGURES, "t", "cause")
        }
        return Result(
            **per_asset,
            **figures,
            history=np.array([figures["objective"]] if np.isfinite(figures["objective"]) else []),
            limits=self.limits[self.limits.index.get_level_values("cell") == number].droplevel("cell"),
            parameters=parameters_at(self.parameters, self.axes, place, self.assets),
            data=self.data,
            _nearby=self._nearby.get(number),
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per cell: its labels, then its figures. Per-asset costs appear as the number of their level.

        An axis that has the name of a figure gets `_level` after it. There is a `cause` column if any cell has one.
        """
        names = (*FIGURES, *LATER_FIGURES, "tracking_error", *["cause"] * bool(np.any(self.cause != "")))
        figures = {name: getattr(self, name).ravel() for name in names}
        labels = dict(zip(headings(self.axes, figures), places(self.axes).values(), strict=True))
        return pd.DataFrame(labels | figures)
