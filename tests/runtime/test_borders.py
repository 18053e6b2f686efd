"""A grid solved as one problem, against its cells one by one and against enumeration."""

import warnings

import enumeration
import numpy as np
import pytest
from oracles import LARGE, brute_force, random_market

import jaxrsmv
from jaxrsmv import Axis
from jaxrsmv.arguments.cells import read_grid
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.runtime.borders import border_ends, cliffs, corners
from jaxrsmv.runtime.solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


@pytest.fixture
def searched(monkeypatch):
    cells, solved = [], Solver.solved
    monkeypatch.setattr(Solver, "solved", lambda solver, tasks: cells.extend(tasks.cells) or solved(solver, tasks))
    return cells


def test_borders_are_found_in_the_order_of_the_values():
    market = read_market(*random_market(0), None, stackable=True)
    grid = read_grid(market, epsilon=Axis([1, 2, 3, 4, 5]), phi=Axis([3e-3, 1e-3, 4e-3, 2e-3]))
    assert corners(grid).tolist() == [0, 1, 2, 3, 16, 17, 18, 19]
    cheap = np.tile([0, 1, 0, 1], 5)
    assert border_ends(grid, cheap).tolist() == [0, 3, 16, 19]
    assert not len(border_ends(grid, 0 * cheap))
    assert cliffs(grid, np.tile([5, 400, 2, 9], 5)).reshape(5, 4).tolist() == [[False, True, False, True]] * 5


@pytest.mark.parametrize(
    ("epsilon", "expected"),
    [([0, 0.002, 2], [0, 1, 2]), ([1, 1.1, 1.2, 1.3], [0, 1, 2, 3]), ([9, 1, 1.2, 1.5, 2, 10, 11], [0, 1, 4, 6])],
)
def test_where_a_grid_is_coarse_every_cell_is_searched(searched, epsilon, expected):
    jaxrsmv.sweep(*random_market(0), epsilon=epsilon)
    assert set(expected) <= set(searched)
    grid = read_grid(read_market(*random_market(0), None, stackable=True), epsilon=Axis(epsilon))
    assert corners(grid).tolist() == expected


def test_a_fine_grid_takes_few_searches_and_every_cell_is_optimal(searched):
    (mean, cov), epsilon, phi = random_market(0), np.linspace(0.5, 4, 40), np.geomspace(1e-4, 1e-2, 40)
    grid = jaxrsmv.sweep(mean, cov, epsilon=epsilon, phi=phi)
    assert len(searched) < 100 and grid.converged.all() and len(np.unique(grid.cardinality)) > 3
    for at in np.random.default_rng(0).integers(40, size=(25, 2)):
        cell, (level, cost) = tuple(at), (epsilon[at[0]], phi[at[1]])
        alone = jaxrsmv.solve(mean, cov, epsilon=level, phi=cost)
        assert grid.objective[cell] == pytest.approx(brute_force(mean, cov, 1, level, cost), abs=1e-12)
        for name in ("weights", "worst_case_mean", "volatility", "lower_bound", "gap", "relative_gap", "t"):
            np.testing.assert_allclose(getattr(grid, name)[cell], getattr(alone, name), atol=1e-10, err_msg=name)
        limits = grid.limits.loc[np.ravel_multi_index(cell, (40, 40))]
        np.testing.assert_allclose(limits.shadow_price, alone.limits.shadow_price, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["plain", "boxed", "omega", "mandate"])
def test_every_cell_has_a_true_portfolio_status_and_bound(family):
    tried = 0
    for seed in range(enumeration.CASES // 5):
        spec, rng = enumeration.problem(seed, family), np.random.default_rng(seed)
        volatility = np.sqrt(np.median(spec["cov"].diagonal()))
        axes = {"kappa": rng.permutation([0, 0.1, 1]) / volatility, "epsilon": np.geomspace(0.003, 1, 4)}
        axes["phi"] = volatility * np.r_[0, np.geomspace(1e-3, 0.1, 4)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                grid = jaxrsmv.sweep(**enumeration.keywords(spec) | axes)
        except jaxrsmv.InputError:
            continue
        for at in rng.integers(grid.status.shape, size=(6, 3)):
            own = spec | {name: values[index] for (name, values), index in zip(axes.items(), at, strict=True)}
            names = ("status", "converged", "weights", "objective", "lower_bound", "gap", "leverage")
            cell = type("Cell", (), {name: getattr(grid, name)[tuple(at)] for name in names})
            fault = enumeration.judge(own, cell, enumeration.optimum(own), exact=False)
            assert not (fault or "").startswith("false"), (seed, at, fault)
            tried += fault is None
    assert tried > enumeration.CASES / 2


def test_holdings_that_are_left_alone_are_a_set_like_any_other(searched):
    (mean, cov), holdings, phi = random_market(1), np.full(6, 1 / 6), np.geomspace(1e-5, 1e-1, 30)
    grid = jaxrsmv.sweep(mean, cov, epsilon=np.linspace(0.5, 2, 5), phi=phi, holdings=holdings)
    assert len(searched) < 75 and (grid.trades[:, -3:] == 0).all() and (grid.trades[:, 0] != 0).all()
    alone = [jaxrsmv.solve(mean, cov, epsilon=1.25, phi=cost, holdings=holdings).objective for cost in phi]
    np.testing.assert_allclose(grid.objective[2], alone, atol=1e-12)


def test_scenarios_and_caps_each_have_borders_of_their_own():
    means, covs = map(np.array, zip(*(random_market(seed) for seed in range(3)), strict=True))
    model = {"epsilon": np.geomspace(0.01, 2, 9), "phi": np.geomspace(1e-5, 1e-2, 9), "bounds": (0, 0.5)}
    grid = jaxrsmv.sweep(means, covs, max_assets=[2, 3, 6], **model)
    assert np.all(grid.cardinality <= [2, 3, 6])
    for scenario, (at, cap) in zip(range(3), enumerate([2, 3, 6]), strict=True):
        options = jaxrsmv.Options(thorough=True)
        alone = jaxrsmv.sweep(means[scenario], covs[scenario], max_assets=cap, **model, options=options)
        np.testing.assert_allclose(grid.objective[scenario, :, :, at], alone.objective, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"bounds": (0, 0.2), "max_assets": 12}])
def test_a_thorough_sweep_loses_nothing_and_the_others_next_to_nothing(limits, searched):
    market, epsilon, phi = random_market(8, LARGE), np.linspace(4, 9, 5), np.geomspace(3e-4, 3e-3, 6)
    thorough = jaxrsmv.sweep(*market, epsilon=epsilon, phi=phi, **limits, options=jaxrsmv.Options(thorough=True))
    assert set(searched) == set(range(30)) and thorough.parameters["thorough"]
    usual = jaxrsmv.sweep(*market, epsilon=epsilon, phi=phi, **limits)
    alone = [[jaxrsmv.solve(*market, epsilon=level, phi=cost, **limits) for cost in phi] for level in epsilon]
    best, bound = (
        np.array([[getattr(one, name) for one in row] for row in alone]) for name in ("objective", "lower_bound")
    )
    loss = np.maximum(usual.objective - best, 0) / np.abs(best)
    assert np.all(thorough.objective <= best + 1e-14) and loss.mean() < 3e-5 and loss.max() < 3e-3
    warm = jaxrsmv.sweep(*market, epsilon=epsilon, phi=phi, **limits, options=jaxrsmv.Options(warm_start=True))
    assert warm.converged.all() and np.mean((warm.objective - best) / np.abs(best)) < 1e-4
    assert np.all(usual.lower_bound <= thorough.objective) and np.all(usual.lower_bound >= bound - 1e-3 * np.abs(best))


def test_a_thorough_sweep_takes_no_warm_start():
    with pytest.raises(jaxrsmv.InputError, match="Choose one"):
        jaxrsmv.Options(thorough=True, warm_start=True)
