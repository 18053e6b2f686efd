"""Tracking error and total volatility, and what is said of caps and of limits that leave an asset no weight."""

import numpy as np
import pandas as pd
import pytest
from oracles import SMALL, random_market

import jaxrsmv
from jaxrsmv import FactorCovariance, InputError, plots
from jaxrsmv.constraints import MaxVolatility, MinPosition


def volatility(x, cov):
    return np.sqrt(np.einsum("...i,...ij,...j->...", x, cov, x))


def test_both_risks_are_those_of_the_weights(cases):
    for case in cases:
        result = jaxrsmv.solve(case.mean, case.cov, **case.model(), epsilon=0.01)
        assert result.total_volatility == pytest.approx(volatility(result.weights, case.cov), rel=1e-12)
        assert result.tracking_error == result.volatility == pytest.approx(case.volatility(result.weights))


@pytest.mark.parametrize("stacked", [pytest.param("mean", marks=pytest.mark.slow), "matrix", "specific"])
def test_each_cell_of_a_sweep_has_its_own_scenarios_risk(case, stacked):
    rng = np.random.default_rng(0)
    loadings, specific = rng.normal(0, 0.03, (SMALL, 2)), rng.uniform(1e-4, 2e-3, (2, SMALL))
    covs = loadings @ loadings.T + specific[:, None] * np.eye(SMALL)
    market, covs = {
        "mean": ((np.stack([case.mean, -case.mean]), covs[0]), covs[:1]),
        "matrix": ((case.mean, covs), covs),
        "specific": ((case.mean, FactorCovariance(loadings, specific)), covs),
    }[stacked]
    case.benchmark = rng.dirichlet(np.ones(SMALL))
    grid = jaxrsmv.sweep(*market, **case.model(), epsilon=0.01, kappa=[1, 5, 25])
    table = grid.to_frame()
    for name, weights in {"total_volatility": grid.weights, "tracking_error": grid.weights - case.benchmark}.items():
        np.testing.assert_allclose(getattr(grid, name), volatility(weights, covs[:, None]), rtol=1e-10)
        np.testing.assert_array_equal(table[name], getattr(grid, name).ravel())
    assert plots.frontier(grid).axes[0].get_xlabel() == "tracking error per period"


@pytest.mark.parametrize(("invested", "cap", "word"), [(0, 0.15, "volatility"), (1, 0.08, "tracking error")])
def test_an_annual_cap_beside_daily_data_is_remarked_on(case, invested, cap, word):
    daily = case.mean / 21, case.cov / 21
    case.benchmark = np.full(SMALL, invested / SMALL)
    with pytest.warns(UserWarning, match=rf"cap of {cap} on {word} looks annual.* {cap / 252**0.5:.3g} a day"):
        jaxrsmv.solve(*daily, **case.model(MaxVolatility(cap)))
    assert jaxrsmv.solve(*daily, **case.model(MaxVolatility((cap + 0.03) / 252**0.5))).converged
    assert jaxrsmv.solve(252 * daily[0], 252 * daily[1], **case.model(MaxVolatility(cap + 0.03))).converged


@pytest.mark.parametrize(("low", "high"), [(0.02, 0.02), (0.01, 0.025), (-0.02, -0.01)])
def test_a_conflict_in_one_assets_own_limits_names_it(case, low, high):
    mean, cov = random_market(0)
    model = case.model(MinPosition(0.03)) | {"bounds": ({"C": low, "D": 0.03}, {"C": high, "D": 0.03, "E": 0.02})}
    with pytest.raises(InputError, match=r"bounds of C allow neither 0 nor .* MinPosition"):
        jaxrsmv.solve(pd.Series(mean, list("ABCDEF")), cov, **model)
