"""Grids, scenarios and shared finds."""

import itertools
from functools import partialmethod

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import LARGE, convex_solver, random_market, support_values

import jaxrsmv
from jaxrsmv.runtime.solver import Solver
from jaxrsmv.search.starts import FROM_DRAFT

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
GRID = {"kappa": [0.5, 5.0], "epsilon": [0.0, 0.3, 2.0], "phi": [0.0, 1e-4, 1e-3, 1e-2]}


@pytest.mark.parametrize("method", ["l1mv", "sn-pdca", "ac-sn-pdca", "auto", "exact"])
def test_each_cell_is_the_single_solve(method):
    mean, cov = random_market(0)
    grid = jaxrsmv.sweep(mean, cov, **GRID, method=method)
    frame = grid.to_frame()
    assert grid.weights.shape == (2, 3, 4, 6) and len(frame) == 24
    for cell, row in zip(np.ndindex(2, 3, 4), frame.itertuples(), strict=True):
        single = jaxrsmv.solve(mean, cov, kappa=row.kappa, epsilon=row.epsilon, phi=row.phi, method=method)
        np.testing.assert_allclose(grid.weights[cell], single.weights, atol=1e-10)
        assert (row.objective, row.status) == (pytest.approx(single.objective, abs=1e-13), single.status)


@pytest.mark.slow
def test_lockstep_batches_give_the_same_cells():
    mean, cov = random_market(0)
    batched = jaxrsmv.sweep(mean, cov, **GRID, options=jaxrsmv.Options(batch=5))
    np.testing.assert_allclose(batched.weights, jaxrsmv.sweep(mean, cov, **GRID).weights, atol=1e-10)


def test_new_values_and_new_grid_shapes_compile_nothing(caplog):
    # Only in a fine grid do cells take the sets of others, and need the small programs for that.
    jaxrsmv.sweep(*random_market(0), epsilon=np.linspace(1, 2, 6), phi=np.linspace(1e-3, 2e-3, 6))
    with jax.log_compiles():
        jaxrsmv.sweep(*random_market(1), epsilon=[1, 2, 3], phi=[3e-3] * 7, options=jaxrsmv.Options(effort=2, seed=4))
        jaxrsmv.solve(*random_market(2), kappa=7, phi=np.arange(6) * 1e-3)
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
    assert caplog.records


@pytest.fixture
def weak_search(monkeypatch):
    """Cells that stop after one descent have much to learn from each other."""
    monkeypatch.setattr(Solver, "draft", partialmethod(Solver.draft, last=FROM_DRAFT))


@pytest.mark.slow
def test_no_cell_would_gain_from_anothers_support(weak_search):
    mean, cov = random_market(8, LARGE)
    epsilon, phi = [1.0, 2.0, 4.0], np.geomspace(2e-4, 5e-3, 6)
    grid = jaxrsmv.sweep(mean, cov, epsilon=epsilon, phi=phi)
    supports = np.unique(grid.weights.reshape(-1, LARGE) != 0, axis=0)
    for row, level in enumerate(epsilon):
        offers = support_values(mean, cov, supports, 1, level)[:, None] + np.outer(supports.sum(axis=1), phi)
        assert np.all(grid.objective[row] <= offers.min(axis=0) + 1e-12)
    assert len(supports) > 3 and np.all(np.diff(grid.cardinality, axis=1) <= 0)


def test_supports_are_shared_under_bounds_and_caps_too(weak_search):
    mean, cov = random_market(3)
    grid = jaxrsmv.sweep(mean, cov, epsilon=[0.01, 2], phi=[1e-4, 3e-3], max_assets=[3, 4, 6], bounds=(-0.2, 0.5))
    assert list(grid.axes) == ["epsilon", "phi", "max_assets"] and np.all(grid.cardinality <= [3, 4, 6])
    supports = np.unique(grid.weights.reshape(-1, 6) != 0, axis=0)
    for row, support in itertools.product(grid.to_frame().itertuples(), supports):
        if support.sum() <= row.max_assets:
            offer, _ = convex_solver(mean, cov, 1, row.epsilon)(-0.2 * support, 0.5 * support)
            assert row.objective <= offer + row.phi * support.sum() + 1e-8


def test_an_impossible_cap_spoils_no_other_cell():
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="2 assets at their upper bounds sum to 0.8"):
        grid = jaxrsmv.sweep(*random_market(0), max_assets=[2, 3], bounds=(0, 0.4))
    assert grid.status.tolist() == ["infeasible", "converged"] and np.isnan(grid.weights[0]).all()


def test_a_two_dimensional_phi_is_levels_by_assets():
    mean, cov = random_market(0)
    costs = np.random.default_rng(0).uniform(0, 1e-2, (3, 6))
    grid = jaxrsmv.sweep(mean, cov, phi=costs)
    assert grid.objective == pytest.approx([jaxrsmv.solve(mean, cov, phi=row).objective for row in costs])
    assert grid.to_frame().phi.tolist() == [0, 1, 2]


def test_a_bad_scenario_gets_its_own_status():
    means, covs = map(np.array, zip(*(random_market(seed) for seed in range(7)), strict=True))
    means[1, 2], covs[3], covs[4, 0, 1], covs[5, 2, 2] = np.nan, 0.01, 1e-4, -1
    with pytest.warns(
        jaxrsmv.ConvergenceWarning, match="8 of 14 cells .* scenario 1, mean is NaN or infinite for asset 2"
    ):
        grid = jaxrsmv.sweep(means, covs, phi=[1e-4, 1e-3], method="ac-sn-pdca")
    assert (grid.status[[1, 3, 4, 5]] == "invalid_input").all() and np.isnan(grid.weights[[1, 3, 4, 5]]).all()
    for good in (0, 2, 6):
        np.testing.assert_allclose(
            grid.weights[good, 1], jaxrsmv.solve(means[good], covs[good], method="ac-sn-pdca").weights
        )


def test_stacked_means_keep_their_labels():
    mean, cov = random_market(0)
    names = list("abcdef")
    means = pd.DataFrame([mean, -mean], ["boom", "bust"], names).iloc[:, ::-1]
    grid = jaxrsmv.sweep(means, pd.DataFrame(cov, names, names), epsilon=[0.1, 1])
    assert grid.to_frame().scenario.tolist() == ["boom", "boom", "bust", "bust"] and list(grid.assets) == names[::-1]
    np.testing.assert_allclose(grid.weights[1, 0, ::-1], jaxrsmv.solve(-mean, cov, epsilon=0.1).weights, atol=1e-12)


def test_progress_goes_to_standard_error_and_only_if_wanted(capsys):
    jaxrsmv.sweep(*random_market(0), **GRID)
    assert capsys.readouterr() == ("", "")
    jaxrsmv.sweep(*random_market(0), **GRID, options=jaxrsmv.Options(progress=True))
    out, err = capsys.readouterr()
    assert not out and "/24" in err


def test_rolling_covariances_are_scenarios_by_date():
    returns = jaxrsmv.synthetic_market(assets=4, periods=33).returns
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="29 of 33 cells"):
        grid = jaxrsmv.sweep(returns.rolling(30).mean(), returns.rolling(30).cov())
    assert (grid.axes["scenario"] == returns.index.to_numpy()).all()
    np.testing.assert_allclose(
        grid.weights[-1], jaxrsmv.solve(returns[3:].mean(), returns[3:].cov()).weights, atol=1e-9
    )
    last = returns.ewm(span=10).cov().tail(4)
    assert jaxrsmv.solve(returns.mean(), last).objective == jaxrsmv.solve(returns.mean(), last.droplevel(0)).objective
