"""The paper's three methods through `solve`."""

import itertools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import LARGE, convex_solver, objective, random_market, support_values

import jaxrsmv
from bench import markets, peers
from jaxrsmv import pdca
from jaxrsmv.functional.inputs import build_problem
from jaxrsmv.model.problem import average_variance
from jaxrsmv.pdca import outer

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


def assert_l1mv_matches_cvxpy(mean, cov, kappa, epsilon, phi, t):
    result = jaxrsmv.solve(mean, cov, kappa=kappa, epsilon=epsilon, phi=phi, t=t, method="l1mv")
    own = peers.value(result.weights, mean, cov, kappa, epsilon) + np.sum(phi * abs(result.weights)) / result.t
    assert result.converged and abs(result.weights.sum() - 1) < 1e-9
    assert own == pytest.approx(peers.l1mv(mean, cov, kappa, epsilon, phi / result.t).objective, rel=1e-6, abs=2e-8)
    assert result.history[-1] == pytest.approx(own, rel=1e-7)
    assert result.objective == pytest.approx(objective(result.weights, mean, cov, kappa, epsilon, phi), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ff12", "ff30", "spx200"])
def test_l1mv_matches_cvxpy_on_real_markets(data_dir, name):
    mean, cov = markets.market(name, data_dir)
    for case in [(1, 1, 1e-3, None), (1, 1, 1e-3, 1e-4), (1, 0.1, 1e-4, 0.3), (5, 0, 1e-4, 0.1), (10, 1, 0, None)]:
        assert_l1mv_matches_cvxpy(mean, cov, *case)


def test_l1mv_with_a_cost_for_each_asset():
    phi = np.random.default_rng(0).uniform(0, 1e-4, LARGE) * (np.arange(LARGE) % 7 > 0)
    assert_l1mv_matches_cvxpy(*random_market(0, LARGE), 3.0, 0.5, phi, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["l1mv", "sn-pdca", "ac-sn-pdca"])
def test_any_period_and_risk_aversion_converges_untuned(method):
    mean, cov = random_market(1, LARGE)
    for scale in (1 / 21, 1, 12):
        grid = jaxrsmv.sweep(
            scale * mean, scale * cov, kappa=[0.01, 1, 1000], epsilon=[0, 1], phi=[0, 1e-5, 1e-3], method=method
        )
        assert grid.converged.all()


def test_each_pdca_step_descends_as_in_g1():
    step, moved = jax.jit(outer.proximal_step), 0
    for seed in range(5):
        mean, cov = random_market(seed, 12)
        problem = jax.device_put(build_problem(mean, cov, kappa=1.0, epsilon=1.0, phi=1e-3)[0])
        phase, root = outer.Phase(jnp.array(0.08), jnp.array(True)), outer.Exposure(problem.risk.root(0.0))
        state = outer.initial(problem.table, jnp.full(12, 1 / 12), phase, 60)._replace(sigma=jnp.array(0.5))

        def capped(x, mean=mean, cov=cov):
            return peers.value(x, mean, cov, 1, 1) + 1e-3 * np.minimum(abs(x) / 0.08, 1).sum()

        for _ in range(15):
            new = step(problem, root, phase, state, 1e-9)
            sigma = state.sigma * (2 + 1 / np.sqrt(state.x @ cov @ state.x)) * average_variance(problem.risk)
            assert capped(new.x) <= capped(state.x) - sigma / 4 * np.sum((new.x - state.x) ** 2) + 1e-15
            assert new.history[new.steps] == pytest.approx(capped(new.x), abs=1e-14) and new.sigma > state.sigma
            state, moved = new, moved + (capped(new.x) < capped(state.x) - 1e-9)
    assert moved > 20


def test_pdca_prunes_l1mv_and_ends_optimal_on_its_support():
    mean, cov = random_market(2, LARGE)
    start, full, fast = (jaxrsmv.solve(mean, cov, epsilon=4, method=name) for name in ("l1mv", "sn-pdca", "ac-sn-pdca"))
    assert not fast.weights[start.weights == 0].any()
    for result in (full, fast):
        assert result.cardinality < start.cardinality and result.objective < start.objective
        assert np.all(np.diff(result.history) <= 1e-14) and result.history[-1] < result.history[0]
        best = support_values(mean, cov, [result.weights != 0], 1, 4)[0]
        assert result.objective - 1e-3 * result.cardinality == pytest.approx(best, abs=1e-12)


def test_with_the_safe_t_the_answer_is_lifted_stationary_and_has_no_small_weight():
    for seed in range(5):
        mean, cov = random_market(seed)
        t = float(pdca.safe_t(mean, cov))
        x = jaxrsmv.solve(mean, cov, t=t, method="sn-pdca").weights
        assert 0 < t < 1 / len(mean) and abs(x[x != 0]).min() >= t
        assert pdca.stationarity_gap(x, mean, cov, t=t) < 1e-9
        assert pdca.stationarity_gap(np.full(6, 1 / 6), mean, cov, t=t) > 1e-2
        # With a wide t, an asset left out would gain more than its slope.
        assert pdca.stationarity_gap(np.eye(6)[cov.diagonal().argmax()], mean, cov, t=0.9) > 1e-2


def test_the_box_and_the_holdings_go_into_the_prox():
    holdings = np.array([0.3, 0.3, 0.2, 0.1, 0, 0])
    for seed in range(8):
        mean, cov = random_market(seed)
        result = jaxrsmv.solve(mean, cov, t=0.2, method="l1mv", bounds=(-0.05, 0.28), holdings=holdings)
        x = cp.Variable(6)
        u = np.linalg.cholesky(cov).T @ x
        goal = cp.sum_squares(u) + cp.norm(u) - mean @ x + 5e-3 * cp.norm1(x - holdings)
        best = cp.Problem(cp.Minimize(goal), [cp.sum(x) == 1, x >= -0.05, x <= 0.28]).solve(solver=cp.CLARABEL)
        assert result.converged and result.history[-1] == pytest.approx(best, abs=1e-7)
        np.testing.assert_allclose(result.weights, x.value, atol=1e-3)


def test_without_costs_every_method_solves_the_convex_problem():
    mean, cov = random_market(3)
    for method, (kappa, epsilon) in itertools.product(
        ["l1mv", "sn-pdca", "ac-sn-pdca", "auto"], [(1, 1), (2, 0), (0, 4)]
    ):
        result = jaxrsmv.solve(mean, cov, kappa=kappa, epsilon=epsilon, phi=0, method=method)
        best, _ = convex_solver(mean, cov, kappa, epsilon)(np.full(6, -np.inf), np.full(6, np.inf))
        assert result.objective == pytest.approx(best, abs=1e-8) and result.gap == 0


def test_a_loop_that_meets_its_cap_says_so():
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="max_iterations"):
        result = jaxrsmv.solve(*random_market(0), method="l1mv", options=jaxrsmv.Options(max_iterations=1))
    assert result.status == "max_iterations" and not result.converged and abs(result.weights.sum() - 1) < 1e-9


@pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
def test_l1mv_leaves_the_empty_book_of_a_neutral_fund_only_where_that_pays():
    """The start is the kink of the norm, where the gradient cannot say which assets should enter."""
    (mean, cov), x, held = random_market(0, LARGE), cp.Variable(LARGE), []
    volatility = cp.norm(np.linalg.cholesky(cov).T @ x)
    for epsilon, slope in itertools.product((0.01, 0.3, 30), (1e-4, 3e-3, 1e-2)):
        goal = 5 * cp.square(volatility) + epsilon**0.5 * volatility - mean @ x + slope * cp.norm1(x)
        best = cp.Problem(cp.Minimize(goal), [cp.sum(x) == 0]).solve("CLARABEL")
        result = jaxrsmv.solve(mean, cov, kappa=5, epsilon=epsilon, phi=slope / 100, t=0.01, budget=0, method="l1mv")
        x.value = result.weights
        assert result.converged and goal.value == pytest.approx(best, abs=1e-7)
        held.append(result.cardinality)
    assert min(held) == 0 and max(held) > 64
