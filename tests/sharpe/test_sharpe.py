"""`goal="sharpe"` against CVXPY on every support, and the tangency portfolio."""

import numpy as np
import pandas as pd
import pytest
from oracles import SMALL, random_market

import jaxrsmv
from jaxrsmv import InputError
from jaxrsmv.constraints import MaxVolatility

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore::jaxrsmv.LeverageWarning")
RATE = 1e-3


def best(mean, cov, **model):
    return jaxrsmv.solve(mean, cov, **{"goal": "sharpe", "rate": RATE, "phi": 0} | model)


def tangency(mean, cov, rate):
    direction = np.linalg.solve(cov, mean - rate)
    return direction / direction.sum(), np.sqrt((mean - rate) @ direction)


def least_risky_mean(mean, cov):
    base = np.linalg.solve(cov, np.ones(len(mean)))
    return mean @ base / base.sum()


def with_cash(mean, cov, earned):
    return pd.Series([*mean, earned], [*"ABCDEF", "cash"]), np.pad(cov, (0, 1))


def test_the_ratio_is_the_best_of_every_support_and_exact_proves_that(cases):
    for case in cases:
        ratio = case.best_ratio(RATE)
        for method, status in {"auto": "converged", "exact": "optimal"}.items():
            result = best(case.mean, case.cov, **case.model(), method=method)
            x = result.weights
            own = ((case.mean - RATE) @ (x - case.benchmark) - case.costs(x)) / case.volatility(x)
            assert result.status == status and own == pytest.approx(ratio, abs=1e-8)
            assert result.sharpe_ratio == pytest.approx(own, rel=1e-12) and result.objective == pytest.approx(-own)
            assert result.lower_bound <= -ratio + 1e-8 and (result.gap == 0 or method == "auto")


@pytest.mark.parametrize(("budget", "invested"), [(0, 0), (0.6, 0), (1.3, 0), (0.8, 1), (1, 0.7), (1, 1)])
def test_cash_earns_the_rate_under_any_budget_and_benchmark(case, budget, invested):
    case.budget, case.benchmark = budget, np.full(SMALL, invested / SMALL)
    ratio = case.best_ratio(3 * RATE)
    for method in ("auto", "exact"):
        result = best(case.mean, case.cov, **case.model(), rate=3 * RATE, method=method)
        x = result.weights
        earned = ((case.mean - 3 * RATE) @ (x - case.benchmark) - case.costs(x)) / case.volatility(x)
        assert [earned, result.sharpe_ratio, -result.objective] == pytest.approx([ratio] * 3, abs=1e-7)
        assert result.converged and result.lower_bound <= -ratio + 1e-7
    assert result.status == "optimal"


def test_the_rate_drops_out_where_the_benchmark_itself_may_be_held():
    mean, cov = random_market(2)
    model = {"bounds": (0, 0.3), "max_assets": SMALL, "benchmark": np.full(SMALL, 1 / SMALL)}
    direction = np.linalg.solve(cov, mean - least_risky_mean(mean, cov))
    for rate in (0, RATE, 0.05):
        result = best(mean, cov, **model, rate=rate)
        assert result.converged and result.sharpe_ratio == pytest.approx(np.sqrt(mean @ direction), rel=1e-7)
        assert result.tracking_error > 1e-3


def test_the_price_of_the_budget_includes_the_interest(case):
    below, at, above = (
        best(case.mean, case.cov, **case.model() | {"budget": budget}) for budget in (0.9999, 1, 1.0001)
    )
    slope = (above.objective - below.objective) / 2e-4
    assert at.limits.loc["budget", "shadow_price"] == pytest.approx(slope, rel=1e-3)


def test_under_a_cap_on_risk_the_ratio_is_that_of_the_frontier(case):
    free = best(case.mean, case.cov, **case.model())
    cap = 0.97 * free.volatility
    capped = best(case.mean, case.cov, **case.model(MaxVolatility(cap)))
    assert capped.volatility <= cap * (1 + 1e-12) and capped.sharpe_ratio < free.sharpe_ratio
    assert case.optimum(case.mean, 0, capped.sharpe_ratio**2, cap)[0] + RATE == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("share", [0.1, 0.9, 0.99])
def test_without_limits_it_is_the_tangency_portfolio(share):
    mean, cov = random_market(2)
    rate = share * least_risky_mean(mean, cov)
    weights, ratio = tangency(mean, cov, rate)
    result = best(mean, cov, rate=rate, kappa=7, epsilon=3)
    assert result.converged and result.gap == 0 and result.sharpe_ratio == pytest.approx(ratio, rel=1e-10)
    np.testing.assert_allclose(result.weights, weights, rtol=1e-5)
    np.testing.assert_array_equal(result.worst_case_mean, mean)


def test_a_ratio_without_a_maximum_is_refused_with_its_cause():
    mean, cov = random_market(2)
    for share in (1.01, 3):
        with pytest.raises(InputError, match=r"no maximum.*Set bounds"):
            best(mean, cov, rate=share * least_risky_mean(mean, cov))
    with pytest.raises(InputError, match="no maximum"):
        best(mean, cov, rate=0, budget=0)
    with pytest.raises(InputError, match=rf"more than the rate.*per period.*earns {mean.max():.4g}"):
        best(mean, cov, rate=0.03, bounds=(0, 1), max_assets=SMALL)
    with pytest.raises(InputError, match="infinite: a position in cash has no risk"):
        best(*with_cash(mean, cov, 2 * RATE), bounds=(0, 1), max_assets=SMALL)


def test_cash_that_earns_the_rate_leaves_the_ratio_as_it_is():
    mean, cov = random_market(2)
    alone, beside = (best(*market, bounds=(0, 1), max_assets=7) for market in [(mean, cov), with_cash(mean, cov, RATE)])
    assert beside.converged and beside.sharpe_ratio == pytest.approx(alone.sharpe_ratio, rel=1e-9)
    assert beside.volatility > alone.volatility / 2


def test_a_sweep_has_each_cells_own_ratio_and_status(tmp_path):
    mean, cov = random_market(3)
    model = {"goal": "sharpe", "rate": RATE, "bounds": (-0.2, 1), "phi": [0, 3e-4, 0.1], "max_assets": [2, 3, 5]}
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="3 of 9 cells ended as below_rate"):
        grid = jaxrsmv.sweep(mean, cov, **model, options=jaxrsmv.Options(checkpoint=tmp_path / "progress"))
    alone = [
        [best(mean, cov, bounds=(-0.2, 1), phi=phi, max_assets=cap).sharpe_ratio for cap in (2, 3, 5)]
        for phi in (0, 3e-4)
    ]
    np.testing.assert_allclose(grid.sharpe_ratio[:2], alone, rtol=1e-9)
    assert np.isnan(grid.weights[2]).all() and "rate" in grid.message[2, 0]
    with pytest.warns(jaxrsmv.ConvergenceWarning):
        again = jaxrsmv.sweep(mean, cov, **model, options=jaxrsmv.Options(checkpoint=tmp_path / "progress"))
    np.testing.assert_array_equal(again.weights, grid.weights)
    for suffix in ("csv", "json", "npz"):
        grid.save(tmp_path / f"grid.{suffix}")
        loaded = jaxrsmv.load(tmp_path / f"grid.{suffix}")
        assert (loaded.parameters["goal"], loaded.parameters["rate"]) == ("sharpe", RATE)
        np.testing.assert_array_equal(loaded.sharpe_ratio, grid.sharpe_ratio)
        np.testing.assert_array_equal(loaded.status, grid.status)


@pytest.mark.parametrize("benchmark", [None, np.full(SMALL, 1 / SMALL)])
def test_a_backtest_and_the_estimator_solve_each_window_for_it(benchmark):
    from jaxrsmv.estimator import RobustSparse

    returns = jaxrsmv.synthetic_market(SMALL, 140, seed=1).returns + 1e-3
    model = {"goal": "sharpe", "rate": 1e-4, "phi": 0, "bounds": (0, 0.6), "max_assets": 3, "benchmark": benchmark}
    window = returns.iloc[20:120]
    wanted = jaxrsmv.solve(window.mean(), window.cov(), **model | {"rate": 1e-4 * (benchmark is None)}).weights
    np.testing.assert_allclose(jaxrsmv.backtest(returns, 100, 20, **model).weights.iloc[1], wanted, atol=1e-7)
    np.testing.assert_allclose(RobustSparse(**model).fit(window).weights_, wanted, atol=1e-7)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"goal": "sortino"}, "Choose one of utility, sharpe"),
        ({"kappa": [1, 2]}, "kappa is a list, but it plays no part"),
        ({"epsilon": [1, 2]}, "epsilon is a list"),
        ({"rate": 3}, "fraction per period"),
        ({"rate": np.nan}, "fraction per period"),
        ({"method": "sn-pdca"}, "cannot take goal 'sharpe'"),
    ],
)
def test_bad_goals_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        jaxrsmv.sweep(*random_market(0), **{"goal": "sharpe"} | keywords)
