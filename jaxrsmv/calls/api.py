"""`solve` and `sweep`."""

import threading
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.annual_caps import annual_cap_notes
from jaxrsmv.arguments.cells import ByCell, Grid, parameter, read_grid
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.moments import Market, asset_labels, read_market
from jaxrsmv.arguments.outsiders import warn_of_outsiders
from jaxrsmv.calls.limits import limit_table, nearby
from jaxrsmv.calls.pipeline import Call, check, run, warn
from jaxrsmv.calls.ratios import excess, paid
from jaxrsmv.calls.volatility import asset_volatilities, total_volatility
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError
from jaxrsmv.host.answers import Answers
from jaxrsmv.options import Options
from jaxrsmv.results.solves import FIGURES, Result, SweepResult, recorded
from jaxrsmv.status import Status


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
    return Call(market, read_grid(market, listable=listable, **model), method, *_tuning(t, options), spread=listable)


def _warn_of_annual_cap(market: Market, grid: Grid) -> None:
    if (caps := grid.mandate.max_volatility) is not None:
        tracking = grid.benchmark is not None and bool(grid.benchmark.any())
        for note in annual_cap_notes(caps, asset_volatilities(market), tracking=tracking):
            warnings.warn(note, stacklevel=3)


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
        limits=limit_table(market, grid, answers, by_cell=True),
        _holdings=np.reshape(rest, (*grid.shape, -1)) if np.ndim(rest) == 2 else rest,
        **{name: values.reshape(grid.shape + values.shape[1:]) for name, values in fields.items()},
    )


def _as_pandas(listable: bool, mean: Any, cov: Any, **keywords: Any) -> tuple[Any, Any, dict[str, Any]]:
    mean, cov = frames.moments(mean, cov, stackable=listable)
    return mean, cov, read_tables(keywords, asset_labels(mean, cov), listable=listable)


def solve(
    mean: Any,
    cov: Any,
    *,
    kappa: float = 1.0,
    epsilon: float = 1.0,
    phi: Any = 1e-3,
    method: str = "auto",
    t: float | None = None,
    bounds: tuple[Any, Any] | None = None,
    max_assets: int | None = None,
    holdings: Any = None,
    omega: Any = None,
    constraints: Any = None,
    trade_cost: Any = None,
    benchmark: Any = None,
    budget: float = 1.0,
    goal: str = "utility",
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
    mean, cov, keywords = _as_pandas(False, **locals())
    market, grid, *_ = call = _read(mean, cov, listable=False, **keywords)
    warn_of_outsiders(market.mean, market.risk, market.assets)
    _warn_of_annual_cap(market, grid)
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
        limits=limit_table(market, grid, answers, by_cell=False),
        parameters=recorded(**keywords),
        _nearby=nearby(market, grid, weights),
    )


def sweep(
    mean: Any,
    cov: Any,
    *,
    kappa: Any = 1.0,
    epsilon: Any = 1.0,
    phi: Any = 1e-3,
    method: str = "auto",
    t: float | None = None,
    bounds: tuple[Any, Any] | None = None,
    max_assets: Any = None,
    holdings: Any = None,
    omega: Any = None,
    constraints: Any = None,
    trade_cost: Any = None,
    benchmark: Any = None,
    budget: float = 1.0,
    goal: str = "utility",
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
    mean, cov, keywords = _as_pandas(True, **locals())
    market, grid, *_ = call = _read(mean, cov, listable=True, **keywords)
    warn_of_outsiders(market.mean, market.risk, market.assets)
    _warn_of_annual_cap(market, grid)
    answers, details = run(call)
    warn(answers, details)
    return _sweep_result(market, grid, answers, recorded(**keywords))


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
