"""Improve a portfolio by rounds: review its face, choose a pool, settle that and walk in it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, integer, uniform
from jaxrsmv.model.problem import Guard, Problem
from jaxrsmv.search.bulk import LEAST_ROOM, in_bulk
from jaxrsmv.search.face import Basis, basis_of, margin
from jaxrsmv.search.moves import is_packed, places, tally, toll_scale, total
from jaxrsmv.search.pool import SMALL_MARKET, choose_pool
from jaxrsmv.search.review import Found, Review, first_weight, nothing, review
from jaxrsmv.search.settle import settle
from jaxrsmv.search.tableau import Pool, Tableau
from jaxrsmv.search.tabu import Course, walk
from jaxrsmv.status import Status

# Steps without a record after which a walk ends.
PATIENCE_PER_ASSET = 2
SMALL_MARKET_PATIENCE = 100
# A large market has little more patience than that, unless a mandate makes for many local optima.
MANDATE_PATIENCE = 50
# Moves that a step may solve exactly.
TRIALS = 4
# Where least positions fill the budget, the choice is a knapsack problem, in which scores say little.
PACKED_TRIALS, PACKED_PATIENCE = 32, 2
# A walk that looks for a first portfolio within the limits is at least this patient.
REPAIR_PATIENCE = 20
# One pool covers little of a large portfolio, so that gets further, randomised pools before the search gives up.
ASSETS_PER_RETRY = 16
MAX_RETRIES = 4
RETRY_NOISE = 3.0
MAX_ROUNDS = 300
# Rounds in a row that find no portfolio better than the best, after which the search is taken to be going in circles.
MAX_IDLE_ROUNDS = 40
MAX_BULK_ROUNDS = 25
# The rounds of a portfolio with this many free assets are dear, so it gets retries only while it leads.
MANY_HELD = 256
# One with this many gains so little from a pool that it gets no walks, and exchanges for a fixed number of rounds.
HUGE_PORTFOLIO, HUGE_ROUNDS = 4000, 16


class Start(NamedTuple):
    weights: Array
    free: Array
    opened: Array  # assets that are open, even if `weights` has them shut
    hopeful: Array  # whether it is worth a search


class Search(NamedTuple):
    exchanges: Array  # if not, assets change their pieces only to meet the limits
    walks: Array  # if not, the search ends at the first local optimum
    known: Array  # a value from which an earlier search of this kind has already gone on in vain
    seed: Array
    hints: Array  # assets that get a place in every pool
    most: Array | int  # with this many free assets it ends, and leaves the field to a later start


class _Bulk(NamedTuple):
    before: Basis  # to go back to, if the changes in bulk since then prove a loss
    pending: Array  # how many rounds in a row have made such changes
    most: Array


class _Round(NamedTuple):
    basis: Basis
    weight: Array  # of Ω
    best: Found
    rounds: Array
    retries: Array  # portfolios met since the last gain
    idle: Array  # rounds since the last gain
    running: Array
    bulk: _Bulk | None


class _Tried(NamedTuple):
    basis: Basis
    changed: Array
    retries: Array
    rounds: Array
    running: Array


def _keep_best(seen: Review, state: _Round) -> _Round:
    """Count the round, and keep its portfolio if that is the best so far."""
    found = seen.found
    noise = margin(found.frontier, seen.scorer.appetite, found.value)
    # Of two faces with one value, the one that meets the optimality conditions is the one that can be certified.
    found = found._replace(value=found.value + jnp.where(seen.optimal, 0, 3 * noise))
    gained = found.value < state.best.value - noise
    failed = (found.status == Status.CAPACITY_FULL) | (found.status == Status.INFEASIBLE)
    best = choose(gained, found, state.best._replace(status=jnp.where(failed, found.status, state.best.status)))
    retries = jnp.where(gained, 0, state.retries + ((found.value < jnp.inf) & seen.optimal))
    idle = jnp.where(gained, 0, state.idle + 1)
    return state._replace(best=best, weight=seen.weight, rounds=state.rounds + 1, retries=integer(retries), idle=idle)


def _plan(problem: Problem, search: Search, seen: Review, state: _Round) -> tuple[Array, Array]:
    """Whether to exchange assets in this round, and up to how many retries."""
    found, held, large = seen.found, count(seen.found.free), problem.size > SMALL_MARKET
    fresh = jnp.abs(found.value - search.known) > margin(found.frontier, seen.scorer.appetite, found.value)
    exchange = search.exchanges & ~problem.rules.convex() & fresh & (found.value < jnp.inf) & seen.optimal
    allowed = large * search.walks * jnp.minimum(held // ASSETS_PER_RETRY, MAX_RETRIES)
    allowed = jnp.where((held > MANY_HELD) & (found.value > search.known), 0, allowed)
    exchange = exchange & ((held < HUGE_PORTFOLIO) | (state.rounds < HUGE_ROUNDS)) & (held < search.most)
    return exchange & (state.retries <= allowed), integer(exchange * allowed)


def _course(problem: Problem, search: Search, seen: Review, items: Array, exchange: Array, state: _Round) -> Course:
    rules, basis = seen.scorer.rules, state.basis
    (opened, place), shares = places(rules, basis), tally(rules, basis)
    held = count((rules.real & (opened | (place != rules.rest)))[items])
    patience = jnp.minimum(SMALL_MARKET_PATIENCE, 8 * count(problem.rules.real)) * (problem.size <= SMALL_MARKET)
    patience = patience + PATIENCE_PER_ASSET * jnp.maximum(held - 1, 0)
    patience = patience + MANDATE_PATIENCE * (problem.size > SMALL_MARKET and problem.is_mandate)
    trials: Array | int = TRIALS
    if problem.rules.min_position is not None:
        packed = is_packed(rules, seen.scorer.now)
        patience, trials = jnp.where(packed, PACKED_PATIENCE, 1) * patience, jnp.where(packed, PACKED_TRIALS, TRIALS)
    patience = jnp.where(exchange, 1 + search.walks * patience, 0)
    repairs = (rules.excess_names(seen.scorer.now.names) > 0) | (state.idle > 2) & (state.best.value == jnp.inf)
    patience = jnp.where(repairs & ~problem.rules.convex(), 1 + REPAIR_PATIENCE * (state.idle > 2), patience)
    # A small portfolio's next pool is much like its last. With bounds or Ω that round may not have searched at all.
    simple = not rules.bounded and problem.omega is None
    explored = simple & (state.rounds > 1) & (count(basis.free) < ASSETS_PER_RETRY)
    outside = total(jax.tree.map(lambda share: share.at[items].set(0), shares))
    return Course(outside, integer(patience), explored, search.seed + state.rounds, trials)


def _work(problem: Problem, search: Search | None, seen: Review, exchange: Array, state: _Round, busy: Array) -> Basis:
    """Choose a pool, settle it and, if there is a search, walk in it."""
    scorer, face = seen.scorer, seen.scorer.face
    noise, hints = jnp.ones_like(face.scale), jnp.zeros_like(face.basis.free)
    if search is not None:
        luck = uniform(search.seed, state.rounds, len(noise)).astype(noise.dtype)
        noise = jnp.where(state.retries > 0, jnp.exp(RETRY_NOISE * luck), 1)
        hints = jnp.pad(search.hints, (0, problem.rules.row_count)) & (state.retries == 0)
    if problem.rules.min_position is not None:
        scorer = scorer._replace(toll=toll_scale(face.frontier, scorer.appetite))
    items = choose_pool(scorer, seen.couplings, seen.faults, seen.relief, hints, noise)
    pool = Pool(scorer.rules.take(items), scorer.aversion, face.scale[items], seen.floor)
    tableau = Tableau.of(face, items, seen.couplings.rows(items, items))
    if search is None:
        end = settle(pool, tableau, scorer.appetite, jnp.zeros_like(items, bool), jnp.asarray(True), busy).tableau
    else:
        course = _course(problem, search, seen, items, exchange, state)
        end = walk(pool, course, tableau, scorer.appetite, busy).tableau
    return state.basis.put(items, end.basis)


def _differs(basis: Basis, other: Basis) -> Array:
    return jnp.any(jnp.stack(jax.tree.leaves(jax.tree.map(lambda a, b: jnp.any(a != b), basis, other))))


def _try_pools(
    work: Callable[[_Round, Array], Basis], busy: Array, retries: Array, state: _Round
) -> tuple[_Round, Array]:
    """Work on one pool after another for as long as the review holds: until the basis changes. Says if it has."""

    def attempt(tried: _Tried) -> _Tried:
        basis = work(state._replace(retries=tried.retries, rounds=tried.rounds), tried.running)
        changed = _differs(basis, state.basis)
        again = ~changed & (tried.retries < retries)
        return _Tried(basis, changed, tried.retries + again, tried.rounds + again, again)

    first = _Tried(state.basis, jnp.asarray(False), state.retries, state.rounds, busy)
    end = lax.while_loop(lambda tried: tried.running, attempt, first)
    return state._replace(basis=end.basis, retries=end.retries, rounds=end.rounds), end.changed


def _try_bulk(seen: Review, exchange: Array, state: _Round) -> tuple[_Round, Array]:
    """Judge the last changes in bulk, then go back or make more. Also returns whether the basis is new."""
    assert state.bulk is not None
    before, pending, most = state.bulk
    judged = seen.optimal | ~seen.sound | (pending >= MAX_BULK_ROUNDS)
    lost = (pending > 0) & judged & (state.idle > 0) & (seen.found.status != Status.CAPACITY_FULL)
    luck = uniform(integer(0), state.rounds, len(before.free))
    changed, worth = in_bulk(seen, exchange, most, luck)
    worth, pending = worth & seen.sound & ~lost, jnp.where(judged, 0, pending)
    most = jnp.where(lost, jnp.minimum(most, count(before.free != state.basis.free)) // 4, most)
    bulk = _Bulk(choose(worth & (pending == 0), state.basis, before), pending + (worth | (pending > 0)), most)
    basis = choose(lost, before, choose(worth, changed, state.basis))
    # Coming back to a portfolio is no retry.
    return state._replace(basis=basis, bulk=bulk, retries=jnp.where(lost, -1, state.retries)), lost | worth


def improve(problem: Problem, guard: Guard, start: Start, search: Search | None, capacity: int) -> Found:
    """Solve the weights from a start, then exchange assets until rounds bring no gain. `search` None only solves."""
    rules = problem.rules

    def advance(state: _Round) -> _Round:
        seen, live = review(problem, guard, state.basis, state.weight, capacity), state.running
        state = _keep_best(seen, state)
        exchange, retries = (jnp.asarray(False), integer(0)) if search is None else _plan(problem, search, seen, state)
        state, leapt = (state, False) if state.bulk is None else _try_bulk(seen, exchange, state)
        alive = seen.sound & (seen.found.status == Status.CONVERGED) & ~jnp.asarray(leapt)
        busy = live & alive & (exchange | ~seen.optimal | (seen.found.value == jnp.inf))
        changed = jnp.asarray(False)
        if search is not None or rules.bounded:
            state, changed = _try_pools(partial(_work, problem, search, seen, exchange), busy, retries, state)
        unfinished = (problem.omega is not None) & ~seen.optimal
        repairing = (state.best.value == jnp.inf) & (state.idle <= 3) & ~rules.convex()
        # Each round mends one pool, so a large market needs more of them.
        extra = problem.size // 8
        patient = (state.idle < MAX_IDLE_ROUNDS + extra) & (state.rounds < MAX_ROUNDS + extra)
        return state._replace(running=(leapt | alive & (changed | unfinished | repairing)) & patient)

    basis, zero = basis_of(rules, start.weights, start.free, start.opened), integer(0)
    weight = first_weight(problem, guard, start.weights)
    roomy = (capacity if problem.is_dense else problem.size) >= LEAST_ROOM and (search is not None or rules.bounded)
    bulk = _Bulk(basis, zero, integer(problem.size)) if roomy else None
    first = _Round(basis, weight, nothing(problem, start.weights), zero, zero, zero, start.hopeful, bulk)
    return lax.while_loop(lambda state: state.running, advance, first).best
