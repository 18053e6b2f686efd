"""The first half of a round: factorise the face afresh, and judge its portfolio. Nothing from a tableau is trusted."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import integer, rounding
from jaxrsmv.model.frontier import Aversion, Frontier, best_appetite
from jaxrsmv.model.problem import Guard, Problem, aversion, blend, convex_value, error_floor
from jaxrsmv.search.conditions import Faults, Relief, faults, relief
from jaxrsmv.search.face import Basis, Couplings, Face, build_face
from jaxrsmv.search.moves import Scorer, tally, total
from jaxrsmv.status import Status

# Newton's step on the weight of Ω is cut to this factor, since it knows one face only.
MAX_WEIGHT_STEP = 100.0


class Found(NamedTuple):
    """A portfolio that is optimal on its own pieces, or the reason why there is none."""

    weights: Array
    free: Array
    lean: Array | None  # int8
    sides: Array | None  # int8, by row: 1 if it is pinned at its upper side, -1 at its lower, 0 if free
    value: Array  # infinite if nothing feasible was found
    frontier: Frontier
    status: Array


def nothing(problem: Problem, x: Array) -> Found:
    zero, rules = jnp.zeros((), x.dtype), problem.rules
    lean = None if rules.kinks is None else jnp.ones((2, len(x)), jnp.int8)
    sides = jnp.zeros(rules.row_count, jnp.int8) if rules.row_count else None
    return Found(x, x != 0, lean, sides, zero + jnp.inf, Frontier(zero + 1, zero, zero), integer(Status.NOT_FOUND))


class Review(NamedTuple):
    found: Found
    scorer: Scorer
    couplings: Couplings
    floor: Array
    faults: Faults | None
    relief: Relief | None  # for a determined item that is outside its segment, if there is one
    weight: Array  # of Ω in the next round
    sound: Array
    optimal: Array  # on its pieces


def first_weight(problem: Problem, guard: Guard, x: Array) -> Array:
    """The weight w at which kappa Σ + w Ω has the gradient that the objective has at x."""
    if problem.omega is None:
        return jnp.zeros_like(problem.kappa)
    active = problem.active(x)
    error = jnp.maximum(active @ problem.omega.product(active), 0) + error_floor(problem, guard)
    return problem.radius / (2 * jnp.sqrt(error))


def _with_omega(
    problem: Problem, guard: Guard, face: Face, couplings: Couplings, weight: Array
) -> tuple[Aversion, Array, Array]:
    """Prices under which the blend of Σ and Ω stands in for both; the appetite that goes with them; a better weight.

    The weight is right when 2 w sqrt(a'Ωa) = sqrt(epsilon). The reciprocal of that root is concave and nearly linear in
    w, so Newton's method converges fast, also towards the kink at a'Ωa = 0 and away from it.
    """
    kappa, radius = aversion(problem)
    appetite = 1 / (2 * (kappa + weight))
    active = problem.active(face.values(appetite)[: problem.size])
    exposure = problem.error_risk.product(active)
    error, variance = (
        jnp.maximum(active @ exposure, 0) + error_floor(problem, guard),
        face.frontier.variance_at(appetite),
    )
    quadratic = jnp.maximum(kappa + weight - weight * error / variance, kappa / 100)
    prices = Aversion(quadratic, 2 * (kappa + weight - quadratic) * jnp.sqrt(variance))
    excess = radius / jnp.sqrt(error) - 2 * weight
    slope = radius * 2 * appetite * couplings.compliance(exposure) / error**1.5 - 2
    better = jnp.where(slope < 0, weight - excess / slope, jnp.inf)
    most = radius / (2 * jnp.sqrt(error_floor(problem, guard)))
    return prices, appetite, jnp.minimum(jnp.clip(better, weight / MAX_WEIGHT_STEP, weight * MAX_WEIGHT_STEP), most)


def _dead_end(scorer: Scorer, couplings: Couplings, found: Faults) -> tuple[Relief, Array]:
    """What can relieve the worst determined item. If nothing can, within the box, that proves the limits infeasible."""
    rules, face, (low, high) = scorer.rules, scorer.face, scorer.rules.box
    stuck = jnp.where(face.determined, jnp.abs(found.outside), 0)
    item = jnp.argmax(stuck)
    ways = relief(rules, face.basis, found, item, couplings.rows(item[None])[0])
    ways = ways._replace(helps=ways.helps & (stuck[item] > 0))
    value, pinned = face.signal(scorer.appetite)[item], face.basis.pinned
    breach = jnp.where(found.outside[item] > 0, low[item] - value, value - high[item])
    helpless = ~jnp.any(ways.helps & jnp.stack([pinned < high, pinned > low]))
    # The numbers of a face with a riskless trade in it are too rough for a proof.
    free = face.basis.free & rules.real
    spread = jnp.max(-face.curvature, where=free, initial=0) * jnp.max(face.scale, where=rules.real, initial=0)
    return ways, (spread < rounding(value) ** -0.35) & (stuck[item] > 0) & helpless & (breach > rounding(value) ** 0.4)


def review(problem: Problem, guard: Guard, basis: Basis, weight: Array, capacity: int) -> Review:
    rules, size, prices = problem.rules.items(), problem.size, aversion(problem)
    risk, local = blend(problem, guard, prices.kappa, weight)
    face, couplings, overflows = build_face(problem._replace(risk=risk, omega=None), local, basis, capacity)
    if problem.omega is None:
        appetite, better = best_appetite(face.frontier, prices), weight
    else:
        prices, appetite, better = _with_omega(problem, guard, face, couplings, weight)
    bent = None if basis.lean is None else couplings.rows(jnp.arange(len(basis.free) - 2, len(basis.free)))
    scorer = Scorer(rules, prices, face, appetite, total(tally(rules, basis)), bent)
    values, value = face.values(appetite), face.frontier.value_at(prices, appetite)
    sound = jnp.isfinite(values).all() & jnp.isfinite(value) & ~overflows
    if problem.rules.row_count:
        # Rows that depend on each other, pinned by a pivot on rounding, give numbers that meet none of them.
        (lines, constants), x = problem.rules.lines(None if basis.lean is None else basis.lean[:, :size]), values[:size]
        missed = jnp.abs(lines @ x + constants - jnp.append(problem.rules.budget, values[size:])).max()
        sound = sound & (missed < rounding(x) ** 0.3 * (1 + jnp.abs(x).max()))
    feasible = sound & (rules.excess_names(scorer.now.names) == 0)
    optimal = jnp.abs(better - weight) <= rounding(weight) ** 0.35 * weight
    status, found, ways = jnp.where(overflows, Status.CAPACITY_FULL, Status.CONVERGED), None, None
    if basis.piece is not None:
        found = faults(rules, face, appetite)
        ways, hopeless = _dead_end(scorer, couplings, found)
        feasible, optimal = feasible & ~found.outside.any(), optimal & ~found.outside.any() & ~found.wants.any()
        values, status = (
            jnp.clip(values, *basis.piece),
            jnp.where(sound & hopeless, Status.INFEASIBLE, status),
        )
    x = values[:size]
    if problem.omega is not None:
        error, floor = (
            jnp.maximum(problem.active(x) @ problem.omega.product(problem.active(x)), 0),
            error_floor(problem, guard),
        )
        value = convex_value(problem, x) + problem.radius * (jnp.sqrt(error + floor) - jnp.sqrt(error))
    value = value + scorer.now.cost
    lean = None if basis.lean is None else basis.lean[:, :size].astype(jnp.int8)
    sides = jnp.where(basis.free, 0, jnp.where(basis.pinned == rules.box[1], 1, -1))[size:].astype(jnp.int8)
    value = jnp.where(feasible, value, jnp.inf)
    result = Found(x, basis.free[:size], lean, sides if len(sides) else None, value, face.frontier, integer(status))
    return Review(result, scorer, couplings, local.floor, found, ways, better, sound, optimal)
