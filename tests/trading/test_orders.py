"""`orders` against enumeration."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxrsmv import InputError, orders

quiet = pytest.mark.filterwarnings("ignore:.*rounded to no shares")
WEIGHTS, PRICES = {"A": 0.5, "B": 0.5, "C": 0.0}, {"B": 25.0, "A": 100.0}


def errors(values, targets):
    return np.abs(values - targets).sum(axis=-1) + np.abs(values.sum(axis=-1) - targets.sum())


@quiet
@pytest.mark.parametrize("seed", range(60))
def test_no_whole_lots_come_nearer(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(4)) * rng.choice([1, 1, 0.9])
    weights += np.array([0.3, 0, 0, -0.3 - weights[3]]) * (seed % 3 == 0)
    prices, lots, wealth = (10 ** rng.uniform(1.3, 2.6, 4)).round(2), rng.choice([1, 1, 2], 4), rng.choice([500, 1500])
    table = orders(weights, prices, wealth, lot=lots)
    ranges = (
        np.sign(w) * np.arange(abs(w) * wealth // cost + 8) for w, cost in zip(weights, prices * lots, strict=True)
    )
    values = np.array(list(itertools.product(*ranges))) * (prices * lots)[None]
    least = errors(values[values.sum(axis=1) <= wealth], wealth * weights).min()
    assert errors(table["value"].to_numpy(), wealth * weights) == pytest.approx(least, abs=5e-5 * wealth)
    assert table["value"].sum() <= wealth and not (table["shares"] % lots).any()
    assert (table["shares"] * weights >= 0).all() and (table["value"] == table["shares"] * prices).all()


@quiet
@pytest.mark.parametrize("wealth", [1e4, 1e6, 1e11])
def test_a_thousand_names_beat_rounding_down_and_never_overspend(wealth):
    rng = np.random.default_rng(0)
    weights, prices = rng.dirichlet(np.ones(1000)), rng.lognormal(4, 1, 1000).round(2)
    value, floor = orders(weights, prices, wealth)["value"].to_numpy(), weights * wealth // prices * prices
    assert value.sum() <= wealth and errors(value, wealth * weights) < 0.95 * errors(floor, wealth * weights)


def test_prices_shares_and_lots_are_matched_by_name():
    shares = pl.DataFrame({"name": ["OLD", "B", "GONE"], "shares": [3, 31, 0]})
    table = orders(WEIGHTS, PRICES | {"OLD": 9.0, "other": -1.0}, 1000, shares, lot={"B": 10})
    assert table.to_dict("list") == {
        "shares": [4, 21, 0, 0], "trade": [4, -10, 0, -3], "value": [400, 525, 0, 0], "weight": [0.4, 0.525, 0, 0],
    }  # fmt: skip
    assert list(table.index) == ["A", "B", "C", "OLD"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prices": {"A": 1.0}}, "price is missing for B"),
        ({"prices": PRICES | {"A": np.nan}}, "price is missing for A"),
        ({"prices": PRICES | {"B": 0.0}}, "price is 0, negative or infinite for B"),
        ({"prices": PRICES | {"A": -3.0}}, "negative or infinite for A"),
        ({"prices": pd.DataFrame([PRICES, PRICES])}, r"iloc\[-1\]"),
        ({"shares": {"OLD": 2}}, "price is missing for OLD"),
        ({"lot": {"A": 0}}, "lot is not above 0 for A"),
        ({"wealth": 0}, "wealth is 0"),
        ({"weights": {"A": np.nan}}, "weights is NaN or infinite for A"),
    ],
)
def test_bad_input_names_its_asset(changes, message):
    with pytest.raises(InputError, match=message):
        orders(**{"weights": WEIGHTS, "prices": PRICES, "wealth": 1000} | changes)


def test_it_says_what_rounds_to_nothing_and_what_it_cannot_afford():
    with pytest.warns(UserWarning, match="B rounded to no shares, from a weight of 1.00%"):
        orders({"A": 0.99, "B": 0.01}, {"A": 1.0, "B": 500.0}, 1000)
    with pytest.warns(UserWarning, match="weights sum to 1.5"):
        assert orders({"A": 1.0, "B": 0.5}, PRICES, 1000)["value"].sum() == 1000


def test_an_account_on_its_weights_gets_no_order():
    table = orders({"A": 0.3, "B": 0.7}, {"A": 1000, "B": 1000}, 1000, {"A": 0.3, "B": 0.7}, lot=0.1)
    assert table["trade"].tolist() == [0, 0] and table["shares"].tolist() == [0.3, 0.7]
    held, prices = np.array([40.37, 10.52, 0.11]), np.array([41.3, 187.2, 23.9])
    table = orders(held * prices / (held @ prices), prices, held @ prices, held, lot=100)
    assert not table["trade"].any() and table["shares"].tolist() == held.tolist()


def test_parts_of_shares_leave_no_dust():
    table = orders([0.3, 0.7, 0], [1000, 1000, 5], 1000, [100.1, 0.1, 0.37], lot=0.1)
    assert table["shares"].tolist() == [0.3, 0.7, 0] and table["trade"].tolist() == [-99.8, 0.6, -0.37]
    with pytest.warns(UserWarning, match="asset 0 rounded to no shares"):
        table = orders([1e-4, 0.9], [100, 100], 1000, [0.1 + 0.2, 0], lot=0.1)
    assert table["shares"].tolist() == [0, 9] and table["trade"][0] == -(0.1 + 0.2)


@quiet
@pytest.mark.parametrize("seed", range(20))
def test_a_trade_is_whole_lots_or_closes_the_position(seed):
    rng = np.random.default_rng(seed)
    weights, prices = rng.dirichlet(np.ones(3) / 2), rng.uniform(20, 90, 3).round(2)
    held, lots = rng.uniform(-5, 30, 3).round(2), rng.choice([1, 5], 3)
    table = orders(weights, prices, 2000, held, lots)
    ends = (np.r_[0, np.arange(now % lot, 110, lot)] for now, lot in zip(held, lots, strict=True))
    values = np.stack(np.meshgrid(*ends), axis=-1).reshape(-1, 3) * prices
    least = errors(values[values.sum(axis=1) <= 2000], 2000 * weights).min()
    assert errors(table["value"].to_numpy(), 2000 * weights) == pytest.approx(least, abs=0.1)
    assert ((table["trade"] % lots == 0) | (table["shares"] == 0)).all()
    np.testing.assert_allclose(table["shares"], held + table["trade"], atol=1e-12)
