"""Portfolios of 45 to 220 names, as funds hold them: what effort buys, and a tracker of a real index."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import print_table, seconds
from bench.speed import against, unit
from jaxrsmv.constraints import Groups

EFFORTS = (0, 1, 8)
TRACKED_NAMES = (10, 25, 50, 100)
# The first half of the index's weeks is for fitting, as in the literature on these data.
FITTED_WEEKS, WEEKS_A_YEAR = 145, 52


def books(returns: np.ndarray) -> dict[str, dict[str, Any]]:
    """The returns are real. The index, the sectors, the forecast and the holdings are drawn."""
    rng, size, mean, cov = np.random.default_rng(1), returns.shape[1], returns.mean(axis=0), np.cov(returns.T)
    deviations = np.sqrt(cov.diagonal())
    volatility, index = np.median(deviations), rng.lognormal(size=size) / deviations
    index /= index.sum()
    holdings = index * rng.lognormal(0, 0.5, size)
    shrunk = np.asarray(jaxrsmv.ledoit_wolf(returns[-250:]))
    bands = [Groups(rng.integers(0, 11, size), -0.005, 0.005, relative=True)]
    track = {"mean": 0 * mean, "cov": cov, "kappa": 1 / volatility, "epsilon": 0, "phi": 0}
    track |= {"bounds": (0, 1), "benchmark": index, "max_assets": size // 10}
    forecast = {"mean": 0.003 * deviations * rng.normal(size=size), "kappa": 20 / volatility}
    trading = {"holdings": holdings / holdings.sum(), "phi": 0.004 * volatility / size**1.5}
    return {
        "a tracker": track,
        "a wider one": track | {"max_assets": size // 5},
        "with sectors, on a year's covariance": track | {"cov": shrunk, "constraints": bands, "max_assets": size // 8},
        "with sectors, on 20 factors": track | {"cov": jaxrsmv.factor_model(returns, 20), "constraints": bands},
        "with a forecast": track | forecast | {"max_assets": size // 7},
        "a rebalance of all names": track | trading | {"max_assets": None},
        "hedged": {"mean": mean, "cov": cov, "epsilon": 0.3, "phi": 0, "max_assets": size // 10},
    }


def _by_effort(name: str, book: dict[str, Any], c: float) -> tuple[object, ...]:
    """Gaps are to the highest effort, as a share of the sum of the sizes of its risk, its return and its costs."""
    solves = [partial(jaxrsmv.solve, **book, options=jaxrsmv.Options(effort=effort)) for effort in EFFORTS]
    solves[0]()
    results: list[jaxrsmv.Result] = []
    times = [seconds(lambda solve=solve: results.append(solve())) for solve in solves]  # type: ignore[misc]
    best = results[-1]
    earned = book["mean"] @ (best.weights - book.get("benchmark", 0))
    gaps = [(each.objective - best.objective) / (best.objective + earned + abs(earned)) for each in results]
    cells = (f"{gap:.1%} in {against(c, took)}" for gap, took in zip(gaps, times, strict=True))
    return name, np.count_nonzero(best.trades), *cells


def _trackers(returns: np.ndarray, index: np.ndarray, shrink: bool) -> Iterator[tuple[object, ...]]:
    """The index is one more asset, which is the benchmark and may not be held."""
    both = np.column_stack([returns, index])
    size, fitted = both.shape[1], both[:FITTED_WEEKS]
    cov = np.cov(fitted.T)
    if shrink:
        # Shrinking the index's own covariances would invent a risk that no stock can hedge. So each stock only gets
        # more variance of its own, which favours spreading the weight.
        cov = cov + np.diag(np.append(0.1 * cov.diagonal()[:-1], 0))
    is_stock = np.arange(size) < size - 1
    solve = partial(jaxrsmv.solve, np.zeros(size), cov, kappa=1, epsilon=0, benchmark=1.0 * ~is_stock)
    convex = solve(phi=0, bounds=(0, 1.0 * is_stock)).weights

    def on_largest(weights: np.ndarray, names: int) -> np.ndarray:
        return solve(phi=0, bounds=(0, 1.0 * np.isin(np.arange(size), np.argsort(-weights)[:names]))).weights

    # Without short sales the l1 norm is constant, so L1MV is run with them, at a cost that leaves next to none.
    free = np.where(is_stock, np.inf, 0)
    l1 = solve(phi=1e-4, t=1.0, method="l1mv", bounds=(-free, free)).weights
    for names in TRACKED_NAMES:
        found = solve(phi=0, bounds=(0, 1.0 * is_stock), max_assets=names).weights
        errors = []
        for weights in (found, on_largest(l1, names), on_largest(convex, names)):
            active = np.sqrt(WEEKS_A_YEAR) * (both @ weights - index)
            errors.append(f"{active[:FITTED_WEEKS].std(ddof=1):.2%}, {active[FITTED_WEEKS:].std(ddof=1):.2%}")
        yield "with a ridge" if shrink else "sample", names, *errors


def report_tracker() -> None:
    data = np.load(markets.data_folder() / "published" / "indtrack7.npz")
    returns, index = (data[name][1:] / data[name][:-1] - 1 for name in ("prices", "index"))
    rows = (row for shrink in (False, True) for row in _trackers(returns, index, shrink))
    print_table(("covariance", "names", "`auto`", "largest of `l1mv`", "largest of the convex solution"), rows)


def report() -> None:
    c = unit()
    rows = (_by_effort(*each, c) for each in books(markets.returns("rut1074").to_numpy()).items())
    print_table(("book on rut1074", "names or trades", *(f"effort {effort}" for effort in EFFORTS)), rows)
    report_tracker()
