"""Derivatives against central differences, under each pairing of transformations."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from oracles import random_market

from bench import markets
from bench.markets import factor_market
from jaxrsmv import functional


def outputs(inputs, method="auto"):
    solution = functional.solve(**inputs, method=method)
    return jnp.concatenate([solution.weights, jnp.stack([solution.objective, solution.volatility])])


@partial(jax.jit, static_argnames="method")
def linearised(inputs, method="auto"):
    """The outputs, and their Jacobians in forward and in reverse mode, from a single solve."""
    flat, unravel = ravel_pytree(inputs)
    value, push = jax.linearize(lambda flat: outputs(unravel(flat), method), flat)
    (reverse,) = jax.vmap(jax.linear_transpose(push, flat))(jnp.eye(len(value)))
    return value, jax.vmap(push, out_axes=1)(jnp.eye(len(flat))), reverse


def assert_matches_differences(inputs, method="auto"):
    value, forward, reverse = linearised(inputs, method)
    np.testing.assert_allclose(reverse, forward, rtol=1e-7, atol=1e-7)
    flat, unravel = ravel_pytree(inputs)
    owner = np.concatenate([np.full(np.size(leaf), number) for number, leaf in enumerate(jax.tree.leaves(inputs))])
    for number in range(owner.max() + 1):
        direction = (owner == number) * np.random.default_rng(number).normal(size=len(flat)) * flat
        up, down = (linearised(unravel(flat + step * direction), method)[0] for step in (1e-6, -1e-6))
        expected = (up - down) / 2e-6
        np.testing.assert_allclose(forward @ direction, expected, rtol=1e-5, atol=1e-8 + 1e-6 * abs(expected).max())
    return value[:-2], forward


def plain(mean, cov, kappa=2.0, epsilon=0.3, phi=1e-3):
    return jax.tree.map(jnp.float64, {"mean": mean, "cov": cov, "kappa": kappa, "epsilon": epsilon, "phi": phi})


@pytest.mark.parametrize("method", ["auto", "l1mv"])
def test_jacobians_on_random_markets(method):
    for seed in range(4):
        _, jacobian = assert_matches_differences(plain(*random_market(seed, 12), phi=2e-4), method)
        assert abs(jacobian[:-2]).max() > 1


@pytest.mark.parametrize("method", ["auto", "l1mv"])
def test_jacobians_on_real_markets(data_dir, method):
    for name in ("ff12", "spx12", "rut12"):
        assert_matches_differences(plain(*markets.market(name, data_dir), phi=1e-4), method)


@pytest.mark.slow
def test_jacobians_with_factors_active_bounds_holdings_and_omega():
    mean, cov = factor_market(6, 2)
    limits = {"bounds": (jnp.full(6, -0.01), jnp.linspace(0.2, 0.3, 6)), "omega": jnp.linspace(1e-4, 3e-4, 6)}
    holdings = jnp.linspace(0.05, 0.27, 6)
    x, _ = assert_matches_differences(
        plain(mean, cov, phi=jnp.full(6, 2e-5).at[3].set(1)) | limits | {"holdings": holdings}
    )
    assert np.any(x == limits["bounds"][1]) and x[3] == holdings[3]


def test_no_nan_at_a_zero_mean_a_single_holding_or_epsilon_zero():
    mean, cov = random_market(0, 12)
    for inputs in (
        plain(0 * mean, cov),
        plain(mean, cov, phi=1.0),
        plain(mean, cov, epsilon=0.0),
        plain(mean, cov, 0.0, 4.0),
    ):
        assert all(np.isfinite(part).all() for part in linearised(inputs))
    assert_matches_differences(plain(mean, cov, epsilon=0.0))
    value, forward, reverse = linearised(plain(np.array([0.01]), np.array([[0.04]])), "l1mv")
    assert value[0] == 1 and not forward[0].any() and np.isfinite(reverse).all()


@pytest.mark.slow
def test_hessians_under_vmap_and_a_bad_scenario_spoils_no_gradient():
    mean, cov = random_market(1)
    means, covs = np.array([mean, mean, 0 * mean]), np.array([cov, np.nan * cov, cov])

    def loss(theta):
        solve = partial(functional.solve, kappa=theta[0], epsilon=theta[1], phi=theta[2])
        batch = jax.vmap(solve)(theta[3] * means, covs)
        return jnp.sum(jnp.where(batch.converged, batch.objective + batch.weights[:, 3] ** 2, 0)), batch

    def gradient(theta):
        slope, batch = jax.grad(loss, has_aux=True)(theta)
        return slope, (slope, batch)

    both, theta = jax.jit(jax.jacfwd(gradient, has_aux=True)), jnp.array([2.0, 0.3, 1e-4, 1.0])
    hessian, (slope, batch) = both(theta)
    assert batch.status.tolist() == [0, functional.Status.INVALID_INPUT, 0]
    assert slope[2] == batch.cardinality.sum()
    expected = [(both(theta + step)[1][0] - both(theta - step)[1][0]) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(hessian, expected, rtol=1e-5, atol=1e-8)
    assert abs(hessian).max() > 1e-2
