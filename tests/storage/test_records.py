"""Limits and costs come back from files and pickles, with everything but their functions."""

import json
import pickle
import pickletools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import InputError, constraints, costs
from jaxrsmv.constraints import Groups, Linear, MaxLeverage, Names, Piecewise, Trades
from jaxrsmv.storage.records import record_of, term_of
from jaxrsmv.terms.registry import kinds
from jaxrsmv.terms.term import Cost, Limit

FORMAT_1 = Path(__file__).parent / "format1"
TERMS = {
    "constraints": [
        Names(high={"x": 2}, groups={"A": "x", "B": "x"}),
        Piecewise(lambda x: np.abs(x), [0, {"A": 0.1}], high=2, name="own"),
    ],
    "costs": [costs.Trading(buy=pd.Series({"A": 0.01})), costs.Piecewise(lambda x: np.abs(x), [0]), costs.Impact(0.1)],
}
RECORDS = {
    "constraints": [
        {"kind": "Names", "low": None, "high": {"x": 2}, "groups": {"A": "x", "B": "x"}},
        {"kind": "Piecewise", "function": "not saved", "knots": [0, {"A": 0.1}], "low": None, "high": 2, "name": "own"},
    ],
    "costs": [
        {"kind": "Trading", "buy": {"A": 0.01}, "sell": 0, "beyond": 0},
        {"kind": "Piecewise", "function": "not saved", "knots": [0], "name": None},
        {"kind": "Impact", "coefficient": 0.1, "power": 1.5},
    ],
}  # fmt: skip


@pytest.fixture(params=["solve", "sweep", "backtest"])
def result(request, returns):
    plain = jaxrsmv.backtest(returns, 40, 100) if request.param == "backtest" else None
    plain = plain or jaxrsmv.load(FORMAT_1 / f"{request.param}.json")
    return replace(plain, parameters=plain.parameters | TERMS)


def test_every_format_keeps_the_terms(result, tmp_path):
    for suffix in ("json", "csv", "npz"):
        loaded = pickle.loads(pickle.dumps(result))
        for _ in range(2):
            loaded.save(tmp_path / f"x.{suffix}")
            loaded = jaxrsmv.load(tmp_path / f"x.{suffix}")
            assert {keyword: loaded.parameters[keyword] for keyword in RECORDS} == RECORDS
    assert callable(result.parameters["costs"][1].function)


def test_a_record_gives_the_term_with_the_labels_that_it_had():
    assets = pd.Index([7, 8, 9])
    rows = pd.DataFrame([[1.0, 2], [3, 4]], ["a", "b"], [9, 7])

    def again(term):
        return term_of(json.loads(json.dumps(record_of(term))), Limit, assets)

    groups = again(Groups({7: 10, 8: 20}, high={10: 0.5}, relative=True))
    assert vars(groups) == {"membership": {7: 10, 8: 20}, "low": None, "high": {10: 0.5}, "relative": True}
    pd.testing.assert_frame_equal(again(Linear(rows, high=1)).coefficients, rows)
    assert again(Linear(rows.set_axis(["a", "a"]), high=1)).coefficients == [{9: 1, 7: 2}, {9: 3, 7: 4}]
    assert again(Trades(high=pd.Series([0, np.inf], [8, 9]))).high == {8: 0, 9: None}
    assert again(MaxLeverage(np.inf)).limit == np.inf


def test_a_record_that_gives_no_term_says_why():
    assets = pd.Index(["A"])
    with pytest.raises(InputError, match="lacks the function of Piecewise"):
        term_of(RECORDS["costs"][1], Cost, assets)
    for record in ({"kind": "Future"}, {"kind": "MaxLeverage", "limit": 1, "future": 2}, RECORDS["costs"][2]):
        with pytest.raises(InputError, match="Upgrade"):
            term_of(record, Limit, assets)


def test_pickles_name_the_public_modules():
    for kind in kinds():
        home = constraints if issubclass(kind, Limit) else costs
        texts = [value for _, value, _ in pickletools.genops(pickle.dumps(kind)) if isinstance(value, str)]
        assert texts == [home.__name__, kind.__name__] and kind.__name__ in home.__all__


def test_limits_of_earlier_releases_are_not_relative():
    state = b"(dVmembership\n(lVx\naVy\nasVlow\nNsVhigh\nF0.6\nsb."
    groups = pickle.loads(b"cjaxrsmv.constraints\nGroups\n)\x81" + state)
    record = {"kind": "Groups", "membership": ["x", "y"], "low": None, "high": 0.6}
    assert record_of(groups) == record | {"relative": False}
    assert term_of(record, Limit, pd.RangeIndex(2)).relative is False
