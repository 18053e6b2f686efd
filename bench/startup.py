"""Whole scripts, timed from the start of their process, beside the peer's. Each reads its returns from a file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench import markets
from bench.measure import duration, empty_cache, print_table, seconds

START = "import sys, numpy as np\nreturns = np.load(sys.argv[1])\n"
ONE = {
    "jaxrsmv": """
import jaxrsmv
assert jaxrsmv.solve(returns.mean(0), np.cov(returns.T), bounds=(0, 0.2), max_assets=10).converged
""",
    "SCIP": """
import cvxpy as cp
mean, cov, x, held = returns.mean(0), np.cov(returns.T), cp.Variable(48), cp.Variable(48, boolean=True)
volatility = cp.Variable()
limits = [cp.sum(x) == 1, x >= 0, x <= 0.2 * held, cp.sum(held) <= 10]
limits.append(cp.SOC(volatility, np.linalg.cholesky(cov).T @ x))
cp.Problem(cp.Minimize(volatility**2 + volatility - mean @ x + 1e-3 * cp.sum(held)), limits).solve("SCIP")
""",
}
WINDOWS = "for step in range(60):\n    past = returns[25 * step : 25 * step + 750, : 370 + step]\n"
ROLLING = {
    "jaxrsmv": f"""
import jaxrsmv
{WINDOWS}    assert jaxrsmv.solve(past.mean(0), np.cov(past.T), bounds=(0, 0.1), max_assets=15).converged
""",
    "Clarabel, convex": f"""
import cvxpy as cp
{WINDOWS}    x, volatility = cp.Variable(past.shape[1]), cp.Variable()
    limits = [cp.sum(x) == 1, x >= 0, x <= 0.1, cp.SOC(volatility, np.linalg.cholesky(np.cov(past.T)).T @ x)]
    cp.Problem(cp.Minimize(volatility**2 + volatility - past.mean(0) @ x), limits).solve("CLARABEL")
""",
}


def _run(script: str, returns: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "returns.npy"), returns)
        return seconds(lambda: subprocess.run([sys.executable, "-W", "ignore", "-c", START + script, file], check=True))


def _row(name: str, scripts: dict[str, str], market: str, repeats: int) -> tuple[str, ...]:
    (ours, theirs), returns = scripts.values(), markets.returns(market).to_numpy()
    with empty_cache():
        empty = _run(ours, returns)
        filled, peer = np.median([[_run(script, returns) for script in (ours, theirs)] for _ in range(repeats)], axis=0)
    times = (f"{duration(took)} = {took / peer:.2g} x" for took in (empty, filled))
    return name, f"{list(scripts)[1]}: {duration(peer)}", *times


def report() -> None:
    cases = [("ff48, long only, 10 names", ONE, "ff48", 3), ("60 windows of 370 to 429 stocks", ROLLING, "spx459", 1)]
    print_table(("script", "CVXPY", "jaxrsmv, empty cache", "filled cache"), (_row(*case) for case in cases))
