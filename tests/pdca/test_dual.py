"""The pieces of Algorithm 2 against autodiff, the printed formula and CVXPY."""

import itertools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from jaxrsmv import pdca
from jaxrsmv.model.risk import DenseRisk, FactorRisk
from jaxrsmv.pdca.newton import newton_init, newton_step, solve_subproblem

N = 8


def subproblem(seed, boxed=False, factor=False, sigma=0.3):
    rng = np.random.default_rng(seed)
    risk = FactorRisk(jnp.array(rng.normal(size=(N, 3))), jnp.array(rng.uniform(0.5, 2, N)))
    risk = risk if factor else DenseRisk(risk.dense())
    slope, reach = rng.uniform(0.1, 0.6, N), 0.4 if boxed else np.inf
    q = slope * rng.choice([-1, 0, 0, 1], N)
    parts = -slope - q, slope - q, boxed * rng.uniform(0, 0.2, N), np.full(N, -reach / 2), np.full(N, reach)
    centre, penalty = jnp.array(rng.dirichlet(np.ones(N))), pdca.Penalty(*map(jnp.array, parts))
    sub = pdca.Subproblem(
        risk.root(0.0), jnp.array(0.7), jnp.array(rng.normal(size=N)), penalty, centre, jnp.array(sigma)
    )
    y = rng.normal(size=len(sub.root.apply(centre))) * rng.choice([0.05, 0.5])
    return sub, risk, pdca.DualPoint(jnp.array(y), jnp.array(rng.normal() / 3))


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("factor", [False, True])
def test_gradient_and_hessian_are_those_of_autodiff(boxed, factor):
    @jax.jit
    def both(sub, point, direction):
        gradient, product = jax.jvp(jax.grad(lambda p: pdca.dual_value(sub, p)), (point,), (direction,))
        return (gradient, product), (pdca.dual_gradient(sub, point), pdca.dual_hessian(sub, point, direction))

    for seed in range(20):
        sub, _, point = subproblem(seed, boxed, factor)
        expected, found = both(sub, point, subproblem(seed + 50, boxed, factor)[2])
        np.testing.assert_allclose(ravel_pytree(found)[0], ravel_pytree(expected)[0], rtol=1e-10, atol=1e-10)


def test_the_stable_form_is_the_printed_one():
    for seed in range(10):
        sub, _, (y, v) = subproblem(seed)
        slope, q = (sub.penalty.right - sub.penalty.left) / 2, -(sub.penalty.right + sub.penalty.left) / 2
        z = sub.centre - (sub.root.dense.T @ y + v - sub.mean - q) / sub.sigma

        def huber(size, width):
            return np.sum(np.where(size > width, width * size - width**2 / 2, size**2 / 2))

        printed = (
            -huber(np.linalg.norm(y), sub.lam)
            + y @ y / 2
            + v
            + sub.sigma * (z @ z / 2 - huber(abs(z), slope / sub.sigma))
        )
        assert pdca.dual_value(sub, pdca.DualPoint(y, v)) == pytest.approx(float(printed), rel=1e-12)


def test_prox_jacobians_are_those_of_autodiff():
    for seed in range(10):
        sub, _, (y, _) = subproblem(seed, boxed=True)
        z = 4 * sub.mean / 3
        jacobian = jax.jacfwd(pdca.prox_penalty)(z, sub.penalty, sub.sigma)
        np.testing.assert_array_equal(jacobian, np.diag(pdca.prox_penalty_jacobian(z, sub.penalty, sub.sigma)))
        np.testing.assert_allclose(
            pdca.prox_norm_jacobian(y, sub.lam, z), jax.jacfwd(pdca.prox_norm)(y, sub.lam) @ z, atol=1e-14
        )


@pytest.mark.parametrize("boxed", [False, True])
def test_newton_reaches_the_primal_optimum_with_a_superlinear_tail(boxed):
    step = jax.jit(newton_step)
    for seed in range(6):
        sub, risk, point = subproblem(seed, boxed)
        state, norms = newton_init(sub, point), [np.inf]
        while norms[-1] > 1e-12:
            assert state.steps < 30
            state = step(sub, risk, state)
            norms.append(np.linalg.norm(ravel_pytree(pdca.dual_gradient(sub, state.point))[0]))
        tail = [(before, after) for before, after in itertools.pairwise(norms) if before < 1e-2]
        assert tail and all(after <= max(3 * before**1.5, 1e-12) for before, after in tail)

        x, (left, right, kink, low, high) = cp.Variable(N), map(np.array, sub.penalty)
        u = np.array(sub.root.dense) @ x
        penalty = cp.sum(cp.maximum(cp.multiply(left, x - kink), cp.multiply(right, x - kink)))
        goal = cp.sum_squares(u) / 2 + 0.7 * cp.norm(u) - np.array(sub.mean) @ x + penalty
        box = [low <= x, x <= high] if boxed else []
        cp.Problem(cp.Minimize(goal + 0.15 * cp.sum_squares(x - np.array(sub.centre))), [cp.sum(x) == 1, *box]).solve()
        np.testing.assert_allclose(pdca.primal_from_dual(sub, state.point)[0], x.value, atol=1e-4)


def test_an_accepted_step_descends_as_in_g1():
    """g_k falls by sigma/4 |step|² less than it would with an exact solve, at most."""
    solve = jax.jit(solve_subproblem)
    for seed in range(20):
        sub, risk, point = subproblem(seed, sigma=[0.01, 1.0, 30.0][seed % 3])
        x, status, _ = solve(sub, risk, point, 1e-9)

        def value(x, sub=sub):
            volatility = np.linalg.norm(sub.root.apply(x))
            return volatility**2 / 2 + sub.lam * volatility - sub.mean @ x + sub.penalty.slope(x) @ x

        assert status == 0 and abs(x.sum() - 1) < 1e-13
        assert value(x) <= value(sub.centre) - sub.sigma / 4 * np.sum((x - sub.centre) ** 2)
