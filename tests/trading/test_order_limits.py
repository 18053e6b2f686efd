"""The orders for a result keep its limits wherever some rounding does, by enumeration."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import SMALL, random_market

import jaxrsmv
from jaxrsmv import orders
from jaxrsmv.constraints import (
    Concentration,
    Groups,
    Linear,
    MaxLeverage,
    MaxTrades,
    MaxTurnover,
    MaxVolatility,
    MinPosition,
    MinReturn,
    MinTrade,
    Names,
    Piecewise,
    Trades,
)

pytestmark = pytest.mark.filterwarnings("ignore:^[^R].*rounded to no shares")
NAMES = list("ABCDEF")
PRICES = np.array([41.3, 187.2, 23.9, 312.5, 75.4, 9.8])
HELD = np.array([40.37, 10.52, 80.11, 3.4, 25.76, 200.5])
WEALTH = HELD @ PRICES + 500
HOLDINGS = HELD * PRICES / WEALTH
FIRST = np.array([1.0, 1, 1, 0, 0, 0])
BENCHMARK = np.array([0.1, 0.1, 0.1, 0.2, 0.2, 0.3])


def solved(seed, *limits, labels=None, **changes):
    """Every call has the keywords of one mandate, so that they share its programs."""
    mean, cov = random_market(seed)
    model = {
        "kappa": 1, "epsilon": 1e-3, "phi": 0, "bounds": (-0.2, 0.45), "max_assets": SMALL, "holdings": HOLDINGS,
        "trade_cost": 1e-300, "benchmark": np.zeros(SMALL),
        "constraints": [Linear(np.ones(SMALL), high=2), MinPosition(0), *limits],
    }  # fmt: skip
    return jaxrsmv.solve(mean if labels is None else pd.Series(mean, labels), cov, **model | changes)


def roundings(result):
    """The weights of all trades within two shares of the result's, that the wealth pays for."""
    ends = []
    for weight, trade, held, price in zip(result.weights, result.trades, HELD, PRICES, strict=True):
        shares = held + np.floor(weight * WEALTH / price - held) + np.arange(-1, 3)
        ends.append([held] if trade == 0 else np.where(shares * weight > 0, shares, 0))
    weights = np.stack(np.meshgrid(*ends), axis=-1).reshape(-1, SMALL) * PRICES / WEALTH
    return weights[weights.sum(axis=1) <= 1]


def distance(x, result):
    return np.abs(x - result.weights).sum(axis=-1) + np.abs(x.sum(axis=-1) - 1)


def ordered(result, *account):
    """The weights, and whether it warned of a breach."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        table = orders(result, *account or (PRICES, WEALTH, HELD))
    return table["weight"].to_numpy(), any("breaks" in str(each.message) for each in told)


def mandate(kind, seed):
    """Limits that bind, and the excess of any weights over them."""
    mean, cov = random_market(seed)
    free = solved(seed)
    level, cap = (solved(seed, kappa=20).expected_return + free.expected_return) / 2, 0.9 * free.volatility
    return {
        "groups": (
            [Groups(list("aaabbb"), 0.47, 0.52)],
            lambda x: np.abs([x @ FIRST - 0.495, x @ (1 - FIRST) - 0.495]) - 0.025,
        ),
        "same names": (
            [Linear(FIRST, high=0.3, name="budget"), Linear(FIRST[::-1], high=0.72, name="budget"), MaxLeverage(1.2)],
            lambda x: [x @ FIRST - 0.3, x @ FIRST[::-1] - 0.72, np.abs(x).sum(axis=-1) - 1.2],
        ),
        "turnover": ([MaxTurnover(0.4)], lambda x: [np.abs(x - HOLDINGS).sum(axis=-1) - 0.4]),
        "least position": ([MinPosition(0.19)], lambda x: np.where(x == 0, 0, 0.19 - np.abs(x)).T),
        "return": ([MinReturn(level)], lambda x: [level - x @ mean]),
        "risk": ([MaxVolatility(cap)], lambda x: [np.sqrt(np.sum(x @ cov * x, axis=-1)) - cap - 1e-10]),
        "names": (
            [Names(low=SMALL), MinPosition(0.001)],
            lambda x: [SMALL - np.count_nonzero(x, axis=-1), *(0.001 - np.abs(x)).T],
        ),
        "concentration": (
            [Concentration(0.2, 0.5)], lambda x: [np.sum(np.abs(x) * (np.abs(x) > 0.2), axis=-1) - 0.5],
        ),
        "trades": (
            [Trades(-0.1, 0.15), MaxTrades(5)],
            lambda x: [*(np.abs(x - HOLDINGS - 0.025) - 0.125).T, np.sum(np.abs(x - HOLDINGS) > 1e-12, axis=-1) - 5],
        ),
        "least trade": (
            [MinTrade(0.25)],
            lambda x: np.where((x == 0) | (np.abs(x - HOLDINGS) < 1e-12), 0, 0.25 - np.abs(x - HOLDINGS)).T,
        ),
        "relative": (
            [Groups(list("aaabbb"), -0.04, 0.04, relative=True), Linear(np.eye(SMALL)[3], high=0.01, relative=True)],
            lambda x: [np.abs(x @ FIRST - 0.3) - 0.04, np.abs(x @ (1 - FIRST) - 0.7) - 0.04, x[..., 3] - 0.21],
        ),
        "own": (
            [Piecewise(lambda x: np.maximum(x - 0.2, 0), [0.2], high=0.1)],
            lambda x: [np.maximum(x - 0.2, 0).sum(axis=-1) - 0.1],
        ),
    }[kind]  # fmt: skip


KINDS = [
    "groups", "same names", "turnover", "least position", "return", "risk", "names", "concentration", "trades",
    "least trade", "relative", "own",
]  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_limits_are_kept_wherever_a_rounding_keeps_them(kind, tmp_path):
    mattered = 0
    for seed in range(10):
        limits, excess = mandate(kind, seed)
        changes = {
            "return": {"kappa": 20},
            "relative": {"benchmark": BENCHMARK},
            "names": {"kappa": 0.05, "bounds": (0, 0.45)},
        }
        result = solved(seed, *limits, **changes.get(kind, {}))

        def keeps(x, excess=excess):
            return (np.max(excess(x), axis=0) <= 1e-12) & ((x >= -0.2) & (x <= 0.45)).all(axis=-1)

        others = roundings(result)
        x, warned = ordered(result)
        assert warned != keeps(x) and x.sum() <= 1
        if keeps(others).any():
            room = 1e-4 if kind != "risk" else PRICES.max() / WEALTH
            assert keeps(x) and distance(x, result) <= distance(others[keeps(others)], result).min() + room
            mattered += not keeps(others[distance(others, result).argmin()])
    assert mattered
    if kind not in ("return", "risk", "own"):
        result.save(tmp_path / "x.csv")
        np.testing.assert_array_equal(ordered(jaxrsmv.load(tmp_path / "x.csv"))[0], x)


def test_what_the_optimiser_leaves_alone_gets_no_order():
    result = solved(0, phi=1e-3)
    alone = result.trades == 0
    assert 0 < alone.sum() < SMALL
    for moved in (1, 1.02):
        prices = PRICES * np.where(alone, moved, 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Rounding to whole lots breaks")
            table = orders(result, prices, HELD @ prices + 500, HELD)
        assert not table["trade"][alone].any() and table["trade"][~alone].all()
        assert (table["shares"][alone] == HELD[alone]).all() and table["weight"].sum() <= 1
    with pytest.warns(UserWarning, match="buy it from cash"):
        assert (orders(result, PRICES, 1e6)["shares"][alone] > 0).all()
    with pytest.warns(UserWarning, match="far from the holdings that it was solved with"):
        assert not orders(result, PRICES, 2 * WEALTH, HELD)["trade"][alone].any()


def test_a_limit_that_no_rounding_keeps_is_named_and_costs_no_other():
    result = solved(0, Linear(FIRST, 0.3141592, 0.3141592, name="exact"), MaxLeverage(1.2), labels=NAMES)
    with pytest.warns(UserWarning, match=r"breaks exact \(0.31\d*, where the limit is 0.314159\), and no rounding"):
        x = orders(result, PRICES, WEALTH, HELD)["weight"]
    assert x.abs().sum() <= 1.2 and x.between(-0.2, 0.45).all()
    low, high = np.array([0.112] + [-0.2] * 5), np.array([0.113] + [0.45] * 5)
    with pytest.warns(UserWarning, match="breaks the bounds of A, and no rounding"):
        x = orders(solved(0, bounds=np.array([low, high]), labels=NAMES), PRICES, WEALTH, HELD)["weight"]
    assert x[1:].between(-0.2, 0.45).all()


@pytest.mark.parametrize("labels", [None, NAMES, [5, 4, 3, 2, 1, 0]])
@pytest.mark.parametrize("bounds", [np.array([0, 0.3]), np.array([np.zeros(SMALL), np.full(SMALL, 0.3)])])
def test_a_saved_result_gets_the_same_orders(tmp_path, labels, bounds):
    result = solved(1, Groups(list("aaabbb"), high=0.55), MaxTurnover(0.7), bounds=bounds, labels=labels)
    table = orders(result, PRICES, WEALTH, HELD)
    assert table["weight"].max() <= 0.3 == result.weights.max()
    assert orders(pickle.loads(pickle.dumps(result)), PRICES, WEALTH, HELD).equals(table)
    for name in ("x.json", "x.npz", "x.csv"):
        result.save(tmp_path / name)
        assert orders(jaxrsmv.load(tmp_path / name), PRICES, WEALTH, HELD).equals(table)


def test_a_file_that_lacks_some_limits_keeps_the_others(tmp_path):
    solved(1, Groups(list("aaabbb"), high=0.55), MaxTurnover(0.7), bounds=(0, 0.3)).save(tmp_path / "x.csv")
    pd.read_csv(tmp_path / "x.csv", dtype=str).drop(columns="constraints_in_full").to_csv(tmp_path / "x.csv")
    with pytest.warns(UserWarning, match="not checked against Linear, Groups: a saved result lacks"):
        x = orders(jaxrsmv.load(tmp_path / "x.csv"), PRICES, WEALTH, HELD)["weight"]
    assert x.max() <= 0.3 and np.abs(x - HOLDINGS).sum() <= 0.7


def test_a_saved_result_cannot_check_a_function(tmp_path):
    result = solved(0, Piecewise(lambda x: np.maximum(x - 0.2, 0), [0.2], high=0.1, name="excess"), MaxLeverage(1.1))
    result.save(tmp_path / "x.json")
    for again in (jaxrsmv.load(tmp_path / "x.json"), pickle.loads(pickle.dumps(result))):
        with pytest.warns(UserWarning, match="not checked against excess: a saved"):
            assert orders(again, PRICES, WEALTH, HELD)["weight"].abs().sum() <= 1.1


def test_a_position_without_an_order_is_no_trade_after_prices_have_moved():
    result = solved(0, MaxTrades(3), MinTrade(0.02))
    prices = PRICES * np.linspace(0.995, 1.005, SMALL)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = orders(result, prices, HELD @ prices + 500, HELD)
    assert list(table["trade"] != 0) == list(result.trades != 0)


def test_a_band_on_a_trade_that_holds_no_whole_lot_is_named():
    result = solved(0, Trades({"D": 0.051}, {"D": 0.052}), labels=NAMES)
    with pytest.warns(UserWarning, match="breaks the Trades of D, and no rounding"):
        orders(result, PRICES, WEALTH, HELD)


def test_a_saved_result_cannot_check_its_risk(tmp_path):
    solved(0, MaxVolatility(0.05)).save(tmp_path / "x.json")
    with pytest.warns(UserWarning, match="not checked against max_volatility"):
        orders(jaxrsmv.load(tmp_path / "x.json"), PRICES, WEALTH, HELD)


def test_a_thousand_names_keep_limits_that_all_bind():
    rng = np.random.default_rng(0)
    weights, before = rng.dirichlet(np.full(1000, 5), 2)
    prices, sectors = rng.lognormal(4, 1, 1000).round(2), rng.integers(11, size=1000)
    sums, turnover = np.bincount(sectors, weights), np.abs(weights - before).sum()
    limits = [Groups(sectors, dict(enumerate(sums - 1e-4)), dict(enumerate(sums))), MaxTurnover(turnover)]
    high = np.where(np.arange(1000) % 4, 1, weights)
    parameters = {"constraints": limits, "bounds": (0, high)}
    result = replace(solved(0), weights=weights, trades=weights - before, parameters=parameters)
    x = orders(result, prices, 1e7, before * 1e7 / prices)["weight"].to_numpy()
    shortfall = sums - np.bincount(sectors, x)
    assert (shortfall >= -1e-12).all() and (shortfall <= 1e-4 + 1e-12).all() and (x <= high + 1e-12).all()
    assert np.abs(x - before).sum() <= turnover + 1e-12 and np.abs(x - weights).sum() < 0.5 * prices.sum() / 1e7
