"""`orders` against enumeration."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import SMALL, random_market

import jaxrsmv
from jaxrsmv import InputError, orders
from jaxrsmv.constraints import MaxVolatility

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
    shares = pl.DataFrame({"name": ["OLD", "B", "GONE"], "shares": [3, 35, 0]})
    table = orders(WEIGHTS, PRICES | {"OLD": 9.0, "other": -1.0}, 1000, shares, lot={"B": 10})
    assert table.to_dict("list") == {
        "shares": [5, 20, 0, 0], "trade": [5, -15, 0, -3], "value": [500, 500, 0, 0], "weight": [0.5, 0.5, 0, 0],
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


def test_it_says_which_limits_the_rounding_breaks(case, tmp_path):
    names = list("ABCDEF")
    model = case.model() | {"kappa": 0, "epsilon": 0}
    cap = 0.9 * jaxrsmv.solve(case.mean, case.cov, **model).volatility
    result = jaxrsmv.solve(pd.Series(case.mean, names), case.cov, **model | case.model(MaxVolatility(cap)))
    result.save(tmp_path / "result.json")
    told = 0
    for wealth in range(1000, 1300, 10):
        with pytest.warns(UserWarning, match="not checked against max_volatility") as loaded:
            x = orders(jaxrsmv.load(tmp_path / "result.json"), np.full(SMALL, 37.0), wealth)["weight"].to_numpy()
        assert ("the bounds of" in str(loaded[0].message)) == (x.max() > case.high or x.min() < case.low)
        if case.volatility(x) > cap:
            with pytest.warns(UserWarning, match=rf"breaks .*max_volatility \({case.volatility(x):.6g}, where"):
                told += len(orders(pickle.loads(pickle.dumps(result)), np.full(SMALL, 37.0), wealth))
    assert told


def test_rows_and_least_positions_are_checked_too():
    from jaxrsmv.constraints import Groups, MinPosition

    limits = [Groups(list("aabbcc"), low=0.3), MinPosition(0.3)]
    model = {
        "bounds": (0, 1),
        "max_assets": 6,
        "holdings": np.zeros(SMALL),
        "benchmark": np.zeros(SMALL),
        "trade_cost": 1e-9,
    }
    result = jaxrsmv.solve(*random_market(0), **model, constraints=limits)
    with pytest.warns(UserWarning, match=r"breaks MinPosition for asset.*, [abc] \(0.26, where the limit is 0.3\)"):
        orders(result, np.full(SMALL, 260.0), 1000)
