"""`auto` and `exact` against brute force, and against each other where brute force is out of reach."""

import itertools

import numpy as np
import pytest
from oracles import LARGE, brute_force, objective, random_market, support_values, with_hedged_pair, with_tie

import jaxrsmv
from bench import markets
from jaxrsmv.exact import dropping, tree

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
HURRIED = jaxrsmv.Options(time_limit=1e-9)


def random_case(seed, size):
    rng = np.random.default_rng([seed, 2])
    market = random_market(seed, size)
    market = [market, with_hedged_pair(*market, edge=rng.choice([5e-4, 2e-3])), with_tie(*market)][seed % 3]
    phi = rng.choice([1e-4, 1e-3, 1e-2]) * (rng.uniform(0, 2, size) if seed % 2 else 1)
    return *market, {"kappa": rng.choice([0.1, 1, 20]), "epsilon": rng.choice([0, 0.1, 1, 10]), "phi": phi}


@pytest.mark.parametrize(("size", "cases"), [(6, 60), (12, 45)])
def test_auto_and_exact_agree_with_brute_force(size, cases):
    for seed in range(cases):
        mean, cov, parameters = random_case(seed, size)
        best = pytest.approx(brute_force(mean, cov, **parameters), rel=1e-8, abs=1e-11)
        auto, proven = (jaxrsmv.solve(mean, cov, **parameters, method=method) for method in ("auto", "exact"))
        assert (auto.status, auto.objective) == ("converged", best)
        assert (proven.status, proven.objective, proven.lower_bound, proven.gap) == ("optimal", best, best, 0)
        assert objective(auto.weights, mean, cov, **parameters) == best
        assert auto.lower_bound <= auto.objective


@pytest.mark.filterwarnings("ignore::jaxrsmv.ConvergenceWarning")
def test_the_bound_holds_when_time_or_memory_runs_out(monkeypatch):
    unproven = 0
    for seed in range(24):
        mean, cov, parameters = random_case(seed, 12)
        best = brute_force(mean, cov, **parameters)
        hurried = jaxrsmv.solve(mean, cov, **parameters, method="exact", options=HURRIED)
        with monkeypatch.context() as patch:
            patch.setattr(tree, "NODE_MEMORY", 100)
            cramped = jaxrsmv.solve(mean, cov, **parameters, method="exact")
        assert max(hurried.lower_bound, cramped.lower_bound) <= best + 1e-8 * abs(best)
        unproven += (hurried.status == "time_limit") + (cramped.status == "stalled")
    assert unproven > 24


def test_more_effort_never_ends_worse():
    mean, cov = random_market(9, LARGE)
    for limits in (
        {"epsilon": 4, "phi": 1e-3},
        {"epsilon": 0, "kappa": 30, "phi": 0, "bounds": (0, 1), "max_assets": 8},
    ):
        values = [jaxrsmv.solve(mean, cov, **limits, options=jaxrsmv.Options(effort=e)).objective for e in range(3)]
        assert np.all(np.diff(values) <= 1e-14)


def test_ctrl_c_returns_the_incumbent(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(dropping, "branch", interrupt)
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="interrupted"):
        result = jaxrsmv.solve(*random_market(0, 12), method="exact")
    assert result.status == "interrupted" and result.lower_bound < result.objective
    assert result.objective == jaxrsmv.solve(*random_market(0, 12)).objective


def test_worst_case_var_is_solved_or_unbounded():
    mean, cov = random_market(0)
    threshold = float(jaxrsmv.theory.worst_case_var_threshold(mean, cov))
    for method in ("auto", "exact"):
        result = jaxrsmv.solve(mean, cov, kappa=0, epsilon=1.1 * threshold, method=method)
        assert result.objective == pytest.approx(brute_force(mean, cov, 0, 1.1 * threshold, 1e-3), abs=1e-9)
        with pytest.warns(jaxrsmv.ConvergenceWarning, match="no minimum"):
            result = jaxrsmv.solve(mean, cov, kappa=0, epsilon=0.9 * threshold, method=method)
        assert (result.status, result.objective) == ("unbounded", -np.inf) and np.isnan(result.weights).all()


@pytest.mark.parametrize(("epsilon", "phi"), [(4, 1e-3), (4, 3e-5), (0.05, 1e-4)])
def test_no_single_exchange_improves_a_large_market(epsilon, phi):
    mean, cov = random_market(4, LARGE)
    result = jaxrsmv.solve(mean, cov, epsilon=epsilon, phi=phi)
    held, flip = result.weights != 0, np.eye(LARGE, dtype=bool)
    swaps = list(itertools.product(np.flatnonzero(held), np.flatnonzero(~held)))
    chosen = np.random.default_rng(0).permutation(swaps)[:150]
    neighbours = np.array([*(held ^ flip), *(held ^ flip[i] ^ flip[j] for i, j in chosen)])
    values = support_values(mean, cov, neighbours, 1, epsilon) + phi * neighbours.sum(axis=1)
    assert result.converged and result.lower_bound <= result.objective <= values.min()
    assert result.objective <= jaxrsmv.solve(mean, cov, epsilon=epsilon, phi=phi, method="ac-sn-pdca").objective
    np.testing.assert_array_equal(result.weights, jaxrsmv.solve(mean, cov, epsilon=epsilon, phi=phi).weights)


def test_a_hedged_pair_is_found_among_many_and_its_leverage_is_flagged():
    mean, cov = with_hedged_pair(*random_market(5, LARGE), first=17, second=150)
    with pytest.warns(jaxrsmv.LeverageWarning, match="Raise epsilon or kappa, set bounds"):
        result = jaxrsmv.solve(mean, cov, epsilon=9, phi=1e-2)
    assert result.weights[17] < -10 and result.weights[150] > 10


@pytest.mark.parametrize(("name", "value", "held"), [("ff12", 0.0385, 4), ("ff17", 0.0366, 2), ("ff30", 0.0374, 4)])
def test_the_papers_exact_values_are_those_of_a_zero_mean(data_dir, name, value, held):
    mean, cov = markets.market(name, data_dir)
    result = jaxrsmv.solve(0 * mean, cov, method="exact")
    # The French library revises its history, which moves the last printed digit.
    assert (result.status, result.objective, result.cardinality) == ("optimal", pytest.approx(value, abs=1.5e-4), held)


@pytest.mark.slow
def test_a_portfolio_of_over_a_hundred_names_gets_past_its_first_local_optimum(data_dir):
    mean, cov = markets.market("rut800", data_dir)
    # The descents end 1% above this value, which an independent search in NumPy reaches.
    for effort, gap in [(1, 0.002), (8, 0)]:
        found = jaxrsmv.solve(mean, cov, kappa=10, epsilon=1, phi=1e-5, options=jaxrsmv.Options(effort=effort))
        assert found.objective <= 0.0038538 * (1 + gap)
