"""What is saved comes back, and so does what the first release wrote (format1/)."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import InputError
from jaxrsmv.constraints import Groups, Linear, MaxLeverage
from jaxrsmv.results.solves import FIGURES

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.ConvergenceWarning")
FORMAT_1 = Path(__file__).parent / "format1"
NAMES = ["NA", "007", "=E()", "a,b", "'é", "F"]
LIMITS = pd.DataFrame(
    {"value": [0.3, 1.2], "low": [-np.inf, 0], "high": [0.3, np.inf], "binds": [True, False], "shadow_price": [0.1, 0]},
    pd.Index(["oil: high", "leverage"], name="limit"),
)


@pytest.fixture(params=["csv", "json", "npz"])
def suffix(request):
    return request.param


@pytest.fixture
def again(suffix, tmp_path):
    """Twice, since what was loaded must also save."""

    def round_trip(result):
        for name in ("first", "second"):
            result.save(tmp_path / f"{name}.{suffix}")
            result = jaxrsmv.load(tmp_path / f"{name}.{suffix}")
        return result

    return round_trip


def assert_same(one, other, *more):
    assert type(one) is type(other)
    for name in (*FIGURES, "weights", *more):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)


def test_a_solve_comes_back(returns, again, suffix):
    returns.columns = NAMES
    held = {"007": 0.25, "F": 0.75}
    result = jaxrsmv.solve(returns.mean(), returns.cov(), kappa=2, bounds=(0, {"F": 0.5}), holdings=held)
    mandate = {"constraints": [MaxLeverage(1.6), Linear({"F": 2}, high=1, name="beta")], "benchmark": np.eye(6)[1]}
    result = replace(result, limits=LIMITS, relative_gap=0.25, parameters=result.parameters | mandate)
    held["F"] = 0
    loaded = again(result)
    assert_same(loaded, result, "trades", "worst_case_mean", "t", "relative_gap", *["history"] * (suffix != "csv"))
    assert list(loaded.weights.index) == NAMES and loaded.message == result.message
    pd.testing.assert_frame_equal(loaded.limits, LIMITS)
    found = loaded.parameters
    assert (found["kappa"], found["holdings"]["F"], found["benchmark"]["007"]) == (2, 0.75, 1)
    assert (found["bounds"][0], found["bounds"][1]["F"], found["bounds"][1]["NA"]) == (0, 0.5, np.inf)
    assert found["constraints"][0] == {"kind": "MaxLeverage", "limit": 1.6}
    assert found["constraints"][1]["coefficients"] == {"F": 2}


@pytest.mark.parametrize("labels", [None, [5, 4, 3, 2, 1, 0]])
def test_labels_keep_their_type(returns, again, labels):
    mean = returns.mean().to_numpy() if labels is None else returns.mean().set_axis(labels)
    result, grid = (call(mean, returns.cov().to_numpy(), phi=1e-2) for call in (jaxrsmv.solve, jaxrsmv.sweep))
    assert_same(again(result), result, "trades")
    assert_same(again(grid), grid, "trades")
    found = getattr(again(result).weights, "index", None), again(grid).assets
    assert [each if each is None else list(each) for each in found] == [labels, labels]


def test_a_sweep_comes_back_with_its_failures(returns, again, suffix):
    returns.columns = NAMES
    grid = jaxrsmv.sweep(returns.mean(), returns.cov(), kappa=[1, 0], epsilon=[1, 1e-9, 2], phi=1.0, holdings={"F": 1})
    grid = replace(grid, limits=pd.concat({0: LIMITS, 5: LIMITS[:1]}, names=["cell"]))
    loaded = again(grid)
    assert not grid.converged.all() and list(loaded.assets) == NAMES
    assert_same(loaded, grid, "trades", "t", *["worst_case_mean"] * (suffix == "npz"))
    pd.testing.assert_frame_equal(loaded.to_frame(), grid.to_frame(), check_dtype=False)
    pd.testing.assert_frame_equal(loaded.limits, grid.limits)


def test_scenarios_and_costs_by_asset_stay_axes(returns, again):
    means = pd.DataFrame([returns.mean(), -returns.mean()], ["up", "-down"])
    grid = jaxrsmv.sweep(means, returns.cov(), phi=np.outer([1e-4, 1e-3, 1e-2], np.arange(6)))
    grid.parameters["constraints"] = [Groups(list("xxxyyy"), high={"x": 0.5})]
    loaded = again(grid)
    assert_same(loaded, grid)
    pd.testing.assert_frame_equal(loaded.to_frame(), grid.to_frame(), check_dtype=False)


@pytest.mark.parametrize("epsilon", [1.0, [2.0, 0.5]])
def test_a_backtest_comes_back(listings, again, epsilon):
    listings = listings.set_axis(NAMES, axis=1).tz_localize("America/New_York")
    run = jaxrsmv.backtest(listings, 40, 13, spread=1e-3, epsilon=epsilon, bounds=(0, [0.18] * 5 + [1]))
    loaded = again(run)
    assert len(run.failures) and (loaded.notes, loaded.parameters["spread"]) == (run.notes, 1e-3)
    for name in ("returns", "equal_weights", "weights", "rebalances", "failures"):
        tables = (pd.DataFrame(getattr(each, name)) for each in (loaded, run))
        pd.testing.assert_frame_equal(*tables, check_exact=True, check_freq=False)
    pd.testing.assert_frame_equal(loaded.summary(), run.summary())
    assert pickle.loads(pickle.dumps(run)).weights.equals(run.weights)


@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_files_of_the_first_release_load_whole(command, suffix, again):
    record = json.loads((FORMAT_1 / f"{command}.json").read_text())
    first = jaxrsmv.load(FORMAT_1 / f"{command}.{suffix}")
    for loaded in (first, again(first)):
        names = list(loaded.weights.index if command == "solve" else loaded.assets)
        for at, cell in enumerate(record.get("cells", [record])):
            assert {name: np.ravel(getattr(loaded, name))[at] for name in FIGURES} == {x: cell[x] for x in FIGURES}
            for field in {"weights", "trades"} & cell.keys():
                values = np.reshape(np.asarray(getattr(loaded, field)), (-1, len(names)))[at]
                assert {name: value for name, value in zip(names, values, strict=True) if value} == cell[field]
        assert {name: values.tolist() for name, values in getattr(loaded, "axes", {}).items()} == record.get("axes", {})
        for name, value in record["parameters"].items():
            assert loaded.parameters[name] == ((0, np.inf) if value and name == "bounds" else value), name
        for name in record["data"].keys() - ({"notes", "reading"} if suffix == "csv" else set()):
            assert loaded.data[name] == record["data"][name], name


def test_pickles_of_the_first_release_gain_the_new_fields(again):
    for result in pickle.loads((FORMAT_1 / "results.pickle").read_bytes()):
        assert result.limits.empty and np.isnan(result.relative_gap).all()
        assert_same(again(result), result)


def test_both_risks_come_back_and_an_older_result_has_what_can_be_known(returns, again, tmp_path):
    model = {"benchmark": np.full(6, 1 / 6), "phi": 1e-5}
    result = jaxrsmv.solve(returns.mean(), returns.cov(), **model)
    for each in (result, jaxrsmv.sweep(returns.mean(), returns.cov(), **model, kappa=[1, 9])):
        assert_same(again(each), each, "tracking_error", "total_volatility")
    result.save(tmp_path / "older.json")
    record = json.loads((tmp_path / "older.json").read_text())
    assert (record.pop("tracking_error"), record.pop("total_volatility")) == (
        result.volatility,
        result.total_volatility,
    )
    (tmp_path / "older.json").write_text(json.dumps(record))
    older = jaxrsmv.load(tmp_path / "older.json")
    assert older.tracking_error == result.volatility and np.isnan(older.total_volatility)
    for first in (*pickle.loads((FORMAT_1 / "results.pickle").read_bytes()), jaxrsmv.load(FORMAT_1 / "sweep.csv")):
        np.testing.assert_array_equal(first.total_volatility, first.volatility)


def test_a_grid_may_be_sorted_but_not_cut(tmp_path):
    header, *rows = (FORMAT_1 / "sweep.csv").read_text().splitlines()
    (tmp_path / "sorted.csv").write_text("\n".join([header, *(rows[at] for at in (0, 3, 1, 4, 2, 5))]))
    assert_same(jaxrsmv.load(tmp_path / "sorted.csv"), jaxrsmv.load(FORMAT_1 / "sweep.csv"))
    (tmp_path / "cut.csv").write_text("\n".join([header, *rows[:-1]]))
    with pytest.raises(InputError, match="do not fill a grid"):
        jaxrsmv.load(tmp_path / "cut.csv")


def test_what_is_no_result_is_refused(tmp_path, suffix):
    whole, path = (FORMAT_1 / f"sweep.{suffix}").read_bytes(), tmp_path / f"x.{suffix}"
    with pytest.raises(InputError, match="Cannot open"):
        jaxrsmv.load(path)
    for content in (b"", b"date,A\n1,2\n", b"[1]", b"\xff\xfe\x00", whole[:-40]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a saved result"):
            jaxrsmv.load(path)


def test_other_formats_are_refused(tmp_path):
    (tmp_path / "x.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        jaxrsmv.load(tmp_path / "x.json")
    with pytest.raises(InputError, match=r"\.csv or"):
        jaxrsmv.load(FORMAT_1 / "solve.npz").save(tmp_path / "x.txt")
