"""What a process keeps after solving markets of many sizes. It reads Linux's list of memory mappings."""

import time
from pathlib import Path

import numpy as np

import jaxrsmv
from bench.measure import duration, empty_cache, isolated, memory

MAPPINGS = Path("/proc/self/maps")


def _measure() -> str:
    returns = jaxrsmv.synthetic_market(2000, 4000).returns.to_numpy()
    mean, cov, mappings, started = returns.mean(axis=0), np.cov(returns.T), 0, time.perf_counter()
    for size in np.linspace(2, 2000, 300).astype(int):
        if not jaxrsmv.solve(mean[:size], cov[:size, :size]).converged:
            raise RuntimeError(f"A benchmark did not converge at {size} assets.")
        mappings = max(mappings, len(MAPPINGS.read_text().splitlines()))
    return f"{duration(time.perf_counter() - started)}, at most {memory() / 1e9:.2f} GB and {mappings:,} mappings"


def report() -> None:
    if MAPPINGS.exists():
        with empty_cache():
            print(f"\n300 sizes from 2 to 2,000 in one process, from an empty cache: {isolated(_measure)}.")
