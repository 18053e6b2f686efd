"""Limits and costs as pytrees under `jit`, `vmap` and derivatives. Each fixture is one program."""

import jax
import jax.numpy as jnp
import mixes
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from oracles import random_market

import jaxrsmv
from jaxrsmv import constraints, costs, functional
from jaxrsmv.constraints import Concentration, MaxTrades, MinPosition, MinTrade, Names
from jaxrsmv.functional import Status

QUICK = jaxrsmv.Options(effort=0)
SEEDS = range(4)


def as_arrays(keywords):
    return jax.tree.map(jnp.float64, keywords)


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def beyond_a_fifth(x):
    return jnp.maximum(x - 0.2, 0)


def fee_beyond_a_tenth(x):
    return 1e-3 * jnp.maximum(x - 0.1, 0)


def convex(mix):
    """What is fixed, and what is traced. A function is structure, so all cases share theirs."""
    given = mixes.keywords(mix)
    given["constraints"][-1] = constraints.Piecewise(beyond_a_fifth, [0.2], high=0.03)
    given["costs"][-1] = costs.Piecewise(fee_beyond_a_tenth, [0.1])
    fixed = {key: given.pop(key) for key in ("phi", "bounds")}
    return fixed | {"options": QUICK}, as_arrays(given)


FIXED, EXAMPLE = convex(mixes.convex(0))


@pytest.fixture(scope="module")
def linearised():
    """For a list of cases: the Jacobians of the weights and the objective, their values, and the statuses."""

    def outputs(given):
        solution = functional.solve(**given, **FIXED)
        values = jnp.append(solution.weights, solution.objective)
        return values, (values, solution.status)

    program = jax.jit(jax.vmap(jax.jacrev(outputs, has_aux=True)))
    return lambda cases: program(stacked(cases))


@pytest.fixture(scope="module")
def cases():
    return [convex(mixes.convex(seed))[1] for seed in SEEDS]


@pytest.mark.slow
def test_a_batch_of_convex_mandates_matches_the_host(linearised, cases):
    _, (values, statuses) = linearised(cases)
    assert np.isin(statuses, [Status.CONVERGED, Status.OPTIMAL]).all()
    for case, found in zip(cases, values, strict=True):
        result = jaxrsmv.solve(**case, **FIXED)
        np.testing.assert_allclose(found, [*result.weights, result.objective], atol=1e-9)


def varied():
    """Knots must stay where their function bends, and a covariance symmetric."""
    names = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(EXAMPLE)]
    return [pytest.param(n, id=name) for n, name in enumerate(names) if "knots" not in name and "cov" not in name]


@pytest.mark.parametrize("number", varied())
def test_jacobians_match_differences(linearised, cases, number):
    rng = np.random.default_rng(number)
    directions = [leaves[number] * rng.normal(size=leaves[number].shape) for leaves in map(jax.tree.leaves, cases)]

    def moved(case, change):
        leaves, tree = jax.tree.flatten(case)
        return tree.unflatten([leaf + change if place == number else leaf for place, leaf in enumerate(leaves)])

    up, down = (
        linearised([moved(case, step * way) for case, way in zip(cases, directions, strict=True)])[1][0]
        for step in (1e-5, -1e-5)
    )
    jacobians = jax.tree.leaves(linearised(cases)[0])[number]
    found = [np.tensordot(jacobian, way, way.ndim) for jacobian, way in zip(jacobians, directions, strict=True)]
    np.testing.assert_allclose(found, (up - down) / 2e-5, rtol=1e-4, atol=1e-8)


def test_most_numbers_move_the_answer(linearised, cases):
    still = [np.abs(jacobian).max() < 1e-9 for jacobian in jax.tree.leaves(linearised(cases)[0])]
    assert sum(still[each.values[0]] for each in varied()) <= 3


@pytest.mark.parametrize(
    ("key", "number", "given"),
    [
        ("constraints", 0, {"low": np.full(8, np.nan)}),
        ("constraints", 1, {"high": np.nan}),
        ("costs", 0, {"buy": np.full(8, -1e-3)}),
        ("costs", 1, {"beyond": np.full(8, np.inf)}),
        ("costs", 2, {"fee": np.full(8, np.nan)}),
        ("costs", 3, {"coefficient": np.full(8, -1.0)}),
        ("costs", 3, {"power": 1.0}),
        ("costs", 3, {"power": 2.5}),
        ("costs", 3, {"power": np.nan}),
    ],
)
def test_a_bad_value_spoils_only_its_own_lane(linearised, cases, key, number, given):
    bad = convex(mixes.changed(mixes.convex(0), key, number, **given))[1]
    jacobians, (values, statuses) = linearised([bad, *cases[1:]])
    assert statuses[0] == Status.INVALID_INPUT and np.isnan(values[0]).all()
    np.testing.assert_allclose(values[1:], linearised(cases)[1][0][1:], atol=1e-12)
    assert not np.isnan(ravel_pytree(jacobians)[0]).any()


def test_second_derivatives_with_impact_match_differences():
    (mean, cov), holdings = random_market(0), np.full(6, 1 / 6)

    def loss(numbers):
        impact = costs.Impact(1e-2 * numbers[0], numbers[1])
        rest = holdings + numbers[2] * np.linspace(-1, 1, 6)
        given = {"phi": 0.0, "epsilon": 0.01, "bounds": (0, 1), "options": QUICK}
        return jnp.sum(functional.solve(mean, cov, holdings=rest, costs=[impact], **given).weights ** 2)

    at = np.array([2.0, 1.5, 0.03])
    program = jax.jit(jax.jacfwd(lambda numbers: (jax.grad(loss)(numbers),) * 2, has_aux=True))
    hessian, _ = program(at)
    differences = [(program(at + step)[1] - program(at - step)[1]) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(hessian, differences, rtol=1e-4, atol=1e-7)
    assert np.abs(hessian).min() > 1e-4


def counted(seed, *, least=0.1, names=3.0, above=0.3, trades=4.0, trade=0.05):
    mean, cov = random_market(seed)
    limits = [MinPosition(least), Names(names, 5), Concentration(above, 0.4), MaxTrades(trades), MinTrade(trade)]
    given = {"mean": mean, "cov": cov, "holdings": np.array([0.3, 0.3, 0.16, 0.2, 0.04, 0]), "phi": 1e-4}
    return as_arrays(given | {"constraints": limits, "costs": [costs.Trading(1e-3, 2e-3, 0.1)]})


SETTINGS = {"kappa": 2.0, "epsilon": 0.01, "bounds": (0, 0.5)}


@pytest.fixture(scope="module")
def searched():
    return jax.jit(lambda given: functional.solve(**given, **SETTINGS))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sizes", [{}, {"least": 0.2, "trade": 0.04, "above": 0.2}, {"trades": 2.0, "names": 5.0}])
def test_traced_sizes_of_nonconvex_limits_give_the_hosts_answer(searched, seed, sizes):
    solution, result = searched(counted(seed, **sizes)), jaxrsmv.solve(**counted(seed, **sizes), **SETTINGS)
    assert solution.converged
    np.testing.assert_allclose(solution.weights, result.weights, atol=1e-10)
    assert solution.objective == pytest.approx(result.objective, abs=1e-13)


@pytest.mark.parametrize(
    "sizes",
    [
        {"least": 0.0},
        {"names": 2.5},
        {"names": -1.0},
        {"above": -0.1},
        {"trades": 1.5},
        {"trades": np.nan},
        {"trade": np.inf},
    ],
    ids=str,
)
def test_bad_sizes_of_nonconvex_limits_are_invalid_input(searched, sizes):
    solution = searched(counted(0, **sizes))
    assert solution.status == Status.INVALID_INPUT and np.isnan(solution.weights).all()


def test_traced_limits_that_cannot_be_met_give_no_portfolio(searched):
    solution = searched(counted(0, trades=0.0))
    assert solution.status in (Status.INFEASIBLE, Status.NOT_FOUND) and np.isnan(solution.weights).all()
