"""The shape of the search as a program, and how its lanes behave in a batch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params
from oracles import convex_solver, random_market

import jaxrsmv
from bench import markets, planted
from jaxrsmv import functional
from jaxrsmv.constraints import Groups, MaxTurnover, MinPosition
from jaxrsmv.functional import Status

# There are more assets than a tableau has.
LANES, ASSETS = 7, 300
MANDATE = {
    "bounds": (-0.1, 0.2),
    "max_assets": 40,
    "holdings": np.full(ASSETS, 1 / ASSETS),
    "omega": np.ones(ASSETS),
    "constraints": [Groups(np.arange(ASSETS) % 3, high=0.5), MinPosition(0.01), MaxTurnover(1.5)],
}


def loops(jaxpr, inside=0):
    """The depth of every `while_loop` that runs for as long as its data says."""
    for equation in jaxpr.eqns:
        is_loop = equation.primitive.name == "while"
        yield from [inside + 1] * is_loop
        for inner in jaxprs_in_params(equation.params):
            yield from loops(inner, inside + is_loop)


def shapes(jaxpr):
    """Of all arrays of floats that are computed anywhere."""
    made = (variable.aval for equation in jaxpr.eqns for variable in equation.outvars)
    inner = (shapes(each) for equation in jaxpr.eqns for each in jaxprs_in_params(equation.params))
    return {array.shape for array in made if array.dtype == np.float64}.union(*inner)


def batch(**model):
    mean, cov = random_market(4, ASSETS)

    def loss(means, cov):
        return jax.vmap(lambda mean: functional.solve(mean, cov, **model).weights[0])(means).sum()

    return jax.make_jaxpr(jax.grad(loss))(np.tile(mean, (LANES, 1)), cov)


@pytest.mark.slow
@pytest.mark.parametrize("model", [{}, MANDATE, {"method": "ac-sn-pdca"}], ids=["plain", "mandate", "paper"])
def test_only_a_chain_nests_in_the_loop_and_no_lane_copies_the_covariance(model):
    traced = batch(**model)
    assert "method" in model or [depth for depth in loops(traced.jaxpr) if depth > 1] == [2, 3]
    assert (LANES, ASSETS) in (found := shapes(traced.jaxpr)) and (LANES, ASSETS, ASSETS) not in found


def test_what_is_known_when_tracing_shapes_the_program():
    convex, sparse = (shapes(batch(bounds=(0, 0.1), phi=0, **cap).jaxpr) for cap in ({}, {"max_assets": 12}))
    # Moves are scored in a matrix of 16 firsts by the pool, and only a dozen names never need the larger room.
    assert [any(shape[:-1] == (LANES, 16) for shape in found) for found in (convex, sparse)] == [False, True]
    assert (LANES, 128, 128) in convex and (LANES, 128, 128) not in sparse


def test_each_lane_is_its_own_solve_whatever_the_others_are():
    mean, cov = random_market(2)
    means, highs = np.array([mean, np.nan * mean, -mean, mean, 3 * mean]), np.array([0.5, 0.5, 0.4, 0.1, 0.2])
    caps = np.array([0.7, 0.7, 0.5, 0.7, 0.3])

    def loss(means):
        def one(mean, high, cap):
            limits = [Groups(np.arange(6) % 2, high=cap)]
            return functional.solve(mean, cov, epsilon=0.1, phi=0, bounds=(0, high), constraints=limits)

        lanes = jax.vmap(one)(means, highs, caps)
        return jnp.where(lanes.converged, lanes.objective, 0).sum(), lanes

    gradient, lanes = jax.jit(jax.grad(loss, has_aux=True))(means)
    good, statuses = [0, 2], [Status.CONVERGED, Status.INVALID_INPUT, Status.CONVERGED, *[Status.INFEASIBLE] * 2]
    assert lanes.status.tolist() == statuses and np.isnan(np.delete(lanes.weights, good, axis=0)).all()
    np.testing.assert_allclose(gradient, -np.nan_to_num(lanes.weights), atol=1e-9)
    loose, _ = convex_solver(mean, cov, 1, 0.1)(np.zeros(6), np.full(6, 0.5))
    assert lanes.objective[0] >= loose - 1e-9 and lanes.gap[0] == lanes.gap[2] == 0
    np.testing.assert_allclose(lanes.weights[2, ::2].sum(), 0.5, atol=1e-12)


@pytest.mark.slow
def test_a_search_that_is_cut_short_says_so_and_keeps_its_best():
    """Few walks are long enough to be cut. Under this tight long-short mandate some are."""
    spec, _ = planted.draw(32, jaxrsmv.synthetic_market(60, 600).returns.to_numpy())

    def solve(**options):
        return jaxrsmv.solve(**markets.spec_keywords(spec), options=jaxrsmv.Options(**options))

    with pytest.warns(jaxrsmv.ConvergenceWarning, match="max_iterations"):
        results = {seed: solve(max_iterations=1, seed=seed) for seed in range(4)}
    seed, short = next(each for each in results.items() if each[1].status == "max_iterations")
    assert not short.converged and short.weights.sum() == pytest.approx(1)
    assert solve(seed=seed).objective - 1e-12 <= short.objective <= solve(seed=seed, effort=0).objective + 1e-12
