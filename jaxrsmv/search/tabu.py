"""Exchange search inside a pool: steepest descent, then a tabu walk with seeded kicks."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, integer, top, uniform
from jaxrsmv.model.frontier import best_appetite
from jaxrsmv.search.face import Basis, margin
from jaxrsmv.search.moves import LAST_RESORT, Actions, Scorer, Tally, crowding, places, select, tally, toll_scale, total
from jaxrsmv.search.settle import Settled, settle
from jaxrsmv.search.tableau import Pool, Tableau, pivot, relocate

# Newton steps on each neighbour's appetite, from the current one. The error left is of eighth order.
REFINE = 2
# A changed asset stays as it is for this many steps, plus up to as many again at random.
TENURE = 3
# After this many steps without a new best the walk returns to it, and a few random assets are forced to change.
KICK_PERIOD = 16
KICK_STRENGTH = 3
# Where assets have several actions each, at least this many of the best are paired.
PAIRED = 64
TOLL_STEP = 1.5
# The defect of a basis that admits no portfolio. Any excess of names is less.
UNSETTLED = 1e9


class Course(NamedTuple):
    """What a walk is asked to do."""

    outside: Tally  # the share of the items that are not in the pool
    patience: Array  # steps in a row without a record, after which it ends
    explored: Array  # an earlier walk went around this start, so go on only if the first step is a gain
    seed: Array
    trials: Array | int  # with bounds a score is an estimate, so up to this many of the best moves are solved exactly


class Point(NamedTuple):
    tableau: Tableau
    appetite: Array
    defect: Array
    value: Array
    crowding: Array | None  # only minimum positions can crowd

    def tolled(self, toll: Array) -> Array:
        return self.value if self.crowding is None else self.value + toll * self.crowding

    def beats(self, other: "Point", toll: Array, by: Array | float = 0.0) -> Array:
        cheaper = self.tolled(toll) < other.tolled(toll) - by
        return (self.defect < other.defect) | ((self.defect == other.defect) & cheaper)


class _Walk(NamedTuple):
    point: Point
    best: Point
    tabu_until: Array
    toll: Array
    steps: Array
    stale: Array


def _now(pool: Pool, course: Course, basis: Basis) -> Tally:
    return total(tally(pool.rules, basis)).plus(course.outside)


def _point(pool: Pool, course: Course, settled: Settled, may_crowd: Array | bool = False) -> Point:
    now = _now(pool, course, settled.tableau.basis)
    value = settled.tableau.face(pool).frontier.value_at(pool.aversion, settled.appetite) + now.cost
    crowded = None if pool.rules.min_position is None else jnp.where(may_crowd, crowding(pool.rules, now), 0)
    defect = jnp.where(settled.optimal | may_crowd, pool.rules.excess_names(now.names), UNSETTLED)
    defect, value = (jnp.where(value == value, each, jnp.inf) for each in (defect, value))
    return Point(settled.tableau, settled.appetite, defect, value, crowded)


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
            tableau, _ = relocate(rules, tableau, asset, target, None, ~sweeps)
        return pivot(tableau, asset, target, sweeps)

    count = jnp.where(scores[move[1], move[0]] < jnp.inf, 1 + (move[0] != move[1]), 0)
    tableau = lax.fori_loop(0, count, act, point.tableau)
    appetite = best_appetite(tableau.face(pool).frontier, pool.aversion)
    return _point(pool, course, Settled(tableau, appetite, jnp.asarray(True)))


class _Trials(NamedTuple):
    made: Array
    scores: Array
    best: Point


def _tried_move(
    pool: Pool, course: Course, state: _Walk, actions: Actions, scores: Array, first: Array, live: Array
) -> Point:
    """Settle the moves in the order of their scores, while one might beat the best. The `first` only settles."""
    point, toll, items = state.point, state.toll, jnp.arange(len(pool.scale))

    def running(trials: _Trials) -> Array:
        good = (trials.best.defect == 0) | (trials.best.defect < point.defect)
        hope = trials.scores.min() < jnp.where(good, trials.best.tolled(toll), jnp.inf)
        return live & jnp.where(first, trials.made == 0, (trials.made < course.trials) & hope)

    def trial(trials: _Trials) -> _Trials:
        assert actions.piece is not None
        move, basis, locked = _argmin(trials.scores), point.tableau.basis, jnp.zeros_like(items, bool)
        for action in move:
            here = (items == actions.asset[action]) & ~first
            piece = choose(here, (actions.piece[0][action], actions.piece[1][action]), basis.piece)
            basis, locked = basis._replace(piece=piece), locked | here
        crowds: Array | bool = False
        if pool.rules.min_position is not None:
            crowds = ~first & (toll < LAST_RESORT) & (crowding(pool.rules, _now(pool, course, basis)) > 0)
        tableau = point.tableau._replace(basis=basis)
        moved = _point(
            pool, course, settle(pool, tableau, point.appetite, locked | crowds, first, running(trials)), crowds
        )
        best = choose(moved.beats(trials.best, toll) | first, moved, trials.best)
        return _Trials(trials.made + 1, trials.scores.at[move, move[::-1]].set(jnp.inf), best)

    none = point._replace(defect=jnp.full_like(point.defect, jnp.inf))
    moved = lax.while_loop(running, trial, _Trials(integer(0), scores, none)).best
    return choose((moved.defect <= point.defect) | first, moved, point)


def _shortlist(actions: Actions, appetite: Array, length: int) -> Actions:
    """An opening that does not pay alone may pay in a swap, so openings are ranked by their urge."""
    urge, (low, high) = actions.tilt * appetite - actions.offset, actions.reach or (-jnp.inf, jnp.inf)
    urge = jnp.maximum(
        jnp.where(high > actions.pinned, urge, -LAST_RESORT), jnp.where(low < actions.pinned, -urge, -LAST_RESORT)
    )
    appeal = jnp.where(actions.opens, urge / jnp.sqrt(jnp.abs(actions.curvature)), jnp.inf)
    return select(actions, top(jnp.where(actions.valid, appeal, -jnp.inf), length))


def _scores(pool: Pool, course: Course, point: Point, toll: Array) -> tuple[Actions, Array]:
    """The value after each pair of actions, and on the diagonal after each alone."""
    (basis, matrix, _), size = point.tableau, len(pool.scale)
    bent = None if basis.lean is None else matrix[size - 2 : size, :size]
    face, now = point.tableau.face(pool), _now(pool, course, basis)
    scorer = Scorer(pool.rules, pool.aversion, face, point.appetite, now, bent, toll)
    actions, coupling = scorer.actions(every=True), matrix[:size, :size]
    if len(actions.asset) > size:
        actions = _shortlist(actions, point.appetite, max(size, PAIRED))
        coupling = coupling[actions.asset][:, actions.asset]
    pairs, alone = scorer.pairs(actions, actions, coupling, REFINE), jnp.eye(len(coupling), dtype=bool)
    return actions, jnp.where(alone, scorer.singles(actions, REFINE)[:, None], pairs)


def _permitted(state: _Walk, actions: Actions, luck: Array) -> Array:
    """The moves that are not tabu. During a kick they must include one asset that is drawn at random."""
    since_kick, allowed = state.stale % KICK_PERIOD, (state.tabu_until <= state.steps)[actions.asset]
    kicked = (state.stale >= KICK_PERIOD) & (since_kick < KICK_STRENGTH)
    # Kicks take turns between assets that are held and any at all.
    appeal = luck[actions.asset] + (~actions.opens & (since_kick % 2 == 0))
    forced = ~kicked | (jnp.arange(len(allowed)) == jnp.argmax(jnp.where(allowed & actions.valid, appeal, -1)))
    return allowed[:, None] & allowed[None, :] & (forced[:, None] | forced[None, :])


def _next_toll(pool: Pool, course: Course, state: _Walk, moved: Point, first: Array) -> Array:
    """Going from n positions to n + 1 of the least size can take several swaps, through portfolios that are crowded.

    So the toll on crowding falls while the walk is feasible, and rises while it is not.
    """
    if moved.crowding is None:
        return state.toll
    usual = toll_scale(moved.tableau.face(pool).frontier, moved.appetite)
    toll = jnp.where(first, usual, state.toll * jnp.where(moved.crowding > 0, TOLL_STEP, 1 / TOLL_STEP))
    return jnp.where(course.patience > 1, jnp.maximum(toll, usual / 30), LAST_RESORT)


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
        best, first, luck = state.best, state.steps < 0, uniform(course.seed, state.steps, size)
        restart = (state.stale >= KICK_PERIOD) & (state.stale % KICK_PERIOD == 0)
        state = state._replace(
            point=choose(restart, best, state.point), tabu_until=jnp.where(restart, 0, state.tabu_until)
        )
        actions, scores = _scores(pool, course, state.point, state.toll)
        permitted, noise = (
            _permitted(state, actions, luck),
            margin(best.tableau.face(pool).frontier, best.appetite, best.value),
        )
        if bounded:
            moved = _tried_move(
                pool, course, state, actions, jnp.where(permitted, scores, jnp.inf), first, running(state)
            )
        else:
            # A tabu move is allowed if it sets a record. Only an exact score can show that.
            scores = jnp.where(permitted | (scores < best.value - noise), scores, jnp.inf)
            moved = _exact_move(pool, course, state.point, actions, scores)

        before, after = (places(pool.rules, point.tableau.basis) for point in (state.point, moved))
        changed = (before[0] != after[0]) | (before[1] != after[1])
        record = moved.beats(best, jnp.full_like(state.toll, LAST_RESORT), noise) | first
        # While each step is a record nothing is tabu, so the walk begins as plain steepest descent.
        tabu_until = jnp.where(changed, state.steps + integer((TENURE + 1) * (1 + luck)), state.tabu_until)
        tabu_until, stale = jnp.where(record, 0, tabu_until), jnp.where(record, 0, state.stale + 1)
        toll = _next_toll(pool, course, state, moved, first)
        return _Walk(moved, choose(record, moved, best), tabu_until, toll, state.steps + 1, stale)

    start, toll = (
        _point(pool, course, Settled(tableau, appetite, jnp.asarray(True))),
        jnp.full_like(appetite, LAST_RESORT),
    )
    state = _Walk(start, start, jnp.zeros(size, jnp.int32), toll, integer(-1 if bounded else 0), integer(0))
    return lax.while_loop(running, step, state).best
