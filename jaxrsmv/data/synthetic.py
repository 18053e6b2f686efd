"""A made-up stock market, for trying the library without a file."""

import numpy as np
import pandas as pd

from jaxrsmv.data.market import MarketData
from jaxrsmv.errors import InputError

TRADING_DAYS = 252
SECTORS = 11
# Annual figures of the size seen among US small caps.
MARKET_RETURN = 0.08
MARKET_VOLATILITY = 0.16
SECTOR_VOLATILITY = 0.12
LEAST_SPECIFIC_VOLATILITY = 0.27
TAIL_DEGREES_OF_FREEDOM = 5


def synthetic_market(assets: int = 1000, periods: int = 2520, seed: int = 0) -> MarketData:
    """Daily returns of made-up stocks: one market factor, eleven sectors and fat-tailed specific risk.

    The same arguments give the same numbers. The sample covariance is non-singular when `periods` exceeds `assets`.

    Args:
        assets: their number.
        periods: the number of trading days.
        seed: of the draws.

    >>> market = synthetic_market(assets=6, periods=100)
    >>> market.returns.shape, market.periods_per_year
    ((100, 6), 252)
    """
    if assets < 1 or periods < 2 or seed < 0:
        raise InputError(
            f"A synthetic market needs assets >= 1, periods >= 2 and seed >= 0, not {assets}, {periods} and {seed}."
        )
    rng = np.random.default_rng(seed)

    def shocks(count: int) -> np.ndarray:
        """Student-t draws, scaled so that a year of them has unit variance."""
        variance = TAIL_DEGREES_OF_FREEDOM / (TAIL_DEGREES_OF_FREEDOM - 2)
        return rng.standard_t(TAIL_DEGREES_OF_FREEDOM, (periods, count)) / np.sqrt(variance * TRADING_DAYS)

    beta = rng.gamma(6.0, 1 / 6.0, assets)
    sector = rng.integers(SECTORS, size=assets)
    sector_beta = rng.uniform(0.5, 1.5, assets)
    # Stocks that swing with the market also swing more on their own.
    specific_volatility = LEAST_SPECIFIC_VOLATILITY * (1 + np.sqrt(beta) * rng.lognormal(-0.8, 0.7, assets))

    market = MARKET_RETURN / TRADING_DAYS + MARKET_VOLATILITY * shocks(1)
    sectors = SECTOR_VOLATILITY * shocks(SECTORS)
    returns = market * beta + sectors[:, sector] * sector_beta + shocks(assets) * specific_volatility
    frame = pd.DataFrame(
        np.maximum(returns, -0.95),  # fat tails must not lose more than everything
        index=pd.bdate_range("2010-01-04", periods=periods, name="date"),
        columns=[f"SYN{number:0{len(str(assets))}d}" for number in range(1, assets + 1)],
    )
    note = f"SYNTHETIC market, not real data: {assets} made-up stocks, {periods} daily returns, seed {seed}."
    return MarketData(frame, TRADING_DAYS, (note,))
