"""`functional.decision_loss` against CVXPY on every support."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import SMALL, random_market

import jaxrsmv
from jaxrsmv import functional

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
KAPPA = 2.0


@jax.jit
def batch(forecasts, realised, cov, model):
    def loss(forecast):
        return functional.decision_loss(forecast, realised, cov, kappa=KAPPA, epsilon=0, **model)

    return jax.vmap(jax.value_and_grad(loss))(forecasts)


@pytest.mark.slow
def test_the_loss_and_its_gradient_are_those_of_every_support(cases):
    case, rng = cases[0], np.random.default_rng(0)
    forecast = case.mean + rng.normal(0, 0.01, SMALL)
    model = jax.tree.map(jnp.float64, {name: value for name, value in case.model().items() if name != "constraints"})
    forecasts = np.stack([forecast, case.mean, np.nan * forecast])
    losses, gradients = batch(forecasts, case.mean, case.cov, model)
    (value, best), (other, chosen) = (case.optimum(mean, KAPPA, 0) for mean in (case.mean, 2 * forecast - case.mean))
    wanted = value - 2 * (forecast - case.mean) @ (best - case.benchmark) - other
    assert wanted > 1e-4 and losses[0] == pytest.approx(wanted, abs=1e-10)
    np.testing.assert_allclose(gradients[0], 2 * (chosen - best), atol=1e-8)
    assert losses[1] == 0 and np.isnan(losses[2]) and not gradients[1:].any()


@pytest.mark.slow
def test_other_derivatives_match_differences():
    """Its two solves run in a `lax.map`, so this also shows that second derivatives survive one."""
    mean, cov = random_market(0)
    forecast, step = mean[::-1], 1e-7

    def loss(numbers):
        model = {"kappa": numbers[0], "epsilon": 0.01, "phi": 0, "bounds": (0, numbers[1])}
        return functional.decision_loss(numbers[2] * forecast, numbers[3] * mean, numbers[4] * cov, **model)

    both, at = jax.jit(jax.value_and_grad(loss)), jnp.array([KAPPA, 0.4, 1, 1, 1])
    differences = [
        jax.tree.map(lambda a, b: (a - b) / (2 * step), both(at + move), both(at - move)) for move in step * np.eye(5)
    ]
    np.testing.assert_allclose(both(at)[1], [value for value, _ in differences], rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(
        jax.jit(jax.hessian(loss))(at), [slopes for _, slopes in differences], rtol=1e-4, atol=1e-8
    )


def test_shapes_that_differ_are_refused():
    mean, cov = random_market(0)
    with pytest.raises(jaxrsmv.InputError, match=r"use jax\.vmap"):
        functional.decision_loss(np.stack([mean, mean]), mean, cov)
