"""Small histories of returns, and a backtest's accounts kept by hand."""

import numpy as np
import pandas as pd
import pytest

import jaxrsmv


@pytest.fixture
def returns():
    """Six assets without gaps: the size that the other tests have compiled for."""
    return jaxrsmv.synthetic_market(6, 100, seed=1).returns.set_axis(list("ABCDEF"), axis=1)


@pytest.fixture
def listings(returns):
    """F lists late and A delists while it is held. With windows of 40, every 13, there are always five or six."""
    returns = returns.copy()
    returns.iloc[:10, 5] = returns.iloc[70:, 0] = np.nan
    return returns


@pytest.fixture
def by_hand():
    """The accounts in money, day by day. `choose(window, drifted)` gives the new weights, or None to keep the old."""

    def run(returns, choose, window, every, fee=0.0, spread=0.0, start=None):
        wealth, net, chosen = 1.0, {}, {}
        money = pd.Series(0.0 if start is None else start, returns.columns).fillna(0.0)
        for row in range(window, len(returns)):
            date, before = returns.index[row], wealth
            if (row - window) % every == 0:
                drifted = money / wealth
                weights = choose(returns.iloc[row - window : row].dropna(axis=1), drifted)
                chosen[date] = drifted if weights is None else weights.reindex(returns.columns, fill_value=0.0)
                trades = (chosen[date] - drifted).abs()
                wealth *= 1 - fee * (trades > 1e-12).sum() - spread * trades.sum()
                money = chosen[date] * wealth
            gains = money * returns.iloc[row].fillna(0.0)
            money, wealth = money + gains, wealth + gains.sum()
            net[date] = wealth / before - 1
        return pd.Series(net), pd.DataFrame(chosen).T

    return run
