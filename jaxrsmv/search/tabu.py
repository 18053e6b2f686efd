"""Exchange search inside a pool of assets: steepest descent, then a tabu walk with seeded kicks."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, integer, uniform
from jaxrsmv.model.frontier import Aversion, best_appetite
from jaxrsmv.model.problem import Rules
from jaxrsmv.search.face import margin, span
from jaxrsmv.search.moves import Actions, Scorer, Tally, all_actions, tally, total
from jaxrsmv.search.tableau import Settled, Tableau, pivot, settle

# Newton steps on each neighbour's risk appetite, from the current one. The error left is of eighth order.
REFINE = 2
# A changed asset stays as it is for this many steps, plus up to as many again at random.
TENURE = 3
# After this many steps without a new best the walk returns to it, and a few random assets are forced to change.
KICK_PERIOD = 16
KICK_STRENGTH = 3
# With bounds a score is an estimate, so up to this many of the best moves are solved exactly.
TRIALS = 8


class Pool(NamedTuple):
    """What stays the same during a walk."""

    rules: Rules
    aversion: Aversion
    typical: Array
    outside: Tally  # the share of the assets that are not in the pool


class Point(NamedTuple):
    tableau: Tableau
    appetite: Array
    tally: Tally
    defect: Array
    value: Array


class _Walk(NamedTuple):
    point: Point
    best: Point
    tabu_until: Array
    steps: Array
    stale: Array


def point_at(pool: Pool, settled: Settled) -> Point:
    face = settled.tableau.face
    now = total(tally(pool.rules, face)).plus(pool.outside)
    defect = now.defect(pool.rules)
    value = face.frontier.value_at(pool.aversion, settled.appetite) + now.cost
    value = jnp.where((settled.optimal | (defect > 0)) & jnp.isfinite(value), value, jnp.inf)
    return Point(settled.tableau, settled.appetite, now, defect, value)


def _apply(pool: Pool, point: Point, actions: Actions, first: Array, second: Array) -> Point:
    """Carry out two actions, or one if they are the same, and solve the convex problem that results."""

    def act(state: tuple[Array, Tableau, Array, Array]) -> tuple[Array, Tableau, Array, Array]:
        done, tableau, low, high = state
        index = jnp.where(done == 0, first, second)
        asset, frees, target = actions.asset[index], actions.frees[index], actions.target[index]
        moved = pivot(tableau, asset, frees, target)
        if pool.rules.bounded:
            low = low.at[asset].set(jnp.where(frees, actions.low[index], target))
            high = high.at[asset].set(jnp.where(frees, actions.high[index], target))
            moved = choose(moved.face.free_count > 0, moved, tableau)
        return done + 1, moved, low, high

    start = (integer(0), point.tableau, *span(pool.rules, point.tableau.face))
    _, tableau, low, high = lax.while_loop(lambda state: state[0] <= (first != second), act, start)
    if pool.rules.bounded:
        return point_at(pool, settle(tableau, pool.aversion, low, high, pool.typical))
    return point_at(pool, Settled(tableau, best_appetite(tableau.face.frontier, pool.aversion), jnp.asarray(True)))


def _argmin(scores: Array) -> tuple[Array, Array]:
    # Two short searches and a vectorised minimum are several times faster than one argmin over the matrix.
    row = jnp.argmin(scores.min(axis=1))
    return jnp.argmin(scores[row]), row


def _take_best(pool: Pool, point: Point, actions: Actions, scores: Array) -> tuple[Point, Array, Array]:
    """Make the best move. Returns where it leads, worth infinity if there is none, and its two actions."""
    if not pool.rules.bounded:
        first, second = _argmin(scores)
        moved = _apply(pool, point, actions, first, second)
        return moved._replace(value=jnp.where(scores[second, first] < jnp.inf, moved.value, jnp.inf)), first, second

    def trial(
        state: tuple[Array, Array, tuple[Point, Array, Array]],
    ) -> tuple[Array, Array, tuple[Point, Array, Array]]:
        trials, scores, best = state
        first, second = _argmin(scores)
        moved = _apply(pool, point, actions, first, second)
        repairs = (moved.defect == 0) | (moved.defect < point.defect)
        best = choose(repairs & (moved.value < best[0].value), (moved, first, second), best)
        return trials + 1, scores.at[first, second].set(jnp.inf).at[second, first].set(jnp.inf), best

    none = (point._replace(value=jnp.full_like(point.value, jnp.inf)), *_argmin(scores))
    start = (integer(0), scores, none)
    return lax.while_loop(lambda s: (s[0] < TRIALS) & (s[1].min() < s[2][0].value), trial, start)[2]


def walk(pool: Pool, start: Point, patience: Array, explored: Array, seed: Array) -> Point:
    """The best point met before `patience` steps in a row have found no better one.

    If an earlier walk has `explored` around the start, this one goes on only if its first step is a gain.
    """
    size = pool.rules.phi.shape[0]

    def step(state: _Walk) -> _Walk:
        since_kick = state.stale % KICK_PERIOD
        kicked = (state.stale >= KICK_PERIOD) & (since_kick < KICK_STRENGTH)
        restart = kicked & (since_kick == 0)
        point, tabu_until = choose(restart, state.best, state.point), jnp.where(restart, 0, state.tabu_until)
        actions = all_actions(pool.rules, point.tableau.face)
        coupling = jnp.tile(point.tableau.matrix, (actions.asset.shape[0] // size,) * 2)
        scorer = Scorer(pool.rules, pool.aversion, point.appetite, point.tally)
        alone = jnp.eye(coupling.shape[0], dtype=bool)
        scores = jnp.where(
            alone, scorer.singles(actions, REFINE)[:, None], scorer.pairs(actions, actions, coupling, REFINE)
        )

        luck = uniform(seed, state.steps, size)
        best = state.best
        record = best.value - margin(best.tableau.face.frontier, pool.aversion, best.appetite, best.tally.cost)
        allowed = (tabu_until <= state.steps)[actions.asset]
        # Kicks take turns between assets that are held and any at all.
        appeal = luck[actions.asset] + (~actions.frees & (since_kick % 2 == 0))
        forced = ~kicked | (jnp.arange(allowed.shape[0]) == jnp.argmax(jnp.where(allowed & actions.valid, appeal, -1)))
        permitted = allowed[:, None] & allowed[None, :] & (forced[:, None] | forced[None, :])
        scores = jnp.where(permitted | (scores < record) | (point.defect > 0), scores, jnp.inf)

        moved, first, second = _take_best(pool, point, actions, scores)
        moved = choose(moved.value < jnp.inf, moved, point)
        changed = (jnp.arange(size) == actions.asset[first]) | (jnp.arange(size) == actions.asset[second])
        tenure = integer((TENURE + 1) * (1 + luck))
        better = (moved.defect < best.defect) | ((moved.defect == best.defect) & (moved.value < record))
        # While each step is a record nothing is tabu, so the walk begins as plain steepest descent.
        tabu_until = jnp.where(better, 0, jnp.where(changed, state.steps + tenure, tabu_until))
        return _Walk(
            moved, choose(better, moved, best), tabu_until, state.steps + 1, jnp.where(better, 0, state.stale + 1)
        )

    def running(state: _Walk) -> Array:
        hopeless = explored & (state.steps == 1) & (state.stale == 1)
        return ~hopeless & (state.stale < patience) & (state.steps < 10 * (size + patience))

    return lax.while_loop(running, step, _Walk(start, start, jnp.zeros(size, jnp.int32), integer(0), integer(0))).best
