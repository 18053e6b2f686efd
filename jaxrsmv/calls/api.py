"""`solve` and `sweep`."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.annual_caps import annual_cap_notes
from jaxrsmv.arguments.cells import ByCell, Grid, parameter, read_grid
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.moments import Market, asset_labels, read_market
from jaxrsmv.arguments.outsiders import warn_of_outsiders
from jaxrsmv.calls.pipeline import Call, check, run, warn
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError
from jaxrsmv.figures.limits import limit_table, nearby
from jaxrsmv.figures.volatility import asset_volatilities, total_volatility
from jaxrsmv.hints import Costs, Covariance, Goal, Levels, Limits, Method, Sides
from jaxrsmv.options import Options
from jaxrsmv.results.solves import FIGURES, Result, SweepResult, recorded
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.sharpe.ratios import excess, paid
from jaxrsmv.status import Status
from jaxrsmv.terms.term import PerAsset


def _tuning(t: Any, options: Any) -> tuple[float | None, Options]:
    if not isinstance(options, Options | None):
        raise InputError(f"options is a {type(options).__name__}. Give a jaxrsmv.Options.")
    return None if t is None else float(parameter("t", t, listable=False, positive=True)), options or Options()


def _read(
    mean: Any,
    cov: Any,
    *,
    listable: bool,
    omega: Any = None,
    method: str = "auto",
    t: Any = None,
    options: Any = None,
    **model: Any,
) -> Call:
    # Ω acts only through epsilon, which plays no part in a Sharpe ratio.
    market = read_market(mean, cov, None if str(model.get("goal")) == "sharpe" else omega, stackable=listable)
    return Call(
        market,
        read_grid(market, listable=listable, method=method, **model),
        method,
        *_tuning(t, options),
        spread=listable,
    )


def _warn_of_annual_cap(market: Market, grid: Grid) -> None:
    if (caps := grid.levels.get("max_volatility")) is not None:
        tracking = grid.benchmark is not None and bool(grid.benchmark.any())
        for note in annual_cap_notes(caps, asset_volatilities(market), tracking=tracking):
            warnings.warn(note, stacklevel=4)


def _figures(market: Market, grid: Grid, answers: Answers) -> dict[str, np.ndarray]:
    names, cells = np.array([status.name.lower() for status in Status]), np.arange(grid.cells)
    fixed, proportional = paid(grid, cells, answers.weights)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.maximum(np.abs(answers.objective), fixed * (grid.goal == "utility"))
        share = np.where(answers.gap == 0, 0, answers.gap / size)
        ratio = excess(market, grid, cells, answers.expected_return, fixed + proportional) / answers.volatility
    figures = {name: getattr(answers, name) for name in (*FIGURES, "t")}
    figures["total_volatility"] = total_volatility(market, grid, answers.weights, answers.volatility)
    return figures | {"status": names[answers.status], "relative_gap": share, "sharpe_ratio": ratio}


def _sweep_result(market: Market, grid: Grid, answers: Answers, parameters: dict[str, Any]) -> SweepResult:
    rest = grid.rest
    fields: dict[str, Any] = _figures(market, grid, answers)
    fields |= {"weights": answers.weights, "worst_case_mean": answers.worst_case_mean}
    return SweepResult(
        axes={name: np.array(values) for name, values in grid.axes.items()},
        assets=market.assets.labels,
        parameters=parameters,
        limits=limit_table(grid, answers, by_cell=True),
        _holdings=np.reshape(rest, (*grid.shape, -1)) if np.ndim(rest) == 2 else rest,
        **{name: values.reshape(grid.shape + values.shape[1:]) for name, values in fields.items()},
    )


def _checked(mean: object, cov: object, given: dict[str, Any], *, listable: bool) -> tuple[Call, dict[str, Any]]:
    """A user's call, with warnings of what looks amiss; and its keywords, with tables as pandas objects."""
    mean, cov = frames.moments(mean, cov, stackable=listable)
    keywords = read_tables(given, asset_labels(mean, cov), listable=listable)
    call = _read(mean, cov, listable=listable, **keywords)
    warn_of_outsiders(call.market.mean, call.market.risk, call.market.assets)
    _warn_of_annual_cap(call.market, call.grid)
    return call, keywords


def solve(
    mean: PerAsset,
    cov: Covariance,
    *,
    kappa: float = 1.0,
    epsilon: float = 1.0,
    phi: PerAsset = 1e-3,
    method: Method = "auto",
    t: float | None = None,
    bounds: Sides | None = None,
    max_assets: int | None = None,
    holdings: PerAsset | None = None,
    omega: Covariance | PerAsset | None = None,
    constraints: Limits | None = None,
    costs: Costs | None = None,
    trade_cost: PerAsset | None = None,
    benchmark: PerAsset | None = None,
    budget: float = 1.0,
    goal: Goal = "utility",
    rate: float = 0.0,
    options: Options | None = None,
) -> Result:
    """Minimise `kappa a'Σa + sqrt(epsilon a'Ωa) - mean'a + phi'1(d != 0) + trade_cost'|d|` with `sum(x) = budget`.

    Here a is `x - benchmark` and d is `x - holdings`; both are x itself unless those are given.

    All quantities are per period of the data. Inputs with labels, from pandas, polars or Arrow, are aligned by label,
    and a per-asset input may be a mapping by name. The computation is in float64, whatever JAX's setting.

    Args:
        mean: expected returns, one per asset.
        cov: the covariance Σ, as a matrix or a `FactorCovariance`. It may be singular, as with cash.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.
        phi: the fixed cost of holding or trading an asset: one for all, or one each.
        method: "auto", "exact", or one of the paper's "l1mv", "sn-pdca" and "ac-sn-pdca".
        t: the capped-l1 width. By default it comes from the data, and a few widths are tried.
        bounds: (low, high) on each weight. Names that a mapping leaves out are unbounded.
        max_assets: the most assets that may be held.
        holdings: present weights, which cost nothing to keep. Names that a mapping leaves out are not held.
        omega: the covariance Ω of the error in the mean, as a matrix or its diagonal. By default it is Σ.
        constraints: a limit or a list of limits from `jaxrsmv.constraints`.
        costs: a cost or a list of costs from `jaxrsmv.costs`, which add to the objective.
        trade_cost: the cost of each unit bought or sold: one for all, or one each.
        benchmark: weights against which risk and return are measured. Names that a mapping leaves out have none.
        budget: what the weights sum to. 0 is market neutral.
        goal: "sharpe" maximises `((mean - rate)'a - costs) / sqrt(a'Σa)` instead, under the same limits: with a
            benchmark, the information ratio. Then `kappa`, `epsilon` and `omega` play no part, and the result's
            `objective` is minus that ratio.
        rate: the riskless return per period. Cash earns it, so it drops out of the ratio where `a` sums to 0.
        options: further tuning.

    Raises:
        InputError: a `ValueError` that names the argument, the assets at fault and the remedy.

    >>> result = solve([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]])
    >>> result.weights.round(3), result.status
    (array([0.683, 0.317]), 'converged')
    """
    given = {
        "kappa": kappa,
        "epsilon": epsilon,
        "phi": phi,
        "method": method,
        "t": t,
        "bounds": bounds,
        "max_assets": max_assets,
        "holdings": holdings,
        "omega": omega,
        "constraints": constraints,
        "costs": costs,
        "trade_cost": trade_cost,
        "benchmark": benchmark,
        "budget": budget,
        "goal": goal,
        "rate": rate,
        "options": options,
    }
    call, keywords = _checked(mean, cov, given, listable=False)
    market, grid = call.market, call.grid
    answers, details = run(call)
    warn(answers, details)
    weights, labels = answers.weights[0], market.assets.labels
    history = answers.history[0] if answers.history.size else answers.objective
    per_asset = {"weights": weights, "worst_case_mean": answers.worst_case_mean[0], "trades": weights - grid.rest}
    if labels is not None:
        per_asset = {name: pd.Series(values, labels, name=name) for name, values in per_asset.items()}
    return Result(
        **per_asset,
        **{name: values.item() for name, values in _figures(market, grid, answers).items()},
        history=history[~np.isnan(history)],
        limits=limit_table(grid, answers, by_cell=False),
        parameters=recorded(**keywords),
        _nearby=nearby(market, grid, weights),
    )


def sweep(
    mean: PerAsset,
    cov: Covariance | Sequence[Covariance],
    *,
    kappa: Levels = 1.0,
    epsilon: Levels = 1.0,
    phi: Levels | PerAsset = 1e-3,
    method: Method = "auto",
    t: float | None = None,
    bounds: Sides | None = None,
    max_assets: Levels | None = None,
    holdings: PerAsset | None = None,
    omega: Covariance | PerAsset | None = None,
    constraints: Limits | None = None,
    costs: Costs | None = None,
    trade_cost: PerAsset | None = None,
    benchmark: PerAsset | None = None,
    budget: float = 1.0,
    goal: Goal = "utility",
    rate: float = 0.0,
    options: Options | None = None,
) -> SweepResult:
    """`solve` on a grid, spread over all of JAX's devices.

    Each of `kappa`, `epsilon`, `phi` and `max_assets` that is a list becomes an axis, in that order, and then a list
    in `MinReturn` and one in `MaxVolatility`. A 2-D `phi` is levels x assets.
    A leading axis on `mean`, `cov` or both stacks scenarios, and comes first in the result.

    A cell or scenario that fails gets its own `status` and spoils no other. Under "auto" only the cells
    where the answer can change are searched, and each cell takes the best set of assets that its scenario has found.
    So it can be better than the same problem solved alone, or a little worse; `Options(thorough=True)` rules that out.
    """
    given = {
        "kappa": kappa,
        "epsilon": epsilon,
        "phi": phi,
        "method": method,
        "t": t,
        "bounds": bounds,
        "max_assets": max_assets,
        "holdings": holdings,
        "omega": omega,
        "constraints": constraints,
        "costs": costs,
        "trade_cost": trade_cost,
        "benchmark": benchmark,
        "budget": budget,
        "goal": goal,
        "rate": rate,
        "options": options,
    }
    call, keywords = _checked(mean, cov, given, listable=True)
    answers, details = run(call)
    warn(answers, details)
    return _sweep_result(call.market, call.grid, answers, recorded(**keywords))


def sweep_axes(assets: pd.Index, **keywords: Any) -> dict[str, np.ndarray]:
    """The axes of a `sweep` over these assets. It refuses bad arguments, but solves nothing and tests no limit."""
    stand_in = FactorCovariance(np.zeros((len(assets), 1)), np.ones(len(assets)))
    check(call := _read(pd.Series(0.0, assets), stand_in, listable=True, **keywords))
    return {name: np.array(values) for name, values in call.grid.axes.items()}


def sweep_from(
    mean: Any, cov: Any, *, start: np.ndarray | None = None, stop: threading.Event | None = None, **keywords: Any
) -> SweepResult:
    """`sweep` for one window of a backtest. It warns of no status, and `holdings` may be by cell.

    `start` has weights of the grid's shape that the search may begin from; they need not be feasible. Setting `stop`
    has the effect of Ctrl-C.
    """
    if np.ndim(holdings := keywords.get("holdings", 0)) == 2:
        keywords["holdings"] = ByCell(np.asarray(holdings))
    market, grid, *_ = call = _read(mean, cov, listable=True, **keywords)
    starts = None if start is None else start.reshape(grid.cells, -1)
    return _sweep_result(market, grid, run(call, starts, stop)[0], {})
