"""The same models in other solvers: CVXPY with SCS, Clarabel and SCIP, and CPLEX if it is installed."""

import time
from importlib.util import find_spec
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

# CPLEX's community edition takes 1,000 variables, and a model has several for each asset.
CPLEX_ASSETS = 110


class PeerRun(NamedTuple):
    weights: np.ndarray | None
    objective: float
    seconds: float
    proven: bool


def value(x: np.ndarray, mean: np.ndarray, cov: np.ndarray, kappa: float, epsilon: float) -> float:
    """The objective without costs."""
    variance = x @ cov @ x
    return float(kappa * variance + np.sqrt(epsilon * variance) - mean @ x)


def l1mv(
    mean: np.ndarray, cov: np.ndarray, kappa: float, epsilon: float, slope: float | np.ndarray, solver: str = "CLARABEL"
) -> PeerRun:
    """Model (12) with l1 slopes phi / t. The dense factor enters once, through the volatility, as suits both."""
    started = time.perf_counter()
    x, volatility = cp.Variable(len(mean)), cp.Variable()
    # With the slopes inside the norm they would scale the constraints, and SCS would take ten times the iterations.
    costs = cp.sum(cp.multiply(slope, cp.abs(x)))
    goal = kappa * cp.square(volatility) + np.sqrt(epsilon) * volatility - mean @ x + costs
    problem = cp.Problem(cp.Minimize(goal), [cp.sum(x) == 1, cp.SOC(volatility, np.linalg.cholesky(cov).T @ x)])
    problem.solve(solver=solver, **{"eps": 1e-6} if solver == "SCS" else {})
    return PeerRun(x.value, problem.value, time.perf_counter() - started, problem.status == cp.OPTIMAL)


def weight_limits(
    mean: np.ndarray, cov: np.ndarray, kappa: float, epsilon: float, phi: float
) -> tuple[np.ndarray, np.ndarray]:
    """Big-M bounds that cut off no optimum: the range of each weight where the best single asset is not beaten.

    Such a portfolio's volatility is at most the largest at which the efficient frontier still reaches that value, and
    the weights within a volatility form an ellipsoid about the minimum-variance portfolio.
    """
    inverse = np.linalg.inv(cov)
    a = inverse.sum()
    base = inverse.sum(axis=1) / a
    projected = inverse - a * np.outer(base, base)
    level = np.min(kappa * cov.diagonal() + np.sqrt(epsilon * cov.diagonal()) - mean)
    u = np.geomspace(1e-6, 1e3, 20_000)
    frontier = (
        kappa * (1 / a + u**2) + np.sqrt(epsilon * (1 / a + u**2)) - mean @ base - u * np.sqrt(mean @ projected @ mean)
    )
    reach = u[np.flatnonzero(frontier <= level).max() + 1] * np.sqrt(projected.diagonal())
    return np.minimum(base - reach, 0), np.maximum(base + reach, 0)


def _model(spec: dict[str, Any], diagonal: np.ndarray | None) -> tuple[cp.Variable, Any, list[Any]]:
    """The weights, the objective and the limits of a problem as `bench.mandates` states them.

    Each weight is tied to its switch by its bounds (big M). With a `diagonal`, that part of the variance term takes its
    perspective too; the root has none that is convex. Returns are rescaled, since solvers' tolerances are absolute.
    """
    mean, cov, size = spec["mean"], spec["cov"], len(spec["mean"])
    kappa, epsilon, phi, unit = spec["kappa"], spec["epsilon"], spec["phi"], np.sqrt(cov.diagonal().mean())
    low, high = spec.get("bounds") or weight_limits(mean, cov, kappa, epsilon, phi)
    rest, benchmark, least = spec.get("holdings", 0), spec.get("benchmark", np.zeros(size)), spec.get("least", 0)
    x, volatility, held = cp.Variable(size), cp.Variable(nonneg=True), cp.Variable(size, boolean=True)
    limits = [cp.sum(x) == spec.get("budget", 1), cp.sum(held) <= spec.get("max_assets", size)]
    if np.any(least) and np.any(np.less(low, 0)):
        short = cp.Variable(size, boolean=True)
        limits += [short <= held, x <= cp.multiply(high, held - short) - cp.multiply(least, short)]
        limits.append(x >= cp.multiply(least, held - short) + cp.multiply(low, short))
    else:
        limits += [cp.multiply(np.where(least, least, low), held) <= x, x <= cp.multiply(high, held)]
    traded = held
    if "holdings" in spec:
        traded = cp.Variable(size, boolean=True)
        limits += [cp.multiply(low - rest, traded) <= x - rest, x - rest <= cp.multiply(high - rest, traded)]
    if "rows" in spec:
        matrix, floor, ceiling = spec["rows"]
        limits += [matrix @ x >= floor, matrix @ x <= ceiling]
    limits += [mean / unit @ x >= spec["level"] / unit] if "level" in spec else []
    limits += [
        cp.norm1(x - centre) <= spec[key] for key, centre in (("leverage", 0), ("turnover", rest)) if key in spec
    ]
    variance = cp.square(volatility)
    if diagonal is None or epsilon:
        limits.append(cp.SOC(volatility, np.linalg.cholesky(cov).T / unit @ (x - benchmark)))
    if diagonal is not None:
        squares = cp.Variable(size, nonneg=True)
        limits.append(cp.SOC(squares + held, cp.vstack([2 * x, squares - held]), axis=0))
        variance = cp.sum_squares(np.linalg.cholesky(cov - np.diag(diagonal)).T / unit @ (x - benchmark))
        variance += diagonal / unit**2 @ (squares - 2 * cp.multiply(benchmark, x) + benchmark**2)
    goal = (
        kappa * unit * variance + np.sqrt(epsilon) * volatility + (phi * cp.sum(traded) - mean @ (x - benchmark)) / unit
    )
    return x, goal + (spec["trade_cost"] / unit * cp.norm1(x - rest) if "trade_cost" in spec else 0), limits


def price(x: np.ndarray, spec: dict[str, Any]) -> float:
    """The objective of a peer's weights. Trades within its tolerances are forgiven their fixed cost."""
    trades = np.abs(x - spec.get("holdings", 0))
    smooth = value(x - spec.get("benchmark", 0), spec["mean"], spec["cov"], spec["kappa"], spec["epsilon"])
    return smooth + spec["phi"] * np.sum(trades > 1e-5) + spec.get("trade_cost", 0) * trades.sum()


def mixed_integer(solver: str, spec: dict[str, Any], seconds: float, *, perspective: bool = False) -> PeerRun:
    """The model for "SCIP" or "CPLEX". The time leaves out finding the diagonal, which is this package's own."""
    diagonal = None
    if perspective:
        import jax

        from jaxrsmv.bounds.split import split
        from jaxrsmv.model.risk import DenseRisk

        with jax.enable_x64():
            even = np.ones(len(spec["mean"]))
            diagonal = 0.999 * np.asarray(split(DenseRisk(spec["cov"]), even, even, even).diagonal)
    x, goal, limits = _model(spec, diagonal)
    problem, started = cp.Problem(cp.Minimize(goal), limits), time.perf_counter()
    settings = {"SCIP": {"scip_params": {"limits/time": seconds}}, "CPLEX": {"cplex_params": {"timelimit": seconds}}}
    try:
        problem.solve(solver=solver, **settings[solver])
    except cp.SolverError:
        x.value = None
    elapsed = time.perf_counter() - started
    if x.value is None:
        return PeerRun(None, np.inf, elapsed, False)
    return PeerRun(x.value, price(x.value, spec), elapsed, problem.status == cp.OPTIMAL and elapsed < seconds)


def best_formulation(solver: str, spec: dict[str, Any], seconds: float) -> tuple[PeerRun, str] | None:
    """The better of big M and the perspective: proven sooner, or else lower. None if the solver cannot run."""
    if solver == "CPLEX" and (find_spec("cplex") is None or len(spec["mean"]) > CPLEX_ASSETS):
        return None
    runs = [(mixed_integer(solver, spec, seconds), "big M")]
    left = min(seconds, runs[0][0].seconds + 0.1)
    runs.append((mixed_integer(solver, spec, left, perspective=True), "perspective"))
    return min(runs, key=lambda each: (not each[0].proven, each[0].seconds if each[0].proven else each[0].objective))
