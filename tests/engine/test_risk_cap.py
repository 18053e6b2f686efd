"""`MaxVolatility` against enumeration, closed forms and finite differences."""

import re
import warnings

import enumeration
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from oracles import LARGE, random_market

import jaxrsmv
from bench.markets import factor_market
from jaxrsmv import InputError, functional, plots
from jaxrsmv.constraints import MaxVolatility

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore::jaxrsmv.LeverageWarning")
slow = pytest.mark.slow


def safest(case):
    weights = jaxrsmv.solve(
        0 * case.mean, case.cov, epsilon=0, **case.model() | {"phi": 0, "trade_cost": 1e-300}
    ).weights
    return case.volatility(weights)


def under(case, cap, **model):
    return jaxrsmv.solve(case.mean, case.cov, **{"kappa": 0, "epsilon": 0} | case.model(MaxVolatility(cap)) | model)


def test_it_is_the_best_of_every_support_and_exact_proves_that(cases):
    for case, (kappa, epsilon) in zip(cases, [(0, 0), (0.2, 1e-3)], strict=True):
        cap = 1.15 * safest(case)
        value = case.optimum(case.mean, kappa, epsilon, cap)[0]
        assert value > case.optimum(case.mean, kappa, epsilon)[0] + 1e-5
        for method, status in {"auto": "converged", "exact": "optimal"}.items():
            result = under(case, cap, kappa=kappa, epsilon=epsilon, method=method)
            assert result.status == status and result.objective == pytest.approx(value, abs=1e-9)
            assert case.volatility(result.weights) <= cap * (1 + 1e-12) and result.lower_bound <= value + 1e-9


@slow
@pytest.mark.parametrize("family", ["mandate", "plain", "boxed", "omega"])
def test_nothing_false_is_reported_on_degenerate_markets(family):
    faults, binding = {}, 0
    for seed in range(enumeration.CASES):
        try:
            best = enumeration.optimum(spec := enumeration.capped(seed, family))
        except ArithmeticError:
            continue
        for method in ("auto", "exact"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    outcome = jaxrsmv.solve(**enumeration.keywords(spec), method=method)
                    binding += outcome.limits.binds["max_volatility"]
                except InputError as error:
                    outcome = str(error)
            if fault := enumeration.judge(spec, outcome, best, exact=method == "exact"):
                faults[seed, method] = fault
    assert not [fault for fault in faults.values() if fault.startswith("false")], faults
    assert len(faults) <= 0.15 * enumeration.CASES < binding / 2, faults


@pytest.mark.filterwarnings("ignore:The cap of .* looks annual")
def test_the_shadow_price_is_the_slope_of_the_frontier(case):
    cap, step = 1.1 * safest(case), 1e-7
    row = under(case, cap).limits.loc["max_volatility"]
    slope = (under(case, cap + step).objective - under(case, cap - step).objective) / (2 * step)
    assert row.binds and row.high == cap and row.shadow_price == pytest.approx(slope, rel=1e-6)
    loose = under(case, 100 * cap).limits.loc["max_volatility"]
    assert not loose.binds and loose.shadow_price == 0


def test_a_cap_that_cannot_be_met_is_refused_with_the_least_volatility(case):
    least = safest(case)
    with pytest.raises(InputError, match=r"is infeasible.*tracking error found.*proven to be the least") as refusal:
        under(case, 0.999 * least, method="exact")
    told = float(re.search(r"limits is (\S+) a period", str(refusal.value))[1])
    assert told == pytest.approx(least, rel=2e-5)
    for cap in (told, least):
        assert under(case, cap).converged
    with pytest.raises(InputError, match="It is not proven"):
        under(case, 0.999 * least)
    with pytest.raises(InputError, match="it is proven that none is below"):
        under(case, 0.1 * least)


@pytest.mark.filterwarnings("ignore:The cap of .* looks annual")
def test_a_list_of_caps_is_the_last_axis_and_draws_a_frontier(case, tmp_path):
    caps = safest(case) * np.array([0.1, 1.05, 1.2, 1.4, 9])
    model = {"kappa": 0, "epsilon": [0, 1e-3]} | case.model(MaxVolatility(caps))
    with pytest.warns(jaxrsmv.ConvergenceWarning, match=r"2 of 10 cells ended as infeasible.*least tracking error"):
        grid = jaxrsmv.sweep(case.mean, case.cov, **model)
    assert list(grid.axes) == ["epsilon", "max_volatility"] and grid.converged[:, 1:].all()
    assert grid.objective[0, 1:] == pytest.approx([under(case, cap).objective for cap in caps[1:]], abs=1e-12)
    assert (grid.volatility[:, 1:] <= caps[None, 1:] * (1 + 1e-12)).all()
    assert "max_volatility from" in plots.frontier(grid).axes[0].get_title()
    for suffix in ("csv", "json", "npz"):
        grid.save(tmp_path / f"grid.{suffix}")
        loaded = jaxrsmv.load(tmp_path / f"grid.{suffix}")
        np.testing.assert_array_equal(loaded.axes["max_volatility"], caps)
        np.testing.assert_array_equal(loaded.sharpe_ratio, grid.sharpe_ratio)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": MaxVolatility(0)}, "above 0"),
        ({"constraints": MaxVolatility(np.nan)}, "above 0"),
        ({"constraints": MaxVolatility([0.1, 0.2])}, "only sweep takes a list"),
        ({"constraints": MaxVolatility(0.1), "method": "l1mv"}, "cannot take MaxVolatility"),
    ],
)
def test_bad_caps_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        jaxrsmv.solve(*random_market(0), **keywords)


@slow
def test_a_factor_model_gives_the_proven_portfolio_of_its_matrix():
    mean, risk = factor_market(LARGE, 4)
    model = {
        "kappa": 0,
        "epsilon": 0,
        "phi": 0,
        "bounds": (0, 0.3),
        "max_assets": 8,
        "constraints": MaxVolatility(0.011),
    }
    dense = jaxrsmv.solve(mean, risk.loadings @ risk.loadings.T + np.diag(risk.specific_variance), **model)
    proven = jaxrsmv.solve(mean, risk, **model, method="exact")
    assert proven.status == "optimal" and proven.limits.binds["max_volatility"]
    assert dense.objective == pytest.approx(proven.objective, rel=1e-9)


@pytest.mark.parametrize("general", [False, pytest.param(True, marks=slow)])
def test_derivatives_match_differences_and_a_bad_lane_spoils_no_other(general):
    mean, cov = random_market(1)
    limit = 0.024 if general else 0.03
    inputs = {"mean": mean, "cov": cov, "kappa": 0.1, "epsilon": 1e-3, "constraints": MaxVolatility(limit)}
    inputs |= {"omega": np.diag(cov), "benchmark": np.full(6, 0.05)} if general else {}
    flat, unravel = ravel_pytree(jax.tree.map(jnp.float64, inputs))
    cap = np.flatnonzero(flat == limit).item()

    def outputs(flat):
        solution = functional.solve(**unravel(flat), phi=0, bounds=(0, 0.7))
        values = jnp.append(solution.weights, solution.objective)
        return values, (values, solution.status, solution.volatility)

    step = 1e-6 * flat * np.random.default_rng(0).normal(size=flat.shape)
    lanes = jnp.stack(
        [flat, flat + step, flat - step, flat.at[cap].set(1e-4), flat.at[cap].set(-1), flat.at[cap].set(9)]
    )
    jacobians, (values, statuses, risks) = jax.jit(jax.vmap(jax.jacrev(outputs, has_aux=True)))(lanes)
    kinds = functional.Status
    assert statuses.tolist() == [0, 0, 0, kinds.INFEASIBLE, kinds.INVALID_INPUT, 0] and np.isfinite(jacobians).all()
    assert risks[0] == pytest.approx(limit, rel=1e-13)
    assert jacobians[0, -1, cap] < 0 and not jacobians[-1, :, cap].any()
    np.testing.assert_allclose(jacobians[0] @ step, (values[1] - values[2]) / 2, rtol=1e-5, atol=1e-15)


@slow
@pytest.mark.parametrize("size", [6, 170])
def test_second_derivatives_survive_a_scan(size):
    mean, cov = random_market(0, size)
    limit = 0.9 * jaxrsmv.solve(mean, cov, kappa=2, epsilon=0.01, phi=0, bounds=(0, 0.4)).volatility

    def one(numbers):
        model = {"kappa": 2, "epsilon": 0.01, "phi": 0, "bounds": tuple(numbers[:2])}
        found = functional.solve(numbers[2] * mean, numbers[3] * cov, **model, constraints=MaxVolatility(numbers[4]))
        return found.objective + found.volatility + found.weights @ found.weights / 100

    def both(numbers):
        slope = jax.grad(lambda numbers: jax.lax.map(one, numbers[None]).sum())(numbers)
        return slope, slope

    both, at = jax.jit(jax.jacrev(both, has_aux=True)), jnp.array([0, 0.4, 1, 1, limit])
    hessian, slope = both(at)
    differences = [(both(at + step)[1] - both(at - step)[1]) / 2e-8 for step in 1e-8 * np.eye(5)]
    assert slope[4] != 0 and hessian[4, 4] != 0
    np.testing.assert_allclose(hessian, differences, rtol=1e-4, atol=1e-6)
