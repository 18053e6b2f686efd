"""The pure layer: its statuses, its precision, and its lowering for a GPU."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import LARGE, random_market

import jaxrsmv
from bench import markets
from jaxrsmv import functional
from jaxrsmv.compiling.padding import padded_assets
from jaxrsmv.functional import Status
from jaxrsmv.runtime import runner
from jaxrsmv.runtime.batch import Column

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


@pytest.mark.slow
def test_it_agrees_with_the_host_reports_failure_as_data_and_traces_once():
    mean, cov = random_market(4, LARGE)
    chex.clear_trace_counter()
    solve = jax.jit(chex.assert_max_traces(lambda *args, **keywords: functional.solve(*args, **keywords), 1))
    for epsilon, phi in [(4.0, 1e-3), (6.0, 2e-3), (9.0, 1e-4)]:
        host = jaxrsmv.solve(mean, cov, epsilon=epsilon, phi=phi)
        np.testing.assert_allclose(solve(mean, cov, epsilon=epsilon, phi=phi).weights, host.weights, atol=1e-10)
    full = solve(mean, cov, epsilon=0.05, phi=1e-5)
    assert full.status == Status.CAPACITY_FULL and not full.converged and full.weights.sum() == pytest.approx(1)
    for bad in (solve(mean, cov, epsilon=-1.0, phi=1e-3), solve(mean, -cov, epsilon=1.0, phi=1e-3)):
        assert bad.status == Status.INVALID_INPUT and np.isnan(bad.weights).all()


def test_shapes_and_the_exact_method_are_refused_while_tracing():
    mean, cov = random_market(0)
    with pytest.raises(jaxrsmv.InputError, match="phi has shape"):
        functional.solve(mean, cov, phi=np.ones(3))
    with pytest.raises(jaxrsmv.InputError, match=r"Use jaxrsmv\.solve"):
        functional.solve(mean, cov, method="exact")


def test_a_fraction_of_a_name_is_refused_or_if_it_is_traced_is_invalid_input():
    mean, cov = random_market(0)
    for cap in (2.9, np.float32(2.9), jnp.array(2.9), np.nan):
        with pytest.raises(jaxrsmv.InputError, match="whole number"):
            functional.solve(mean, cov, max_assets=cap)
    capped = jax.jit(lambda cap: functional.solve(mean, cov, epsilon=9.0, phi=0, max_assets=cap))
    for cap in (2.9, 100.5, np.nan):
        assert capped(cap).status == Status.INVALID_INPUT and np.isnan(capped(cap).weights).all()
    assert capped(2.0).converged and capped(2.0).cardinality == 2
    assert capped(np.inf).cardinality == capped(2.0**32 + 1).cardinality == capped(6.0).cardinality > 2


def assert_float32_is_close_or_flagged(market):
    converged = 0
    for kappa, epsilon, phi in [(1, 1, 1e-3), (1, 0.1, 1e-3), (1, 10, 1e-3), (5, 0, 1e-4), (10, 1, 1e-5), (1, 1, 0)]:
        single = functional.solve(*map(jnp.float32, market), kappa=kappa, epsilon=epsilon, phi=phi)
        assert single.weights.dtype == single.objective.dtype == jnp.float32
        if single.converged:
            converged += 1
            expected = jaxrsmv.solve(*market, kappa=kappa, epsilon=epsilon, phi=phi).objective
            assert float(single.objective) == pytest.approx(expected, rel=1e-3)
    return converged


@pytest.mark.slow
def test_float32_is_close_or_flagged():
    assert all(assert_float32_is_close_or_flagged(random_market(seed, 30)) >= 4 for seed in range(3))
    assert_float32_is_close_or_flagged(random_market(0, 30, periods=31))


@pytest.mark.slow
def test_float32_does_not_vouch_for_a_large_portfolio_in_a_large_market():
    market = [jnp.float32(part) for part in random_market(4, LARGE)]
    few, many = (functional.solve(*market, epsilon=9.0, phi=phi) for phi in (1e-2, 1e-4))
    assert few.converged and many.status == Status.INACCURATE and many.weights.sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_float32_is_close_or_flagged_on_real_markets(data_dir):
    assert all(assert_float32_is_close_or_flagged(markets.market(name, data_dir)) >= 4 for name in ("ff30", "rut30"))


def assert_lowers_for_cuda(function, *arguments):
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in module and "lapack" not in module
    return module


def test_the_solve_and_its_gradient_lower_for_cuda():
    def loss(mean, cov):
        return jnp.sum(functional.solve(mean, cov, bounds=(0, 0.2), max_assets=10).weights ** 2)

    assert "stablehlo.while" in assert_lowers_for_cuda(jax.value_and_grad(loss, (0, 1)), *random_market(0, LARGE))


@pytest.mark.slow
def test_the_sweep_kernels_lower_for_cuda_and_their_lanes_share_the_covariance(monkeypatch):
    run, lowered, copies = runner.Runner.map, set(), []

    def lower_then_run(self, function, arguments, count, cell_bytes, **static):
        narrow = static.get("capacity", LARGE) < LARGE
        if function.__name__ not in lowered:
            lowered.add(function.__name__)
            # As an accelerator would get it: four cells in lockstep.
            varies = tuple(isinstance(leaf, Column) for leaf in arguments.leaves)
            varying = [
                leaf.values[np.resize(leaf.index, (1, 4))] for leaf in arguments.leaves if isinstance(leaf, Column)
            ]
            shared = [leaf for leaf in arguments.leaves if not isinstance(leaf, Column)]
            wide = jax.jit(runner.kernel(function, static, (arguments.tree, varies), 4 if varying else 1, None))
            assert_lowers_for_cuda(wide, varying, shared, 1)
            if narrow:
                size = padded_assets(LARGE, True)
                copies.append(f"f64[4,{size},{size}]" in str(jax.make_jaxpr(wide)(varying, shared, 1)))
        return run(self, function, arguments, count, cell_bytes, **static)

    monkeypatch.setattr(runner.Runner, "map", lower_then_run)
    monkeypatch.setattr(runner, "cores", lambda: 1)
    jaxrsmv.sweep(*random_market(4, LARGE), epsilon=[4, 8.9, 8.93, 8.96, 9], phi=[1e-3, 2.9e-3, 8.5e-3, 9e-3, 1e-2])
    assert lowered == {"survey", "first_stage", "_path", "search_stage", "own_stage", "_terms", "finish"}
    assert copies and not any(copies)


def test_float32_products_keep_full_precision_in_a_gradient_taken_outside_jit():
    def loss(mean, loadings):
        risk = jaxrsmv.FactorCovariance(loadings, np.ones(9, "f"), np.eye(2, dtype="f"))
        return (functional.solve(mean, risk, method="l1mv").weights ** 2).sum()

    gradient = jax.jit(jax.grad(jax.jit(loss), (0, 1)))
    module = jax.export.export(gradient, platforms=["cuda"])(np.zeros(9, "f"), np.ones((9, 2), "f")).mlir_module()
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_no_lapack_call_is_batched():
    """On a CPU a batched one can deadlock."""

    def everything(mean, cov):
        theory, risk = jaxrsmv.theory, jaxrsmv.FactorCovariance(cov, mean**2, cov)
        closed = theory.robust(mean, cov, 1.0, 1.0)[0] + theory.l2_distance_bound(mean, cov, 1.0, 1.0)
        return closed + jaxrsmv.pdca.safe_t(mean, cov) + functional.solve(mean, risk, method="l1mv").objective

    stacks = (np.stack([part] * 3) for part in random_market(0))
    module = jax.jit(jax.vmap(jax.grad(everything, (0, 1)))).lower(*stacks).as_text()
    calls = [line for line in module.splitlines() if "custom_call @lapack" in line]
    assert calls and not [line for line in calls if "(tensor<3x" in line]
