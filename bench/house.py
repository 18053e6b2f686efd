"""Every kind of limit and cost at once, on a thousand stocks: the search's time, and the gap that is certified."""

from functools import partial
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, print_table, timed
from bench.speed import against, unit
from jaxrsmv import constraints, costs

NAMES, SECTORS, EXACT_SECONDS = 60, 11, 30


def house_rules(returns: np.ndarray) -> dict[str, Any]:
    """A rebalance of an active fund. The returns are real; the index, the sectors and the holdings are drawn."""
    rng, size, deviations = np.random.default_rng(0), returns.shape[1], returns.std(axis=0)
    index, sector = rng.lognormal(size=size) / deviations, rng.integers(0, SECTORS, size)
    index /= index.sum()
    market = returns @ index
    beta = (returns - returns.mean(axis=0)).T @ market / (len(market) * market.var())
    holdings = np.bincount(np.argsort(-index)[:NAMES], rng.dirichlet(np.full(NAMES, 6)), size)
    limits = [
        constraints.Names(low=3, high=9, groups=sector),
        constraints.MinPosition(0.004),
        constraints.Concentration(0.03, 0.2),
        constraints.MaxTrades(40),
        constraints.MinTrade(0.002),
        constraints.Trades(-0.03, 0.025),
        constraints.Active(-0.03, 0.04),
        constraints.Groups(sector, -0.02, 0.02, relative=True),
        constraints.Linear(beta, -0.03, 0.03, relative=True),
        constraints.Piecewise(lambda x: np.maximum(x - 0.02, 0), [0.02], high=0.08, name="above 2%"),
    ]
    charges = [
        costs.Trading(buy=5e-5, sell=3e-5),
        costs.Trading(buy=5e-5, sell=5e-5, beyond=0.01),
        costs.Shorting(1e-4),
        costs.Impact(0.02 * deviations),
        costs.Piecewise(lambda x: 1e-4 * np.maximum(x - 0.03, 0), [0.03], name="crowding"),
    ]
    model = {
        "mean": 0.3 * returns.mean(axis=0),
        "cov": jaxrsmv.factor_model(returns, 10),
        "kappa": 20,
        "epsilon": 0.001,
    }
    model |= {"phi": 1e-7, "bounds": (-0.01, 0.05), "max_assets": NAMES, "holdings": holdings, "benchmark": index}
    return model | {"constraints": limits, "costs": charges}


def report() -> None:
    c, solve = unit(), partial(jaxrsmv.solve, **house_rules(markets.returns("rut1000").to_numpy()))
    timing, found = timed(solve, 3), solve()
    proof = solve(method="exact", options=jaxrsmv.Options(time_limit=EXACT_SECONDS))
    header = ("assets held", "warm", "in C", "objective", f"after {EXACT_SECONDS} s of `exact`", "its certified gap")
    times = duration(timing.warm), against(c, timing.warm)
    row = timing.note, *times, f"{found.objective:.6g}", f"{proof.objective:.6g}", f"{proof.relative_gap:.2%}"
    print_table(header, [row])
