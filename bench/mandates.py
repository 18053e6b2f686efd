"""Seven mandates: beside mixed-integer solvers on a market that they can take, and against C on a thousand stocks."""

import time
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets, peers
from bench.measure import duration, entry, print_table, timed
from bench.speed import against, unit

PEER_SECONDS = 10


def mandates(mean: np.ndarray, cov: np.ndarray) -> dict[str, dict[str, Any]]:
    """Costs and aversions follow the market's volatility, so that the limits bind on daily and on monthly data."""
    size, volatility = len(mean), np.median(np.sqrt(cov.diagonal()))
    sharpe, index = np.max(mean / np.sqrt(cov.diagonal())), np.full(size, 1 / size)
    sectors, beta = np.eye(6)[:, np.arange(size) % 6], cov @ index / (index @ cov @ index)
    book = np.pad(np.full(12, 1 / 12), (0, size - 12))
    common = {"mean": mean, "cov": cov, "kappa": 0.3 / volatility, "epsilon": sharpe**2 / 4, "phi": 0.002 * volatility}
    neutral = {"budget": 0.0, "epsilon": sharpe**2 / 64, "phi": 0.001 * volatility, "rows": (beta[None], 0.0, 0.0)}
    tracking = {"mean": 0 * mean, "kappa": 1 / volatility, "epsilon": 0.0, "phi": 0.0, "benchmark": index}
    tracking["rows"] = np.array([beta, sectors[0]]), np.array([0.98, 0.1]), np.array([1.02, 0.25])
    trading = {"holdings": book, "trade_cost": 0.01 * volatility, "turnover": 1.2, "leverage": 1.2}
    own = {
        "sectors": {"bounds": (0, 0.15), "rows": (sectors, 0.1, 0.22)},
        "buy-in": {"bounds": (0, 0.25), "phi": 0.0, "max_assets": 8, "least": 0.07, "level": np.quantile(mean, 0.85)},
        "130/30": {"bounds": (-0.1, 0.25), "leverage": 1.6},
        "rebalance": {"bounds": (0, 0.2), "holdings": book, "trade_cost": 0.03 * volatility, "turnover": 0.5},
        "neutral": neutral | {"bounds": (-0.2, 0.2), "leverage": 1.0, "least": 0.05},
        "tracking": tracking | {"bounds": (0, 0.4), "max_assets": 5},
        "everything": trading | {"bounds": (-0.08, 0.2), "rows": (sectors, 0.05, 0.3), "least": 0.04, "max_assets": 11},
    }
    return {name: common | spec for name, spec in own.items()}


def peer_entry(solver: str, spec: dict[str, Any], seconds: float) -> str:
    best = peers.best_formulation(solver, spec, seconds)
    return "not run" if best is None else f"{entry(*best[0][1:])} ({best[1]})"


def _skfolio(spec: dict[str, Any], returns: np.ndarray) -> str:
    """It has no fixed cost for each asset, so only a mandate with none can be stated."""
    if spec["phi"] or "benchmark" in spec or find_spec("skfolio") is None:
        return "cannot state it"
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    model = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_aversion=spec["kappa"],
        max_weights=spec["bounds"][1],
        cardinality=spec["max_assets"],
        threshold_long=spec["least"],
        min_return=spec["level"],
        add_objective=lambda x: -np.sqrt(spec["epsilon"]) * peers.cp.norm(np.linalg.cholesky(spec["cov"]).T @ x),
        solver="SCIP",
    )
    started = time.perf_counter()
    weights = np.ravel(model.fit(returns).weights_)
    return entry(peers.price(weights, spec), time.perf_counter() - started, True)


def _beside_peers(name: str, spec: dict[str, Any], returns: np.ndarray) -> tuple[str, ...]:
    solve = partial(jaxrsmv.solve, **markets.spec_keywords(spec))
    ours = entry(solve().objective, timed(solve, 3).warm, False)
    return (
        name,
        ours,
        *(peer_entry(solver, spec, PEER_SECONDS) for solver in ("SCIP", "CPLEX")),
        _skfolio(spec, returns),
    )


def _at_size(name: str, spec: dict[str, Any], c: float) -> tuple[str, ...]:
    timing = timed(partial(jaxrsmv.solve, **markets.spec_keywords(spec)), 3)
    return name, timing.note, duration(timing.warm), against(c, timing.warm)


def report() -> None:
    c, returns = unit(), markets.returns("ff30").to_numpy()
    rows = (_beside_peers(*each, returns) for each in mandates(*markets.market("ff30")).items())
    print_table(("mandate on ff30", "`auto`, warm", "SCIP", "CPLEX", "skfolio with SCIP"), rows)
    mean, risk = markets.factor_market(2000, 50)
    model = {
        "mean": mean,
        "cov": risk,
        "kappa": 5,
        "epsilon": 0.01,
        "phi": 2e-6,
        "bounds": (0, 0.05),
        "trade_cost": 2e-4,
    }
    model |= {
        "holdings": np.pad(np.full(50, 0.02), (0, 1950)),
        "rows": (np.eye(30)[:, np.arange(2000) % 30], 0.02, 0.05),
    }
    large = mandates(*markets.market("rut1074")) | {"2,000 assets, 50 factors, 30 groups, costs": model}
    print_table(("mandate on rut1074", "assets held", "warm", "in C"), (_at_size(*each, c) for each in large.items()))
