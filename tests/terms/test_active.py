"""`Active` is one file, and from it reaches the command line, mandate files, saved results and orders."""

import json

import jax
import mixes
import numpy as np
import pandas as pd
import pytest
from oracles import SMALL, random_market

import jaxrsmv
from jaxrsmv import functional
from jaxrsmv.cli import main
from jaxrsmv.constraints import Active

NAMES = list("ABCDEF")
PRICES = np.array([41.3, 187.2, 23.9, 312.5, 75.4, 9.8])
BAND = 0.05


def banded(seed):
    mean, cov = random_market(seed)
    model = {"epsilon": 0, "phi": 0, "benchmark": np.full(SMALL, 1 / SMALL), "constraints": Active(-BAND, BAND)}
    return jaxrsmv.solve(pd.Series(mean, NAMES), cov, **model)


def test_its_flag_and_its_entry_in_a_mandate_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mean, cov = random_market(0)
    pd.Series(mean, NAMES).to_csv("mean.csv")
    pd.DataFrame(cov, NAMES, NAMES).to_csv("cov.csv")
    (tmp_path / "m.toml").write_text('[[constraints]]\nkind = "Active"\nlow = "-5%"\nhigh = "5%"')
    line = "solve --mean mean.csv --cov cov.csv --epsilon 0 --phi 0 --benchmark equal --json"
    for stated in ("--active -5%,5%", "--mandate m.toml"):
        assert main(f"{line} {stated}".split()) == 0
        record = json.loads(capsys.readouterr().out)
        assert record["parameters"]["constraints"] == [{"kind": "Active", "low": -BAND, "high": BAND}]
        assert record["weights"] == pytest.approx(banded(0).weights.to_dict())


def test_orders_keep_it_where_the_nearest_shares_do_not(tmp_path):
    result = banded(0)
    result.save(tmp_path / "x.csv")

    def largest(weights):
        return (jaxrsmv.orders(weights, PRICES, 20_000)["weight"] - 1 / SMALL).abs().max()

    assert largest(result) == largest(jaxrsmv.load(tmp_path / "x.csv")) <= BAND < largest(result.weights)


MEAN, COV = random_market(0)
INDEX = np.array([0.16, 0.24, 0.1, 0.3, 0.2, 0])
SETTINGS = {"kappa": 2.0, "epsilon": 0.0, "phi": 0.0}


def solved(*limits, **keywords):
    return jaxrsmv.solve(pd.Series(MEAN, NAMES), COV, constraints=limits, **SETTINGS | {"benchmark": INDEX} | keywords)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_it_is_bounds_around_the_benchmark(seed):
    mix = mixes.convex(seed)
    given, (low, high) = mixes.keywords(mix), np.random.default_rng(seed).uniform(0.03, 0.1, (2, 8))
    bounded = jaxrsmv.solve(**given | {"bounds": (mix["benchmark"] - low, mix["benchmark"] + high)})
    result = jaxrsmv.solve(**given | {"constraints": [*given["constraints"], Active(-low, high)]})
    np.testing.assert_allclose(result.weights, bounded.weights, atol=1e-10)
    assert result.objective > jaxrsmv.solve(**given).objective + 1e-6


def test_a_side_that_meets_a_bound_only_to_rounding_is_kept():
    weights = solved(Active(low={"A": 0.04, "C": 0.2}), bounds=(0, [0.2, 1, 0.3, 1, 1, 1])).weights
    assert list(weights[["A", "C"]]) == pytest.approx([0.2, 0.3], abs=1e-15)


def test_without_a_benchmark_it_bounds_the_weights():
    limited, bounded = solved(Active(0, 0.3), benchmark=None), solved(bounds=(0, 0.3), benchmark=None)
    np.testing.assert_allclose(limited.weights, bounded.weights, atol=1e-12)


@pytest.mark.parametrize(("name", "way"), [("min_active_weight", (1, 0)), ("max_active_weight", (0, 1))])
def test_shadow_prices_are_derivatives_of_the_objective(name, way):
    sides = np.array([-0.05, 0.07])
    up, down = (solved(Active(*(sides + step * np.array(way)))).objective for step in (1e-6, -1e-6))
    price = solved(Active(*sides)).limits.shadow_price[name]
    assert price != 0 and price == pytest.approx((up - down) / 2e-6, rel=1e-6)


@pytest.mark.slow
def test_jacobians_in_the_sides_and_the_benchmark_match_differences():
    def weights(numbers):
        limit, benchmark = Active(numbers[0], numbers[1]), numbers[2:]
        return (functional.solve(MEAN, COV, constraints=[limit], benchmark=benchmark, **SETTINGS).weights,) * 2

    at, program = np.r_[-0.05, 0.07, INDEX], jax.jit(jax.jacfwd(weights, has_aux=True))
    differences = [(program(at + step)[1] - program(at - step)[1]) / 2e-6 for step in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(program(at)[0].T, differences, atol=1e-7)


@pytest.mark.parametrize(
    ("limit", "keywords", "message"),
    [
        (Active(), {}, "Active has no side"),
        (Active(high={"Z": 0.1}), {}, "Active.*Z"),
        (Active({"B": 0.1}, 0), {}, "Active is infeasible.* for B"),
        (Active(high=np.nan), {}, "Active is NaN"),
        *((Active(high=0.1), {"method": name}, "cannot take Active") for name in ("l1mv", "sn-pdca", "ac-sn-pdca")),
    ],
)
def test_bad_input_is_named(limit, keywords, message):
    with pytest.raises(jaxrsmv.InputError, match=message):
        solved(limit, **keywords)
