"""Regrets, hurdles and gains against enumeration."""

import enumeration
import jax
import numpy as np
import pytest
from oracles import random_market

import jaxrsmv
from bench.markets import spec_keywords
from jaxrsmv.compiling import programs

SIZE = 5
HELD, INDEX = np.array([0.4, 0.3, 0.3, 0, 0]), np.array([0.1, 0.3, 0.2, 0.25, 0.15])
MODELS = {
    "plain": {"phi": 2e-3},
    "plain from holdings": {"phi": 1e-3, "holdings": HELD},
    "plain with a benchmark": {"phi": 4e-3, "benchmark": INDEX},
    "convex": {"phi": 0.0, "bounds": (0, 1), "kappa": 0.5, "epsilon": 0.01},
    "capped": {"phi": 0.0, "bounds": (0, 0.6), "max_assets": 3},
    "tracker": {"phi": 0.0, "bounds": (0, 0.6), "max_assets": 3, "benchmark": INDEX},
    "rebalance": {"bounds": (0, 0.6), "holdings": HELD, "trade_cost": 1e-3, "turnover": 0.7, "least": 0.1},
    "everything": {"bounds": (-0.2, 0.7), "holdings": HELD, "benchmark": INDEX, "max_assets": 3, "leverage": 1.2},
    "floor": {"bounds": (0, 0.7), "max_assets": 2, "level": "median"},
}


def spec_of(model, seed):
    mean, cov = random_market(seed, SIZE)
    spec = {"mean": mean, "cov": cov, "kappa": 2.0, "epsilon": 0.05, "phi": 5e-4} | MODELS[model]
    return spec | ({"level": np.sort(mean)[-3]} if "level" in spec else {})


def without(spec, asset):
    low, high = (np.full(SIZE, float(side)) for side in spec.get("bounds", (-np.inf, np.inf)))
    low[asset] = high[asset] = 0
    return spec | {"bounds": (low, high)}


def is_held_at(spec, asset, rise):
    return enumeration.optimum(spec | {"mean": spec["mean"] + rise * np.eye(SIZE)[asset]})[1][asset] > 1e-7


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(max(enumeration.CASES // 20, 1)))
def test_regrets_and_hurdles_match_enumeration(model, seed):
    spec = spec_of(model, seed)
    why, best = jaxrsmv.explain(**spec_keywords(spec)), enumeration.optimum(spec)[0]
    assert why.result.objective == pytest.approx(best, abs=1e-8)
    for asset, row in why.assets.iterrows():
        if row["weight"]:
            assert row["regret"] == pytest.approx(enumeration.optimum(without(spec, asset))[0] - best, abs=1e-7)
            assert np.isnan(row["hurdle"])
        else:
            assert np.isnan(row["regret"])
            assert is_held_at(spec, asset, 1.01 * row["hurdle"]) and not is_held_at(spec, asset, row["hurdle"] / 1.05)


def test_under_the_sharpe_goal_they_are_in_the_ratio():
    mean, cov = random_market(1, SIZE)
    model = {"goal": "sharpe", "phi": 0.0, "bounds": (0, 1), "max_assets": 2}

    def best_ratio(mean, barred=-1):
        """Over all pairs, on a fine grid of their weights."""
        share, found = np.linspace(0, 1, 20001)[:, None], []
        for one, other in zip(*np.triu_indices(SIZE, 1), strict=True):
            x = share * np.eye(SIZE)[one][None] + (1 - share) * np.eye(SIZE)[other][None]
            ratios = x @ mean / np.sqrt(np.einsum("pi,ij,pj->p", x, cov, x))
            found += [(ratios.max(), *x[ratios.argmax()])] * (barred not in (one, other))
        return max(found)

    why = jaxrsmv.explain(mean, cov, **model)
    for asset, row in why.assets.iterrows():
        if row["weight"]:
            assert row["regret"] == pytest.approx(best_ratio(mean)[0] - best_ratio(mean, asset)[0], abs=1e-7)
        else:
            above, below = (best_ratio(mean + row["hurdle"] * times * np.eye(SIZE)[asset]) for times in (1.01, 0.95))
            assert above[1 + asset] > 0 == below[1 + asset]


def test_a_name_that_cannot_be_spared_and_one_that_cannot_be_bought():
    mean, cov = random_market(0, SIZE)
    why = jaxrsmv.explain(mean, cov, bounds=([0.1, 0, 0, 0, 0], [1, 1, 1, 1, 0]))
    assert why.assets["regret"][0] == why.assets["hurdle"][4] == np.inf
    assert why.assets["limit"][4] == "bounds" and not why.notes
    frozen = jaxrsmv.explain(mean, cov, holdings=HELD, constraints=jaxrsmv.constraints.MaxTurnover(0.7), bounds=(0, 1))
    assert frozen.assets["regret"][0] == np.inf and not frozen.notes


def test_each_gain_is_that_of_the_loosened_problem():
    spec = spec_of("rebalance", 0) | {"max_assets": 3, "turnover": 0.3, "bounds": (0, 0.42)}
    why, best = jaxrsmv.explain(**spec_keywords(spec)), enumeration.optimum(spec)[0]
    keys = {"max_assets": "max_assets", "max_turnover": "turnover", "min_position": "least", "bounds (high)": "bounds"}
    binding = set(why.result.limits.index[why.result.limits["binds"]]) - {"budget"}
    assert binding <= set(why.limits.index) and why.limits["gain"].max() > 0
    for name, row in why.limits.iterrows():
        side = (0, row["loosened"]) if keys[name] == "bounds" else row["loosened"]
        assert row["gain"] == pytest.approx(best - enumeration.optimum(spec | {keys[name]: side})[0], abs=1e-7)


def test_stability_is_the_chance_of_being_held():
    """One of two is held: that with the higher mean, since they are alike in risk."""
    cov, model = np.diag([0.01, 0.01]), {"bounds": (0, 1), "max_assets": 1, "observations": 200}
    stability = jaxrsmv.explain([0.02, 0.01], cov, **model).assets["stability"]
    assert stability.sum() == pytest.approx(1) and stability[0] == pytest.approx(0.841, abs=0.1)
    assert stability.equals(jaxrsmv.explain([0.02, 0.01], cov, **model).assets["stability"])
    assert jaxrsmv.explain([0.02, 0.01], cov, **model | {"observations": 1e6}).assets["stability"].tolist() == [1, 0]


def test_a_better_portfolio_becomes_the_result(monkeypatch):
    from jaxrsmv.explaining import api

    spec, plain = spec_of("capped", 0), api.run_alone
    best, weights = enumeration.optimum(spec)
    worse = api.read_solve(
        spec["mean"],
        spec["cov"],
        MODELS["capped"] | {"kappa": 2.0, "epsilon": 0.05} | {"bounds": without(spec, weights.argmax())["bounds"]},
    )[0]

    def poor_search(call, sheet):
        plain(call, other := api.Sheet(worse, call.method, call.options))
        sheet.answers = other.answers._replace(lower_bound=np.array([-np.inf]))

    monkeypatch.setattr(api, "run_alone", poor_search)
    why = jaxrsmv.explain(**spec)
    assert why.result.objective == pytest.approx(best, abs=1e-9) and why.result.converged
    assert why.assets["regret"].min() > 0 and "better portfolio" in why.notes[0]


@pytest.mark.parametrize("model", ["plain", "plain from holdings", "everything", "floor"])
def test_nothing_is_compiled_that_the_solve_did_not(model, monkeypatch):
    keywords, begin, wanted = spec_keywords(spec_of(model, 3)), programs.begin, []
    monkeypatch.setattr(programs, "begin", lambda *each, **given: wanted.append(begin(*each, **given)) or wanted[-1])
    jaxrsmv.solve(**keywords)
    of_solve, compiled = set(wanted), []

    def listen(event, *_, **__):
        compiled.extend([event] * ("compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jaxrsmv.explain(**keywords, observations=60)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert of_solve and set(wanted) == of_solve and not compiled


def test_the_summary_and_the_shares_of_risk():
    spec = spec_of("everything", 0)
    why, mean, cov = jaxrsmv.explain(**spec_keywords(spec), periods_per_year=12), spec["mean"], spec["cov"]
    for name, x in {"holdings": HELD, "portfolio": why.result.weights, "benchmark": INDEX}.items():
        own = why.summary[name]
        assert own["annual_return"] == pytest.approx(12 * mean @ x)
        assert own["annual_volatility"] == pytest.approx(np.sqrt(12 * x @ cov @ x))
        assert own["tracking_error"] == pytest.approx(enumeration.volatility_of(x, spec), abs=1e-12)
        assert own["turnover"] == pytest.approx(np.abs(x - HELD).sum())
        assert own["objective"] == pytest.approx(enumeration.terms(x, spec).sum())
    active = why.result.weights - INDEX
    np.testing.assert_allclose(why.assets["risk_share"], active * (cov @ active) / (active @ cov @ active))


def test_bad_arguments():
    mean, cov = random_market(0, SIZE)
    with pytest.raises(jaxrsmv.InputError, match="observations is 0"):
        jaxrsmv.explain(mean, cov, observations=0)
    with pytest.raises(jaxrsmv.InputError, match="no portfolio to explain: the solve ended as unbounded"):
        jaxrsmv.explain(mean, cov, kappa=0, epsilon=0)
    with pytest.raises(TypeError, match="max_names"):
        jaxrsmv.explain(mean, cov, max_names=3)
