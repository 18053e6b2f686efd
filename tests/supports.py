"""Small problems of four kinds, and their answers by CVXPY on every support."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from oracles import SMALL, random_market

from jaxrsmv.constraints import Linear, MinPosition

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
KINDS = ("long", "shorts", "costs", "benchmark")


class Case:
    """All kinds have the keywords of one mandate, so that they share its programs."""

    def __init__(self, kind, seed):
        self.budget = 1.0
        (self.mean, self.cov), rng = random_market(seed), np.random.default_rng(seed)
        self.root, self.low, self.high, self.names = np.linalg.cholesky(self.cov).T, -0.3 * (kind != "long"), 0.7, 3
        trades = kind in ("costs", "benchmark")
        self.phi, self.cost, self.held = 2e-4 * trades, 1e-3 * trades, trades * np.array([0.5, 0.5, 0, 0, 0, 0])
        self.benchmark = rng.dirichlet(np.ones(SMALL)) * (kind == "benchmark")

    def model(self, *limits):
        return {
            "phi": self.phi, "bounds": (self.low, self.high), "max_assets": self.names, "holdings": self.held,
            "trade_cost": self.cost or 1e-300, "benchmark": self.benchmark, "budget": self.budget,
            "constraints": [Linear(np.ones(SMALL), high=2), MinPosition(0), *limits],
        }  # fmt: skip

    def supports(self):
        """The box of each way to hold, keep or sell the assets, and its fixed costs."""
        choices = [{(self.low, self.high), (0.0, 0.0), (held, held)} for held in self.held]
        for box in itertools.product(*choices):
            low, high = np.array(box).T
            if np.count_nonzero(high) <= self.names and low.sum() <= self.budget <= high.sum():
                yield low, high, self.phi * np.sum((low != self.held) | (high != self.held))

    def _best(self, problem, x, sides, fixed=None):
        found = [(np.inf, None)]
        for *box, cost in self.supports():
            sides.value = np.array(box)
            if fixed is not None:
                fixed.value = cost
            problem.solve(**TIGHT)
            if problem.status.startswith("optimal"):
                found.append((problem.value + cost * (fixed is None), x.value))
        return min(found, key=lambda each: each[0])

    def optimum(self, mean, kappa, epsilon, cap=None):
        x, sides = cp.Variable(SMALL), cp.Parameter((2, SMALL))
        risk = self.root @ (x - self.benchmark)
        value = kappa * cp.sum_squares(risk) - mean @ (x - self.benchmark) + self.cost * cp.norm1(x - self.held)
        limits = [cp.sum(x) == self.budget, x >= sides[0], x <= sides[1]] + [
            cp.norm(risk / cap) <= 1 for cap in [cap] if cap
        ]
        value = value + epsilon**0.5 * cp.norm(risk) if epsilon else value
        return self._best(cp.Problem(cp.Minimize(value), limits), x, sides)

    def best_ratio(self, rate):
        """With y = x / volatility it is one convex problem on each support, and needs no iteration."""
        y, scale, sides, fixed = cp.Variable(SMALL), cp.Variable(nonneg=True), cp.Parameter((2, SMALL)), cp.Parameter()
        active = y - scale * self.benchmark
        gain = (self.mean - rate) @ active - fixed * scale - self.cost * cp.norm1(y - scale * self.held)
        limits = [
            cp.sum(y) == self.budget * scale,
            y >= sides[0] * scale,
            y <= sides[1] * scale,
            cp.norm(self.root @ active) <= 1,
        ]
        return -self._best(cp.Problem(cp.Minimize(-gain), limits), y, sides, fixed)[0]

    def volatility(self, x):
        return np.linalg.norm(self.root @ (x - self.benchmark))

    def costs(self, x):
        return self.phi * np.sum(x != self.held) + self.cost * np.abs(x - self.held).sum()


@pytest.fixture(params=KINDS)
def cases(request):
    return [Case(request.param, seed) for seed in range(2)]


@pytest.fixture
def case():
    return Case("costs", 0)
