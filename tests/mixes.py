"""Mixes of all limits and costs: their meaning as plain formulas, their optimum by enumeration, and seeded draws.

A mix is a dict of the keywords of `solve`, but that `constraints` and `costs` list (name of the class, its keywords).
Only `keywords` touches the package.
"""

from itertools import pairwise
from typing import NamedTuple

import clarabel
import enumeration
import numpy as np
from scipy import sparse

import jaxrsmv

INF = np.inf
DUST = 1e-12
# An interval stops so far short of an end at which a function jumps for the worse.
MARGIN = 1e-6


class Broken(NamedTuple):
    """A function with jumps and kinks: `scale` times the sum of one step and one hinge at each knot."""

    knots: tuple
    jumps: tuple
    bends: tuple
    closed: tuple  # whether the step is already taken at its knot
    slope: float = 0.0
    scale: object = 1.0

    def __call__(self, x):
        total = self.slope * x
        for knot, jump, bend, closed in zip(self.knots, self.jumps, self.bends, self.closed, strict=True):
            total = total + jump * (x >= knot if closed else x > knot) + bend * (x - knot) * (x > knot)
        return self.scale * total


def keywords(mix):
    homes = {"constraints": jaxrsmv.constraints, "costs": jaxrsmv.costs}
    return mix | {
        key: [getattr(home, kind)(**given) for kind, given in mix.get(key, ())] for key, home in homes.items()
    }


def _each(mix, value):
    return np.broadcast_to(np.asarray(value, float), len(mix["mean"]))


def _sides(given):
    return tuple(way * INF if given.get(side) is None else given[side] for side, way in (("low", -1), ("high", 1)))


def _by_group(kind, membership, given, values):
    for group in sorted(set(membership)):
        low, high = (
            side.get(group, way * INF) if isinstance(side, dict) else side
            for side, way in zip(_sides(given), (-1, 1), strict=True)
        )
        yield kind, values * (np.array(membership) == group), low, high


def sums(mix, x):
    """(name, what each asset adds, low, high) for each limit on a sum."""
    trade, held = x - mix.get("holdings", 0), 1.0 * (x != 0)
    yield "budget", x, mix.get("budget", 1), mix.get("budget", 1)
    yield "max_assets", held, -INF, mix.get("max_assets", INF)
    for kind, given in mix.get("constraints", ()):
        position = x - mix.get("benchmark", 0) if given.get("relative") else x
        if kind == "Linear":
            yield kind, given["coefficients"] * position, *_sides(given)
        elif kind == "Groups":
            yield from _by_group(kind, given["membership"], given, position)
        elif kind == "Names":
            yield from _by_group(kind, given.get("groups", [0] * len(x)), given, held)
        elif kind == "Piecewise":
            yield kind, given["function"](x), *_sides(given)
        elif kind == "Concentration":
            yield kind, abs(x) * (abs(x) > given["above"] + DUST), -INF, given["total"]
        elif kind == "MaxTrades":
            yield kind, 1.0 * (trade != 0), -INF, given["count"]
        elif kind in ("MaxLeverage", "MaxTurnover"):
            yield kind, abs(x if kind == "MaxLeverage" else trade), -INF, given["limit"]
        elif kind == "MinReturn":
            yield kind, 100 * mix["mean"] * x, 100 * given["level"], INF


def strays(mix, x):
    """(name, by how much each asset breaks it) for each limit on single assets."""
    trade, (low, high) = x - mix.get("holdings", 0), mix.get("bounds", (-INF, INF))
    yield "bounds", np.maximum(low - x, x - high)
    for kind, given in mix.get("constraints", ()):
        if kind == "Trades":
            yield kind, np.maximum(_sides(given)[0] - trade, trade - _sides(given)[1])
        elif kind == "MinPosition":
            yield kind, (given["size"] - abs(x)) * (x != 0)
        elif kind == "MinTrade":
            yield kind, (given["size"] - abs(trade)) * (trade != 0) * (x != 0)


def _given(mix, key, wanted):
    return [given for kind, given in mix.get(key, ()) if kind == wanted]


def charges(mix, x):
    """Each asset's costs, but for its impact."""
    trade = x - mix.get("holdings", 0)
    total = mix["phi"] * (trade != 0) + mix.get("trade_cost", 0) * abs(trade)
    for given in _given(mix, "costs", "Trading"):
        for side, way in (("buy", 1), ("sell", -1)):
            total = total + given.get(side, 0) * np.maximum(way * trade - given.get("beyond", 0), 0)
    total = total + sum(given["fee"] * np.maximum(-x, 0) for given in _given(mix, "costs", "Shorting"))
    return total + sum(given["function"](x) for given in _given(mix, "costs", "Piecewise"))


def paid(mix, x):
    size = abs(x - mix.get("holdings", 0))
    impact = sum(given["coefficient"] * size ** given["power"] for given in _given(mix, "costs", "Impact"))
    return np.sum(charges(mix, x) + impact)


def value(mix, x):
    return enumeration.terms(x, mix)[:3].sum() + paid(mix, x)


def breaches(mix, x, tolerance=1e-9):
    """The names of the limits that x breaks."""
    found = [(name, max(low - each.sum(), each.sum() - high)) for name, each, low, high in sums(mix, x)]
    found += [(name, each.max()) for name, each in strays(mix, x)]
    for given in _given(mix, "constraints", "MaxVolatility"):
        found.append(("MaxVolatility", enumeration.volatility_of(x, mix) / given["limit"] - 1))
    return sorted({name for name, by in found if not by <= tolerance * (1 + abs(x).sum())})


def _knots(mix):
    """Knots x assets: every weight at which a formula may change."""
    rest = _each(mix, mix.get("holdings", 0))
    found = [0, rest, *mix.get("bounds", ())]
    for kind, given in (*mix.get("constraints", ()), *mix.get("costs", ())):
        found += [rest + side for side in _sides(given)] if kind == "Trades" else given.get("knots", [])
        centre = rest if kind in ("MinTrade", "Trading") else 0
        found += [centre + way * given[key] for key in ("size", "above", "beyond") if key in given for way in (-1, 1)]
    return np.round([_each(mix, knot) for knot in found], 11)


class Case(NamedTuple):
    """An interval or a point of one asset, on which its cost and what it adds to each sum are linear."""

    asset: int
    low: float
    high: float
    intercepts: np.ndarray
    slopes: np.ndarray


def _cases(mix, asset, floors, ceilings, margin):
    def at(weight):
        x = _each(mix, weight)
        return np.array([charges(mix, x)[asset], *(each[asset] for _, each, _, _ in sums(mix, x))])

    def allowed(weight):
        return all(each[asset] <= DUST for _, each in strays(mix, _each(mix, weight)))

    def inset(end, line):
        if np.isinf(end):
            return 0
        jump = at(end) - line[0] - line[1] * end
        worse = (jump > 1e-9) & (np.r_[0, ceilings] < INF) | (jump < -1e-9) & (np.r_[-INF, floors] > -INF)
        return margin * worse.any()

    knots = [knot for knot in np.unique(_knots(mix)[:, asset]) if np.isfinite(knot)]
    spans = []
    for low, high in pairwise([-INF, *knots, INF]):
        start, end = max(low, knots[0] - 1), min(high, knots[-1] + 1)
        near, far = start + 0.25 * (end - start), start + 0.75 * (end - start)
        if allowed(near):
            slopes = np.round((at(far) - at(near)) / (far - near), 13)
            line = np.round(at(near) - slopes * near, 13), slopes
            spans.append(Case(asset, low + inset(low, line), high - inset(high, line), *line))

    def is_covered(knot):
        ends = [span for span in spans if knot in (span.low, span.high)]
        return any(np.allclose(span.intercepts + span.slopes * knot, at(knot), rtol=0, atol=1e-10) for span in ends)

    points = [
        Case(asset, knot, knot, at(knot), 0 * at(knot)) for knot in knots if allowed(knot) and not is_covered(knot)
    ]
    return sorted(spans + points, key=lambda case: (case.low, case.high))


def _blend(mix, cases, floors, ceilings, *, aimless=False):
    """Clarabel's status, value and weights if each asset may blend its cases. With one each, that is exact.

    The variables are each case's share, its share of the weight, the robust term, and each impact of each asset.
    """
    size, count, impacts = len(mix["mean"]), len(cases), _given(mix, "costs", "Impact")
    assets, low, high, intercepts, slopes = map(np.array, zip(*cases, strict=True))
    eye, unit = np.eye(2 * count + 1 + size * len(impacts)), enumeration.unit_of(mix)
    shares, parts, robust, powers = np.split(eye, [count, 2 * count, 2 * count + 1])
    owns = 1.0 * (assets == np.arange(size)[:, None])
    x, totals = owns @ parts, intercepts.T @ shares + slopes.T @ parts
    benchmark, rest = (_each(mix, mix.get(key, 0)) for key in ("benchmark", "holdings"))

    point, equal = low == high, floors == ceilings
    zero = [(owns @ shares, np.ones(size)), (totals[1:][equal], floors[equal])]
    zero.append((parts[point] - low[point, None] * shares[point], np.zeros(point.sum())))
    signed = [(-shares, np.zeros(count))]
    for way, ends, sides in ((-1, low, floors), (1, high, ceilings)):
        some, rows = np.isfinite(ends) & ~point, np.isfinite(sides) & ~equal
        signed.append((way * (parts[some] - ends[some, None] * shares[some]), np.zeros(some.sum())))
        signed.append((way * totals[1:][rows], way * sides[rows]))
    cones = [
        clarabel.ZeroConeT(sum(len(b) for _, b in zero)),
        clarabel.NonnegativeConeT(sum(len(b) for _, b in signed)),
    ]
    blocks = zero + signed

    error = np.sqrt(mix["epsilon"]) * enumeration.root(mix.get("omega", mix["cov"])) / unit
    balls = [(robust, 0, error)]
    for given in _given(mix, "constraints", "MaxVolatility"):
        balls.append((0 * robust, 1, enumeration.root(mix["cov"]) / given["limit"]))
    for top, radius, root in balls:
        blocks.append((-np.vstack([top, root @ x]), np.r_[radius, -root @ benchmark]))
        cones.append(clarabel.SecondOrderConeT(size + 1))
    linear = totals[0] - (mix["mean"] + 2 * mix["kappa"] * mix["cov"] @ benchmark) @ x + unit * robust[0]
    for number, given in enumerate(impacts):
        for asset, coefficient in enumerate(_each(mix, given["coefficient"])):
            power = powers[number * size + asset]
            moves = coefficient > 0
            blocks.append((-np.array([power, 0 * power, moves * x[asset]]), np.r_[0, 1, -rest[asset] * moves]))
            cones.append(clarabel.PowerConeT(1 / given["power"]))
            linear = linear + (coefficient or unit) * power

    weight = (not aimless) / unit
    quadratic = sparse.csc_matrix(np.triu(2 * weight * mix["kappa"] * x.T @ mix["cov"] @ x))
    left, right = map(np.concatenate, zip(*blocks, strict=True))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, 1e-10, 1e-10, 1e-10
    found = clarabel.DefaultSolver(quadratic, weight * linear, sparse.csc_matrix(left), right, cones, settings).solve()
    constant = mix["kappa"] * benchmark @ mix["cov"] @ benchmark + mix["mean"] @ benchmark
    return str(found.status), unit * found.obj_val_dual + constant, x @ found.x


def optimum(mix, margin=MARGIN):
    """The least value and its weights, by halving the assets' lists of cases while they could still win.

    It is inf or -inf where there is none. With a margin of 0 the value is no higher than the infimum.
    """
    size, noise = len(mix["mean"]), 2e-9 * enumeration.unit_of(mix)
    floors, ceilings = np.array([row[2:] for row in sums(mix, np.zeros(size))], float).T
    best, doubts = [INF, None], []

    def blend(lists, **how):
        return _blend(mix, [case for cases in lists for case in cases], floors, ceilings, **how)

    def visit(lists, parent):
        status, bound, x = blend(lists)
        bound = bound if status == "Solved" else bound - 1e4 * noise if status == "AlmostSolved" else parent
        if "PrimalInfeasible" in status or bound >= best[0] - noise:
            return
        asset = int(np.argmax([len(cases) for cases in lists]))
        if len(cases := lists[asset]) > 1:
            halves = cases[: len(cases) // 2], cases[len(cases) // 2 :]
            for half in halves[:: 1 if x[asset] <= halves[0][-1].high else -1]:
                visit([*lists[:asset], half, *lists[asset + 1 :]], bound)
        elif "DualInfeasible" in status:
            best[0] = -INF if "Solved" in blend(lists, aimless=True)[0] else best[0]
        else:
            x = np.clip(x, *np.array([(case.low, case.high) for (case,) in lists]).T)
            if "Solved" not in status or (margin and breaches(mix, x, 3e-9)):
                doubts.append(bound)
            elif (found := value(mix, x) if margin else bound) < best[0]:
                best[:] = found, x

    lists = [_cases(mix, asset, floors, ceilings, margin) for asset in range(size)]
    if all(lists):
        visit(lists, -INF)
    if min(doubts, default=INF) < best[0] - noise:
        raise ArithmeticError("Clarabel could not tell")
    return tuple(best)


def judge(mix, outcome, best, *, exact):
    """What is wrong with a result, or with the message of a refusal, given the optimum."""
    if isinstance(outcome, str):
        words = {"not proven": "not_found", "infeasible": "infeasible", "no minimum": "unbounded"}
        status = next((status for word, status in words.items() if word in outcome), None)
        if status is None:
            return f"false refusal: {outcome}"
    else:
        status = outcome.status
    least, x = best
    if status in ("infeasible", "unbounded", "not_found"):
        if status == {INF: "infeasible", -INF: "unbounded"}.get(least):
            return None
        return "missed: not_found" if status == "not_found" else f"false {status}"
    weights = np.asarray(outcome.weights)
    slack = 1e-7 * enumeration.unit_of(mix) * (1 + (0 if x is None else abs(x).sum()))
    if outcome.lower_bound > least + slack:
        return "false bound"
    if not outcome.converged:
        return f"missed: {status}"
    # A jump beyond reach must not be reached by breaking a limit ever so slightly.
    if broken := breaches(mix, weights, DUST if outcome.objective < least - 100 * slack else 1e-9):
        return f"false portfolio: it breaks {', '.join(broken)}"
    if not abs(value(mix, weights) - outcome.objective) <= 1e-3 * slack * (1 + abs(weights).sum()):
        return "false objective"
    if outcome.objective > least + slack:
        return "false optimal" if status == "optimal" or outcome.gap == 0 else "missed: the optimum"
    if outcome.objective < least - slack and outcome.objective < optimum(mix, margin=0)[0] - slack:
        return "false oracle"
    return "missed: the proof" if exact and status != "optimal" else None


def _portfolio(rng, size, step, budget, *, shorts):
    """Round weights, of which some are 0."""
    odds = rng.dirichlet(np.full(size, 2)) * (rng.permutation(size) >= rng.integers(3))
    steps = rng.multinomial(round(budget / step), odds / odds.sum())
    if shorts:
        giver, taker = rng.choice(size, 2, replace=False)
        moved = steps[giver] + rng.integers(1, 5)
        steps[giver], steps[taker] = steps[giver] - moved, steps[taker] + moved
    return np.round(steps * step, 2)


def draw(seed):
    """Limits are measured on a round portfolio, so that most can be met, and many only just."""
    rng = np.random.default_rng([seed, 30])
    size, step, shorts = int(rng.integers(4, 6)), rng.choice([0.04, 0.05, 0.1]), rng.random() < 0.45
    mean, cov = enumeration.market(rng, rng.choice(["ordinary"] * 7 + ["cash", "twins", "singular"]), size)
    budget, often = rng.choice([1.0, 0.0, 0.8], p=[0.8, 0.1 * shorts, 0.2 - 0.1 * shorts]), rng.uniform(0.12, 0.4)

    def chance(odds=often):
        return rng.random() < odds

    def steps(low, high):
        """One size for all assets, or one each."""
        return np.round(step * rng.integers(low, high + 1, size if chance(0.4) else None), 2)

    def rate(top):
        return np.round(top * rng.integers(0, 11, size if chance(0.5) else None) / 10, 6)

    def room(unit=step):
        return unit * rng.choice([0, 1, 3, -1], p=[0.55, 0.27, 0.15, 0.03])

    def around(level, unit=step):
        low, high = sorted(round(float(level + way * room(unit)), 10) for way in (-1, 1))
        return [{"low": low}, {"high": high}, {"low": low, "high": high}][rng.choice(3, p=[0.35, 0.45, 0.2])]

    def by_group(values, unit):
        membership = [str(group) for group in rng.permutation(list("aabbc")[:size])]
        sides = {group: around(values[np.array(membership) == group].sum(), unit) for group in "ab"}
        given = {side: {group: each[side] for group, each in sides.items() if side in each} for side in ("low", "high")}
        return membership, {side: each for side, each in given.items() if each}

    def broken(jump, bend):
        knots = [
            [steps(-2 * shorts, 6), rest, anchor][rng.choice(3, p=[0.8, 0.1, 0.1])] for _ in range(rng.integers(1, 3))
        ]
        jumps, bends = (top * rng.integers(-2, 3, len(knots)) * chance(0.7) for top in (jump, bend))
        scale = rng.integers(-1, 3, size) * 1.0 if chance(0.3) else 1.0
        closed, slope = rng.random(len(knots)) < 0.5, bend * int(rng.integers(-1, 2)) * chance(0.4)
        return {
            "function": Broken(knots, jumps.tolist(), bends.tolist(), closed.tolist(), slope, scale),
            "knots": knots,
        }

    mix = {"mean": mean, "cov": cov, "budget": budget, "phi": rate(2e-3) * chance(0.4)}
    mix |= {"kappa": rng.choice([0, 1, 5, 30], p=[0.12, 0.28, 0.4, 0.2]), "epsilon": rng.choice([0, 0, 0.01, 0.25])}
    anchor = rest = _portfolio(rng, size, step, budget, shorts=shorts)
    if chance(0.8):
        rest = mix["holdings"] = _portfolio(rng, size, step, budget, shorts=shorts and chance(0.5))
        if chance(0.5):
            rest = mix["holdings"] = anchor.copy()
            pair = rng.choice(size, 2, replace=False)
            rest[pair] = np.round(rest[pair] + np.array([1, -1 * chance(0.8)]) * step * rng.integers(1, 4), 2)
    else:
        rest = np.zeros(size)
    benchmark = np.zeros(size)
    if chance(0.4):
        benchmark = mix["benchmark"] = _portfolio(rng, size, step, budget or 1, shorts=False)
    trade, active = np.round(anchor - rest, 2), np.round(anchor - benchmark, 2)
    if chance(0.15):
        width = abs(active).max() + abs(room())
        mix["bounds"] = np.maximum(benchmark - width, -INF if shorts else 0), benchmark + width
    elif not shorts or chance(0.6):
        low = round(min(anchor.min() - room(), 0), 2) if shorts else 0.0
        mix["bounds"] = low, rng.choice([round(anchor.max() + abs(room()), 2), 1, INF], p=[0.6, 0.2, 0.2])
    if chance(often / 2):
        mix["max_assets"] = int(max(np.count_nonzero(anchor) + room(1), 1))
    if chance(often / 2):
        mix["trade_cost"] = rate(5e-3)
    if chance(0.08) and seed >= 100:  # Ω has programs of its own, which only a long run compiles
        mix["omega"] = np.diag(cov.diagonal())

    def smallest(values):
        return round(max(abs(values[values != 0]).min(initial=0.4) - room(), step), 2)

    limits, floored = [], chance(1.3 * often)
    if floored:
        limits.append(("MinPosition", {"size": smallest(anchor)}))
    for grouped in (False, True):
        if chance():
            groups, sides = by_group(1 * (anchor != 0), 1) if grouped else (None, around(np.count_nonzero(anchor), 1))
            whole = {
                side: {group: max(int(count), 0) for group, count in each.items()} if grouped else max(int(each), 0)
                for side, each in sides.items()
                if floored or side == "high"
            }
            limits += [("Names", whole | ({"groups": groups} if grouped else {}))] if whole else []
    if chance(1.3 * often):
        above = steps(1, 5) if chance(0.5) else abs(rng.choice(anchor))
        total = round(max(abs(anchor)[abs(anchor) > above].sum() + room(), 0), 2)
        limits.append(("Concentration", {"above": above, "total": total}))
    if chance():
        limits.append(("MaxTrades", {"count": int(max(np.count_nonzero(trade) + room(1), 0))}))
    if chance():
        limits.append(("MinTrade", {"size": smallest(trade * (anchor != 0)) if chance(0.7) else steps(0, 3)}))
    if chance():
        low, high = (np.round(trade + way * steps(0, 2), 2) for way in (-1, 1))
        low, high = (low.min(), high.max()) if chance(0.5) else (low, high)
        limits.append(("Trades", [{"low": low}, {"high": high}, {"low": low, "high": high}][rng.integers(3)]))
    if chance():
        relative = chance(0.5)
        membership, sides = by_group(active if relative else anchor, step)
        limits.append(("Groups", {"membership": membership, "relative": relative} | sides))
    if chance(often / 2):
        relative, row = chance(0.5), rng.integers(-2, 4, size) / 2
        sides = around(row @ (active if relative else anchor))
        limits.append(("Linear", {"coefficients": row, "relative": relative} | sides))
    for kind, values in (("MaxLeverage", anchor), ("MaxTurnover", trade)):
        if chance(often / 2):
            limits.append((kind, {"limit": round(max(abs(values).sum() + room(), step), 2)}))
    if chance(often / 3):
        limits.append(("MinReturn", {"level": mean @ anchor - room(1e-3)}))
    if chance(1.3 * often):
        given = broken(0.5, 1.0)
        limits.append(("Piecewise", given | around(given["function"](anchor).sum())))
    if chance(0.15):
        risk = max(enumeration.volatility_of(anchor, mix), 0.005)
        limits.append(("MaxVolatility", {"limit": risk * rng.choice([0.9, 1.02, 1.2])}))

    costs = [("Trading", {"buy": rate(5e-3), "sell": rate(5e-3), "beyond": steps(0, 3)}) for _ in range(2) if chance()]
    if chance(2 * often * shorts):
        costs.append(("Shorting", {"fee": rate(1e-2)}))
    for odds in (often, often / 5):
        if chance(odds):
            costs.append(("Impact", {"coefficient": rate(3e-2), "power": rng.choice([1.1, 1.25, 1.5, 1.5, 1.8, 2])}))
    if chance(1.3 * often):
        costs.append(("Piecewise", broken(1e-3, 5e-3)))
    return mix | {"constraints": limits, "costs": costs}


def convex(seed, size=8):
    """Every convex limit and cost of the newer kinds at once, with sizes that are not round and mostly bind."""
    rng = np.random.default_rng([seed, 31])
    mean, cov = enumeration.market(rng, "ordinary", size)
    benchmark = rng.dirichlet(np.full(size, 8))
    holdings = 0.99 * benchmark + rng.uniform(-0.1, 0.1, size) / size

    def sizes(top, shape=size):
        return top * rng.uniform(0.5, 1, shape)

    def hinges(*bends):
        knots = [benchmark + sizes(0.5 / size) * number for number in range(len(bends))]
        return {"function": Broken(knots, [0.0] * len(bends), bends, [False] * len(bends)), "knots": knots}

    sectors = ["abc"[asset % 3] for asset in range(size)]
    limits = [
        ("Trades", {"low": -sizes(2 / size), "high": sizes(1.2 / size)}),
        ("Groups", {"membership": sectors, "low": -sizes(0.1, None), "high": sizes(0.1, None), "relative": True}),
        (
            "Linear",
            {"coefficients": sizes(1.5), "low": -sizes(0.02, None), "high": sizes(0.02, None), "relative": True},
        ),
        ("Piecewise", hinges(1.0, 0.5) | {"high": sizes(0.5, None)}),
    ]
    costs = [
        ("Trading", {"buy": sizes(4e-4), "sell": sizes(8e-4)}),
        ("Trading", {"buy": sizes(1e-3), "sell": sizes(1e-3), "beyond": sizes(0.5 / size)}),
        ("Shorting", {"fee": sizes(4e-4)}),
        ("Impact", {"coefficient": sizes(4e-3), "power": rng.uniform(1.2, 1.9)}),
        ("Piecewise", hinges(5e-4, 1e-3)),
    ]
    mix = {"mean": mean, "cov": cov, "kappa": 2.0, "epsilon": 0.003, "phi": 0.0, "bounds": (-0.3, 0.6)}
    return mix | {"holdings": holdings, "benchmark": benchmark, "constraints": limits, "costs": costs}


def changed(mix, key, number, **given):
    """With other arguments for one of the `constraints` or `costs`."""
    return mix | {
        key: [(kind, each | (given if place == number else {})) for place, (kind, each) in enumerate(mix[key])]
    }
