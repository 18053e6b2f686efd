"""Read parameters and limits, and lay them out as cells."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxrsmv.arguments.holdings import read_holdings, weights_by_asset
from jaxrsmv.arguments.labels import Assets, as_pandas, numbers
from jaxrsmv.arguments.moments import Market
from jaxrsmv.arguments.scope import LabelledScope
from jaxrsmv.arguments.tables import Tables, tables_of
from jaxrsmv.axis import LISTED, Axis
from jaxrsmv.errors import InputError
from jaxrsmv.methods import GOALS, PAPER_METHODS
from jaxrsmv.model.mandate import Mandate, state
from jaxrsmv.terms.keywords import terms_of
from jaxrsmv.terms.parts import RiskCap, Sums
from jaxrsmv.terms.term import Term


@dataclass(frozen=True)
class ByCell:
    """Holdings that differ by cell, as a backtest's do."""

    rows: np.ndarray


@dataclass(frozen=True)
class Grid:
    """`levels[name][index[name]]` is a parameter's value in every cell; `axes` has those that were given as lists."""

    axes: dict[str, np.ndarray]
    levels: dict[str, np.ndarray]
    index: dict[str, np.ndarray]
    holdings: np.ndarray | None  # by asset, or by cell and asset
    budget: float
    benchmark: np.ndarray | None
    mandate: Mandate = field(compare=False)  # the tables say all that it does
    tables: Tables
    goal: str
    rate: float

    @property
    def cells(self) -> int:
        return len(self.index["kappa"])

    @property
    def holdings_vary(self) -> bool:
        return self.holdings is not None and self.holdings.ndim == 2

    @property
    def rest(self) -> np.ndarray | float:
        return 0.0 if self.holdings is None else self.holdings

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    def value(self, name: str, cells: np.ndarray | int | slice = slice(None)) -> Any:
        return self.levels[name][self.index[name][cells]]


class Part(NamedTuple):
    """A grid on its market. A call has one for each place on its outer axes."""

    market: Market
    grid: Grid


def parameter(name: str, value: Any, *, positive: bool = False) -> np.ndarray:
    """One finite number that is not negative."""
    array = numbers(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Give one number; sweep takes lists of parameters.")
    if not np.isfinite(array) or (array <= 0 if positive else array < 0):
        rule = "above 0" if positive else "of at least 0, not a negative one"
        raise InputError(f"{name} is {array}. Give a finite number {rule}.")
    return array


def _parameters(name: str, value: Any) -> np.ndarray:
    """One, or those of an axis."""
    if not isinstance(value, Axis):
        return parameter(name, value)
    return np.array([parameter(name, level) for level in value.levels])


def _costs(phi: Any, assets: Assets) -> tuple[np.ndarray, np.ndarray | None]:
    """Levels x assets, and the values of the axis if phi has one."""
    levels = phi.levels if isinstance(phi, Axis) else [phi]
    if all(np.ndim(as_pandas(level)) == 0 for level in levels):
        given = _parameters("phi", phi)
        return np.broadcast_to(given.reshape(-1, 1), (given.size, assets.size)), given if given.ndim else None
    table = np.array([assets.vector("phi", level) for level in levels])
    faulty = (~np.isfinite(table) | (table < 0)).any(axis=0)
    assets.refuse(faulty, "phi is negative, NaN or infinite", "Give finite costs of at least 0")
    return table, table if isinstance(phi, Axis) else None


def _warn_of_pairs(bounds: Any, assets: Assets) -> None:
    if assets.size == 2 and isinstance(bounds, list) and all(isinstance(side, tuple) for side in bounds):
        warnings.warn(
            f"bounds is read as the two lows {bounds[0]} and the two highs {bounds[1]}. If it is a (low, high) "
            "pair for each asset, pass tuple(zip(*bounds)).",
            stacklevel=6,
        )


def _mandate(terms: Sequence[Term], scope: LabelledScope, holdings: Any, budget: float) -> Mandate:
    def read(edges: list[np.ndarray]) -> np.ndarray:
        if isinstance(holdings, ByCell):
            return np.array([read_holdings(row, scope.assets, budget, edges) for row in holdings.rows])
        return read_holdings(holdings, scope.assets, budget, edges)

    return state(terms, scope, None if holdings is None else read)


def _levels(mandate: Mandate) -> dict[str, np.ndarray]:
    """The number, or the list, that each term with an axis was given."""
    levels = {part.axis: part.limit for part in mandate.parts(RiskCap) if part.axis}
    for sums in mandate.parts(Sums):
        if sums.axis:
            side = (sums.high if np.all(sums.low == -np.inf) and sums.function else sums.low)[..., 0]
            levels[sums.axis] = np.minimum(side, 2**62).astype(np.int64) if sums.function else side
    return levels


def _aversions(goal: Any, given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What stands in for kappa and epsilon where they play no part."""
    if not isinstance(goal, str) or goal not in GOALS:
        raise InputError(f"goal is {goal!r}. Choose one of {', '.join(GOALS)}.")
    if goal == "sharpe" and (listed := [name for name, values in given.items() if values.ndim]):
        raise InputError(f"{listed[0]} is a list, but it plays no part in goal 'sharpe'. Leave it out.")
    return dict.fromkeys(given, np.zeros(())) if goal == "sharpe" else {}


def _rate(rate: Any) -> float:
    value = numbers("rate", rate)
    if value.ndim or not -1 < value < 1:
        raise InputError(f"rate is {rate}. Give one number, as a fraction per period: 3% a year is 0.03 / 252 a day.")
    return float(value)


def read_grid(
    market: Market,
    *,
    method: str = "auto",
    kappa: Any = 1.0,
    epsilon: Any = 1.0,
    phi: Any = 1e-3,
    bounds: Any = None,
    max_assets: Any = None,
    holdings: Any = None,
    constraints: Any = None,
    costs: Any = None,
    trade_cost: Any = None,
    benchmark: Any = None,
    budget: Any = 1.0,
    goal: Any = "utility",
    rate: Any = 0.0,
) -> Grid:
    """An `Axis` may stand where a sweep takes a plain list."""
    assets = market.assets
    fees, phi_axis = _costs(phi, assets)
    given = {"kappa": _parameters("kappa", kappa), "epsilon": _parameters("epsilon", epsilon)}
    given |= _aversions(goal, given)
    total = numbers("budget", budget)
    if total.ndim or not np.isfinite(total):
        raise InputError(f"budget is {budget}. Give one finite number: 1 to be fully invested, 0 for market neutral.")
    if benchmark is not None:
        remedy = "Correct the names, or leave them out and scale the rest up"
        benchmark = weights_by_asset("benchmark", benchmark, assets, remedy)
    terms = terms_of(bounds=bounds, max_assets=max_assets, trade_cost=trade_cost, constraints=constraints, costs=costs)
    _warn_of_pairs(bounds, assets)
    mandate = _mandate(terms, LabelledScope.of(assets, market.mean, benchmark), holdings, float(total))
    given |= _levels(mandate)
    scenarios = None if market.scenarios is None else np.asarray(market.scenarios)
    listed = {name: values for name, values in given.items() if values.ndim} | {"scenario": scenarios, "phi": phi_axis}
    axes = {name: values for name in LISTED if (values := listed.get(name)) is not None}
    lengths = [len(axes[name]) if name in axes else 1 for name in LISTED]
    levels = {name: np.atleast_1d(values) for name, values in given.items()} | {"phi": fees}
    index = dict(zip(LISTED, np.indices(lengths, np.int32).reshape(len(LISTED), -1), strict=True))
    return Grid(
        axes=axes,
        levels=levels,
        index=index,
        holdings=None if holdings is None else mandate.scope.holdings,
        budget=float(total),
        benchmark=benchmark,
        mandate=mandate,
        tables=tables_of(mandate, fees, float(total), index, paper=method in PAPER_METHODS),
        goal=goal,
        rate=_rate(rate),
    )


def with_mandate(grid: Grid, mandate: Mandate, *, paper: bool) -> Grid:
    """The same cells under other limits."""
    levels = grid.levels | {name: np.atleast_1d(values) for name, values in _levels(mandate).items()}
    tables = tables_of(mandate, levels["phi"], grid.budget, grid.index, paper=paper)
    return replace(grid, mandate=mandate, levels=levels, tables=tables)
