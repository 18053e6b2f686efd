"""Cash, funds, known means and rounded matrices, against closed forms."""

import enumeration
import jax
import numpy as np
import pandas as pd
import pytest
from oracles import LARGE, convex_solver, random_market

import jaxrsmv
from bench.markets import factor_market
from jaxrsmv import functional

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
RATE = 1e-3


def with_cash(mean, cov, variance=0.0):
    cov = np.pad(cov, (0, 1))
    cov[-1, -1] = variance
    return np.append(mean, RATE), cov


def tangency(mean, cov, kappa, epsilon):
    """With cash and no limits: the risky weights, and the objective."""
    direction = np.linalg.solve(cov, mean - RATE)
    sharpe = np.sqrt((mean - RATE) @ direction)
    excess = max(sharpe - np.sqrt(epsilon), 0)
    return direction * excess / (2 * kappa * sharpe), -RATE - excess**2 / (4 * kappa)


@pytest.mark.parametrize("variance", [0, 1e-40, 1e-30, 1e-24])
@pytest.mark.parametrize("epsilon", [0.01, 100])
def test_cash_without_bounds(variance, epsilon):
    for size in (5, LARGE):
        market = random_market(0, size)
        weights, value = tangency(*market, 2, epsilon)
        result = jaxrsmv.solve(*with_cash(*market, variance), kappa=2, epsilon=epsilon, phi=0)
        np.testing.assert_allclose(result.weights[:-1], weights, atol=1e-8)
        assert result.converged and result.objective == pytest.approx(value, abs=1e-10) and result.gap < 1e-10


@pytest.mark.slow
def test_cash_in_a_factor_model():
    mean, (loadings, specific, _) = factor_market(LARGE, 4)
    risk = jaxrsmv.FactorCovariance(np.pad(loadings, ((0, 1), (0, 0))), np.append(specific, 0))
    for epsilon in (1e-3, 100):
        _, value = tangency(mean, loadings @ loadings.T + np.diag(specific), 2, epsilon)
        result = jaxrsmv.solve(np.append(mean, RATE), risk, kappa=2, epsilon=epsilon, phi=0)
        assert result.converged and result.objective == pytest.approx(value, abs=1e-11)


@pytest.mark.slow
def test_a_constant_column_from_pandas():
    returns = pd.DataFrame({"stock": np.tile([0.05, -0.03], 50), "cash": RATE})
    weight = tangency(np.array([0.01]), returns.cov().to_numpy()[:1, :1], 3, 0.02)[0][0]
    for method in ("auto", "exact", "l1mv", "sn-pdca"):
        result = jaxrsmv.solve(
            returns.mean(), returns.cov(), kappa=3, epsilon=0.02, phi=0, bounds=(0, 1), method=method
        )
        assert result.weights["stock"] == pytest.approx(weight, abs=1e-9) and result.converged and result.gap == 0


@pytest.mark.parametrize(
    "store", [lambda cov: cov.astype("f"), lambda cov: cov.round(8), np.vectorize(lambda v: float(f"{v:.4g}"))]
)
def test_a_singular_matrix_that_was_rounded(store):
    mean, cov = random_market(0, 12, periods=5)
    assert np.linalg.eigvalsh(store(cov).astype(float))[0] < -1e-12
    right = jaxrsmv.solve(mean, cov, epsilon=0.01, bounds=(0, 1)).objective
    assert jaxrsmv.solve(mean, store(cov), epsilon=0.01, bounds=(0, 1)).objective == pytest.approx(right, abs=1e-5)


def test_a_loose_tolerance_proves_nothing_that_is_not_so():
    for seed in range(10):
        mean, cov = random_market(seed)
        best, _ = convex_solver(mean, cov, 1, 0.01)(-np.ones(6), np.ones(6))
        options = jaxrsmv.Options(tolerance=0.3)
        rough = jaxrsmv.solve(mean, cov, epsilon=0.01, phi=0, bounds=(-1, 1), method="l1mv", options=options)
        assert rough.lower_bound <= best + 1e-9 and rough.objective - rough.gap <= best + 1e-9


def test_the_pure_layer_differentiates_through_cash_and_tells_when_there_is_no_minimum():
    @jax.jit
    def solve(mean, cov, epsilon):
        def weights(mean):
            solution = functional.solve(mean, cov, kappa=2.0, epsilon=epsilon, phi=0.0)
            return solution.weights[:-1], solution

        return jax.jacrev(weights, has_aux=True)(mean)

    mean, cov = random_market(0, 5)
    for epsilon in (0.01, 100.0):
        jacobian, solution = solve(*with_cash(mean, cov, 1e-37), epsilon)
        up, down = (
            np.array([tangency(mean + step, cov, 2, epsilon)[0] for step in h * np.eye(5)]) for h in (1e-7, -1e-7)
        )
        assert solution.converged
        np.testing.assert_allclose(jacobian[:, :5], (up - down).T / 2e-7, rtol=1e-5, atol=1e-6)

    mix = np.vstack([np.eye(5), np.full(5, 0.2)])
    for stored in (mix @ cov @ mix.T, (mix @ cov @ mix.T - 1e-11 * np.eye(6))):
        fund = solve(mix @ mean, stored, 0.01)[1]
        assert fund.converged and fund.objective == pytest.approx(
            jaxrsmv.solve(mean, cov, kappa=2, epsilon=0.01, phi=0).objective, abs=1e-8
        )
    jacobian, free_lunch = solve(mix @ mean + 1e-4 * np.eye(6)[5], mix @ cov @ mix.T, 0.01)
    assert free_lunch.status == functional.Status.UNBOUNDED and not np.isnan(jacobian).any()


HELD = np.array([0.3, 0.2, 0, 0.1, 0.1, 0.3])


@pytest.mark.parametrize("holdings", [HELD.astype("f"), np.array([0.2999, 0.2001, 0, 0.1234, 0.0767, 0.3])])
def test_no_fee_is_paid_for_rounding(holdings):
    result = jaxrsmv.solve(*random_market(0), phi=0.1, holdings=holdings, bounds=(0, 0.3))
    assert (
        not result.trades.any() and result.weights.sum() == pytest.approx(1, abs=1e-15) and result.weights.max() <= 0.3
    )


def test_doubtful_holdings_and_bounds_are_pointed_out_and_harmless_ones_taken():
    mean, cov = random_market(0)
    with pytest.warns(UserWarning, match="holdings sum to 100"):
        jaxrsmv.solve(mean, cov, holdings=100 * HELD)
    with pytest.warns(UserWarning, match="bounds is read as the two lows"):
        jaxrsmv.solve(mean[:2], cov[:2, :2], bounds=[(0, 1), (0, 1)])
    named, held = pd.Series(mean, list("abcdef")), dict(zip("abcdef", HELD, strict=True))
    loose = jaxrsmv.solve(named, cov, holdings=held | {"gone": 0}, bounds=(0, {"a": 0.1, "b": None}))
    assert loose.objective == jaxrsmv.solve(named, cov, holdings=held, bounds=(0, {"a": 0.1})).objective


def test_two_limits_bind_across_a_riskless_direction():
    spec = enumeration.problem(10, "mandate", kinds=("fund",), size=12)
    spec |= {"kappa": 48.0, "epsilon": 0.144, "phi": 0.0, "max_assets": 12}
    best, _ = enumeration.convex(spec, *spec["bounds"])
    assert jaxrsmv.solve(**enumeration.keywords(spec)).objective == pytest.approx(best, abs=1e-9)
