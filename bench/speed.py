"""Solves, sweeps and the whole command, against C: the time that CVXPY needs for L1MV on rut1074."""

import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import Timing, duration, empty_cache, isolated, print_table, seconds, timed

GRID, FINE = ({"epsilon": np.linspace(1, 4, side), "phi": np.geomspace(1e-4, 1e-3, side)} for side in (16, 64))
LONG_ONLY = {"kappa": 5, "epsilon": np.geomspace(0.01, 1, 8), "phi": np.geomspace(1e-6, 3e-5, 8), "bounds": (0, 0.05)}
LIMITS = {"bounds": (0, 0.2), "max_assets": 10}


class Case(NamedTuple):
    name: str
    measure: Callable[[], Timing]


def _library(function: str, market: str | int, repeats: int, **keywords: Any) -> Timing:
    mean, cov = markets.market(market) if isinstance(market, str) else markets.factor_market(market)
    return timed(partial(getattr(jaxrsmv, function), mean, cov, **keywords), repeats)


def _tracker() -> Timing:
    from bench.books import books

    return timed(partial(jaxrsmv.solve, **books(markets.returns("rut1074").to_numpy())["a tracker"]), 5)


def _house() -> Timing:
    from bench.house import house_rules

    return timed(partial(jaxrsmv.solve, **house_rules(markets.returns("rut1000").to_numpy())), 5)


def _command() -> Timing:
    line = [sys.executable, "-m", "jaxrsmv", "solve", markets.data_folder() / markets.PANELS["rut"]]
    run = partial(subprocess.run, line, check=True, capture_output=True)
    return Timing(seconds(run), statistics.median(seconds(run) for _ in range(3)), float("nan"))


def _peer(solver: str, t: float) -> float:
    from bench import peers

    return peers.l1mv(*markets.market("rut1074"), 1.0, 1.0, 1e-3 / t, solver).seconds


def _width() -> float:
    return jaxrsmv.solve(*markets.market("rut1074"), method="l1mv").t


@cache
def unit() -> float:
    """Measure C, and say how."""
    t = isolated(_width)
    first = {solver: isolated(_peer, solver, t) for solver in ("SCS", "CLARABEL")}
    faster = min(first, key=first.__getitem__)
    times = [first[faster], *(isolated(_peer, faster, t) for _ in range(2))]
    both, c = ", ".join(f"{solver} {took:.2f} s" for solver, took in first.items()), statistics.median(times)
    print(f"\n{both}. C = {c:.2f} s, the median of 3 runs of {faster}, from {min(times):.2f} to {max(times):.2f} s.")
    return c


def against(c: float, took: float) -> str:
    """A time in units of C."""
    return f"{took / c:.2g} C" if took >= c else f"C / {c / took:.3g}"


solve, sweep = partial(partial, _library, "solve"), partial(partial, _library, "sweep")
THOROUGH, LOCKSTEP = jaxrsmv.Options(thorough=True), jaxrsmv.Options(batch=64)
CASES = (
    Case("`auto`", solve("rut1074", 31)),
    Case("`l1mv`, the peer's own problem", solve("rut1074", 31, method="l1mv")),
    Case("long only, 20% cap, 10 names", solve("rut1074", 15, **LIMITS)),
    Case("dense: epsilon 0.1, phi 1e-4", solve("rut1074", 3, epsilon=0.1, phi=1e-4)),
    Case("a tracker of a drawn index", _tracker),
    Case("every kind of rule, on rut1000", _house),
    Case("16 x 16 sweep", sweep("rut1074", 7, **GRID)),
    Case("16 x 16 sweep, `batch=64`", sweep("rut1074", 5, **GRID, options=LOCKSTEP)),
    Case("16 x 16 sweep, `thorough`", sweep("rut1074", 1, **GRID, options=THOROUGH)),
    Case("64 x 64 sweep", sweep("rut1074", 5, **FINE)),
    Case("8 x 8 long-only sweep", sweep("rut1074", 5, **LONG_ONLY)),
    Case("`jaxrsmv solve` on the price file", _command),
    Case("100,000 assets, 20 factors", solve(100_000, 1, epsilon=0.01, phi=1.4e-5)),
    Case("1,000,000 assets, 20 factors", solve(1_000_000, 1, epsilon=0.01, phi=1.4e-5)),
)


def _row(case: Case, c: float) -> tuple[str, ...]:
    with empty_cache():
        timing = isolated(case.measure)
    peak = "" if np.isnan(timing.peak) else f"{timing.peak / 1e9:.2f} GB"
    first = f"{timing.first:.1f} s = {timing.first / c:.1f} C"
    return case.name, timing.note, duration(timing.warm), against(c, timing.warm), first, peak


def report() -> None:
    c = unit()
    print_table(
        ("case", "assets held", "warm", "in C", "first call", "peak memory"),
        (_row(case, c) for case in CASES),
    )
