"""What the host accepts, and how it refuses the rest."""

import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import random_market

import jaxrsmv

NAMES = list("ABCDEF")
MEAN, COV = random_market(0)
SERIES, FRAME = pd.Series(MEAN, NAMES), pd.DataFrame(COV, NAMES, NAMES)


def changed(table, value, *places):
    table = table.copy()
    for place in places:
        table.loc[place] = value
    return table


def copy_of(first, second):
    order = [first if name == second else name for name in NAMES]
    return pd.DataFrame(FRAME.loc[order, order].to_numpy(), NAMES, NAMES)


REFUSALS = [
    ({"mean": changed(SERIES, np.nan, "C")}, "mean is NaN or infinite for C. Drop"),
    ({"cov": changed(FRAME, np.nan, "B", (slice(None), "B"))}, "cov has NaN or infinity for B. Drop"),
    ({"cov": changed(FRAME, np.inf, ("A", "E"), ("E", "A"))}, "cov has NaN or infinity for A, E"),
    ({"cov": changed(FRAME, 1e-5, ("A", "E"))}, r"not symmetric: \[A, E\]"),
    ({"cov": changed(FRAME, 0.5, ("A", "E"), ("E", "A"))}, "indefinite: a portfolio of A, E"),
    ({"cov": changed(FRAME, 0.5, ("A", "E"), ("E", "A")), "bounds": (0, 1)}, "indefinite"),
    ({"cov": changed(FRAME, 0.0, ["B", "D"], (slice(None), ["B", "D"]))}, "returns are constant for B, D.*no minimum"),
    ({"cov": copy_of("B", "F")}, "B and F are duplicates"),
    ({"cov": random_market(0, periods=5)[1]}, "singular: its rank is 4 for 6 assets.*ledoit_wolf"),
    ({"cov": COV[:5]}, r"cov has shape \(5, 6\)"),
    ({"mean": np.stack([MEAN, MEAN])}, "only sweep takes a stack"),
    ({"mean": [], "cov": []}, "mean has shape"),
    ({"mean": ["a"] * 6}, "mean cannot be read"),
    ({"mean": MEAN + 0j}, "mean cannot be read"),
    ({"cov": FRAME.rename(columns={"F": "G"})}, "cov has G, which the market lacks and lacks F"),
    ({"cov": FRAME.rename(index={"F": "G"})}, "the index of cov has G"),
    ({"mean": SERIES.rename({"F": "A"})}, "mean lists A twice"),
    ({"kappa": -1}, "kappa is -1"),
    ({"epsilon": np.nan}, "epsilon is nan"),
    ({"epsilon": [1, 2]}, "sweep takes lists"),
    ({"phi": -1e-3}, "phi is -0.001"),
    ({"phi": [0, 0, -1, 0, 0, 0]}, "phi is negative, NaN or infinite for C"),
    ({"phi": {"A": 1e-3}}, "phi lacks B, C"),
    ({"phi": [1e-3] * 5}, "one for each of the 6 assets"),
    ({"t": 0}, "t is 0"),
    ({"method": "best"}, "Choose one of auto"),
    ({"options": {"effort": 2}}, "Give a jaxrsmv.Options"),
    ({"bounds": 0.2}, "not a pair"),
    ({"bounds": (0.3, 0.2)}, "no weight lies between"),
    ({"bounds": (0, 0.1)}, "all 6 assets at their upper bounds sum to 0.6"),
    ({"bounds": (0.2, 1)}, "lower bounds sum to 1.2"),
    ({"bounds": (0, 0.3), "max_assets": 3}, "3 assets at their upper bounds sum to 0.9"),
    ({"bounds": ({"A": 0.1, "B": 0.1}, 1), "max_assets": 1}, "force in A, B"),
    ({"bounds": (0, {"Z": 1})}, "has Z, which the market lacks"),
    ({"max_assets": 0}, "max_assets is 0"),
    ({"max_assets": 2.5}, "whole number"),
    ({"holdings": {"A": np.nan}}, "holdings is NaN or infinite for A"),
    ({"omega": -np.ones(6)}, "omega is negative for A"),
    ({"omega": changed(FRAME, 0.5, ("A", "E"), ("E", "A"))}, "omega is indefinite"),
    ({"omega": COV, "method": "l1mv"}, "cannot take omega. Use method 'auto'"),
    ({"max_assets": 2, "method": "sn-pdca"}, "cannot take max_assets. Use method 'auto'"),
    ({"holdings": {"A": 0.5, "GONE": 0.5}}, "holdings has GONE, which the market lacks.*sell them by leaving them out"),
    ({"cov": FRAME.round(3) - 4e-3 * np.eye(6)}, "indefinite"),
    ({"mean": SERIES.set_axis(range(6)), "cov": FRAME.set_axis(list("012345"), axis=1)}, "'0' where the market has 0"),
    ({"cov": pd.concat({1: FRAME, 2: FRAME})}, "a matrix for each of 2 dates.*sweep"),
    ({"bounds": [(0, 1)] * 6}, r"list\(zip"),
    ({"cov": jaxrsmv.FactorCovariance(np.ones((5, 2)), np.ones(6))}, "cov.loadings has shape"),
    ({"cov": jaxrsmv.FactorCovariance(np.ones((6, 2)), np.r_[0, 0, 1, 1, 1, 1])}, "no specific variance for A, B"),
    ({"cov": jaxrsmv.FactorCovariance(np.ones((6, 2)), np.ones(6), -np.eye(2))}, "factor_cov is not"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_bad_input_is_refused_with_its_cause(changes, message):
    with pytest.raises(ValueError, match=message) as caught:
        jaxrsmv.solve(**{"mean": SERIES, "cov": FRAME} | changes)
    assert isinstance(caught.value, jaxrsmv.InputError)


def test_sweeps_refuse_too():
    with pytest.raises(jaxrsmv.InputError, match="limits are 1,000,000 cells"):
        jaxrsmv.sweep(MEAN, COV, epsilon=np.ones(2000), phi=np.ones(2000))
    with pytest.raises(jaxrsmv.InputError, match="scenarios differ"):
        jaxrsmv.sweep([MEAN] * 2, [COV] * 3)
    with pytest.raises(jaxrsmv.InputError, match="effort is -1"):
        jaxrsmv.Options(effort=-1)


def test_labels_in_another_order_are_aligned_and_inputs_are_left_alone():
    costs, shuffled = np.linspace(1e-4, 3e-3, 6), FRAME.loc[list("CAFBED"), list("FEDCBA")]
    before = shuffled.copy()
    result = jaxrsmv.solve(SERIES, shuffled, phi=dict(zip(NAMES[::-1], costs[::-1], strict=True)))
    pd.testing.assert_series_equal(
        result.weights, pd.Series(jaxrsmv.solve(MEAN, COV, phi=costs).weights, NAMES, name="weights")
    )
    pd.testing.assert_frame_equal(shuffled, before)


def test_one_asset():
    result = jaxrsmv.solve([0.01], [[0.04]], method="exact")
    assert (result.weights.tolist(), result.objective, result.status) == ([1.0], pytest.approx(0.231), "optimal")


def test_the_host_computes_in_float64_whatever_the_setting():
    expected = jaxrsmv.solve(MEAN, COV)
    with jax.enable_x64(False):
        result = jaxrsmv.solve(MEAN, COV)
        assert not jax.config.jax_enable_x64
    np.testing.assert_array_equal(result.weights, expected.weights)


def test_importing_changes_no_jax_setting_and_every_public_name_exists():
    script = (
        "import jax; before = dict(jax.config.values); from jaxrsmv import *; import jaxrsmv.cli.run\n"
        "assert {name: jax.config.values[name] for name in before} == before; solve, functional, theory, pdca"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
