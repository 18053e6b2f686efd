"""Exchange search inside a pool: steepest descent, then a tabu walk with seeded kicks."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, integer, top, uniform
from jaxrsmv.model.frontier import best_appetite
from jaxrsmv.search.face import margin
from jaxrsmv.search.moves import Actions, Scorer, Tally, places, select, tally, total
from jaxrsmv.search.settle import Settled, settle
from jaxrsmv.search.tableau import Pool, Tableau, pivot, relocate

# Newton steps on each neighbour's appetite, from the current one. The error left is of eighth order.
REFINE = 2
# A changed asset stays as it is for this many steps, plus up to as many again at random.
TENURE = 3
# After this many steps without a new best the walk returns to it, and a few random assets are forced to change.
KICK_PERIOD = 16
KICK_STRENGTH = 3
# With bounds a score is an estimate, so up to this many of the best moves are solved exactly.
TRIALS = 8
# Where assets have several actions each, at least this many of the best are paired.
PAIRED = 64
# The defect of a basis that admits no portfolio. Any excess of names is less.
UNSETTLED = 1e9


class Course(NamedTuple):
    """What a walk is asked to do."""

    outside: Tally  # the share of the items that are not in the pool
    patience: Array  # steps in a row without a record, after which it ends
    explored: Array  # an earlier walk went around this start, so go on only if the first step is a gain
    seed: Array


class Point(NamedTuple):
    tableau: Tableau
    appetite: Array
    defect: Array
    value: Array

    def beats(self, other: "Point", by: Array | float = 0.0) -> Array:
        return (self.defect < other.defect) | ((self.defect == other.defect) & (self.value < other.value - by))


class _Walk(NamedTuple):
    point: Point
    best: Point
    tabu_until: Array
    steps: Array
    stale: Array


def _point(pool: Pool, course: Course, settled: Settled) -> Point:
    now = total(tally(pool.rules, settled.tableau.basis)).plus(course.outside)
    value = settled.tableau.face(pool).frontier.value_at(pool.aversion, settled.appetite) + now.cost
    defect = jnp.where(settled.optimal, pool.rules.excess_names(now.names), UNSETTLED)
    return Point(settled.tableau, settled.appetite, *(jnp.where(value == value, f, jnp.inf) for f in (defect, value)))


def _argmin(scores: Array) -> Array:
    """The two actions of the best move."""
    # Two short searches and a vectorised minimum are several times faster than one argmin over the matrix.
    row = jnp.argmin(scores.min(axis=1))
    return jnp.stack([jnp.argmin(scores[row]), row])


def _exact_move(pool: Pool, course: Course, point: Point, actions: Actions, scores: Array) -> Point:
    """Without bounds the best score is the best move, and it takes one pivot for each action."""
    rules, move = pool.rules, _argmin(scores)

    def act(step: Array, tableau: Tableau) -> Tableau:
        asset, target = actions.asset[move[step]], actions.target[move[step]]
        sweeps = actions.opens[move[step]] | tableau.basis.free[asset]
        if rules.holdings is not None and rules.max_assets is not None:
            tableau = relocate(rules, tableau, asset, target, None, ~sweeps)
        return pivot(tableau, asset, target, sweeps)

    count = jnp.where(scores[move[1], move[0]] < jnp.inf, 1 + (move[0] != move[1]), 0)
    tableau = lax.fori_loop(0, count, act, point.tableau)
    appetite = best_appetite(tableau.face(pool).frontier, pool.aversion)
    return _point(pool, course, Settled(tableau, appetite, jnp.asarray(True)))


class _Trials(NamedTuple):
    count: Array
    scores: Array
    best: Point


def _tried_move(
    pool: Pool, course: Course, point: Point, actions: Actions, scores: Array, first: Array, live: Array
) -> Point:
    """Settle the moves in the order of their scores, while one might beat the best. The `first` only settles."""
    basis, items = point.tableau.basis, jnp.arange(len(pool.scale))

    def running(state: _Trials) -> Array:
        hope = state.scores.min() < jnp.where(
            state.best.defect > point.defect - (point.defect > 0), jnp.inf, state.best.value
        )
        return live & jnp.where(first, state.count == 0, (state.count < TRIALS) & hope)

    def trial(state: _Trials) -> _Trials:
        assert actions.piece is not None
        move, piece, locked = _argmin(state.scores), basis.piece, jnp.zeros_like(basis.free)
        for action in move:
            here = (items == actions.asset[action]) & ~first
            piece, locked = choose(here, (actions.piece[0][action], actions.piece[1][action]), piece), locked | here
        tableau = Tableau(basis._replace(piece=piece), point.tableau.matrix)
        moved = _point(pool, course, settle(pool, tableau, point.appetite, locked, first, running(state)))
        scores = state.scores.at[move, move[::-1]].set(jnp.inf)
        return _Trials(state.count + 1, scores, choose(moved.beats(state.best) | first, moved, state.best))

    none = point._replace(defect=jnp.full_like(point.defect, jnp.inf))
    return lax.while_loop(running, trial, _Trials(integer(0), scores, none)).best


def _scores(pool: Pool, course: Course, point: Point) -> tuple[Actions, Array]:
    """The value after each pair of actions, and on the diagonal after each alone."""
    (basis, matrix), size = point.tableau, len(pool.scale)
    now = total(tally(pool.rules, basis)).plus(course.outside)
    bent = None if basis.lean is None else matrix[size - 2 : size, :size]
    scorer = Scorer(pool.rules, pool.aversion, point.tableau.face(pool), point.appetite, now, bent)
    actions, coupling = scorer.actions(every=True), matrix[:size, :size]
    if len(actions.asset) > size:
        # An opening that does not pay alone may pay in a swap, so openings are ranked by their urge.
        urge = actions.tilt * point.appetite - actions.offset
        low, high = actions.reach or (-jnp.inf, jnp.inf)
        urge = jnp.maximum(
            *(
                jnp.where(room, way * urge, -1e30)
                for room, way in ((high > actions.pinned, 1), (low < actions.pinned, -1))
            )
        )
        appeal = jnp.where(actions.opens, urge / jnp.sqrt(jnp.abs(actions.curvature)), jnp.inf)
        actions = select(actions, top(jnp.where(actions.valid, appeal, -jnp.inf), max(size, PAIRED)))
        coupling = coupling[actions.asset][:, actions.asset]
    alone = jnp.eye(len(coupling), dtype=bool)
    pairs = scorer.pairs(actions, actions, coupling, REFINE)
    return actions, jnp.where(alone, scorer.singles(actions, REFINE)[:, None], pairs)


def walk(pool: Pool, course: Course, tableau: Tableau, appetite: Array, wanted: Array) -> Point:
    """Settle the tableau, and return the best point met before the course's patience runs out."""
    size, bounded = len(pool.scale), pool.rules.bounded

    def running(state: _Walk) -> Array:
        hopeless = course.explored & (state.steps == 1) & (state.stale == 1)
        # A basis that does not settle may only lack assets from outside the pool, or digits.
        patience = jnp.where(state.best.defect < UNSETTLED, course.patience, course.patience - 1)
        patient = ~hopeless & (state.stale < patience) & (state.steps < 10 * (PAIRED + course.patience))
        return wanted & (patient | (state.steps < 0))

    def step(state: _Walk) -> _Walk:
        since_kick, best = state.stale % KICK_PERIOD, state.best
        kicked = (state.stale >= KICK_PERIOD) & (since_kick < KICK_STRENGTH)
        restart = kicked & (since_kick == 0)
        point, tabu_until = choose(restart, best, state.point), jnp.where(restart, 0, state.tabu_until)
        actions, scores = _scores(pool, course, point)

        luck = uniform(course.seed, state.steps, size)
        noise = margin(best.tableau.face(pool).frontier, best.appetite, best.value)
        allowed = (tabu_until <= state.steps)[actions.asset]
        # Kicks take turns between assets that are held and any at all.
        appeal = luck[actions.asset] + (~actions.opens & (since_kick % 2 == 0))
        forced = ~kicked | (jnp.arange(len(allowed)) == jnp.argmax(jnp.where(allowed & actions.valid, appeal, -1)))
        permitted = allowed[:, None] & allowed[None, :] & (forced[:, None] | forced[None, :])
        # A tabu move is allowed if it sets a record, but an estimate is no evidence of that.
        scores = jnp.where(permitted if bounded else permitted | (scores < best.value - noise), scores, jnp.inf)

        first = state.steps < 0
        if bounded:
            moved = _tried_move(pool, course, point, actions, scores, first, running(state))
            moved = choose((moved.defect <= point.defect) | first, moved, point)
        else:
            moved = _exact_move(pool, course, point, actions, scores)
        before, after = (places(pool.rules, each.tableau.basis) for each in (point, moved))
        changed = (before[0] != after[0]) | (before[1] != after[1])
        better = moved.beats(best, noise) | first
        # While each step is a record nothing is tabu, so the walk begins as plain steepest descent.
        tabu_until = jnp.where(
            better, 0, jnp.where(changed, state.steps + integer((TENURE + 1) * (1 + luck)), tabu_until)
        )
        stale = jnp.where(better, 0, state.stale + 1)
        return _Walk(moved, choose(better, moved, best), tabu_until, state.steps + 1, stale)

    start = _point(pool, course, Settled(tableau, appetite, jnp.asarray(True)))
    state = _Walk(start, start, jnp.zeros(size, jnp.int32), integer(-1 if bounded else 0), integer(0))
    return lax.while_loop(running, step, state).best
