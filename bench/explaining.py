"""`explain` under a full mandate: its time, and how its regrets and hurdles hold up against long searches."""

from functools import partial
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, in_turn, print_table
from bench.speed import against, unit
from jaxrsmv import constraints

NAMES, SECTORS, CHECKED = 45, 11, 5


def full_mandate(returns: np.ndarray) -> dict[str, Any]:
    """An active fund's rebalance. The returns are real; the index, the sectors and the holdings are drawn."""
    rng, size = np.random.default_rng(0), returns.shape[1]
    index, sector = rng.lognormal(size=size) / returns.std(axis=0), rng.integers(0, SECTORS, size)
    index /= index.sum()
    limits = [
        constraints.Groups(sector, -0.03, 0.03, relative=True),
        constraints.MinPosition(0.005),
        constraints.MaxTurnover(0.5),
        constraints.Concentration(0.04, 0.3),
    ]
    return {
        "mean": 0.3 * returns.mean(axis=0),
        "cov": np.cov(returns, rowvar=False),
        "kappa": 20,
        "epsilon": 0.001,
        "phi": 1e-7,
        "bounds": (0, 0.06),
        "max_assets": NAMES,
        "holdings": np.bincount(np.argsort(-index)[:NAMES], rng.dirichlet(np.full(NAMES, 6)), size),
        "benchmark": index,
        "trade_cost": 5e-5,
        "constraints": limits,
    }


def _against_long_searches(model: dict[str, Any], why: jaxrsmv.Explanation) -> tuple[str, str]:
    """For a few assets: by how much the regret is too high, and whether the asset is held 5% below its hurdle."""
    solve, size = partial(jaxrsmv.solve, options=jaxrsmv.Options(effort=8)), len(why.assets)
    excess, early = [], 0
    for asset, regret in why.assets["regret"].dropna().sample(CHECKED, random_state=0).items():
        high = np.where(np.arange(size) == asset, 0, model["bounds"][1])
        excess.append(why.result.objective + regret - solve(**model | {"bounds": (0, high)}).objective)
    for asset, hurdle in why.assets["hurdle"].dropna().sample(CHECKED, random_state=0).items():
        rise = 0.95 * hurdle * (np.arange(size) == asset)
        found, unchanged = (
            solve(**model | {"mean": model["mean"] + rise}),
            why.result.objective + rise @ model["benchmark"],
        )
        early += bool(found.weights[asset] > 0 and found.objective < unchanged)
    return f"{252e4 * max(*excess, 0):.2f} bp a year", f"{early} of {CHECKED}"


def report() -> None:
    c, model = unit(), full_mandate(markets.returns("rut500").to_numpy())
    rows = []
    for observations in (None, len(markets.returns("rut500"))):
        explain = partial(jaxrsmv.explain, **model, observations=observations)
        alone, took = in_turn([partial(jaxrsmv.solve, **model), explain], 1)
        why, kind = explain(), "without" if observations is None else "with"
        times = duration(alone), duration(took), against(c, took)
        rows.append((f"{kind} stability", why.result.cardinality, *times, *_against_long_searches(model, why)))
    header = ("explain", "names", "`solve`", "`explain`", "in C", "regret too high by at most", "hurdles too high")
    print_table(header, rows)
