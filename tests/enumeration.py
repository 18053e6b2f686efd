"""The whole model by enumeration, with Clarabel for each convex piece; and seeded problems that are hard on a solver.

A problem is a dict of plain data. `keywords` turns it into the arguments of `solve`.
"""

import os
from functools import lru_cache

import clarabel
import numpy as np
from scipy import sparse

from bench.markets import spec_keywords

CASES = int(os.environ.get("JAXRSMV_CASES", 35))
SIZE = 5
ROWS = 3
keywords = spec_keywords


def _omega(spec):
    omega = spec.get("omega", spec["cov"])
    return np.diag(omega) if np.ndim(omega) == 1 else omega


def root(matrix):
    """R with R'R equal to the matrix, from its correlations, so that small variances keep their digits."""
    return _root(np.asarray(matrix, float).tobytes(), len(matrix))


@lru_cache(maxsize=4)
def _root(content, size):
    matrix = np.frombuffer(content).reshape(size, size)
    deviation = np.sqrt(np.diag(matrix))
    safe = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    return (vectors * np.sqrt(np.where(values > 1e-14, values, 0))).T * deviation


def terms(x, spec):
    active, trade = x - spec.get("benchmark", 0), x - spec.get("holdings", 0)
    risk, error = (np.linalg.norm(root(matrix) @ active) for matrix in (spec["cov"], _omega(spec)))
    costs = np.sum(spec["phi"] * (trade != 0)), np.sum(spec.get("trade_cost", 0) * np.abs(trade))
    return np.array([spec["kappa"] * risk**2, np.sqrt(spec["epsilon"]) * error, -spec["mean"] @ active, *costs])


def _rows(spec):
    size = len(spec["mean"])
    matrix, low, high = spec.get("rows", (np.zeros((0, size)), [], []))
    if "level" in spec:
        unit = np.abs(spec["mean"]).max()
        return np.vstack([matrix, spec["mean"] / unit]), np.append(low, spec["level"] / unit), np.append(high, np.inf)
    return matrix, np.array(low), np.array(high)


def breach(x, spec):
    """By how much x breaks the limit that it breaks most."""
    (low, high), (matrix, floor, ceiling) = spec.get("bounds", (-np.inf, np.inf)), _rows(spec)
    return max(
        abs(x.sum() - spec.get("budget", 1)),
        np.max(np.r_[low - x, x - high, floor - matrix @ x, matrix @ x - ceiling]),
        np.count_nonzero(x) - spec.get("max_assets", np.inf),
        np.max((spec.get("least", 0) - np.abs(x)) * (x != 0)),
        np.abs(x).sum() - spec.get("leverage", np.inf),
        np.abs(x - spec.get("holdings", 0)).sum() - spec.get("turnover", np.inf),
        volatility_of(x, spec) / spec.get("volatility", np.inf) - 1,
    )


def volatility_of(x, spec):
    return np.linalg.norm(root(spec["cov"]) @ (x - spec.get("benchmark", 0)))


def unit_of(spec):
    """About the size of the objective's terms for a position of 1 in the riskiest asset."""
    variance, error = spec["cov"].diagonal().max(), _omega(spec).diagonal().max()
    return spec["kappa"] * variance + np.sqrt(spec["epsilon"] * error) + np.abs(spec["mean"]).max()


def _cone_program(spec):
    """What is the same for every box. The variables are x, |x|, |trades| and the robust term."""
    size, unit = len(spec["mean"]), unit_of(spec)
    eye, rest, benchmark = np.eye(size), spec.get("holdings", np.zeros(size)), spec.get("benchmark", np.zeros(size))

    def block(x=0, gross=0, trade=0, error=0):
        parts = [np.atleast_2d(part) for part in (x, gross, trade, error)]
        height = max(len(part) for part in parts)
        return np.hstack(
            [np.broadcast_to(part, (height, width)) for part, width in zip(parts, (size,) * 3 + (1,), strict=True)]
        )

    sizes = [block(eye, -eye), block(-eye, -eye), block(eye, trade=-eye), block(-eye, trade=-eye)]
    sums = [spec.get("leverage", np.inf), spec.get("turnover", np.inf)]
    below = np.vstack([*sizes, block(gross=1), block(trade=1)]), np.r_[np.zeros(2 * size), rest, -rest, sums]
    error = np.sqrt(spec["epsilon"]) * root(_omega(spec)) / unit
    cones = [(np.vstack([block(error=-1), block(-error)]), np.r_[0, -error @ benchmark])]
    if spec.get("volatility", np.inf) < np.inf:
        risk = root(spec["cov"]) / spec["volatility"]
        cones.append((np.vstack([block(), block(-risk)]), np.r_[1, -risk @ benchmark]))
    quadratic = sparse.csc_matrix(np.triu(np.pad(2 * spec["kappa"] * spec["cov"] / unit, (0, 2 * size + 1))))
    slopes = -spec["mean"] - 2 * spec["kappa"] * spec["cov"] @ benchmark
    linear = block(slopes / unit, 0, spec.get("trade_cost", 0) / unit, 1)[0]
    return quadratic, linear, block(np.vstack([_rows(spec)[0], np.ones(size), eye])), below, cones


def convex(spec, low, high, program=None, tolerance=1e-11):
    """The least value without fixed costs within a box, and its weights. It is inf or -inf where there is none."""
    if not np.sum(low) - 1e-9 <= spec.get("budget", 1) <= np.sum(high) + 1e-9:
        return np.inf, None  # Clarabel can stall on a box that is one point
    quadratic, linear, rows, below, cones = program or _cone_program(spec)
    floor, ceiling = (
        np.concatenate([side, [spec.get("budget", 1)], box])
        for side, box in zip(_rows(spec)[1:], (low, high), strict=True)
    )
    equal = floor == ceiling
    left, right = np.vstack([rows[~equal], -rows[~equal], below[0]]), np.r_[ceiling[~equal], -floor[~equal], below[1]]
    finite = np.isfinite(right)
    left, right = map(
        np.concatenate, zip((rows[equal], floor[equal]), (left[finite], right[finite]), *cones, strict=True)
    )
    kinds = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(finite.sum()))]
    kinds += [clarabel.SecondOrderConeT(len(low) + 1) for _ in cones]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, *[tolerance] * 3
    found = clarabel.DefaultSolver(quadratic, linear, sparse.csc_matrix(left), right, kinds, settings).solve()
    status, x = str(found.status), np.clip(found.x[: len(low)], low, high)
    if "Infeasible" in status:
        return (np.inf if "Primal" in status else -np.inf), None
    if "Solved" not in status:
        raise ArithmeticError(status)
    return terms(x, spec | {"phi": 0}).sum(), x


def _choices(spec, asset):
    """(low, high, fixed cost, names) for each thing that an asset can do."""
    size = len(spec["mean"])
    low, high = (np.broadcast_to(side, size)[asset] for side in spec.get("bounds", (-np.inf, np.inf)))
    rest, least, phi = (np.broadcast_to(spec.get(key, 0.0), size)[asset] for key in ("holdings", "least", "phi"))
    spans = [(max(low, least), high), (low, min(high, -least))] if least else [(low, high)]
    points = [at for at in {0.0, rest} if low <= at <= high and (at == 0 or abs(at) >= least)]
    return [(a, b, phi, 1) for a, b in spans if a <= b] + [(at, at, phi * (at != rest), at != 0) for at in points]


def optimum(spec, tolerance=1e-11):
    """The global minimum and its weights, by trying every choice of every asset that could still win."""
    size = len(spec["mean"])
    best, program = [np.inf, None], _cone_program(spec)

    def visit(asset, low, high, cost, names):
        if names > spec.get("max_assets", size) or best[0] == -np.inf:
            return
        value, x = convex(spec, low, high, program, tolerance)
        if value + cost >= best[0]:
            return
        if asset == size:
            best[:] = value + cost, x
            return
        for a, b, fee, name in _choices(spec, asset):
            visit(
                asset + 1,
                np.r_[low[:asset], a, low[asset + 1 :]],
                np.r_[high[:asset], b, high[asset + 1 :]],
                cost + fee,
                names + name,
            )

    visit(0, *(np.broadcast_to(side, size).astype(float) for side in spec.get("bounds", (-np.inf, np.inf))), 0.0, 0)
    return tuple(best)


MARKETS = ("ordinary", "cash", "two cash", "twins", "fund", "singular", "scaled")


def market(rng, kind, size=SIZE):
    """Sample moments, so that whatever has no risk has a return that agrees with that."""
    periods = size - 1 if kind == "singular" else 30
    returns = rng.normal(0, 0.03, (periods, 2)) @ rng.normal(0.6, 0.5, (2, size)) + rng.normal(0.008, 0.005, size)
    returns += rng.normal(size=(periods, size)) * rng.uniform(0.01, 0.05, size)
    if kind == "twins":
        returns[:, 1] = returns[:, 0] + rng.choice([0, 0, 1e-3])
    if kind == "fund":
        returns[:, 0] = returns[:, 1:4].mean(axis=1)
    if kind == "scaled":
        returns *= 10 ** rng.uniform(-1.5, 1.5, size) * 10 ** rng.uniform(-3, 0)
    mean, cov = returns.mean(axis=0), np.cov(returns.T)
    for asset in range({"cash": 1, "two cash": 2}.get(kind, 0)):
        shrink = rng.choice([0, 10 ** rng.uniform(-19, -2)])
        cov[asset], mean[asset] = cov[asset] * shrink, rng.choice([1e-3, 2e-3])
        cov[:, asset] *= shrink
    order = rng.permutation(size)
    return mean[order], cov[np.ix_(order, order)]


def problem(seed, family, kinds=MARKETS, size=SIZE):
    """Each family has one structure, and so compiles once. Within it a limit is often so loose that it is absent.

    "plain" has no limits, "boxed" adds bounds and a cap, "omega" bounds and Ω, and "mandate" everything but Ω.
    """
    rng = np.random.default_rng([seed, len(family)])
    mean, cov = market(rng, kinds[seed % len(kinds)], size)
    volatility = np.sqrt(np.median(cov.diagonal()))

    def sometimes(value, otherwise, chance=0.5):
        return value if rng.random() < chance else otherwise

    spec = {"mean": mean, "cov": cov, "kappa": rng.choice([0, 0.05, 0.3, 2], p=[0.1, 0.3, 0.4, 0.2]) / volatility}
    spec["epsilon"] = rng.choice([0, 0.01, 0.1, 1], p=[0.15, 0.3, 0.3, 0.25])
    spec["phi"] = sometimes(
        volatility * rng.choice([2e-3, 3e-2]) * rng.uniform(0.3, 1.7, size) * (rng.random(size) > 0.1),
        np.zeros(size),
        0.7,
    )
    if family == "plain":
        return spec
    low = np.full(size, rng.choice([0, -0.3, -np.inf], p=[0.55, 0.3, 0.15]))
    high = sometimes(rng.uniform(0.3, 0.8, size), np.full(size, rng.choice([0.5, 1, np.inf])))
    high[0] = min(high[0], 1e3)
    spec |= {"bounds": (low, high), "max_assets": sometimes(int(rng.integers(3, size)), size)}
    if "omega" in family:
        known = rng.random(size) < 0.3
        spec["omega"] = sometimes(
            np.diag(np.where(known, 0, cov.diagonal())),
            volatility**2 * 400 * market(rng, rng.choice(kinds[:6]), size)[1],
        )
    if family.startswith("mandate"):
        held = rng.dirichlet(np.ones(size)) * (rng.random(size) > 0.3)
        spec["holdings"] = sometimes(held / max(held.sum(), 1e-9), 0 * held, 0.7)
        spec["budget"] = sometimes(1.0, rng.choice([0.0, 0.8]), 0.7 if low[0] else 0.95)
        spec["benchmark"] = sometimes(rng.dirichlet(np.ones(size)), np.zeros(size), 0.3)
        spec["trade_cost"] = volatility * sometimes(0.05, 1e-9) * rng.random(size)
        spec["least"] = sometimes(rng.uniform(0.05, 0.25, size), np.zeros(size), 0.4)
        spec["leverage"] = sometimes(rng.uniform(0.9, 1.6), np.inf)
        spec["turnover"] = sometimes(rng.uniform(0.1, 1.5), np.inf, 0.4)
        spec["level"] = sometimes(np.quantile(mean, rng.uniform(0.2, 0.9)), -np.inf, 0.3)
        matrix = np.where(rng.random((ROWS, 1)) < 0.6, rng.random((ROWS, size)) < 0.5, rng.normal(0.5, 1, (ROWS, size)))
        centre, width = (
            matrix @ rng.dirichlet(np.ones(size)) * spec["budget"],
            rng.choice([0, 0.05, 0.3], ROWS, p=[0.2, 0.4, 0.4]),
        )
        sides = [np.where(rng.random(ROWS) < 0.5, centre + way * width, way * np.inf) for way in (-1, 1)]
        spec["rows"] = matrix, *sides
    return spec


def capped(seed, family, kinds=MARKETS, size=SIZE):
    """A problem with a cap on volatility, mostly between the least and that of its optimum without one."""
    spec, rng = problem(seed, family, kinds, size), np.random.default_rng([seed, 99])
    spec |= {"kappa": 0.0, "epsilon": 0.0} if rng.random() < 0.4 else {}
    calm = {"kappa": 1.0, "epsilon": 0.0, "phi": 0.0, "mean": 0 * spec["mean"], "trade_cost": 0.0}
    calm = {key: value for key, value in (spec | calm).items() if key != "level"}
    typical, (safest, best) = np.sqrt(np.median(spec["cov"].diagonal())), (optimum(each)[1] for each in (calm, spec))
    least = typical if safest is None else max(volatility_of(safest, spec), 0.01 * typical)
    most = 3 * typical if best is None else max(volatility_of(best, spec), 1.1 * least)
    return spec | {
        "volatility": least
        + (most - least) * rng.choice([-0.1, 0.01, 0.2, 0.5, 0.8, 1.2]) * rng.uniform(0.5, 1) * min(1, 9 * least / most)
    }


def judge(spec, outcome, best, *, exact):
    """What is wrong with an outcome, given the true minimum. `outcome` is a result, or the message of a refusal."""
    status = (
        outcome.status if not isinstance(outcome, str) else "infeasible" if "infeasible" in outcome else "unbounded"
    )
    status = "not_found" if isinstance(outcome, str) and "not proven" in outcome else status
    value, x = best
    if status == "inaccurate" and outcome.leverage > 1e6 and not outcome.lower_bound > value * (1 - 1e-7):
        return None
    if abs(value) == np.inf or status in ("infeasible", "unbounded", "not_found"):
        right = {np.inf: "infeasible", -np.inf: "unbounded"}.get(value)
        if status == right:
            return None
        if status in ("infeasible", "unbounded", "optimal") or (value == -np.inf and outcome.lower_bound > -np.inf):
            return f"false {status}"
        return f"missed: {status}"
    # Clarabel's answer keeps the limits, and reaches the minimum, to about nine digits of the largest term.
    slack = 3e-8 * unit_of(spec) * (1 + np.abs(x).sum()) + 1e-7 * abs(value)
    if outcome.lower_bound > value + slack:
        return "false bound"
    if not outcome.converged:
        return f"missed: {status}"
    weights = np.asarray(outcome.weights)
    if (
        breach(weights, spec) > 1e-9 * (1 + np.abs(weights).sum())
        or abs(terms(weights, spec).sum() - outcome.objective) > slack
    ):
        return "false portfolio"
    if outcome.objective > value + slack:
        return "false optimal" if status == "optimal" or outcome.gap == 0 else "missed: the optimum"
    return "missed: the proof" if exact and (status != "optimal" or outcome.gap != 0) else None
