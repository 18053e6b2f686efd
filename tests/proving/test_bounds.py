"""Each bound on its own, at points that no solver chose. Weak duality must hold at all of them."""

import enumeration
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import LARGE, brute_force, random_market, support_values

import jaxrsmv
from bench.markets import factor_market
from jaxrsmv import functional
from jaxrsmv.bounds import certificate, nodes, split
from jaxrsmv.bounds.chords import implied
from jaxrsmv.engine.finish import with_bound
from jaxrsmv.functional.inputs import build_problem
from jaxrsmv.model.frontier import Aversion, Frontier, proven_value
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.terms.keywords import terms_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


@jax.jit
def traced_problem(keywords):
    """Under a trace the table has one shape, whatever the numbers are."""
    limits = {name: keywords.pop(name) for name in ("bounds", "max_assets", "trade_cost", "constraints")}
    return build_problem(**keywords, terms=terms_of(**limits))[0]


def test_the_certificate_holds_for_any_weights_direction_and_prices():
    @jax.jit
    def bounds(problem, xs, directions, prices):
        def one(x, direction, price):
            plane = certificate.tangent(
                problem, x, problem.risk.product(problem.active(x)), direction, problem.error_risk.product(direction)
            )
            return certificate.least_value(
                problem.table, plane, x, price, problem.table.segments.allowed, jnp.array(1e-14)
            )

        return jax.vmap(one)(xs, directions, prices)

    rng, gaps = np.random.default_rng(0), []
    for seed in range(40):
        spec = enumeration.problem(seed, "mandate omega") | {"phi": 0.0, "max_assets": enumeration.SIZE}
        value, x = enumeration.optimum(spec)
        if x is not None:
            sizes = 10 ** rng.uniform(-3, 0.5, (300, 1))
            active, volatility = (
                x - spec["benchmark"],
                np.linalg.norm(enumeration.root(spec["omega"]) @ (x - spec["benchmark"])),
            )
            directions = (
                rng.uniform(0.5, 2, (300, 1)) * (active + sizes * rng.normal(size=(300, 5))) / max(volatility, 1e-3)
            )
            prices = enumeration.unit_of(spec) * rng.normal(size=(300, 7)) * np.c_[np.ones(300), np.tile(sizes, 6)] / 3
            found = bounds(
                traced_problem(enumeration.keywords(spec)), x + sizes * rng.normal(size=(300, 5)), directions, prices
            )
            gaps.append((value - found.max()) / enumeration.unit_of(spec))
    assert min(gaps) > -1e-7 and np.median(gaps) < 0.2


def test_the_frontiers_bound_holds_at_any_risk_tolerance_and_is_exact_at_the_best():
    rng, appetites = np.random.default_rng(0), np.geomspace(1e-4, 1e4, 100_001)
    for _ in range(30):
        frontier = Frontier(*jnp.array([rng.uniform(1e-4, 1e-2), 0.01, rng.uniform(0, 0.3)]))
        prices = Aversion(*jnp.array([rng.choice([0.0, 0.1, 5]), rng.uniform(0.6, 1)]))
        least, bounds = frontier.value_at(prices, appetites).min(), proven_value(frontier, prices, appetites)
        assert least - 1e-8 < bounds.max() <= least + 1e-15


def test_dropping_an_asset_costs_what_its_node_says():
    relax, drop = jax.jit(nodes.relax), ~np.eye(6, dtype=bool)
    for seed, (kappa, epsilon) in enumerate([(1, 1), (5, 0), (0, 4), (0.1, 0.05)]):
        mean, cov = random_market(seed)
        found = relax(build_problem(mean, cov, kappa=kappa, epsilon=epsilon, phi=1e-3)[0], np.ones(6, bool))
        true = support_values(mean, cov, drop, kappa, epsilon)
        assert np.all(found.without <= true + 1e-13) and np.allclose(found.without, true, rtol=1e-2)
    assert relax(build_problem(mean, cov, kappa=0, epsilon=1e-4, phi=1e-3)[0], np.ones(6, bool)).value == -np.inf


@pytest.mark.parametrize("kind", enumeration.MARKETS)
def test_a_split_adds_up_to_the_matrix(kind):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        cov = enumeration.market(rng, kind)[1]
        loadings, diagonal, *_ = jax.jit(split.split)(DenseRisk(cov), rng.random(5), np.zeros(5), 0.0)
        error = np.abs(loadings @ loadings.T + np.diag(diagonal) - cov)
        assert np.all(error <= 1e-13 * np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))) and diagonal.min() >= 0
        assert (diagonal > 0.01 * cov.diagonal()).any() == (kind != "singular")


def test_a_bound_above_the_objective_is_a_failure_and_only_rounding_closes_a_gap():
    fields = dict.fromkeys(functional.Solution._fields) | {"objective": np.ones(3), "status": np.zeros(3, int)}
    solution = functional.Solution(**fields | {"converged": np.ones(3, bool)})
    judged = with_bound(solution, 1 + np.array([1e-9, 1e-13, -1e-9]), 1e-12, np)
    assert judged.status.tolist() == [functional.Status.INACCURATE, 0, 0] and judged.converged.tolist() == [0, 1, 1]
    assert judged.lower_bound.tolist() == [-np.inf, 1, 1 - 1e-9] and judged.gap[1] == 0 < judged.gap[2]


def test_bounds_pass_between_cells_only_where_they_hold():
    mean, cov = random_market(0)
    axes = {"kappa": [4.0, 0.5, 1], "epsilon": [0.01, 0.3, 4], "phi": [1e-4, 2e-3, 1e-2]}
    true = np.array(
        [brute_force(mean, cov, k, e, p) for k in axes["kappa"] for e in axes["epsilon"] for p in axes["phi"]]
    )
    corners = np.ix_([0, 1], [0, 2], [0, 2])
    known = np.full((3, 3, 3), -np.inf)
    known[corners] = true.reshape(3, 3, 3)[corners]
    bounds = implied({name: np.array(values) for name, values in axes.items()}, known.ravel())
    assert np.all(bounds <= true + 1e-12) and np.median((true - bounds) / np.abs(true)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"bounds": (0, 0.1)}])
def test_a_large_factor_model_is_proven_or_stopped_at_the_gap_asked_for(limits):
    market, keywords = factor_market(LARGE, 4), {"epsilon": 1, "phi": 1e-4, "method": "exact"} | limits
    proven = jaxrsmv.solve(*market, **keywords)
    rough = jaxrsmv.solve(*market, **keywords, options=jaxrsmv.Options(gap=0.2))
    assert (proven.status, proven.gap) == ("optimal", 0)
    assert rough.status == "gap_reached" and rough.converged and 0 < rough.relative_gap <= 0.2
    assert rough.lower_bound < proven.objective <= rough.objective


def test_the_pure_layer_has_the_root_bound():
    mean, cov = factor_market(10, 2)
    best = brute_force(mean, cov.loadings @ cov.loadings.T + np.diag(cov.specific_variance), 1, 1, 1e-3)
    solution = functional.solve(mean, cov, method="l1mv", options=jaxrsmv.Options(gap=0))
    assert 0.97 * best < solution.lower_bound <= best + 1e-12
