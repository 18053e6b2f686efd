"""Factor risk goes through the same solver as its dense form, and never becomes a matrix."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import LARGE

import jaxrsmv
from bench.markets import factor_market

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


@pytest.mark.parametrize("method", ["auto", "l1mv"])
@pytest.mark.slow
def test_factor_and_dense_forms_agree(method):
    mean, (loadings, specific, _) = factor_market(LARGE, 4)
    mix = np.cov(np.random.default_rng(0).normal(size=(4, 30)))
    factor, dense = jaxrsmv.FactorCovariance(loadings, specific, mix), loadings @ mix @ loadings.T + np.diag(specific)
    grid = {"epsilon": [1e-4, 1], "phi": [0, 1e-6, 1e-4, 1e-3], "method": method}
    one, other = jaxrsmv.sweep(mean, factor, **grid), jaxrsmv.sweep(mean, dense, **grid)
    np.testing.assert_allclose(one.weights, other.weights, atol=1e-8)
    assert one.cardinality.max() == LARGE and one.cardinality.min() < LARGE / 2


def test_labelled_loadings_are_aligned():
    mean, (loadings, specific, _) = factor_market(LARGE, 4)
    names, factors, mix = [f"A{i}" for i in range(LARGE)], list("wxyz"), np.diag([1.0, 2, 3, 4])
    labelled = jaxrsmv.FactorCovariance(
        pd.DataFrame(loadings, names, factors)[::-1],
        dict(zip(names, specific, strict=True)),
        pd.DataFrame(mix, factors, factors).iloc[::-1, ::-1],
    )
    expected = jaxrsmv.solve(mean, jaxrsmv.FactorCovariance(loadings, specific, mix)).weights
    np.testing.assert_allclose(jaxrsmv.solve(pd.Series(mean, names), labelled).weights, expected, atol=1e-12)


def test_no_array_has_two_axes_of_assets():
    mean, cov = factor_market(5001, 5)

    def loss(mean, cov):
        return jaxrsmv.functional.solve(
            mean, cov, bounds=(0, 0.1), max_assets=40, omega=cov.specific_variance
        ).objective

    shapes = set(re.findall(r"\[([\d,]+)\]", str(jax.make_jaxpr(jax.grad(loss, (0, 1)))(mean, cov))))
    sizes = [np.prod([int(axis) for axis in shape.split(",") if axis]) for shape in shapes]
    assert "5001,5" in shapes and max(sizes) <= 5001 * 64


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
def test_portfolios_of_any_size_in_a_large_market_come_near_the_perspective_bound():
    market, options = factor_market(12_000, 4), jaxrsmv.Options(gap=0)
    grid = jaxrsmv.sweep(*market, epsilon=0.01, phi=[1e-6, 3e-5, 1e-3], options=options)
    assert grid.cardinality[0] > 4000 and grid.cardinality[-1] < 10
    assert np.all(grid.relative_gap < [0.002, 0.02, 0.1])
