"""From the flags to a history or to given moments, and from either to a mean and a covariance."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.axis import Axis
from jaxrsmv.cli.conflicts import HISTORY_FLAGS, TEXT_FLAGS, dialect_of, given, source_of
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.data.by_asset import moments_from
from jaxrsmv.data.dates import day
from jaxrsmv.data.market import MarketData
from jaxrsmv.data.reader import read_returns
from jaxrsmv.data.synthetic import synthetic_market
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.mandates.columns import Heading
from jaxrsmv.mandates.tables import SideTables
from jaxrsmv.sizes import MAX_DENSE_ASSETS


@dataclass(frozen=True)
class Market:
    mean: pd.Series
    source: pd.DataFrame  # the returns, or the covariance itself if the estimator is "given"
    estimator: str
    observations: int | None
    periods_per_year: float | None
    notes: list[str]
    prices: pd.Series | None = None
    currencies: pd.Series | None = None
    index: pd.Series | None = None  # the returns of --index


def load_history(args: Namespace) -> MarketData:
    """A backtest keeps the assets that list late or delist, since the survivors alone would flatter it."""
    if args.demo:
        return synthetic_market()
    default: dict[str, Any] = {"missing": "keep"} if args.command == "backtest" else {}
    return read_returns(*args.files, **default | given(args, HISTORY_FLAGS + TEXT_FLAGS))


def load_market(args: Namespace) -> Market:
    if args.cov is not None:
        notes: list[str] = []
        mean, cov = moments_from(args.mean, dialect_of(args, "mean"), args.cov, dialect_of(args, "cov"), notes)
        notes.append(
            f"Read the mean and covariance of {len(mean):,} assets, as fractions per period: {name_some(mean.index)}."
        )
        return Market(mean, cov, "given", args.observations, args.periods_per_year, notes)
    data = load_history(args)
    notes = list(data.notes)
    returns, index = (data.returns, None) if args.index is None else _without_index(args, data.returns, notes)
    observations, assets = returns.shape
    shortest = min(args.window.levels) if isinstance(args.window, Axis) else args.window
    estimator = _choose_estimator(args, shortest or observations, assets, notes)
    mean = pd.Series(np.nanmean(returns.to_numpy(), axis=0), returns.columns)
    if args.mean is not None:
        mean, observations = _own_mean(args, returns, notes), args.observations or observations
    year = args.periods_per_year or data.periods_per_year
    return Market(mean, returns, estimator, observations, year, notes, data.prices, data.currencies, index)


def _without_index(args: Namespace, returns: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, pd.Series]:
    """The assets' returns, and the index's."""
    if args.index in returns:
        notes.append(f"{args.index} is the index, and is not held.")
        return returns.drop(columns=args.index), returns[args.index]
    if not Path(args.index).expanduser().is_file():
        raise InputError(
            f"--index {args.index} is no file, and no column of the history, which has {name_some(returns)}."
        )
    own = read_returns(args.index, **given(args, TEXT_FLAGS))
    if own.returns.shape[1] > 1:
        raise InputError(f"--index {args.index} has {name_some(own.returns)}. Give a file with the index alone.")
    notes.extend(f"Index: {note}" for note in own.notes)
    return returns, own.returns.iloc[:, 0]


def _own_mean(args: Namespace, returns: pd.DataFrame, notes: list[str]) -> pd.Series:
    (mean,) = SideTables(returns.columns, notes).columns(source_of(args, "mean"), {"mean": Heading(("mean",), "mean")})
    assert mean is not None
    notes.append("The means are those of --mean, as fractions per period. The history gives the covariance.")
    if (typical := mean.abs().median()) > (volatility := returns.std().median()):
        notes.append(
            f"The typical mean is {typical:.3g}, above a typical volatility of {volatility:.3g} a period. If the means "
            "are per year or in percent, divide them by the periods in a year or by 100."
        )
    return mean


def _choose_estimator(args: Namespace, observations: int, assets: int, notes: list[str]) -> str:
    wanted = args.covariance
    if assets > MAX_DENSE_ASSETS and wanted != "factor":
        raise InputError(
            f"{assets:,} assets are past the limit of {MAX_DENSE_ASSETS:,} for a dense covariance. "
            "Use --covariance factor, which has no such limit."
        )
    if wanted is None and observations <= assets:
        where = " where a window has too few" if args.command == "backtest" else ""
        notes.append(
            f"{observations:,} observations cannot determine the covariance of {assets:,} assets, so it is shrunk "
            f"(Ledoit-Wolf){where}. --covariance picks another estimator."
        )
        return "ledoit-wolf"
    return wanted or "sample"


def shrunk_if_singular(window: pd.DataFrame) -> tuple[pd.Series, Any]:
    """The default estimator, chosen by one window's own assets: those that list later must have no say."""
    from jaxrsmv.backtesting.estimates import by_name

    return by_name(window, "ledoit-wolf" if len(window) <= window.shape[1] else "sample", None)


def covariance(market: Market, factors: int | Axis | None) -> Any:
    if market.estimator == "given":
        return market.source
    if market.estimator == "sample":
        centred = market.source.to_numpy() - market.source.to_numpy().mean(axis=0)
        cov = centred.T @ centred / (len(centred) - 1)
        return pd.DataFrame(cov, market.mean.index, market.mean.index, copy=False)
    from jaxrsmv.data import estimators

    if isinstance(factors, Axis):
        return Axis({count: estimators.factor_model(market.source, count) for count in factors.levels}, "factors")
    if market.estimator == "factor":
        return estimators.factor_model(market.source, factors)
    return estimators.ledoit_wolf(market.source)


def describe(market: Market, cov: Any, args: Namespace) -> dict[str, Any]:
    """What a stored result says about its data."""
    dated = isinstance(market.source.index, pd.DatetimeIndex)
    return {
        "files": [*args.files, *given(args, ("mean", "cov")).values()],
        "synthetic": args.demo,
        "start": day(market.source.index[0]) if dated else None,
        "end": day(market.source.index[-1]) if dated else None,
        "observations": market.observations,
        "periods_per_year": market.periods_per_year,
        "covariance": market.estimator,
        "factors": np.shape(cov.loadings)[1] if isinstance(cov, FactorCovariance) else None,
        "reading": given(args, HISTORY_FLAGS + TEXT_FLAGS),
        "notes": market.notes,
    }
