"""Pivot a tableau until it is optimal within its pieces: an exact solve of that convex problem.

A free item that has left its segment is forced back, and pinned items are freed on the way as they come to want it
(Goldfarb and Idnani's dual step). Once all are inside, the pinned item that gains most is freed. Once none would gain,
the appetite moves. If the pieces admit no portfolio, the asset that can help at least cost enters its next piece.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, fenced, integer, peak, rounding
from jaxrsmv.model.frontier import nearby_appetite
from jaxrsmv.model.pieces import cone, is_shut, lean_at, piece_beyond
from jaxrsmv.search.conditions import faults, relief
from jaxrsmv.search.face import Face
from jaxrsmv.search.tableau import Pool, Tableau, pivot, relocate

MAX_STEPS_PER_ITEM = 8
# A move opens assets that already want to be freed. For this many steps they may be, ahead of the ratio test.
EAGER_STEPS = 3
# For this many steps the appetite follows each face, which saves a step at the end but cannot rule out a cycle.
FOLLOWING_STEPS = 12
NOBODY = -1


class Settled(NamedTuple):
    tableau: Tableau
    appetite: Array
    optimal: Array


class _State(NamedTuple):
    settled: Settled
    bracket: Array  # of the best appetite
    driver: Array  # the free item that is being forced back
    locked: Array  # the items that have changed their piece, and may not again
    steps: Array
    running: Array


def _misplaced(pool: Pool, tableau: Tableau) -> Array:
    """Pinned items that lie outside their piece, or whose lean does not fit where they are."""
    basis = tableau.basis
    assert basis.piece is not None
    wrong = basis.pinned != jnp.clip(basis.pinned, *basis.piece)
    if basis.lean is not None:
        wrong = wrong | (basis.pinned != jnp.clip(basis.pinned, *cone(pool.rules, basis.lean)))
    return wrong & ~basis.free


def _proposal(pool: Pool, face: Face, appetite: Array) -> tuple[Array, Array]:
    """Three Newton steps towards the face's own best appetite, and whether they have reached it from nearby."""
    before = nearby_appetite(face.frontier, pool.aversion, appetite, steps=2)
    proposed = nearby_appetite(face.frontier, pool.aversion, before, steps=1)
    return proposed, _alike(before, proposed) & (jnp.abs(proposed - appetite) < appetite / 2)


def _alike(appetite: Array, other: Array) -> Array:
    return ~(jnp.abs(other - appetite) > rounding(appetite) ** 0.5 * appetite)


def _next_appetite(appetite: Array, proposed: Array, bracket: Array) -> tuple[Array, Array]:
    """The face is optimal at this appetite, so its proposal tells on which side the best one lies."""
    bracket = jnp.where(jnp.stack([proposed > appetite, proposed < appetite]), appetite, bracket)
    inside = (bracket[0] <= proposed) & (proposed <= bracket[1]) & (proposed != bracket[0]) & (proposed != bracket[1])
    return jnp.where(inside | (proposed == appetite), proposed, jnp.sqrt(bracket[0] * bracket[1])), bracket


def _step(pool: Pool, careful: Array, state: _State) -> _State:
    (tableau, appetite, _), rules = state.settled, pool.rules
    face, basis, size = tableau.face(pool), tableau.basis, len(pool.scale)
    assert basis.piece is not None
    # Once these have been read, XLA can update the matrix in place.
    face = Face(basis, *fenced((face.curvature, face.tilt, face.offset, face.frontier)), pool.scale)
    proposed, reached = _proposal(pool, face, appetite)
    appetite = jnp.where(reached & (state.steps < FOLLOWING_STEPS), proposed, appetite)
    found, misplaced = faults(rules, face, appetite), _misplaced(pool, tableau)
    driver, _ = peak(jnp.where((jnp.arange(size) == state.driver) & (found.outside != 0), jnp.inf, abs(found.outside)))
    placing = misplaced.any()
    driving, rigid = ~placing & (found.outside[driver] != 0), face.determined[driver]

    ways = relief(rules, basis, found, driver, tableau.matrix[driver, :-2])
    enough = jnp.where(rigid, jnp.inf, jnp.abs(found.outside[driver] / face.curvature[driver]))
    gives = ways.helps & found.room & (ways.force < enough) & (~found.wants | rigid | (state.steps < EAGER_STEPS))
    jumps = ways.helps & ways.beyond & rigid & ~state.locked[None, :]
    merit = jnp.where(gives, 1 / ways.force, jnp.where(jumps, -ways.force, -jnp.inf))
    gain = jnp.where(found.wants, found.urge**2 / jnp.abs(face.curvature)[None, :], -jnp.inf)
    merit = jnp.where(placing, jnp.where(misplaced, 1.0, -jnp.inf)[None, :], jnp.where(driving, merit, gain)).ravel()
    best, most = peak(fenced(merit))
    item, up = best % size, best < size
    frees, jumping = ~placing & (most >= 0), driving & (most < 0) & (most > -jnp.inf)
    pins = driving & ~rigid & ~frees

    here = (jnp.arange(size) == item) & jumping
    piece = choose(here, piece_beyond(rules, basis.pinned, up)[:2], basis.piece)
    place = jnp.clip(basis.pinned, *piece)
    up = jnp.where(placing, place[item] < piece[1][item], up)
    lean = None if basis.lean is None else lean_at(rules, place, up)[:, item]
    tableau = tableau._replace(basis=basis._replace(piece=piece))
    tableau, change = relocate(rules, tableau, item, place[item], lean, placing | frees | jumping)
    tableau = pivot(tableau, jnp.where(pins, driver, item), found.target[driver], pins | frees, change)

    calm = ~placing & ~driving & ~frees
    moved, bracket = choose(calm, _next_appetite(appetite, proposed, state.bracket), (appetite, state.bracket))
    optimal = calm & _alike(appetite, moved)
    # Pinning one end of a nearly riskless trade cancels huge entries, and what is left has few digits.
    spoilt = careful & pins & (-face.curvature[driver] * face.scale[driver] > rounding(appetite) ** -0.3)
    stuck = driving & ~(frees | jumping | pins)
    running = ~optimal & ~stuck & ~spoilt & (state.steps < MAX_STEPS_PER_ITEM * size)
    driver = integer(jnp.where(driving & ~pins, driver, NOBODY))
    # A new piece is a new problem, with a best appetite of its own.
    bracket = jnp.where(jumping, jnp.array([0, jnp.inf], bracket.dtype), bracket)
    return _State(Settled(tableau, moved, optimal), bracket, driver, state.locked | here, state.steps + 1, running)


def settle(pool: Pool, tableau: Tableau, appetite: Array, locked: Array, careful: Array, wanted: Array) -> Settled:
    """`locked` assets keep their piece. If `careful`, it stops early where the tableau should be built afresh."""
    bracket = jnp.array([0, jnp.inf], appetite.dtype)
    start = _State(Settled(tableau, appetite, jnp.asarray(False)), bracket, integer(NOBODY), locked, integer(0), wanted)
    end = lax.while_loop(lambda state: state.running, lambda state: _step(pool, careful, state), start).settled
    basis = end.tableau.basis
    # An asset that has come to rest is shut, and stops paying.
    piece = choose(~basis.free & is_shut(pool.rules, basis.pinned), (basis.pinned, basis.pinned), basis.piece)
    return end._replace(tableau=end.tableau._replace(basis=basis._replace(piece=piece)))
