"""Bounds, a cap on names, holdings and Ω, against enumeration with Clarabel and against published frontiers."""

import enumeration
import numpy as np
import pytest
from oracles import LARGE, assert_feasible, convex_solver, objective, random_limits, random_market
from scipy.linalg import block_diag

import jaxrsmv

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


def assert_optimal(mean, cov, keywords, methods):
    best, _ = enumeration.optimum({"mean": mean, "cov": cov} | keywords, tolerance=1e-9)
    for method in methods:
        result = jaxrsmv.solve(mean, cov, **keywords, method=method)
        assert_feasible(result.weights, **keywords)
        assert result.objective == pytest.approx(best, abs=2e-7) and result.lower_bound <= best + 2e-7
        assert result.objective == pytest.approx(objective(result.weights, mean, cov, **keywords), abs=1e-9)
        np.testing.assert_array_equal(result.trades, result.weights - keywords.get("holdings", 0))


@pytest.mark.parametrize(
    "features",
    ["bounds", "max_assets", "holdings", "omega", "bounds max_assets", "bounds max_assets holdings diagonal"],
)
def test_agreement_with_enumeration(features):
    for seed in range(16):
        assert_optimal(*random_market(seed), random_limits(seed, features.split()), ["auto", "exact"])


def test_finite_bounds_admit_a_singular_covariance_cash_and_a_linear_objective():
    for seed in range(12):
        mean, cov = random_market(seed, periods=4 if seed % 2 else None)
        if seed % 4 == 0:
            cov[0], cov[:, 0], mean[0] = 0, 0, 1e-3
        keywords = {"kappa": seed % 3, "epsilon": [0, 0.05][seed > 3], "phi": 1e-3, "bounds": (-0.2 * (seed > 6), 0.7)}
        assert_optimal(mean, cov, keywords, ["auto", "exact"])


def test_bounds_that_leave_one_portfolio():
    mean, cov = random_market(0)
    np.testing.assert_allclose(jaxrsmv.solve(mean, cov, bounds=(0, 1 / 6)).weights, 1 / 6, atol=1e-12)
    result = jaxrsmv.solve(mean, cov, bounds=(0, 0.25), max_assets=4)
    np.testing.assert_allclose(np.sort(result.weights), [0, 0, 0.25, 0.25, 0.25, 0.25], atol=1e-12)


def test_holdings_are_left_alone_when_trading_costs_too_much_and_new_cash_takes_one_trade():
    mean, cov = random_market(0)
    holdings = np.array([0.1, 0.2, 0.3, 0.15, 0.25, 0])
    np.testing.assert_array_equal(jaxrsmv.solve(mean, cov, holdings=holdings, phi=0.1).weights, holdings)
    trades = jaxrsmv.solve(mean, cov, holdings=0.9 * holdings, phi=0.1).trades
    assert trades[trades != 0] == pytest.approx([0.1])


def test_the_worst_case_mean_is_on_the_ellipsoid_and_explains_the_robust_term():
    (mean, cov), omega = random_market(0), random_market(1)[1]
    result = jaxrsmv.solve(mean, cov, omega=omega, epsilon=0.3)
    x, shift = result.weights, result.worst_case_mean - mean
    assert shift @ np.linalg.solve(omega, shift) == pytest.approx(0.3)
    assert result.objective == pytest.approx(x @ cov @ x - result.worst_case_mean @ x + 1e-3 * result.cardinality)


def test_confidence_gives_an_ellipsoid_that_covers_the_mean_that_often():
    means = np.random.default_rng(0).normal(size=(20_000, 30, 4)).mean(axis=1)
    assert np.mean((means**2).sum(axis=1) <= jaxrsmv.epsilon_from_confidence(0.9, 4, 30)) == pytest.approx(
        0.9, abs=0.01
    )


@pytest.mark.parametrize("periods", [None, 60])
@pytest.mark.slow
def test_a_large_market_without_costs_matches_cvxpy(periods):
    mean, cov = random_market(6, LARGE, periods)
    for kappa, epsilon, low, high in [(1, 1, 0, np.inf), (1, 0.1, 0, 0.01), (20, 0, -0.02, 0.05), (0, 0, -0.01, 0.02)]:
        result = jaxrsmv.solve(mean, cov, kappa=kappa, epsilon=epsilon, phi=0, bounds=(low, high))
        best, _ = convex_solver(mean, cov, kappa, epsilon)(np.full(LARGE, low), np.full(LARGE, high))
        assert_feasible(result.weights, (low, high))
        assert result.objective == pytest.approx(best, abs=1e-7)


@pytest.mark.slow
def test_all_limits_together_on_a_large_market():
    mean, cov = random_market(7, LARGE)
    rng = np.random.default_rng(0)
    holdings = rng.dirichlet(np.ones(LARGE)) * (rng.random(LARGE) < 0.5)
    limits = {"bounds": (0, 0.15), "max_assets": 12, "holdings": holdings, "omega": cov.diagonal(), "phi": 1e-4}
    result = jaxrsmv.solve(mean, cov, **limits)
    assert_feasible(result.weights, **limits)
    traded = (result.trades != 0) & (result.weights != 0)
    box = np.where(traded, 0, result.weights), np.where(traded, 0.15, result.weights)
    best, _ = convex_solver(mean, cov, 1, 1, limits["omega"])(*box)
    assert result.objective - 1e-4 * np.count_nonzero(result.trades) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("number", range(1, 6))
def test_long_only_portfolios_lie_on_the_or_library_frontiers(data_dir, number):
    values = np.array((data_dir / "orlib" / f"port{number}.txt").read_text().split(), float)
    size = int(values[0])
    (mean, deviation), (i, j, correlation) = (
        values[1 : 1 + 2 * size].reshape(-1, 2).T,
        values[1 + 2 * size :].reshape(-1, 3).T,
    )
    cov = np.zeros((size, size))
    cov[i.astype(int) - 1, j.astype(int) - 1] = cov[j.astype(int) - 1, i.astype(int) - 1] = correlation
    returns, variances = np.loadtxt(data_dir / "orlib" / f"portef{number}.txt")[::-1].T
    # Filled up with assets that may not be held, and under a cap that cannot bind, all five share one program.
    spare = max(LARGE - size, 0)
    mean, cov = np.pad(mean, (0, spare)), block_diag(cov * np.outer(deviation, deviation), np.eye(spare))
    limits = {"bounds": (0, np.pad(np.full(size, np.inf), (0, spare))), "max_assets": len(mean)}
    grid = jaxrsmv.sweep(mean, cov, kappa=np.geomspace(0.1, 1000, 25), epsilon=0, phi=0, **limits)
    np.testing.assert_allclose(grid.volatility**2, np.interp(grid.expected_return, returns, variances), rtol=1e-4)
    assert np.ptp(grid.expected_return) > 0.9 * np.ptp(returns)
