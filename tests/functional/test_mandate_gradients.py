"""A whole mandate under jit, vmap and grad, with derivatives in its levels and costs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from oracles import random_market

import jaxrsmv
from jaxrsmv import functional
from jaxrsmv.constraints import Groups, Linear, MaxLeverage, MaxTurnover, MinPosition, MinReturn

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
QUICK = jaxrsmv.Options(effort=0)


def mandate(seed):
    (mean, cov), rng = random_market(seed, 10), np.random.default_rng(seed)
    limits = [
        Groups(list("aabbbccdda"), low={"a": 0.15}, high=0.5),
        Linear(rng.uniform(0.5, 1.5, 10), 0.97, 1.02),
        MinReturn(np.quantile(mean, 0.8)),
        MinPosition(rng.uniform(0.03, 0.06, 10)),
        MaxLeverage(rng.uniform(1.15, 1.4)),
        MaxTurnover(rng.uniform(1.0, 1.5)),
    ]
    inputs = {
        "mean": mean,
        "cov": cov,
        "kappa": 2.0,
        "epsilon": 0.1,
        "phi": 1e-5,
        "bounds": (-0.2, 0.45),
        "budget": 1.0,
    }
    inputs |= {
        "holdings": 0.93 * rng.dirichlet(5 * np.ones(10)),
        "benchmark": rng.dirichlet(np.ones(10)),
        "trade_cost": 4e-4,
    }
    return jax.tree.map(jnp.float64, inputs | {"constraints": limits})


@pytest.mark.slow
def test_jacobians_match_differences_and_the_host():
    _, unravel = ravel_pytree(mandate(0))

    @jax.jit
    def one(flat):
        def outputs(flat):
            solution = functional.solve(**unravel(flat), options=QUICK)
            values = jnp.append(solution.weights, solution.objective)
            return values, (values, solution.status)

        return jax.jacrev(outputs, has_aux=True)(flat)

    def linearised(flats):
        return jax.tree.map(lambda *each: np.stack(each), *map(one, flats))

    cases, moved = [mandate(seed) for seed in range(6)], set()
    flats = np.array([ravel_pytree(case)[0] for case in cases])
    jacobians, (values, statuses) = linearised(flats)
    assert not statuses.any()
    assert values[0, -1] == pytest.approx(jaxrsmv.solve(**cases[0], options=QUICK).objective, abs=1e-13)
    paths = [path for path, leaf in jax.tree.leaves_with_path(cases[0]) for _ in range(leaf.size)]
    for path in dict.fromkeys(paths):
        directions = (
            np.array([each == path for each in paths]) * np.random.default_rng(0).normal(size=flats.shape) * flats
        )
        up, down = (linearised(flats + step * directions)[1][0] for step in (1e-6, -1e-6))
        found = np.einsum("cij,cj->ci", jacobians, directions)
        # At a degenerate vertex rounding can send a plain descent to other assets, and no derivative sees that jump.
        smooth = np.all(np.maximum(abs(up - values), abs(down - values)) < 1e-3, axis=1)
        assert smooth.sum() >= len(cases) - 1
        np.testing.assert_allclose(found[smooth], (up - down)[smooth] / 2e-6, rtol=1e-5, atol=1e-7, err_msg=str(path))
        moved |= {path} if np.abs(found).max() > 1e-6 else set()
    assert len(moved) >= len(set(paths)) - 3

    impossible = ravel_pytree(
        cases[0] | {"constraints": [*cases[0]["constraints"][:4], MaxLeverage(0.5), MaxTurnover(9.0)]}
    )[0]
    jacobians, (values, statuses) = linearised(np.vstack([impossible, flats[1:]]))
    assert statuses[0] in (functional.Status.INFEASIBLE, functional.Status.NOT_FOUND) and not statuses[1:].any()
    assert np.isnan(values[0]).all() and not np.isnan(jacobians).any()


@pytest.mark.slow
def test_limits_are_arguments_of_vmap():
    (mean, cov), caps = random_market(0), np.array([0.55, 0.6, 0.7])

    def solve(groups, solver=functional.solve):
        return solver(mean, cov, phi=0.0, bounds=(0, 1), constraints=[groups], options=QUICK).weights

    batch = jax.jit(jax.vmap(solve))(Groups(list("aaabbb"), high=caps))
    np.testing.assert_allclose(
        batch, [solve(Groups(list("aaabbb"), high=cap), jaxrsmv.solve) for cap in caps], atol=1e-12
    )
    assert np.ptp(batch, axis=0).max() > 0.01
