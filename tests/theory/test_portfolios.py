"""Section 2.1 and the first half of 2.2, against CVXPY."""

import cvxpy as cp
import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from oracles import convex_solver, random_market

from jaxrsmv import theory

FREE = np.full(6, -np.inf), np.full(6, np.inf)
MARKETS = pytest.mark.parametrize(("mean", "cov"), [random_market(seed) for seed in range(3)], ids=range(3))


def close(found, expected, atol=1e-10):
    np.testing.assert_allclose(found, expected, atol=atol)


@MARKETS
def test_closed_forms_match_cvxpy(mean, cov):
    above = 1.5 * float(theory.worst_case_var_threshold(mean, cov))
    close(theory.min_variance(cov), convex_solver(0 * mean, cov, 1, 0)(*FREE)[1], 1e-4)
    close(theory.mean_variance(mean, cov, 3), convex_solver(mean, cov, 3, 0)(*FREE)[1], 1e-4)
    close(jax.jit(theory.robust)(mean, cov, 3, 0.2), convex_solver(mean, cov, 3, 0.2)(*FREE)[1], 1e-4)
    close(theory.worst_case_var(mean, cov, above), convex_solver(mean, cov, 0, above)(*FREE)[1], 1e-3)


@MARKETS
def test_proposition_2s_condition_is_where_the_minimum_ceases(mean, cov):
    threshold = float(theory.worst_case_var_threshold(mean, cov))
    x = cp.Variable(6)
    for epsilon, status in [(0.95 * threshold, cp.UNBOUNDED), (1.05 * threshold, cp.OPTIMAL)]:
        problem = cp.Problem(
            cp.Minimize(epsilon**0.5 * cp.norm(np.linalg.cholesky(cov).T @ x) - mean @ x), [cp.sum(x) == 1]
        )
        problem.solve(solver=cp.CLARABEL)
        assert problem.status == status and np.isnan(theory.worst_case_var(mean, cov, epsilon)).all() == (
            status == cp.UNBOUNDED
        )


@MARKETS
def test_proposition_1_table_1_and_the_equivalences(mean, cov):
    kappa, epsilon = 2.0, 3.0
    robust, rho = theory.robust(mean, cov, kappa, epsilon), theory.rho_star(mean, cov, kappa, epsilon)
    plain, least = theory.mean_variance(mean, cov, kappa), theory.min_variance(cov)
    close(robust, (kappa * rho * plain + least) / (1 + kappa * rho))
    portfolios = {"mean_variance": plain, "min_variance": least, "robust": robust}
    for name, expected in (portfolios | {"worst_case_var": theory.worst_case_var(mean, cov, epsilon)}).items():
        close(theory.unified_portfolio(mean, cov, kappa, theory.alpha(name, mean, cov, kappa, epsilon)), expected)
    stiffer = theory.equivalent_kappa(mean, cov, kappa, epsilon)
    close(stiffer, kappa + 1 / rho)
    close(theory.mean_variance(mean, cov, stiffer), robust)
    close(theory.equivalent_epsilon(mean, cov, kappa, stiffer), epsilon)
    close(theory.mean_variance(theory.equivalent_mean(mean, cov, kappa, epsilon, target=0.3), cov, kappa), robust)
    variances, returns = theory.efficient_frontier(mean, cov, np.array([kappa, 9.0]), epsilon)
    close([variances[0], returns[0]], [robust @ cov @ robust, mean @ robust])


def test_derivatives_to_second_order():
    mean, cov = random_market(0)
    robust = jax.jit(lambda scale, kappa, epsilon: theory.robust(scale * mean, cov, kappa, epsilon))
    check_grads(robust, (1.0, 2.0, 0.3), order=2)
    assert np.isfinite(jax.jacrev(robust, (0, 1))(0.0, 2.0, 0.0)).all()


@MARKETS
def test_the_l2_portfolio_and_its_bounds(mean, cov):
    x = cp.Variable(6)
    goal = 2 * cp.quad_form(x, cov) - mean @ x + 0.1 * cp.sum_squares(x)
    cp.Problem(cp.Minimize(goal), [cp.sum(x) == 1]).solve(solver=cp.CLARABEL)
    close(theory.l2_portfolio(mean, cov, 2, 0.01), x.value, 1e-6)
    for epsilon in (0, 1e-4, 1, 100):
        assert np.linalg.norm(theory.l2_portfolio(mean, cov, 2, epsilon) - 1 / 6) <= theory.l2_distance_bound(
            mean, cov, 2, epsilon
        )
    mix = 0.4 / 6 + 0.6 * theory.mean_variance(mean, cov, 2)
    close(
        theory.l2_distance_bound(mean, cov, 2, theory.tu_zhou_epsilon(mean, cov, 2, 0.4)), np.linalg.norm(mix - 1 / 6)
    )


def test_slip_corollary_1_needs_the_square_root():
    cov = np.diag(np.repeat([1, 1.1], 50))
    distance, printed = np.linalg.norm(theory.min_variance(cov) - 0.01), 1.1 * 0.1 / 100
    assert printed < distance == pytest.approx(0.0048, abs=5e-5)
    assert distance < theory.min_variance_distance_bound(cov) == pytest.approx(10 * printed)


def test_slip_v_min_needs_kappa():
    assert convex_solver(np.zeros(2), np.eye(2), 3, 0)(np.full(2, -9), np.full(2, 9))[0] == pytest.approx(3 / 2)
    assert 3 * theory.efficient_frontier(np.zeros(2), np.eye(2), 3.0)[0] == pytest.approx(3 / 2)
