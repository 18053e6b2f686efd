"""Portfolios and proofs against mixed-integer solvers, at kappa = 1, epsilon = 1 and phi = 1e-3."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import jaxrsmv
from bench import markets
from bench.measure import duration, isolated, print_table, seconds
from bench.speed import LIMITS

PEER_SECONDS = 60
# CPLEX's community edition takes 1,000 variables, and the model has three for each asset.
CPLEX_ASSETS = 300
CASES = (
    ("ff30", "exact", {}),
    ("ff48", "exact", {}),
    ("ff100", "auto", {}),
    ("ff48", "auto", LIMITS),
    ("spx326", "auto", LIMITS),
)


def _entry(objective: float, took: float, proven: bool) -> str:
    found = f"{objective:.6f}" if objective < float("inf") else "no portfolio"
    return f"{found}, {'proven in ' * proven}{duration(took)}"


def _ours(market: str, method: str, limits: dict[str, Any]) -> tuple[str, float]:
    solve, results = partial(jaxrsmv.solve, *markets.market(market), method=method, **limits), []
    solve(options=jaxrsmv.Options(time_limit=0.1))
    took = seconds(lambda: results.append(solve(options=jaxrsmv.Options(time_limit=600))))
    return _entry(results[0].objective, took, results[0].status == "optimal"), took


def _peer(solver: str, market: str, limits: dict[str, Any]) -> str:
    from bench import peers

    mean, cov = markets.market(market)
    if solver == "CPLEX" and (find_spec("cplex") is None or len(mean) > CPLEX_ASSETS):
        return "not run"
    run = peers.mixed_integer(solver, mean, cov, PEER_SECONDS, **limits)
    return _entry(run.objective, run.seconds, run.proven)


def _rows(c: float | None) -> Iterator[tuple[str, ...]]:
    for market, method, limits in CASES:
        ours, took = isolated(_ours, market, method, limits)
        ours += f" = {took / c:.1f} C" if c and took > c else ""
        theirs = [isolated(_peer, solver, market, limits) for solver in ("SCIP", "CPLEX")]
        yield f"{market}{', long only, 20% cap, 10 names' * bool(limits)}", f"`{method}`: {ours}", *theirs


def report(c: float | None = None) -> None:
    print(f"\nObjectives (lower is better) and times. Each peer is stopped after {PEER_SECONDS} s.")
    print_table(("market", "jaxrsmv, warm", "SCIP", "CPLEX"), _rows(c))
