"""Robust, sparse mean-variance portfolios in JAX.

Names are imported on first use, so that the command line can answer `--help` without loading JAX.
"""

import typing as _typing
from importlib import import_module as _import_module

_import_module("jaxrsmv.forking")  # it must see a fork that comes before the first solve

_HOMES = {
    "axis": ("Axis",),
    "backtesting.api": ("backtest",),
    "results.backtests": ("BacktestResult",),
    "calibration": ("Calibration", "calibrate"),
    "data.confidence": ("epsilon_from_confidence",),
    "covariance": ("FactorCovariance",),
    "data.by_asset": ("read_moments",),
    "data.estimators": ("factor_model", "ledoit_wolf"),
    "data.market": ("MarketData",),
    "data.reader": ("read_returns",),
    "data.synthetic": ("synthetic_market",),
    "mandates.api": ("read_mandate",),
    "errors": ("ConvergenceWarning", "InputError", "LeverageWarning"),
    "explaining.api": ("explain",),
    "results.explanations": ("Explanation",),
    "calls.api": ("solve", "sweep"),
    "results.solves": ("Result", "SweepResult"),
    "options": ("Options",),
    "results.loading": ("load",),
    "trading.api": ("orders",),
}
# `plots` and `estimator` need extras, so `import *` leaves them out.
_MODULES = ("constraints", "costs", "functional", "pdca", "theory", "plots", "estimator")

__all__ = [
    "Axis",
    "BacktestResult",
    "Calibration",
    "ConvergenceWarning",
    "Explanation",
    "FactorCovariance",
    "InputError",
    "LeverageWarning",
    "MarketData",
    "Options",
    "Result",
    "SweepResult",
    "backtest",
    "calibrate",
    "constraints",
    "costs",
    "epsilon_from_confidence",
    "explain",
    "factor_model",
    "functional",
    "ledoit_wolf",
    "load",
    "orders",
    "pdca",
    "read_mandate",
    "read_moments",
    "read_returns",
    "solve",
    "sweep",
    "synthetic_market",
    "theory",
]

if _typing.TYPE_CHECKING:
    from jaxrsmv import constraints, costs, functional, pdca, theory
    from jaxrsmv.axis import Axis
    from jaxrsmv.backtesting.api import backtest
    from jaxrsmv.calibration import Calibration, calibrate
    from jaxrsmv.calls.api import solve, sweep
    from jaxrsmv.covariance import FactorCovariance
    from jaxrsmv.data.by_asset import read_moments
    from jaxrsmv.data.confidence import epsilon_from_confidence
    from jaxrsmv.data.estimators import factor_model, ledoit_wolf
    from jaxrsmv.data.market import MarketData
    from jaxrsmv.data.reader import read_returns
    from jaxrsmv.data.synthetic import synthetic_market
    from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
    from jaxrsmv.explaining.api import explain
    from jaxrsmv.mandates.api import read_mandate
    from jaxrsmv.options import Options
    from jaxrsmv.results.backtests import BacktestResult
    from jaxrsmv.results.explanations import Explanation
    from jaxrsmv.results.loading import load
    from jaxrsmv.results.solves import Result, SweepResult
    from jaxrsmv.trading.api import orders

    __version__: str


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("jaxrsmv")
    if name in _MODULES:
        return _import_module(f"jaxrsmv.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"jaxrsmv.{home}"), name)
    raise AttributeError(f"module 'jaxrsmv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
