"""Limits that only just hold, limits that cannot bind, and a column on another scale than the rest."""

import itertools
import warnings

import enumeration
import numpy as np
import pytest

import jaxrsmv
from bench import markets, planted


def outcome(spec, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return jaxrsmv.solve(**enumeration.keywords(spec), **keywords)
        except jaxrsmv.InputError as error:
            return str(error)


def long_only(returns, **limits):
    """In the structure of the mandate family, with every limit that is not given too loose to matter."""
    size, far = returns.shape[1], np.full(enumeration.ROWS, np.inf)
    spec = {"mean": returns.mean(axis=0), "cov": np.cov(returns.T), "kappa": 5, "epsilon": 0.01, "phi": np.zeros(size)}
    spec |= {"bounds": (np.zeros(size), np.ones(size)), "max_assets": size, "trade_cost": np.full(size, 1e-300)}
    spec |= dict.fromkeys(("holdings", "benchmark", "least"), np.zeros(size))
    spec |= {"leverage": np.inf, "turnover": np.inf, "level": -np.inf}
    return spec | {"rows": (np.ones((enumeration.ROWS, size)), -far, np.minimum(far, 2))} | limits


def market(size, seed):
    return jaxrsmv.synthetic_market(assets=size, periods=250, seed=seed).returns.to_numpy()


def least_turnover(held, least, cap):
    """On each set of assets: sell the others, lift the small ones to the minimum, and trade what the budget lacks."""
    sets = np.array([each for each in itertools.product((0, 1), repeat=len(held)) if 0 < sum(each) <= cap])
    nearest = sets[sets.sum(axis=1) * least <= 1 + 1e-12] * np.maximum(held, least)
    return np.min(np.abs(nearest - held).sum(axis=1) + np.abs(1 - nearest.sum(axis=1)))


def assert_right(spec, feasible):
    for method, tolerance in (("auto", 1e-2), ("exact", 1e-6)):
        result = outcome(spec, method=method)
        if not feasible:
            assert "MaxTurnover" in result and "infeasible" in result
            continue
        # The peer needs a little room inside a limit that leaves none.
        best, _ = enumeration.optimum(spec | {"turnover": spec["turnover"] + 1e-8})
        assert result.converged and enumeration.breach(result.weights, spec) < 1e-9
        assert result.objective == pytest.approx(best, abs=tolerance * enumeration.unit_of(spec))


@pytest.mark.parametrize(
    ("seed", "held", "least", "feasible"),
    [(8, [0.35, 0.1, 0.2, 0.2, 0.05, 0.1], 0.2, True), (0, [0.15, 0.1, 0.2, 0.15, 0.1, 0.3], 0.25, False)],
)
def test_minimum_positions_under_a_turnover_of_30_percent(seed, held, least, feasible):
    assert_right(long_only(market(6, seed), holdings=np.array(held), least=np.full(6, least), turnover=0.3), feasible)


@pytest.mark.slow
def test_round_holdings_and_limits_that_just_bind():
    for seed in range(36):
        rng, size = np.random.default_rng(seed), enumeration.SIZE
        held, least = rng.multinomial(20, np.full(size, 1 / size)) / 20, rng.choice([0.1, 0.15, 0.2, 0.25, 0.3])
        cap, room = rng.choice([3, 4, size]), (0, 0.05, -0.05)[seed % 3]
        turnover = round(least_turnover(held, least, cap) + room, 10)
        limits = {"holdings": held, "least": np.full(size, least), "max_assets": cap, "turnover": max(turnover, 0)}
        spec = long_only(market(size, seed), phi=np.full(size, rng.choice([0, 1e-5])), **limits)
        assert_right(spec, feasible=room >= 0 or turnover < 0)


@pytest.mark.parametrize("far", [1e3, 1e9])
@pytest.mark.parametrize("kind", ["ceiling", "floor", "band", "leverage", "turnover", "return"])
def test_a_limit_that_cannot_bind_spoils_no_proof(kind, far):
    returns = np.c_[market(7, 0), np.full(250, 1e-4)]
    spec = long_only(returns, epsilon=1, phi=np.full(8, 1e-4), least=np.full(8, 0.1), bounds=(0, 0.5))
    best, betas, sides = outcome(spec, method="exact"), np.tile(np.linspace(1.5, 0, 8), (3, 1)), np.full(3, far)
    limit = {
        "ceiling": {"rows": (betas, -np.inf * sides, sides)},
        "floor": {"rows": (betas, -sides, np.inf * sides)},
        "band": {"rows": (betas, -sides, sides)},
        "return": {"level": -far},
    }.get(kind, {kind: far})
    result = outcome(spec | limit, method="exact", options=jaxrsmv.Options(time_limit=20))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best.objective, rel=1e-9))


@pytest.mark.parametrize("level", [1e4, 1e7, 1e11])
@pytest.mark.parametrize("columns", [1, 3])
def test_a_column_of_volumes_sets_no_threshold(level, columns):
    returns, volumes = market(6, 0), level * np.random.default_rng(0).lognormal(0, 0.3, (250, columns))
    spec = long_only(returns)
    feasible, _ = enumeration.optimum(spec)
    for method in ("auto", "exact"):
        result = outcome(long_only(np.c_[returns, volumes]), method=method, options=jaxrsmv.Options(time_limit=2))
        assert not result.lower_bound > feasible + 1e-9
        assert result.status != "optimal" or result.objective < feasible + 1e-9
        assert level > 1e7 or (result.converged and result.objective < feasible + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [32, 262])
def test_a_long_short_mandate_that_few_sets_of_names_keep_is_searched_for_long_enough(data_dir, seed):
    given = markets.spec_keywords(planted.draw(seed, markets.returns("spx459", data_dir).to_numpy())[0])
    proven = jaxrsmv.solve(**given, method="exact", options=jaxrsmv.Options(effort=0))
    assert proven.status == "optimal"
    # A cycle takes more trips than this allows to one walk.
    found = jaxrsmv.solve(**given, options=jaxrsmv.Options(max_iterations=20, effort=2))
    assert (found.status, found.objective) == ("converged", pytest.approx(proven.objective, rel=0.01))
