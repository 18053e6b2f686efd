"""`solve` and `sweep`."""

import inspect
import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.cells import parameter, read_grid
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError
from jaxrsmv.functional.solution import Solution
from jaxrsmv.host.pipeline import run
from jaxrsmv.host.result import FIGURES, Result, SweepResult, recorded
from jaxrsmv.methods import check_method
from jaxrsmv.options import Options
from jaxrsmv.status import Status


def _tuning(t: Any, options: Any) -> tuple[float | None, Options]:
    if not isinstance(options, Options | None):
        raise InputError(f"options is a {type(options).__name__}. Give a jaxrsmv.Options.")
    return None if t is None else float(parameter("t", t, listable=False, positive=True)), options or Options()


def _figures(solution: Solution) -> dict[str, np.ndarray]:
    names = np.array([status.name.lower() for status in Status])
    return {name: getattr(solution, name) for name in (*FIGURES, "t")} | {"status": names[solution.status]}


def _parameters(arguments: dict[str, Any]) -> dict[str, Any]:
    return recorded(**{name: value for name, value in arguments.items() if name not in ("mean", "cov")})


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
    options: Options | None = None,
) -> Result:
    """Minimise `kappa x'Σx + sqrt(epsilon x'Ωx) - mean'x + phi'1(x != holdings)` subject to `sum(x) = 1`.

    All quantities are per period of the data. Inputs with labels are aligned by label, and a per-asset input may be a
    mapping by name. The computation is in float64, whatever JAX's setting.

    Args:
        mean: expected returns, one per asset.
        cov: the covariance Σ, as a matrix or a `FactorCovariance`. It may be singular only if `bounds` keep every
            weight finite.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.
        phi: the fixed cost of holding or trading an asset: one for all, or one each.
        method: "auto", "exact", or one of the paper's "l1mv", "sn-pdca" and "ac-sn-pdca".
        t: the capped-l1 width. By default it comes from the data, and a few widths are tried.
        bounds: (low, high) on each weight. Names that a mapping leaves out are unbounded.
        max_assets: the most assets that may be held.
        holdings: present weights, which cost nothing to keep. Names that a mapping leaves out are not held.
        omega: the covariance Ω of the error in the mean, as a matrix or its diagonal. By default it is Σ.
        options: further tuning.

    Raises:
        InputError: a `ValueError` that names the argument, the assets at fault and the remedy.

    >>> result = solve([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]])
    >>> result.weights.round(3), result.status
    (array([0.683, 0.317]), 'converged')
    """
    parameters = _parameters(locals())
    market = read_market(mean, cov, omega, stackable=False)
    grid = read_grid(market, kappa, epsilon, phi, bounds, max_assets, holdings, listable=False)
    solution: Any = run(market, grid, method, *_tuning(t, options), spread=False)
    weights, history, labels = solution.weights[0], solution.history[0], market.assets.labels
    per_asset = {"weights": weights, "worst_case_mean": solution.worst_case_mean[0]}
    per_asset["trades"] = weights - (0.0 if grid.holdings is None else grid.holdings)
    if labels is not None:
        per_asset = {name: pd.Series(values, labels, name=name) for name, values in per_asset.items()}
    figures = {name: values.item() for name, values in _figures(solution).items()}
    return Result(**per_asset, **figures, history=history[~np.isnan(history)], parameters=parameters)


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
    options: Options | None = None,
) -> SweepResult:
    """`solve` on a grid, spread over all of JAX's devices.

    Each of `kappa`, `epsilon`, `phi` and `max_assets` that is a list becomes an axis, in that order. A 2-D `phi` is
    levels x assets. A leading axis on `mean`, `cov` or both stacks scenarios, and comes first in the result.

    A cell or scenario that fails gets its own `status` and spoils no other. Under "auto" the cells of a scenario
    share their finds, so a cell can be better than the same problem solved alone, but never worse.
    """
    parameters = _parameters(locals())
    market = read_market(mean, cov, omega, stackable=True)
    grid = read_grid(market, kappa, epsilon, phi, bounds, max_assets, holdings, listable=True)
    solution: Any = run(market, grid, method, *_tuning(t, options), spread=True)
    fields: dict[str, Any] = _figures(solution)
    fields |= {"weights": solution.weights, "worst_case_mean": solution.worst_case_mean}
    return SweepResult(
        axes={name: np.array(values) for name, values in grid.axes.items()},
        assets=market.assets.labels,
        parameters=parameters,
        _holdings=0.0 if grid.holdings is None else grid.holdings,
        **{name: values.reshape(grid.shape + values.shape[1:]) for name, values in fields.items()},
    )


def sweep_axes(assets: pd.Index, **keywords: Any) -> dict[str, np.ndarray]:
    """The axes of a `sweep` over these assets. It refuses bad arguments, but solves nothing and tests no limit."""
    call = inspect.signature(sweep).bind(None, None, **keywords)
    call.apply_defaults()
    given, size = call.arguments, len(assets)
    stand_in = pd.Series(0.0, assets), FactorCovariance(np.zeros((size, 1)), np.ones(size))
    market = read_market(*stand_in, given["omega"], stackable=False)
    names = ("kappa", "epsilon", "phi", "bounds", "max_assets", "holdings")
    grid = read_grid(market, *(given[name] for name in names), listable=True)
    _tuning(given["t"], given["options"])
    capped, holdings, omega = (given[name] is not None for name in ("max_assets", "holdings", "omega"))
    check_method(given["method"], capped=capped, holdings=holdings, omega=omega)
    return {name: np.array(values) for name, values in grid.axes.items()}


def sweep_from(
    mean: Any, cov: Any, *, start: np.ndarray | None = None, stop: threading.Event | None = None, **keywords: Any
) -> SweepResult:
    """`sweep` for one window of a backtest. It never warns, any thread may call it, and `holdings` may be by cell.

    `start` has weights of the grid's shape that the search may begin from; they need not be feasible. Once `stop` is
    set, the result is no longer wanted.
    """
    warnings.filterwarnings("ignore", category=UserWarning, module=__name__)
    holdings = keywords.pop("holdings", None)
    if np.ndim(holdings) < 2:
        return sweep(mean, cov, holdings=holdings, **keywords)
    grids = [sweep(mean, cov, holdings=row, **keywords) for row in holdings]
    fields: dict[str, Any] = {name: getattr(grids[0], name).copy() for name in ("weights", "status", "converged")}
    for grid, cell in zip(grids, np.ndindex(grids[0].objective.shape), strict=True):
        for name in fields:
            fields[name] = fields[name].astype(np.result_type(fields[name], getattr(grid, name)))
            fields[name][cell] = getattr(grid, name)[cell]
    return replace(grids[0], **fields)
