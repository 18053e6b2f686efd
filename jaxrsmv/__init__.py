"""Robust, sparse mean-variance portfolios in JAX.

Names are imported on first use, so that the command line can answer `--help` without loading JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "solve": "host.api",
    "sweep": "host.api",
    "Result": "host.result",
    "SweepResult": "host.result",
    "Options": "options",
    "FactorCovariance": "covariance",
    "InputError": "errors",
    "ConvergenceWarning": "errors",
    "LeverageWarning": "errors",
    "epsilon_from_confidence": "confidence",
    "calibrate": "calibration",
    "Calibration": "calibration",
    "read_returns": "data.reader",
    "ledoit_wolf": "data.estimators",
    "factor_model": "data.estimators",
    "synthetic_market": "data.synthetic",
}
_MODULES = ("functional", "pdca", "plots", "theory")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"jaxrsmv.{name}")
    if name in _HOMES:
        return getattr(import_module(f"jaxrsmv.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxrsmv' has no attribute {name!r}")
