"""Tight mandates of 30 to 50 stocks, each drawn around a portfolio that keeps it: how often `auto` misses `exact`."""

import time
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, print_table

CASES = 300
EXACT_SECONDS = 2.0
FAMILIES = ("rebalance", "packed", "long-short", "tracker", "frontier")


def _planted(rng: np.random.Generator, size: int, family: str) -> np.ndarray:
    names = rng.integers(8, 13) if family == "packed" else rng.integers(3, 9)
    weights = rng.dirichlet(np.full(names, 300 if family == "packed" else 8))
    if family == "long-short":
        weights[0] *= -1
    return np.bincount(rng.choice(size, names, replace=False), weights / weights.sum(), size)


def draw(seed: int, returns: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """A mandate as plain data, with limits a little wider than the planted portfolio needs; and that portfolio."""
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    size = rng.integers(30, 51)
    sample = returns[-500:, rng.choice(returns.shape[1], size, replace=False)]
    mean, cov = sample.mean(axis=0), np.cov(sample.T)
    volatility, x = np.median(np.sqrt(cov.diagonal())), _planted(rng, size, family)
    sizes, spare = np.abs(x[x != 0]), 1 + rng.choice([0.01, 0.05, 0.2])
    top = sizes.max() * (1.2 if family == "packed" else rng.choice([spare, 2]))
    spec = {"mean": mean, "cov": cov, "kappa": rng.choice([0.03, 0.3]) / volatility, "epsilon": rng.choice([0, 0.003])}
    spec |= {"phi": rng.choice([0, 0.002]) * volatility, "bounds": (-top if family == "long-short" else 0, top)}
    if family != "packed":
        spec["max_assets"] = len(sizes)
    if family == "packed" or rng.random() < 0.6:
        spec["least"] = sizes.min() / spare
    if family == "tracker" or rng.random() < 0.3:
        spec["benchmark"] = rng.dirichlet(np.full(size, 2))
    if family == "rebalance" or rng.random() < 0.3:
        spec["holdings"] = 0.5 * x.clip(0) / x.clip(0).sum() + 0.5 * _planted(rng, size, "rebalance")
        spec["turnover"] = spare * np.abs(x - spec["holdings"]).sum()
        spec["trade_cost"] = rng.choice([0, 0.01]) * volatility
    if family == "long-short":
        spec["leverage"] = spare * sizes.sum()
    if family != "frontier" and rng.random() < 0.7:
        active = x - spec.get("benchmark", 0)
        spec["volatility"] = np.sqrt(spare * active @ cov @ active)
    rows = np.vstack([rng.integers(0, 3, size) == np.arange(2)[:, None], rng.normal(size=size)])[: rng.integers(0, 4)]
    slack = np.full(len(rows), (spare - 1) / 2)
    if family == "frontier":
        rows, slack = np.vstack([rows, mean / volatility]), np.append(slack, 0)
    if len(rows):
        spec["rows"] = rows, rows @ x - slack, rows @ x + slack
    return spec, x


def _compared(spec: dict[str, Any]) -> tuple[float, bool, float]:
    """The gap of `auto`, which is infinite if it refused; whether `exact` proved its own; and the time of `auto`."""
    given = markets.spec_keywords(spec)
    best = jaxrsmv.solve(**given, method="exact", options=jaxrsmv.Options(time_limit=EXACT_SECONDS, seed=1))
    started = time.perf_counter()
    try:
        value = jaxrsmv.solve(**given).objective
    except jaxrsmv.InputError:
        value = np.inf
    active = best.weights - spec.get("benchmark", 0)
    earned = spec["mean"] @ active
    gap = (value - best.objective) / (best.objective + earned + abs(earned))
    return np.nan_to_num(gap, nan=np.inf), best.converged, time.perf_counter() - started


def report() -> None:
    returns = markets.returns("spx459").to_numpy()
    gaps, proven, times = np.array([_compared(draw(seed, returns)[0]) for seed in range(CASES)]).T
    rows = []
    for name, part in [
        *((name, slice(at, None, len(FAMILIES))) for at, name in enumerate(FAMILIES)),
        ("all", slice(None)),
    ]:
        own = gaps[part]
        counts = proven[part].sum(), np.isinf(own).sum(), (own > 1e-4).sum(), (own > 0.01).sum()
        rows.append((name, len(own), *map(int, counts), f"{own.max():.2%}", duration(np.median(times[part]))))
    header = ("mandates", "drawn", "proven", "refused", "over 0.01% off", "over 1% off", "worst gap", "median time")
    print_table(header, rows)
