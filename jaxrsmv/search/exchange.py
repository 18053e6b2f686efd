"""Improve a portfolio by rounds: factorise its face, pick the assets nearest to changing, and search among those.

Free assets outside the pool stay in the tableau's numbers, so the values found in the pool are exact for the whole
portfolio, whether it holds two assets or ten thousand. Every result is priced again by a fresh factorisation.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, integer, rounding, top, uniform, when
from jaxrsmv.model.frontier import Frontier, best_appetite, is_endless
from jaxrsmv.model.problem import Problem, Rules, aversion, smooth_value, typical_variance, without_omega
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
# Swaps with this many of the weakest positions count when outside assets are ranked for the pool.
SWAPS_SCANNED = 16
# One pool covers little of a large portfolio, so that gets further, randomised pools before the search gives up.
ASSETS_PER_RETRY = 16
MAX_RETRIES = 4
RETRY_NOISE = 3.0
MAX_ROUNDS = 300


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
    retries: Array  # rounds since the last gain
    running: Array


class _Review(NamedTuple):
    found: Found
    face: Face
    couplings: Couplings
    scorer: Scorer
    typical: Array
    urgent: Array  # positive for assets that break an optimality condition
    mixed: Array  # whether Σ and Ω were mixed for this very portfolio
    sound: Array
    plain: bool


def _choose_pool(face: Face, couplings: Couplings, scorer: Scorer, urgent: Array, hints: Array, noise: Array) -> Array:
    """The assets that break an optimality condition, then the weakest held and the most promising others.

    `noise` scales each asset's score, so that a retry meets other assets.
    """
    actions = toggles(scorer.rules, face)
    now = face.frontier.value_at(scorer.aversion, scorer.appetite) + scorer.now.cost
    alone = scorer.singles(actions, 0) - now
    held = face.free | (~actions.frees & (face.pinned != 0))
    # Holdings can exceed the cap on names, and then the smallest are the first to be sold.
    selling = (face.pinned != 0) & (scorer.now.defect(scorer.rules) > 0)
    weakness = jnp.where(
        held, -jnp.minimum(alone * noise, FAR), jnp.where(selling, -FAR - jnp.abs(face.pinned), -jnp.inf)
    )
    weakest = top(weakness, POOL // 2)
    outgoing = top(weakness, SWAPS_SCANNED)
    swaps = reduce(jnp.minimum, scorer.pairs(actions, select(actions, outgoing), couplings.rows(outgoing), 0)) - now
    priority = jnp.where(held, -3 * FAR, jnp.where(hints, FAR, -jnp.minimum(jnp.minimum(alone, swaps) * noise, FAR)))
    priority = priority.at[weakest].max(jnp.where(weakness[weakest] > -jnp.inf, 2 * FAR, -jnp.inf))
    # While few assets are free they are all in, because one must take up the budget when the others are pinned.
    priority = jnp.where(face.free & (face.free_count <= POOL // 4), 6 * FAR, priority)
    return top(jnp.where(urgent > 0, FAR * (3 + urgent), priority), POOL)


def _outside(rules: Rules, face: Face, assets: Array) -> Tally:
    """Outside the pool, pinned assets stay put and free ones move as if they had no bounds."""
    shares = tally(rules, face)
    shares = shares._replace(low=jnp.where(face.free, -FAR, face.pinned), high=jnp.where(face.free, FAR, face.pinned))
    return total(Tally(*(share.at[assets].set(0) for share in shares)))


def _review(problem: Problem, state: _Round, capacity: int) -> _Review:
    """Factorise the round's face afresh, and see whether its portfolio is optimal there."""
    rules, local = problem.rules, without_omega(problem, state.x)
    prices, typical = aversion(local), typical_variance(local.risk)
    face, couplings, overflows = build_face(local, state.free, jnp.where(state.free, 0, state.x), capacity)
    appetite = best_appetite(face.frontier, prices)
    x, now = face.weights(appetite), total(tally(rules, face))
    outside, gain = violations(face, appetite, *span(rules, face), typical)
    urgent = jnp.where(outside > 0, 1 + outside / (1 + outside), gain / (gain + typical))
    smooth, mixed = face.frontier.value_at(prices, appetite), jnp.asarray(True)
    if problem.omega is not None:
        # The mix of Σ and Ω converges linearly; Newton's method finishes the job once the support is known.
        mixed = jnp.linalg.norm(x - state.x) <= rounding(x) ** 0.45 * (1 + jnp.linalg.norm(x))
        smooth = smooth_value(problem, x)
    sound = jnp.isfinite(x).all() & ~overflows
    feasible = sound & mixed & ~urgent.any() & (now.defect(rules) == 0)
    endless = is_endless(face.frontier, problem.kappa, local.epsilon) & ~rules.compact()
    status = jnp.select([overflows, endless], [Status.CAPACITY_FULL, Status.UNBOUNDED], Status.CONVERGED)
    found = Found(x, face.free, jnp.where(feasible, smooth + now.cost, jnp.inf), face.frontier, integer(status))
    return _Review(
        found,
        face,
        couplings,
        Scorer(rules, prices, appetite, now),
        typical,
        urgent,
        mixed,
        sound,
        not rules.bounded and problem.omega is None,
    )


def _work(review: _Review, search: Search | None, exchange: Array, state: _Round) -> tuple[Array, Array]:
    """Settle a pool and, if `exchange`, search it. Returns the free assets and the weights afterwards."""
    face, scorer = review.face, review.scorer
    rules, size = scorer.rules, face.free.shape[0]
    assets, noise, hints = jnp.arange(size), jnp.ones_like(face.pinned), jnp.zeros_like(face.free)
    if search is not None:
        luck = uniform(search.seed, state.rounds, size).astype(noise.dtype)
        noise, hints = jnp.where(state.retries > 0, jnp.exp(RETRY_NOISE * luck), 1), search.hints & (state.retries == 0)
    if size > SMALL_MARKET:
        assets = _choose_pool(face, review.couplings, scorer, review.urgent, hints, noise)
    pool = Pool(rules.take(assets), scorer.aversion, review.typical, _outside(rules, face, assets))
    tableau = Tableau(face.take(assets), review.couplings.rows(assets, assets))
    settled = Settled(tableau, scorer.appetite, jnp.asarray(True))
    if rules.bounded:
        settled = settle(tableau, pool.aversion, *span(pool.rules, tableau.face), pool.typical)
    point = point_at(pool, settled)
    if search is not None:
        held = count(point.tableau.face.free | (point.tableau.face.pinned != pool.rules.rest))
        patience = SMALL_MARKET_PATIENCE * (size <= SMALL_MARKET) + PATIENCE_PER_ASSET * jnp.maximum(held - 1, 0)
        # A small portfolio's next pool is much like its last. With bounds or Ω that round may not have searched at all.
        explored = (state.rounds > 0) & review.plain & (count(face.free) < ASSETS_PER_RETRY)
        wanted = (search.effort >= 0) & (exchange | (point.defect > 0))
        point = walk(
            pool, point, jnp.where(wanted, 1 + search.effort * patience, 0), explored, search.seed + state.rounds
        )
    end = point.tableau.face
    return face.free.at[assets].set(end.free), review.found.weights.at[assets].set(end.weights(point.appetite))


def improve(problem: Problem, free: Array, x: Array, known: Array, search: Search | None, capacity: int) -> Found:
    """Solve the weights on a face, then exchange assets until rounds bring no gain. `search` None only solves.

    It stops early on meeting the value `known`, from which an earlier search has already gone on in vain.
    """
    rules = problem.rules

    def advance(state: _Round) -> _Round:
        review = _review(problem, state, capacity)
        found, scorer = review.found, review.scorer
        noise = margin(found.frontier, scorer.aversion, scorer.appetite, scorer.now.cost)
        gained, defect = found.value < state.best.value - noise, scorer.now.defect(rules)
        best = choose(gained, found._replace(weights=jnp.clip(found.weights, *rules.box)), state.best)
        retries = jnp.where(gained, 0, state.retries + (found.value < jnp.inf))
        exchange = retry = jnp.asarray(False)
        if search is not None:
            fresh = (jnp.abs(found.value - known) > noise) & (found.status == Status.CONVERGED)
            exchange = (search.effort >= 0) & ~rules.convex() & fresh & (found.value < jnp.inf)
            allowed = (
                (problem.size > SMALL_MARKET)
                * search.effort
                * jnp.minimum(count(found.free) // ASSETS_PER_RETRY, MAX_RETRIES)
            )
            exchange, retry = exchange & (retries <= allowed), exchange & (retries < allowed)
        moved = (found.free, found.weights)
        if search is not None or rules.bounded:
            busy = review.sound & (exchange | review.urgent.any() | (defect > 0))
            moved = when(busy, lambda _: _work(review, search, exchange, state._replace(retries=retries)), moved)
        changed = jnp.any((moved[0] != found.free) | (~moved[0] & (moved[1] != found.weights)))
        running = review.sound & (changed | retry | ~review.mixed)
        out_of_rounds = running & (state.rounds >= MAX_ROUNDS + problem.size // 8)
        status = jnp.select(
            [
                found.status == Status.CAPACITY_FULL,
                out_of_rounds & (best.value == jnp.inf),
                best.value < jnp.inf,
                defect > 0,
            ],
            [found.status, Status.MAX_ITERATIONS, best.status, Status.INFEASIBLE],
            Status.STALLED,
        )
        return _Round(
            *moved, best._replace(status=integer(status)), state.rounds + 1, integer(retries), running & ~out_of_rounds
        )

    start = _Round(free, x, nothing(x), integer(0), integer(0), jnp.asarray(True))
    return lax.while_loop(lambda state: state.running, advance, start).best


def nothing(x: Array) -> Found:
    zero = jnp.zeros((), x.dtype)
    return Found(x, x != 0, zero + jnp.inf, Frontier(zero + 1, zero, zero), integer(Status.STALLED))
