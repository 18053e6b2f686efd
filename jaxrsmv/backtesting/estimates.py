"""From one window of returns to a mean and a covariance."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.backtesting.mandate import Universe
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.data.estimators import factor_model, ledoit_wolf
from jaxrsmv.errors import InputError

NAMES = ("sample", "ledoit-wolf", "factor")
Moments = tuple[pd.Series, Any]


class UnusableEstimateError(Exception):
    """Carries an InputError about the form of an estimate past the handlers that would blame one window for it."""


def check_estimator(covariance: Any, factors: Any) -> None:
    if not callable(covariance) and not (isinstance(covariance, str) and covariance in NAMES):
        given = repr(covariance) if isinstance(covariance, str) else f"a {type(covariance).__name__}"
        raise InputError(
            f"covariance is {given}. Choose one of {', '.join(NAMES)}, "
            "or give a function from a window of returns to (mean, cov)."
        )
    if factors is not None and covariance != "factor":
        raise InputError('factors needs covariance="factor". Add that, or leave it out.')
    if factors is not None and not (isinstance(factors, int | np.integer) and factors >= 1):
        raise InputError(f"factors is {factors!r}. Give a whole number of at least 1.")


def by_name(window: pd.DataFrame, name: str, factors: int | None) -> Moments:
    values = window.to_numpy()
    mean = values.mean(axis=0)
    if name == "sample":
        centred = values - mean
        cov = centred.T @ centred / (len(values) - 1)
    else:
        cov = ledoit_wolf(values) if name == "ledoit-wolf" else factor_model(window, factors)
    return pd.Series(mean, window.columns), cov


def by_function(window: pd.DataFrame, function: Callable[[pd.DataFrame], Any], universe: Universe) -> Moments:
    """The function may answer for more assets than the window has, as a forecast for all of them does."""
    assets = Assets(window.shape[1], window.columns)
    try:
        estimate = function(window)
    except (ValueError, ArithmeticError) as error:  # as numerical code reports data that it cannot handle
        raise InputError(f"The covariance function raised {type(error).__name__}: {error}") from error
    try:
        if not isinstance(estimate, tuple | list) or isinstance(estimate, FactorCovariance) or len(estimate) != 2:
            raise InputError(f"It is a {type(estimate).__name__}. Return a pair: (mean, cov).")
        mean, cov = frames.by_asset(estimate[0], universe.assets), frames.risk(estimate[1], universe.assets)
        mean = pd.Series(assets.vector("mean", universe.vector(mean)), assets.index)
        risk: Any = read_market(mean, universe.risk(cov), None, stackable=False).risk
    except InputError as error:
        raise UnusableEstimateError(f"The result of the covariance function cannot be used. {error}") from None
    # Copies, since the function may fill the same arrays again while this window is being solved.
    parts = [np.array(part[0]) for part in risk]
    return mean, parts[0] if len(parts) == 1 else FactorCovariance(*parts)


def probe(moments: Moments) -> np.ndarray:
    """A few numbers that change with any entry of the moments. Code has no fingerprint, but its output does."""
    mean, cov = moments
    direction = np.linspace(1, 2, len(mean))
    if isinstance(cov, FactorCovariance):
        return np.stack([mean, cov.loadings @ (direction @ cov.loadings) + cov.specific_variance * direction])
    return np.stack([mean, cov @ direction])
