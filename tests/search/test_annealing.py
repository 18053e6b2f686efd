"""Chains against fresh factorisations, and what they find against a search in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import LARGE, random_market

import jaxrsmv
from jaxrsmv import functional
from jaxrsmv.constraints import Groups, Linear, MaxTurnover, MaxVolatility, MinPosition
from jaxrsmv.functional.inputs import build_problem
from jaxrsmv.model.problem import objective
from jaxrsmv.search.annealing import annealed
from jaxrsmv.search.chain import Schedule
from jaxrsmv.search.face import Setting, solve_face
from jaxrsmv.search.loop import search
from jaxrsmv.search.point import nothing, point_of
from jaxrsmv.search.survey import survey
from jaxrsmv.search.tableau import PENDING, Items, Pending, Tableau, pivot
from jaxrsmv.terms.keywords import terms_of


def swept(matrix, free):
    inverse = np.linalg.inv(matrix[np.ix_(free, free)])
    hedges = inverse @ matrix[free]
    result = matrix - matrix[:, free] @ hedges
    result[free], result[:, free] = hedges, hedges.T
    result[np.ix_(free, free)] = -inverse
    return result


def test_pending_pivots_give_the_matrix_that_a_factorisation_does():
    rng, matrix = np.random.default_rng(0), 1e3 * random_market(0, 12)[1]
    free, zeros, pending = np.arange(12) < 5, np.zeros(12, np.float32), Pending.of(12)
    couplings = jnp.float32(swept(matrix, free))
    items = Items(zeros, zeros, zeros, jnp.diagonal(couplings), jnp.asarray(free))
    for place in range(0, PENDING, 2):
        pair, taken = jnp.int32(rng.choice(12, 2, replace=False)), place != 4
        rows = Tableau(couplings, pending).rows(pair).at[jnp.arange(2), pair].set(items.curvature[pair])
        after, early, _ = pivot(items, zeros + 1, pair[0], rows[0], True)
        after, late, _ = pivot(after, zeros + 1, pair[1], early.applied(rows[1], early.column[pair[1]]), True)
        items, pending = after if taken else items, pending.with_pivots(place, early, late, taken)
    found = np.array(Tableau(couplings, pending).caught_up())
    np.fill_diagonal(found, items.curvature)
    assert (items.free != free).sum() > 2
    np.testing.assert_allclose(found, swept(matrix, np.array(items.free)), atol=1e-4)


@pytest.mark.slow
def test_a_chain_reckons_its_gain_as_a_fresh_solve_does():
    """Under rows, a turnover with jumps, costs, the robust term and a cap on volatility."""
    size, (mean, cov) = 24, random_market(3, 24)
    holdings = np.where(np.arange(size) < 8, 1 / 8, 0)
    limits = [Groups(np.arange(size) % 3, high=0.42), MaxTurnover(1.2), MinPosition(0.02), MaxVolatility(0.033)]
    model = {"bounds": (0, 0.25), "max_assets": 9, "trade_cost": 2e-4, "constraints": limits}
    given = {"kappa": 1.0, "epsilon": 0.01, "phi": 1e-5, "holdings": holdings}
    x = jaxrsmv.solve(mean, cov, **given, **model).weights
    others = {"omega": None, "benchmark": None, "budget": 1.0, "paper": False}
    problem = jax.tree.map(jnp.asarray, build_problem(mean, cov, terms=terms_of(**model), **given, **others)[0])

    @jax.jit
    def gains(seed):
        setting = Setting.of(problem, survey(problem.mean, problem.risk, None, problem.table.real).guards, size)

        def settled(found):
            return search(setting, None, found, jnp.asarray(True), 10).found

        start = settled(nothing(problem, jnp.asarray(x), (x != 0) & (x != holdings)))
        point = point_of(problem.table, start)
        face = solve_face(setting, point, setting.first_risk_tolerance(), None)
        schedule = Schedule(jnp.int32(60), *jnp.float32([1, 0, 1e-4, 0.3]), jnp.inf, seed)
        proposal = annealed(setting, point, face, jnp.ones(size, bool), schedule)
        end = settled(
            start._replace(
                weights=proposal.point.weights, free=proposal.point.free_assets, segment=proposal.point.segment
            )
        )
        return proposal.gain, objective(problem, start.weights) - objective(problem, end.weights), end.value

    reckoned, true, values = np.array([gains(jnp.int32(seed)) for seed in range(20)]).T
    moved = np.isfinite(reckoned) & np.isfinite(values)
    assert moved.sum() >= 12
    # A chain keeps each asset on one segment of its piece, and leaves slight faults alone.
    assert np.median(np.abs(reckoned / true - 1)[moved]) < 0.01


def swap_descent(cov, index, held):
    """The least tracking variance that the best swap, again and again, reaches. The budget is a stiff square."""
    matrix = cov + 1e3 * cov.diagonal().mean()
    pull = matrix @ index
    while True:
        inverse = np.linalg.inv(matrix[np.ix_(held, held)])
        x, hedges, own = inverse @ pull[held], inverse @ matrix[held], np.diag(inverse)[:, None]
        slopes = pull - x @ matrix[held] + hedges * x[:, None] / own
        unhedged = matrix.diagonal() - np.sum(matrix[held] * hedges, axis=0) + hedges**2 / own
        changes = x[:, None] ** 2 / own - slopes.clip(0) ** 2 / np.abs(unhedged).clip(1e-300)
        changes[:, held] = np.inf
        if changes.min() > -1e-12:
            active = np.bincount(held, x, len(index)) - index
            return active @ cov @ active
        out, new = np.unravel_index(changes.argmin(), changes.shape)
        held[out] = new


@pytest.mark.parametrize("seed", range(2))
def test_a_large_tracker_beats_descents_from_many_starts_and_gains_from_effort(seed):
    rng, cov = np.random.default_rng(seed), random_market(seed, LARGE, periods=LARGE + 30)[1]
    index = rng.dirichlet(np.full(LARGE, 2))
    given = {"kappa": 1, "epsilon": 0, "phi": 0, "bounds": (0, 1), "benchmark": index, "max_assets": 50}
    none, usual, keen = (
        jaxrsmv.solve(0 * index, cov, **given, options=jaxrsmv.Options(effort=effort)).objective for effort in (0, 1, 4)
    )
    assert keen <= usual < 0.99 * none
    assert keen < min(swap_descent(cov, index, rng.choice(LARGE, 50, replace=False)) for _ in range(10))


@pytest.mark.slow
def test_lanes_that_wait_for_each_others_chains_end_as_they_do_alone():
    (mean, cov), rows = random_market(1, 16), np.random.default_rng(0).normal(size=(2, 16))
    means = mean + 0.004 * np.random.default_rng(1).normal(size=(4, 16))
    limits = [MinPosition(0.12), Linear(rows, -0.05, 0.05)]

    def solved(mean):
        return functional.solve(mean, cov, epsilon=0.01, phi=0, bounds=(0, 0.3), max_assets=5, constraints=limits)

    together = jax.jit(jax.vmap(solved))(means)
    alone = [
        jaxrsmv.solve(mean, cov, epsilon=0.01, phi=0, bounds=(0, 0.3), max_assets=5, constraints=limits)
        for mean in means
    ]
    assert together.converged.all()
    np.testing.assert_allclose(together.objective, [each.objective for each in alone], atol=1e-12)


@pytest.mark.parametrize("scale", [0, 1])
def test_no_bound_is_below_that_of_a_portfolio_without_risk(scale):
    mean, cov = random_market(0, LARGE, periods=40)
    result = jaxrsmv.solve(scale * mean, cov, kappa=100, epsilon=0, phi=0, bounds=(0, 1), max_assets=5)
    assert -scale * mean.max() * (1 + 1e-12) <= result.lower_bound <= result.objective
