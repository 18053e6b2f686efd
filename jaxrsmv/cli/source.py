"""From the flags to a history or to given moments, and from either to a mean and a covariance."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.cli.conflicts import HISTORY_FLAGS, TEXT_FLAGS, dialect_of, given
from jaxrsmv.data.by_asset import moments_from
from jaxrsmv.data.dates import day
from jaxrsmv.data.market import MarketData
from jaxrsmv.data.reader import read_returns
from jaxrsmv.data.synthetic import synthetic_market
from jaxrsmv.errors import InputError, name_some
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


def load_history(args: Namespace) -> MarketData:
    """A backtest keeps the assets that list late or delist, since the survivors alone would flatter it."""
    if args.demo:
        return synthetic_market()
    default: dict[str, Any] = {"missing": "keep"} if args.command == "backtest" else {}
    return read_returns(*args.files, **default | given(args, HISTORY_FLAGS + TEXT_FLAGS))


def load_market(args: Namespace) -> Market:
    if args.mean is not None:
        notes: list[str] = []
        mean, cov = moments_from(args.mean, dialect_of(args, "mean"), args.cov, dialect_of(args, "cov"), notes)
        notes.append(
            f"Read the mean and covariance of {len(mean):,} assets, as fractions per period: {name_some(mean.index)}."
        )
        return Market(mean, cov, "given", args.observations, args.periods_per_year, notes)
    data = load_history(args)
    notes = list(data.notes)
    observations, assets = data.returns.shape
    estimator = _choose_estimator(args, args.window or observations, assets, notes)
    mean = pd.Series(np.nanmean(data.returns.to_numpy(), axis=0), data.returns.columns)
    year = args.periods_per_year or data.periods_per_year
    return Market(mean, data.returns, estimator, observations, year, notes, data.prices, data.currencies)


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


def covariance(market: Market, factors: int | None) -> Any:
    if market.estimator == "given":
        return market.source
    if market.estimator == "sample":
        centred = market.source.to_numpy() - market.mean.to_numpy()
        cov = centred.T @ centred / (len(centred) - 1)
        return pd.DataFrame(cov, market.mean.index, market.mean.index, copy=False)
    from jaxrsmv.data import estimators

    if market.estimator == "factor":
        return estimators.factor_model(market.source, factors)
    return estimators.ledoit_wolf(market.source)


def describe(market: Market, cov: Any, args: Namespace) -> dict[str, Any]:
    """What a stored result says about its data."""
    dated = isinstance(market.source.index, pd.DatetimeIndex)
    return {
        "files": args.files or list(given(args, ("mean", "cov")).values()),
        "synthetic": args.demo,
        "start": day(market.source.index[0]) if dated else None,
        "end": day(market.source.index[-1]) if dated else None,
        "observations": market.observations,
        "periods_per_year": market.periods_per_year,
        "covariance": market.estimator,
        "factors": np.shape(cov.loadings)[1] if market.estimator == "factor" else None,
        "reading": given(args, HISTORY_FLAGS + TEXT_FLAGS),
        "notes": market.notes,
    }
