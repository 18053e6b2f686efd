"""Constraints through the host: labels, the table of limits, conflicts, sweeps and the paper's methods."""

import enumeration
import numpy as np
import pandas as pd
import pytest
from oracles import LARGE, random_market

import jaxrsmv
from bench.markets import factor_market
from jaxrsmv.constraints import Groups, Linear, MaxLeverage, MaxTurnover, MinPosition, MinReturn

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
NAMES = list("ABCDEF")
MEAN, COV = random_market(0)
SERIES = pd.Series(MEAN, NAMES)
SECTORS = dict(zip(NAMES, ["Energy", "Energy", "Tech", "Tech", "Food", "Food"], strict=True))
QUICK = jaxrsmv.Options(effort=0)


def solve(*limits, function=jaxrsmv.solve, **keywords):
    """Always with one structure, which compiles once."""
    loose = [Linear(np.zeros(6), high=1, name="idle"), MinPosition(0), MaxLeverage(np.inf)]
    defaults = {"bounds": (0, 1), "max_assets": 6, "holdings": np.zeros(6), "benchmark": np.zeros(6), "epsilon": 0.1}
    return function(SERIES, COV, constraints=[*loose, *limits], **defaults | keywords)


REFUSALS = [
    (Linear(np.ones(5), high=1), r"coefficients have shape \(5,\)"),
    (Linear({"Z": 1}, high=1), "has Z, which the market lacks"),
    (Linear({"B": np.nan}, high=1, name="beta"), "beta has a NaN or infinite coefficient for B"),
    (Linear(np.ones(6)), "no side"),
    (Linear(np.ones((2, 6)), low=[0, 0, 0]), "one for each of the 2 rows"),
    (Linear(np.ones(6), low=np.nan), "side that is NaN"),
    (Linear(np.ones(6), low=2, high=1), "no value lies between"),
    (Linear(np.ones((1001, 6)), high=9), "the limit is 1,000"),
    (Groups(SECTORS, high={"Teck": 0.5}), "'Teck', to which no asset belongs. The groups are 'Energy'"),
    (Groups({"Z": "Energy"}, high=0.5), "membership has Z, which the market lacks"),
    (Groups(["x", None, "x", "y", "y", "y"], high=0.9), "membership is missing for B"),
    (Groups(["x", "y"], high=0.9), "one group for each of the 6"),
    (Groups(SECTORS, high=[0.5, 0.5, 0.5]), "a mapping by group"),
    (MinPosition(-0.1), "MinPosition is negative"),
    (MinReturn([0.0, 0.01]), "only sweep takes a list"),
    (MaxTurnover(np.nan), "MaxTurnover is nan"),
    ("long only", "list of the classes"),
    (Groups(SECTORS, low={"Energy": 0.6, "Tech": 0.5}, high=0.9), "The floors of Energy and Tech sum to 1.1"),
    (MinReturn(1.0), r"cannot all hold: the budget of 1; the lower bounds; MinReturn\(1\)\. "),
    (MaxLeverage(0.9), r"cannot all hold: the budget of 1; MaxLeverage\(0.9\)\. "),
]


@pytest.mark.parametrize(("limit", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_bad_limits_are_refused_with_their_cause(limit, message):
    with pytest.raises(jaxrsmv.InputError, match=message):
        solve(limit)


def test_conflicts_with_the_cap_and_the_least_position_are_proven():
    with pytest.raises(
        jaxrsmv.InputError, match=r"Energy at least 0.1; Tech at least 0.1; Food at least 0.1; max_assets of 2"
    ):
        solve(Groups(SECTORS, low=0.1), max_assets=2)
    with pytest.raises(jaxrsmv.InputError, match=r"infeasible.*MinPosition"):
        solve(MinPosition(0.4), bounds=(0, 0.45))
    with pytest.raises(jaxrsmv.InputError, match="'sn-pdca' cannot take MinPosition"):
        jaxrsmv.solve(MEAN, COV, constraints=[MinPosition(0.1)], method="sn-pdca")


@pytest.mark.slow
def test_a_search_that_finds_nothing_does_not_say_infeasible():
    # Three rows need three names, but weights without bounds leave the proof nothing to hold on to.
    limits = Groups(SECTORS, low=0.1)
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="though one may exist"):
        result = solve(limits, max_assets=2, bounds=None)
    assert result.status == "not_found" and result.weights.isna().all()
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="infeasible"):
        assert solve(limits, max_assets=2, bounds=None, method="exact", options=QUICK).status == "infeasible"


def test_a_large_budget_is_not_infeasible_by_rounding():
    weights = jaxrsmv.solve(*random_market(0, 12), budget=100, bounds=(0, 100 / 12)).weights
    np.testing.assert_allclose(weights, 100 / 12)


def test_labels_are_aligned():
    beta, order = np.linspace(0.5, 1.5, 6), NAMES[::-1]
    by_position = solve(
        Groups(list(SECTORS.values()), high={"Tech": 0.1}), Linear(beta, 0.9, 0.9), trade_cost=beta / 1e3
    )
    by_label = solve(
        Groups(pd.Series(SECTORS)[order], high=pd.Series({"Tech": 0.1})),
        Linear(pd.DataFrame([beta], ["beta"], NAMES)[order], {"beta": 0.9}, 0.9),
        trade_cost=pd.Series(beta / 1e3, NAMES)[order],
    )
    pd.testing.assert_series_equal(by_label.weights, by_position.weights)
    assert by_label.limits.loc["beta", "value"] == pytest.approx(0.9, abs=1e-14)


def test_shadow_prices_are_the_derivatives_of_the_objective():
    def result(budget=1.0, Food=0.3, min_return=0.016, max_leverage=1.3, max_turnover=1.25, min_position=0.1137):
        limits = Groups(SECTORS, low={"Food": Food}), MinReturn(min_return), MaxLeverage(max_leverage)
        more = MaxTurnover(max_turnover), MinPosition(min_position)
        return solve(
            *limits,
            *more,
            budget=budget,
            bounds=(-0.4, 1),
            holdings=np.full(6, 0.16),
            phi=1e-4,
            **setting,
        )

    priced = set()
    for setting in ({"epsilon": 0.0}, {"epsilon": 4.0}, {"epsilon": 0.3, "trade_cost": 2e-3}):  # noqa: B007
        for changes in (
            {},
            {"max_turnover": 0.7, "min_return": 0.0},
            {"max_leverage": 1.21, "Food": 0.6, "min_return": 0.0},
        ):
            table = (found := result(**changes)).limits.drop(["idle", "max_assets"])
            for name, row in table.iterrows():
                level = row.low if np.isfinite(row.low) else row.high
                assert row.binds == (abs(row.value - level) < 1e-12) and (row.binds or row.shadow_price == 0)
                if row.binds and name not in priced:
                    # Where two limits meet in one point the objective has a kink, and the price is within it.
                    slopes = [
                        (result(**changes | {name: level + h}).objective - found.objective) / h for h in (-1e-7, 1e-7)
                    ]
                    assert min(slopes) - 1e-6 < row.shadow_price < max(slopes) + 1e-6, name
                    priced |= {name} if np.ptp(slopes) < 1e-6 < abs(row.shadow_price) / 100 else set()
    assert priced >= {"budget", "max_leverage", "max_turnover"} and len(priced) >= 4


def test_least_returns_are_the_last_axis_and_only_the_cells_at_fault_fail():
    levels = [0.0, np.quantile(MEAN, 0.99), 1.0]
    with pytest.warns(jaxrsmv.ConvergenceWarning, match=r"2 of 6 cells ended as infeasible.*MinReturn\(1\)"):
        grid = solve(MinReturn(levels), function=jaxrsmv.sweep, max_assets=[2, 3], epsilon=4)
    assert list(grid.axes) == ["max_assets", "min_return"] and (grid.status[:, 2] == "infeasible").all()
    for row, cap in enumerate((2, 3)):
        alone = [solve(MinReturn(level), max_assets=cap, epsilon=4).objective for level in levels[:2]]
        assert grid.objective[row, :2] == pytest.approx(alone, abs=1e-13)
    assert grid.limits.loc[(1, "min_return"), "binds"] and not grid.limits.loc[(0, "min_return"), "binds"]


def test_each_scenario_has_its_own_least_return():
    means, level = np.array([MEAN, MEAN[::-1]]), np.quantile(MEAN, 0.9)
    grid = jaxrsmv.sweep(means, COV, bounds=(0, 1), constraints=[MinReturn(level)])
    assert np.sum(grid.weights * means, axis=1) == pytest.approx(level, abs=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["l1mv", "ac-sn-pdca"])
def test_the_papers_methods_take_the_convex_limits(method):
    """Their own loop must reach the optimum of L1MV too, before the weights are solved exactly."""
    reached = []
    for seed in range(30):
        spec = enumeration.problem(seed, "mandate", kinds=("ordinary",))
        spec = {key: value for key, value in spec.items() if key not in ("least", "max_assets")}
        l1 = spec | {"trade_cost": spec["trade_cost"] + spec["phi"] / 0.2, "phi": 0}
        best, x = enumeration.convex(l1, *spec["bounds"])
        if x is None or spec["kappa"] == 0:
            continue
        result = jaxrsmv.solve(**enumeration.keywords(spec), method=method, t=0.2)
        assert result.converged and enumeration.breach(result.weights, spec) < 1e-12
        if method == "l1mv":
            assert enumeration.terms(result.weights, l1).sum() == pytest.approx(best, abs=1e-9)
            reached.append(abs(result.history[-1] + spec["mean"] @ spec["benchmark"] - best) < 1e-6)
        else:
            reached.append(result.objective >= enumeration.optimum(spec)[0] - 1e-9)
    assert len(reached) > 12 and all(reached)


@pytest.mark.slow
def test_a_large_convex_mandate_matches_clarabel(rows=60):
    """With factor risk, and with more rows than a pool has room for."""
    rng, (mean, risk) = np.random.default_rng(rows), factor_market(LARGE, 4)
    members = (rng.integers(rows // 2, size=(2, 1, LARGE)) == np.arange(rows // 2)[None, :, None]).reshape(rows, LARGE)
    spec = {"mean": mean, "kappa": 5.0, "epsilon": 1e-3, "phi": 0.0, "bounds": (-0.03, 0.06), "leverage": 1.5}
    spec |= {"holdings": rng.dirichlet(np.ones(LARGE)) * 1.0, "turnover": 1.1, "trade_cost": 2e-5}
    spec |= {"rows": (members * 1.0, members.mean(axis=1) * 0.7, members.mean(axis=1) * 1.2)}
    dense = spec | {"cov": risk.loadings @ risk.loadings.T + np.diag(risk.specific_variance)}
    best, _ = enumeration.convex(dense, np.full(LARGE, -0.03), np.full(LARGE, 0.06))
    result = jaxrsmv.solve(**enumeration.keywords(spec), cov=risk)
    assert result.objective == pytest.approx(best, abs=1e-11) and result.gap == 0
    assert enumeration.breach(result.weights, dense) < 1e-12 and result.limits.binds.sum() > rows / 3
