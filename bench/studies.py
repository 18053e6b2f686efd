"""Many accounts against a loop over `solve`, and the memory of scenarios that come from an iterator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, isolated, memory, print_table, seconds
from jaxrsmv import Axis, constraints

ACCOUNTS, NAMES, FACTORS, SCENARIOS = 200, 100, 20, 400


def accounts(size: int) -> list[dict[str, Any]]:
    """Each has its own holdings, twenty excluded stocks, and one of four indices."""
    rng = np.random.default_rng(0)
    indices, found = rng.dirichlet(np.full(size, 1.0), 4), []
    for number in range(ACCOUNTS):
        index = indices[number % len(indices)]
        held, barred = np.split(rng.choice(size, NAMES + 20, replace=False, p=index), [NAMES])
        holdings = np.bincount(held, rng.dirichlet(np.full(NAMES, 8)), size)
        found.append(
            {"holdings": holdings, "high": np.where(np.isin(np.arange(size), barred), 0, 0.04), "benchmark": index}
        )
    return found


def _accounts_row() -> tuple[object, ...]:
    returns = markets.returns("rut1074").to_numpy()
    mean, cov, books = 0.1 * returns.mean(axis=0), jaxrsmv.factor_model(returns, FACTORS), accounts(returns.shape[1])
    model = {"kappa": 50, "epsilon": 0.0, "phi": 0.0, "max_assets": NAMES, "trade_cost": 2e-5}

    def keywords(holdings: Any, high: Any, benchmark: Any) -> dict[str, Any]:
        own = {"holdings": holdings, "bounds": (0, high), "benchmark": benchmark}
        return model | own | {"constraints": constraints.MaxTurnover(0.3)}

    def together(some: list[dict[str, Any]]) -> np.ndarray:
        axes = {name: Axis([book[name] for book in some], "account") for name in some[0]}
        return jaxrsmv.sweep(mean, cov, **keywords(**axes)).objective

    def looped(some: list[dict[str, Any]]) -> np.ndarray:
        return np.array([jaxrsmv.solve(mean, cov, **keywords(**book)).objective for book in some])

    found, times = [], []
    for run in (together, looped):
        run(books[:2])
        times.append(seconds(lambda run=run: found.append(run(books))))
    difference = np.max(np.abs(found[0] / found[1] - 1))
    return *map(duration, times), f"{times[0] / times[1]:.2f}", f"{difference:.0e}"


def _bootstraps(returns: np.ndarray) -> Iterator[np.ndarray]:
    """A resample has fewer distinct days than there are stocks, so it is shrunk."""
    rng = np.random.default_rng(0)
    for _ in range(SCENARIOS):
        yield jaxrsmv.ledoit_wolf(returns[rng.integers(len(returns), size=len(returns))])


def _scenarios_row() -> tuple[object, ...]:
    returns, grids = markets.returns("rut1074").to_numpy(), []
    model = {"bounds": (0, 0.2), "max_assets": 10}
    took = seconds(lambda: grids.append(jaxrsmv.sweep(returns.mean(axis=0), _bootstraps(returns), **model)))
    whole = SCENARIOS * returns.shape[1] ** 2 * 8
    return int(grids[0].converged.sum()), duration(took), f"{whole / 1e9:.1f} GB", f"{memory() / 1e9:.2f} GB"


def report() -> None:
    header = (f"{ACCOUNTS} accounts in one `sweep`", "a loop over `solve`", "ratio", "largest difference of objectives")
    print_table(header, [isolated(_accounts_row)])
    print_table(
        ("covariances solved", "time, with their estimation", "their size", "peak memory"), [isolated(_scenarios_row)]
    )
