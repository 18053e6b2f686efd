"""Improve a portfolio by rounds: factorise its face, pick the assets nearest to changing, and search among those.

Free assets outside the pool stay in the tableau's numbers, so the values found in the pool are exact for the whole
portfolio, whether it holds two assets or ten thousand. Every result is priced again by a fresh factorisation.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.arrays import choose, count, integer, rounding, top, when
from jaxrsmv.frontier import Frontier, best_tolerance, is_endless
from jaxrsmv.model import Problem, aversion, smooth_value, typical_variance, without_omega
from jaxrsmv.search.face import Couplings, Face, build_face, margin, span, violations
from jaxrsmv.search.moves import FAR, Scorer, Tally, select, tally, toggles, total
from jaxrsmv.search.tableau import Settled, Tableau, settle
from jaxrsmv.search.tabu import Pool, point_at, walk
from jaxrsmv.status import Status

# Markets up to this size are one pool; larger ones get a pool of POOL assets, at most half of them held.
SMALL_MARKET = 128
POOL = 64
# Steps without a record, per unit of effort, after which a walk ends.
PATIENCE_PER_ASSET = 2
SMALL_MARKET_PATIENCE = 100


class Found(NamedTuple):
    """A portfolio that is optimal on its own support, or the reason why there is none."""

    weights: Array
    free: Array
    value: Array  # infinite if nothing feasible was found
    frontier: Frontier
    status: Array


class Search(NamedTuple):
    """How to search. With a negative effort the support stays as it is, and only the weights are solved."""

    effort: Array
    seed: Array
    hints: Array  # assets that get a place in every pool


class _Round(NamedTuple):
    free: Array
    x: Array
    best: Found
    rounds: Array
    running: Array


def _choose_pool(problem: Problem, face: Face, couplings: Couplings, scorer: Scorer, urgent: Array, hints: Array) -> Array:
    """The assets that break an optimality condition, then the weakest held and the most promising others."""
    if problem.size <= SMALL_MARKET:
        return jnp.arange(problem.size, dtype=jnp.int32)
    actions = toggles(problem.rules, face)
    now = face.frontier.value_at(scorer.aversion, scorer.tolerance) + scorer.now.cost
    alone = jnp.minimum(scorer.singles(actions, 0) - now, FAR)
    held = face.free | (~actions.frees & (face.pinned != 0))
    # With holdings and a cap, selling out is a move too, and the smallest positions are the first to go.
    selling = (face.pinned != 0) & (scorer.now.defect(problem.rules) > 0)
    weakest = top(jnp.where(held, -alone, jnp.where(selling, -FAR - jnp.abs(face.pinned), -jnp.inf)), POOL // 2)
    swaps = scorer.pairs(actions, select(actions, weakest), couplings.rows(weakest).T, 0).min(axis=1) - now
    priority = jnp.where(held, -3 * FAR, -jnp.minimum(alone, swaps))
    priority = jnp.where(hints & ~held, FAR, priority)
    priority = priority.at[weakest].max(jnp.where((held | selling)[weakest], 2 * FAR, -jnp.inf))
    # One free asset is always in, to take up the budget while the others are pinned.
    priority = jnp.where(urgent > 0, FAR * (3 + urgent), priority).at[jnp.argmax(face.free)].max(
        jnp.where(face.free_count <= POOL // 2, 5 * FAR, -jnp.inf)
    )
    return top(priority, POOL)


def _outside(problem: Problem, face: Face, assets: Array) -> Tally:
    """Outside the pool, pinned assets stay put and free ones move as if they had no bounds."""
    shares = tally(problem.rules, face)
    shares = shares._replace(low=jnp.where(face.free, -FAR, face.pinned), high=jnp.where(face.free, FAR, face.pinned))
    return total(Tally(*(share.at[assets].set(0) for share in shares)))


def _mix_error(problem: Problem, before: Array, after: Array) -> Array:
    """How far `after` is from the point for which Σ and Ω were mixed."""
    if problem.omega is None:
        return jnp.zeros((), before.dtype)
    return jnp.linalg.norm(after - before) / (1 + jnp.linalg.norm(before))


def improve(problem: Problem, free: Array, x: Array, search: Search | None, capacity: int) -> Found:
    """Solve the weights on a face, then exchange assets until a round brings no gain. `search` None only solves."""
    rules = problem.rules
    # The mix of Σ and Ω converges linearly; Newton's method finishes the job once the support is known.
    mix_tolerance = rounding(x) ** 0.45

    def advance(state: _Round) -> _Round:
        local = without_omega(problem, state.x)
        prices, typical = aversion(local), typical_variance(local.risk)
        face, couplings, overflows = build_face(local, state.free, jnp.where(state.free, 0, state.x), capacity)
        tolerance = best_tolerance(face.frontier, prices)
        x, now = face.weights(tolerance), total(tally(rules, face))
        outside, gain = violations(face, tolerance, *span(rules, face), typical)
        unsettled = outside.any() | gain.any()
        mixed = _mix_error(problem, state.x, x) <= mix_tolerance
        smooth = face.frontier.value_at(prices, tolerance) if problem.omega is None else smooth_value(problem, x)
        value, sound = smooth + now.cost, jnp.isfinite(x).all()
        feasible = ~unsettled & mixed & sound & ~overflows & (now.defect(rules) == 0)
        gained = feasible & (value < state.best.value - margin(face.frontier, prices, tolerance, now.cost))
        endless = is_endless(face.frontier, problem.kappa, local.epsilon) & ~rules.compact()
        status = integer(jnp.where(endless, Status.UNBOUNDED, Status.CONVERGED))
        best = choose(gained, Found(jnp.clip(x, *rules.box), face.free, value, face.frontier, status), state.best)
        searching = jnp.asarray(False) if search is None else (search.effort >= 0) & ~rules.convex()
        exchange = searching & ((gained & ~endless) | (now.defect(rules) > 0))

        def work(_: tuple[Array, Array]) -> tuple[Array, Array]:
            urgent = jnp.where(outside > 0, 1 + outside / (1 + outside), gain / (gain + typical))
            hints = jnp.zeros_like(free) if search is None else search.hints
            assets = _choose_pool(problem, face, couplings, Scorer(rules, prices, tolerance, now), urgent, hints)
            pool = Pool(rules.take(assets), prices, typical, _outside(problem, face, assets))
            tableau = Tableau(face.take(assets), couplings.rows(assets, assets))
            settled = Settled(tableau, tolerance, jnp.asarray(True))
            if rules.bounded:
                settled = settle(tableau, prices, *span(pool.rules, tableau.face), typical)
            point = point_at(pool, settled)
            if search is not None:
                patience = SMALL_MARKET_PATIENCE * (problem.size <= SMALL_MARKET) + PATIENCE_PER_ASSET * count(point.tableau.face.free)
                patience = jnp.where(exchange | (searching & (point.defect > 0)), 1 + search.effort * patience, 0)
                point = walk(pool, point, patience, search.seed + state.rounds)
            end = point.tableau.face
            return face.free.at[assets].set(end.free), x.at[assets].set(end.weights(point.tolerance))

        new_free, new_x = face.free, x
        if search is not None or rules.bounded:
            new_free, new_x = when((exchange | unsettled) & sound & ~overflows, work, (new_free, new_x))
        changed = jnp.any((new_free != face.free) | (~new_free & (new_x != x)))
        running = (changed | ~mixed) & sound & ~overflows
        out_of_rounds = running & (state.rounds >= 200 + problem.size // 8)
        failure = jnp.where(now.defect(rules) > 0, Status.INFEASIBLE, Status.STALLED)
        status = jnp.where(best.value < jnp.inf, best.status, failure)
        status = jnp.where(overflows, Status.CAPACITY_FULL, jnp.where(out_of_rounds, Status.MAX_ITERATIONS, status))
        return _Round(new_free, new_x, best._replace(status=integer(status)), state.rounds + 1, running & ~out_of_rounds)

    return lax.while_loop(lambda state: state.running, advance, _Round(free, x, nothing(x), integer(0), jnp.asarray(True))).best


def nothing(x: Array) -> Found:
    zero = jnp.zeros((), x.dtype)
    return Found(x, x != 0, zero + jnp.inf, Frontier(zero + 1, zero, zero), integer(Status.STALLED))
