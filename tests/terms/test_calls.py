"""The limits and costs with a factor model, in a sweep, under the Sharpe goal, and while a mandate is edited."""

import mixes
import numpy as np
import pytest

import jaxrsmv
from bench.markets import factor_market
from jaxrsmv.compiling import programs

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


def solved(mix, **keywords):
    return jaxrsmv.solve(**mixes.keywords(mix) | keywords)


def house(seed, size=5):
    """One of each kind that is not convex, and costs."""
    mix = mixes.convex(seed, size) | {
        "bounds": (0, 0.5),
        "holdings": np.array([0.3, 0.3, 0.16, 0.2, 0.04]),
        "phi": 1e-5,
    }
    fee = mixes.Broken([0.25], [2e-4], [-1e-3], [False])
    limits = [
        ("MinPosition", {"size": 0.1}),
        ("Names", {"low": 1, "high": 2, "groups": list("aabbb")}),
        ("Concentration", {"above": 0.3, "total": 0.45}),
        ("MaxTrades", {"count": 4}),
        ("MinTrade", {"size": 0.05}),
        ("Trades", {"high": 0.2}),
    ]
    return mix | {
        "constraints": limits,
        "costs": [*mix["costs"][:4], ("Piecewise", {"function": fee, "knots": [0.25]})],
    }


@pytest.fixture(scope="module")
def large():
    """A convex mandate on 140 assets, with its covariance as a matrix; and that as a factor model."""
    mean, factors = factor_market(140, 4)
    cov = factors.loadings @ factors.loadings.T + np.diag(factors.specific_variance)
    return mixes.convex(0, 140) | {"mean": 20 * mean, "cov": cov, "kappa": 20.0}, factors


@pytest.mark.slow
def test_a_factor_model_gives_the_convex_answer_of_its_matrix(large):
    mix, factors = large
    dense, factored = solved(mix), solved(mix, cov=factors)
    assert max(dense.gap, factored.gap) < 1e-8 and not mixes.breaches(mix, factored.weights)
    np.testing.assert_allclose(factored.weights, dense.weights, atol=1e-8)
    np.testing.assert_allclose(factored.limits.shadow_price, dense.limits.shadow_price, atol=1e-8)


@pytest.mark.slow
def test_a_factor_model_keeps_limits_that_count_and_does_as_well_as_its_matrix(large):
    mix, factors = large
    limits = [
        ("MinPosition", {"size": 0.02}),
        ("Names", {"low": 2, "high": 5, "groups": [asset % 5 for asset in range(140)]}),
        ("Concentration", {"above": 0.05, "total": 0.4}),
        ("MaxTrades", {"count": 12}),
        ("MinTrade", {"size": 0.01}),
        mix["constraints"][1],
    ]
    mix = mix | {"bounds": (0, 0.1), "holdings": 0.05 * (np.arange(140) < 20), "constraints": limits}
    results = solved(mix), solved(mix, cov=factors)
    for result in results:
        assert result.converged and not mixes.breaches(mix, result.weights)
        assert result.objective == pytest.approx(mixes.value(mix, result.weights), abs=1e-13)
        assert result.lower_bound <= min(each.objective for each in results)
    assert results[1].objective == pytest.approx(results[0].objective, rel=0.02)


@pytest.mark.parametrize(
    ("make", "method", "phi"), [(mixes.convex, "auto", [0.0]), (house, "auto", [0, 1e-3]), (house, "exact", [0, 1e-3])]
)
def test_each_cell_of_a_sweep_is_its_own_solve(make, method, phi):
    mix, axes = make(0, 5), {"kappa": [0.5, 20.0], "epsilon": [0.0, 0.1], "phi": phi}
    swept = jaxrsmv.sweep(**mixes.keywords(mix) | axes, method=method)
    for cell in np.ndindex(2, 2, len(phi)):
        alone = mix | {name: levels[place] for (name, levels), place in zip(axes.items(), cell, strict=True)}
        assert not mixes.breaches(alone, swept.weights[cell])
        assert swept.objective[cell] == pytest.approx(mixes.value(alone, swept.weights[cell]), abs=1e-13)
        assert swept.objective[cell] == pytest.approx(solved(alone, method=method).objective, abs=1e-10)
        assert swept.lower_bound[cell] <= swept.objective[cell]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("make", "method"), [(mixes.convex, "auto"), (house, "auto"), (house, "exact")])
def test_no_portfolio_has_a_higher_sharpe_ratio(make, method, seed, request):
    """A ratio r is the best if r times the volatility, less the net return, is nowhere below 0."""
    if (make, method, seed) == (house, "auto", 2):
        request.applymarker(pytest.mark.xfail(reason="the search ends at a local optimum, which exact gets past"))
    mix = make(seed, 5) | ({"benchmark": np.zeros(5)} if make is house else {})
    result = solved(mix, goal="sharpe", method=method)
    level = mix | {"kappa": 0.0, "epsilon": result.sharpe_ratio**2}
    assert result.converged and result.sharpe_ratio > 0 and not mixes.breaches(mix, result.weights)
    assert mixes.value(level, result.weights) == pytest.approx(0, abs=1e-13)
    assert mixes.optimum(level)[0] > -1e-8


def test_editing_a_mandate_compiles_nothing_after_its_first_row(monkeypatch):
    whole, convex, begin, asked = house(0), mixes.convex(0, 5), programs.begin, []

    def watched(name, *arguments, **keywords):
        asked.append((name, future := begin(name, *arguments, **keywords)))
        return future

    monkeypatch.setattr(programs, "begin", watched)
    mix = {key: whole[key] for key in ("mean", "cov", "kappa", "epsilon", "phi", "bounds")}
    mix |= {"constraints": [("Groups", {"membership": list("aabbb"), "high": 0.7})], "costs": []}
    solved(mix)
    known = set(asked)
    edits = [
        ("holdings", whole["holdings"]),
        ("benchmark", whole["benchmark"]),
        ("max_assets", 4),
        ("trade_cost", 1e-4),
    ]
    edits += [(key, [term]) for key in ("constraints", "costs") for term in whole[key]]
    edits += [("constraints", [("MaxTurnover", {"limit": 1.0})]), ("constraints", [convex["constraints"][3]])]
    edits.append(("constraints", [("MaxVolatility", {"limit": 0.05})]))
    for key, edit in edits:
        mix[key] = mix[key] + edit if isinstance(edit, list) else edit
        assert solved(mix).converged
        assert not [name for name, _ in set(asked) - known], (key, edit)
