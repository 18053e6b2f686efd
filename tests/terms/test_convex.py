"""Convex limits and costs: weights against CVXPY, and shadow prices against differences."""

import cvxpy as cp
import enumeration
import mixes
import numpy as np
import pytest

import jaxrsmv

STEP = 1e-6


def solved(mix, **keywords):
    return jaxrsmv.solve(**mixes.keywords(mix), **keywords)


def hinged(function, x):
    return cp.sum(sum(bend * cp.pos(x - knot) for knot, bend in zip(function.knots, function.bends, strict=True)))


def by_cvxpy(mix):
    x = cp.Variable(len(mix["mean"]))
    active, trade, root = x - mix["benchmark"], x - mix["holdings"], enumeration.root(mix["cov"])
    limits = [cp.sum(x) == 1, x >= mix["bounds"][0], x <= mix["bounds"][1]]
    for kind, given in mix["constraints"]:
        if kind == "Piecewise":
            limits.append(hinged(given["function"], x) <= given["high"])
            continue
        if kind == "Groups":
            limited = 1.0 * (np.unique(given["membership"])[:, None] == np.array(given["membership"])[None]) @ active
        else:
            limited = trade if kind == "Trades" else given["coefficients"] @ active
        limits += [limited >= given["low"], limited <= given["high"]]
    total = mix["kappa"] * cp.sum_squares(root @ active) - mix["mean"] @ active
    total += np.sqrt(mix["epsilon"]) * cp.norm(root @ active)
    for kind, given in mix["costs"]:
        if kind == "Trading":
            beyond = given.get("beyond", 0)
            total += given["buy"] @ cp.pos(trade - beyond) + given["sell"] @ cp.pos(-trade - beyond)
        elif kind == "Impact":
            total += given["coefficient"] @ cp.power(cp.abs(trade), given["power"], approx=False)
        else:
            total += given["fee"] @ cp.neg(x) if kind == "Shorting" else hinged(given["function"], x)
    cp.Problem(cp.Minimize(100 * total), limits).solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return x.value


def assert_optimal(mix):
    result, x = solved(mix), by_cvxpy(mix)
    assert result.converged and result.gap < 1e-10 and not mixes.breaches(mix, result.weights, 1e-12)
    assert result.objective == pytest.approx(mixes.value(mix, result.weights), abs=1e-14)
    assert result.objective <= mixes.value(mix, x) + 1e-10
    np.testing.assert_allclose(result.weights, x, atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_all_together_match_cvxpy(seed):
    assert_optimal(mixes.convex(seed))


@pytest.mark.parametrize(("key", "number"), [("constraints", n) for n in range(4)] + [("costs", n) for n in range(5)])
def test_each_alone_matches_cvxpy_and_has_an_effect(key, number):
    bare = mixes.convex(1) | {"constraints": [], "costs": []}
    mix = bare | {key: [mixes.convex(1)[key][number]]}
    assert_optimal(mix)
    assert solved(mix).objective > solved(bare).objective + 1e-7


@pytest.mark.parametrize("power", [1.01, 1.1, 1.5, 1.99, 2])
@pytest.mark.parametrize("coefficient", [1e-6, 1e-2, 10])
def test_impact_of_any_power_and_size_matches_cvxpy(power, coefficient):
    impact = "Impact", {"coefficient": coefficient * np.arange(8), "power": power}
    assert_optimal(mixes.convex(0) | {"constraints": [], "costs": [impact]})


def shifted(mix, name, side, step):
    """With one side of the limit of that name moved."""
    if name == "budget":
        return mix | {"budget": 1 + step}
    number = 0 if "trade_size" in name else {"Linear": 2, "Piecewise": 3}.get(name, 1)
    level = mix["constraints"][number][1][side]
    level = {group: level + step * (group == name) for group in "abc"} if number == 1 else level + step
    return mixes.changed(mix, "constraints", number, **{side: level})


def test_shadow_prices_are_derivatives_of_the_objective():
    priced = set()
    for seed in range(8):
        mix = mixes.convex(seed)
        for name, row in solved(mix).limits.iterrows():
            side = "low" if abs(row.value - row.low) < abs(row.value - row.high) else "high"
            up, down = (solved(shifted(mix, name, side, step)).objective for step in (STEP, -STEP))
            assert row.shadow_price == pytest.approx((up - down) / (2 * STEP), rel=1e-4, abs=1e-8), (seed, name)
            priced |= {name} if row.shadow_price else set()
    assert priced == {"budget", "min_trade_size", "max_trade_size", "a", "b", "c", "Linear", "Piecewise"}
