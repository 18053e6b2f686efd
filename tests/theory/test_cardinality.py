"""Section 2.2.1, against brute force."""

import itertools

import jax
import numpy as np
import pytest
from oracles import random_market, support_values
from scipy.optimize import minimize

import jaxrsmv
from jaxrsmv import theory

SUPPORTS = np.array(list(itertools.product([False, True], repeat=6))[1:])


def matrix(sigma, rho):
    return sigma**2 * (rho + (1 - rho) * np.eye(6))


def studies(count):
    rng = np.random.default_rng(0)
    spans = [(0.02, 0.1), (0, 0.9), (0.5, 5), (0, 3), (0, 2e-3)]
    return theory.CaseStudy(rng.normal(0.01, 0.003, (count, 6)), *(rng.uniform(*span, count) for span in spans))


def test_the_nearest_constant_correlation_matrix():
    cov = 1e3 * random_market(0)[1]
    nearest = minimize(lambda p: np.sum((matrix(*p) - cov) ** 2), [1, 0], method="Nelder-Mead", tol=1e-12).x
    np.testing.assert_allclose(theory.constant_correlation(cov), nearest, atol=1e-6)


@pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
def test_the_set_objective_its_bound_and_the_sparse_model():
    for study in map(theory.CaseStudy._make, zip(*studies(6), strict=True)):
        epsilon = (study.delta * study.kappa * study.sigma**2) ** 2
        cov = np.array(theory.l2_covariance(matrix(study.sigma, study.rho), study.kappa, epsilon))
        expected = support_values(study.mean, cov, SUPPORTS, study.kappa, 0) + study.phi * SUPPORTS.sum(axis=1)
        np.testing.assert_allclose(jax.vmap(theory.set_objective, (None, 0))(study, SUPPORTS), expected, atol=1e-12)
        for size, bound in enumerate(theory.set_objective_bound(study), 1):
            x = np.isin(np.arange(6), np.argsort(-study.mean)[:size]) / size
            assert bound == pytest.approx(study.kappa * x @ cov @ x - study.mean @ x + study.phi * size)
        found = jaxrsmv.solve(study.mean, cov, kappa=study.kappa, epsilon=0, phi=study.phi)
        assert found.objective == pytest.approx(expected.min())


def test_regimes_match_brute_force_and_slip_c1_is_empty():
    study, rise = studies(5000), np.random.default_rng(1).uniform(-1, 3, 5000)
    before, after = (
        jax.vmap(theory.set_objective_bound)(s).argmin(axis=1)
        for s in (study, study._replace(delta=study.delta + rise))
    )
    regimes = jax.jit(jax.vmap(theory.regime))(study, rise)
    np.testing.assert_array_equal(regimes, np.sign(after - before))
    assert set(regimes[rise > 0].tolist()) == {0, 1} and -1 in regimes
    assert np.all(jax.vmap(theory.regime_thresholds)(study, before + 1)[0] <= 0)


def test_the_thresholds_of_example_2():
    study = theory.CaseStudy(0.02 - 0.001 * np.arange(9), 0.1, 0.3, 2.0, 0.4, 5e-4)
    printed = [0.3 - 0.4 - 1 + 4 * (4 + side) * (0.001 / 2 + 5e-4) / (2 * 0.1**2) for side in (-1, 1)]
    np.testing.assert_allclose(theory.regime_thresholds(study, 4), printed)
