"""The same models in other solvers: CVXPY with Clarabel, SCIP, and CPLEX if it is installed."""

import time
from typing import NamedTuple

import cvxpy as cp
import numpy as np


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
    mean: np.ndarray, cov: np.ndarray, kappa: float, epsilon: float, slope: float | np.ndarray, **settings: float
) -> PeerRun:
    """Model (12) with l1 slopes phi / t. The dense factor enters once, through the volatility, as suits Clarabel."""
    started = time.perf_counter()
    x, volatility = cp.Variable(len(mean)), cp.Variable()
    goal = kappa * cp.square(volatility) + np.sqrt(epsilon) * volatility - mean @ x + cp.norm1(cp.multiply(slope, x))
    problem = cp.Problem(cp.Minimize(goal), [cp.sum(x) == 1, cp.SOC(volatility, np.linalg.cholesky(cov).T @ x)])
    problem.solve(solver=cp.CLARABEL, **settings)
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


def mixed_integer(
    solver: str,
    mean: np.ndarray,
    cov: np.ndarray,
    seconds: float,
    *,
    kappa: float = 1.0,
    epsilon: float = 1.0,
    phi: float = 1e-3,
    bounds: tuple[float, float] | None = None,
    max_assets: int | None = None,
) -> PeerRun:
    """Model (1) as a second-order cone program with low z <= x <= high z, z binary, for "SCIP" or "CPLEX".

    Returns are rescaled to about unit size, since the solvers' tolerances are absolute. The objective is that of the
    peer's support with its weights solved again to full precision, so that its tolerances neither help nor harm it.
    """
    low, high = weight_limits(mean, cov, kappa, epsilon, phi) if bounds is None else bounds
    unit, size = np.sqrt(cov.diagonal().mean()), len(mean)
    x, volatility, held = cp.Variable(size), cp.Variable(nonneg=True), cp.Variable(size, boolean=True)
    smooth = kappa * unit * cp.square(volatility) + np.sqrt(epsilon) * volatility - mean / unit @ x
    common = [cp.sum(x) == 1, cp.SOC(volatility, np.linalg.cholesky(cov).T / unit @ x)]
    links = [cp.multiply(low, held) <= x, x <= cp.multiply(high, held), cp.sum(held) <= (max_assets or size)]
    problem = cp.Problem(cp.Minimize(smooth + phi / unit * cp.sum(held)), common + links)
    limits = {"SCIP": {"scip_params": {"limits/time": seconds}}, "CPLEX": {"cplex_params": {"timelimit": seconds}}}
    started = time.perf_counter()
    try:
        problem.solve(solver=solver, **limits[solver])
    except cp.SolverError:
        return PeerRun(None, np.inf, time.perf_counter() - started, False)
    elapsed, support = time.perf_counter() - started, held.value > 0.5
    cp.Problem(cp.Minimize(smooth), [*common, low * support <= x, x <= high * support]).solve(solver=cp.CLARABEL)
    weights = np.where(support, x.value, 0)
    objective = value(weights, mean, cov, kappa, epsilon) + phi * support.sum()
    return PeerRun(weights, objective, elapsed, problem.status == cp.OPTIMAL and elapsed < seconds)
