"""Seeded problems, and answers to them that owe nothing to the library: enumeration, SciPy and CVXPY."""

import itertools
import warnings

import cvxpy as cp
import numpy as np

# Each padded size compiles anew, so most tests share these two. The larger one needs working sets and pools.
SMALL, LARGE = 6, 200


def random_market(seed, size=SMALL, periods=None):
    """Monthly-looking sample moments with two common factors."""
    rng = np.random.default_rng(seed)
    periods = periods or 4 * size + 10
    common = rng.normal(0, 0.03, (periods, 2)) @ rng.normal(0.7, 0.5, (2, size))
    sample = (
        common + rng.normal(0.008, 1, (periods, size)) * rng.uniform(0.01, 0.06, size) + rng.normal(0.006, 0.004, size)
    )
    return sample.mean(axis=0), np.cov(sample, rowvar=False)


def with_hedged_pair(mean, cov, first=0, second=1, edge=0.004, noise=1e-3):
    """Make `second` a near copy of `first` with a better mean: worthless alone, and a money machine together."""
    mix = np.eye(len(mean))
    mix[second] = mix[first]
    mean, cov = mix @ mean, mix @ cov @ mix.T
    mean[second] += edge
    cov[second, second] += noise**2
    return mean, cov


def with_tie(mean, cov):
    """Make the last two assets interchangeable."""
    order = np.r_[: len(mean) - 2, -1, -2]
    return (mean + mean[order]) / 2, (cov + cov[np.ix_(order, order)]) / 2


def objective(x, mean, cov, kappa=1.0, epsilon=1.0, phi=1e-3, holdings=None, omega=None, **_):
    omega = cov if omega is None else np.diag(omega) if np.ndim(omega) == 1 else omega
    costs = np.sum(phi * (x != (0 if holdings is None else holdings)))
    return kappa * x @ cov @ x + np.sqrt(epsilon * max(x @ omega @ x, 0)) - mean @ x + costs


def support_values(mean, cov, supports, kappa, epsilon):
    """The best value without costs on each support, by ternary search along its efficient frontier."""
    held = np.asarray(supports, bool)
    blocks = np.where(held[:, :, None] & held[:, None, :], cov, np.eye(len(mean)))
    vectors = np.stack([held * 1.0, held * mean], axis=2)
    gram = vectors.transpose(0, 2, 1) @ np.linalg.solve(blocks, vectors)
    a, b, c = gram[:, 0, 0], gram[:, 0, 1], gram[:, 1, 1]
    slope = np.sqrt(np.where(held.sum(axis=1) > 1, np.maximum(c - b**2 / a, 0), 0))

    def value(u):
        return kappa * (1 / a + u**2) + np.sqrt(epsilon * (1 / a + u**2)) - b / a - u * slope

    low, high = np.zeros(len(a)), np.full(len(a), 1e4)
    for _ in range(100):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        falls = value(left) > value(right)
        low, high = np.where(falls, left, low), np.where(falls, high, right)
    return value(low)


def brute_force(mean, cov, kappa, epsilon, phi):
    supports = np.array(list(itertools.product([False, True], repeat=len(mean)))[1:])
    return np.min(support_values(mean, cov, supports, kappa, epsilon) + supports @ np.broadcast_to(phi, len(mean)))


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def convex_solver(mean, cov, kappa, epsilon, omega=None):
    """A function from a box to the least value without costs within it, and the weights."""
    size = len(mean)
    omega = cov if omega is None else np.diag(omega) if np.ndim(omega) == 1 else omega
    x, low, high = cp.Variable(size), cp.Parameter(size), cp.Parameter(size)
    goal = kappa * cp.sum_squares(root(cov) @ x) + np.sqrt(epsilon) * cp.norm(root(omega) @ x) - mean @ x
    problem = cp.Problem(cp.Minimize(100 * goal), [cp.sum(x) == 1, low <= x, x <= high])

    def solve(lows, highs):
        if np.sum(lows) > 1 + 1e-12 or np.sum(highs) < 1 - 1e-12:
            return np.inf, None
        low.value, high.value = np.maximum(lows, -1e3), np.minimum(highs, 1e3)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        return problem.value / 100, x.value

    return solve


def random_limits(seed, features, size=SMALL):
    """Keywords for a problem with some of "bounds", "max_assets", "holdings" and "omega". It is always feasible."""
    rng = np.random.default_rng([seed, 1])
    keywords = {"kappa": rng.choice([0.3, 1.0, 10.0]), "epsilon": rng.choice([0.0, 0.02, 0.3, 2.0])}
    keywords["phi"] = rng.choice([1e-4, 1e-3, 3e-3]) * rng.uniform(0.3, 1.7, size) * (rng.random(size) > 0.1)
    if "bounds" in features:
        low = rng.choice([0.0, -0.2, -np.inf], p=[0.6, 0.3, 0.1]) * np.ones(size)
        high = rng.choice([np.full(size, 0.5), rng.uniform(0.35, 0.7, size), np.full(size, np.inf)])
        low[rng.integers(size)] = rng.choice([0.0, 0.0, 0.1])
        keywords["bounds"] = (low, high)
    if "max_assets" in features:
        keywords["max_assets"] = int(rng.integers(3 if "bounds" in features else 1, 5))
        keywords["phi"] = keywords["phi"] * (rng.random() > 0.3)
    if "holdings" in features:
        holdings = rng.dirichlet(np.ones(size)) * (rng.random(size) > 0.3)
        keywords["holdings"] = holdings * rng.choice([1.0, 1.0, 0.8]) / max(holdings.sum(), 1e-9)
    if "omega" in features:
        keywords["omega"] = random_market(seed + 1000, size)[1] * rng.choice([0.1, 1.0])
        keywords["epsilon"] = rng.choice([0.02, 0.3, 2.0])
    if "diagonal" in features:
        keywords["omega"] = rng.uniform(0.01, 0.08, size) ** 2
        keywords["epsilon"] = rng.choice([0.02, 0.3, 2.0])
    return keywords


def assert_feasible(x, bounds=None, max_assets=None, **_):
    low, high = bounds or (-np.inf, np.inf)
    assert abs(x.sum() - 1) < 1e-9
    assert np.all((low <= x) & (x <= high))
    assert np.count_nonzero(x) <= (max_assets or len(x))
