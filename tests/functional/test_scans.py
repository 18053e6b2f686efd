"""Second derivatives inside a scan, which inlines what it can, against differences of the gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrsmv import FactorCovariance, functional, theory
from jaxrsmv.constraints import Linear, MaxVolatility

MEAN, COV = np.array([0.01, 0.02, 0.03]), np.diag([0.01, 0.02, 0.04])
LOADINGS = np.array([[0.1, 0], [0.1, 0.1], [0.05, 0.2]])
TILT = np.array([1.0, -0.5, 0.2])


def of_factor_cov(theta):
    mix = jnp.array([[1, theta[0] / 5], [theta[0] / 5, 0.5]])
    risk = FactorCovariance(LOADINGS, np.full(3, 0.01), mix)
    return functional.solve(MEAN, risk, phi=0, epsilon=0.01, bounds=(-1, 2)).weights[0]


def of_every_input(theta):
    scale = iter(theta)
    risk = FactorCovariance(next(scale) * LOADINGS, next(scale) * np.full(3, 0.01), next(scale) * np.eye(2))
    solution = functional.solve(
        next(scale) * np.array([0.01, 0.05, 0.09]),
        risk,
        kappa=0.1 * next(scale),
        epsilon=1e-3 * next(scale),
        omega=next(scale) * COV,
        benchmark=next(scale) * np.array([0.3, 0.4, 0.3]),
        holdings=next(scale) * np.array([0.5, 0.4, 0.1]),
        trade_cost=1e-3 * next(scale),
        budget=next(scale),
        bounds=(-2 * next(scale), 2),
        constraints=[MaxVolatility(0.05 * next(scale)), Linear(TILT * next(scale), high=5)],
        phi=0,
    )
    return solution.weights[0] + solution.objective


def of_a_spectrum(theta):
    return theory.l2_distance_bound(MEAN, COV + theta[0] ** 2 * np.outer(TILT, TILT) / 100, 1.0, 1.0)


def scanned(function, theta):
    return jax.lax.scan(lambda total, step: (total + function(step * theta), None), 0.0, np.ones(1))[0]


@pytest.mark.parametrize(
    ("function", "inputs", "outer"),
    [
        (of_factor_cov, 1, jax.jacfwd),
        (of_a_spectrum, 1, jax.jacrev),
        pytest.param(of_every_input, 14, jax.jacfwd, marks=pytest.mark.slow),
        pytest.param(of_every_input, 14, jax.jacrev, marks=pytest.mark.slow),
    ],
)
def test_hessians_inside_a_scan(function, inputs, outer):
    def gradient(theta):
        slope = jax.grad(scanned, 1)(function, theta)
        return slope, slope

    both, theta = jax.jit(outer(gradient, has_aux=True)), np.ones(inputs)
    expected = [(both(theta + step)[1] - both(theta - step)[1]) / 2e-5 for step in 1e-5 * np.eye(inputs)]
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(both(theta)[0], expected, rtol=1e-4, atol=1e-6)


def test_a_solve_that_only_the_outer_derivative_passes_through_keeps_its_rules():
    def weight(theta):
        return functional.solve(theta[0] * MEAN, theta[1] * COV, phi=0, epsilon=0.01, bounds=(0, 1)).weights[0]

    def inner(theta):
        value = jax.grad(lambda stake: scanned(lambda theta: stake * weight(theta), theta))(1.0)
        return value, value

    both, theta = jax.jit(jax.grad(inner, has_aux=True)), np.array([1.0, 2.0])
    expected = [(both(theta + step)[1] - both(theta - step)[1]) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert np.abs(expected).min() > 1e-2
    np.testing.assert_allclose(both(theta)[0], expected, rtol=1e-5)
