"""Portfolios and proofs against mixed-integer solvers, at kappa = 1, epsilon = 1 and phi = 1e-3."""

import os
from functools import partial
from typing import Any

import jaxrsmv
from bench import markets
from bench.mandates import peer_entry
from bench.measure import entry, print_table, seconds
from bench.speed import LIMITS

PEER_SECONDS = float(os.environ.get("JAXRSMV_PEER_SECONDS", 60))
CASES = (("ff30", "exact", {}), ("ff48", "exact", {}), ("ff100", "auto", {}), ("spx326", "exact", LIMITS))


def _row(market: str, method: str, limits: dict[str, Any]) -> tuple[str, ...]:
    mean, cov = markets.market(market)
    spec = {"mean": mean, "cov": cov, "kappa": 1.0, "epsilon": 1.0, "phi": 1e-3} | limits
    solve, results = partial(jaxrsmv.solve, **spec, method=method), []
    solve()
    took = seconds(lambda: results.append(solve()))
    ours = f"`{method}`: {entry(results[0].objective, took, results[0].status == 'optimal')}"
    name = f"{market}{', long only, 20% cap, 10 names' * bool(limits)}"
    return name, ours, *(peer_entry(solver, spec, PEER_SECONDS) for solver in ("SCIP", "CPLEX"))


def report() -> None:
    print(f"\nObjectives (lower is better) and times. Each peer has {PEER_SECONDS:g} s for each formulation.")
    print_table(("market", "jaxrsmv, warm", "SCIP", "CPLEX"), (_row(*case) for case in CASES))
