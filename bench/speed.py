"""Solves, sweeps and the whole command, against C: the time that CVXPY and Clarabel need for L1MV on rut1074."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import Timing, duration, isolated, print_table, seconds, timed

GRID = {"epsilon": np.linspace(1, 4, 16), "phi": np.geomspace(1e-4, 1e-3, 16)}
FIGURE_5 = {"epsilon": np.linspace(0, 0.2, 21), "phi": [1e-5, 1e-4, 1e-3]}
LIMITS = {"bounds": (0, 0.2), "max_assets": 10}


class Case(NamedTuple):
    name: str
    measure: Callable[[], Timing]
    target: float | None  # times faster than C


def _library(function: str, market: str | int, repeats: int, **keywords: Any) -> Timing:
    mean, cov = markets.market(market) if isinstance(market, str) else markets.factor_market(market)
    return timed(partial(getattr(jaxrsmv, function), mean, cov, **keywords), repeats)


def _command() -> Timing:
    file = markets.data_folder() / markets.PANELS["rut"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        line = [sys.executable, "-m", "jaxrsmv", "solve", file]
        run = partial(subprocess.run, line, env=environment, check=True, capture_output=True)
        return Timing(seconds(run), statistics.median(seconds(run) for _ in range(5)), float("nan"))


def _peer(t: float) -> float:
    from bench import peers

    return peers.l1mv(*markets.market("rut1074"), 1.0, 1.0, 1e-3 / t).seconds


def _width() -> float:
    return jaxrsmv.solve(*markets.market("rut1074"), method="l1mv").t


solve, sweep = partial(partial, _library, "solve"), partial(partial, _library, "sweep")
CASES = (
    Case("`auto`", solve("rut1074", 31), 100),
    Case("`ac-sn-pdca`", solve("rut1074", 31, method="ac-sn-pdca"), 100),
    Case("`sn-pdca`", solve("rut1074", 31, method="sn-pdca"), 20),
    Case("`l1mv`, the peer's own problem", solve("rut1074", 31, method="l1mv"), None),
    Case("`auto`, long only, 20% cap, 10 names", solve("rut1074", 15, **LIMITS), 10),
    Case("`auto`, dense: epsilon 0.1, phi 1e-4", solve("rut1074", 3, epsilon=0.1, phi=1e-4), 1),
    Case("16 x 16 sweep, `auto`", sweep("rut1074", 5, **GRID), 4),
    Case("16 x 16 sweep, `ac-sn-pdca`", sweep("rut1074", 5, **GRID, method="ac-sn-pdca"), 3),
    Case("Figure 5's 21 x 3 sweep, rut500", sweep("rut500", 1, **FIGURE_5), None),
    Case("20,000 synthetic assets, 20 factors", solve(20_000, 7), 1),
    Case("`jaxrsmv solve` on the price file", _command, 2),
)


def report() -> float:
    """Print the table, and return C. The peer runs between the cases, since a machine's speed drifts."""
    t, timings, peer = isolated(_width), [], []
    for number, case in enumerate(CASES):
        if number % 3 == 0:
            peer.append(isolated(_peer, t))
        timings.append(isolated(case.measure))
        print(f"measured {case.name}", file=sys.stderr)
    peer.append(isolated(_peer, t))
    c = statistics.median(peer)
    print(f"\nC = {c:.2f} s, the median of {len(peer)} runs from {min(peer):.2f} to {max(peer):.2f} s.")
    rows = [
        (
            case.name,
            timing.note,
            duration(timing.warm),
            f"{c / timing.warm:.3g}",
            "" if case.target is None else f"{case.target:g}{'' if c / timing.warm >= case.target else ', missed'}",
            f"{timing.first:.1f} s = {timing.first / c:.1f} C",
            "" if np.isnan(timing.peak) else f"{timing.peak / 1e9:.2f} GB",
        )
        for case, timing in zip(CASES, timings, strict=True)
    ]
    print_table(("case", "assets held", "warm", "C / warm", "target", "first call", "peak memory"), rows)
    return c
