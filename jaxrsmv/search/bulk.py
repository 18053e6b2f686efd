"""Change hundreds of assets in one round, where a pool would take in a few dozen.

In a large portfolio the assets hedge each other so well that one change hardly alters the worth of another. So all that
pay alone, or that break an optimality condition, are made at once. The next review tells whether that was right.
"""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, count, fenced
from jaxrsmv.model.pieces import lean_at
from jaxrsmv.search.face import Basis, margin
from jaxrsmv.search.pool import POOL
from jaxrsmv.search.review import Review

# No smaller portfolio changes in bulk.
LEAST_FREE = 2 * POOL
# With less room than this nothing is compiled for it.
LEAST_ROOM = 512


def in_bulk(seen: Review, exchange: Array, most: Array, luck: Array) -> tuple[Basis, Array]:
    """The basis after about `most` changes at the most, and whether there are enough of them to be worth a round."""
    scorer, basis, rules = seen.scorer, seen.scorer.face.basis, seen.scorer.rules
    actions, free = scorer.actions(every=False), count(basis.free & rules.real)
    now = scorer.face.frontier.value_at(scorer.aversion, scorer.appetite) + scorer.now.cost
    gain = now - scorer.singles(actions, 0)
    moves = exchange & ~rules.capped() & (gain > margin(scorer.face.frontier, scorer.appetite, now))
    pins = releases = jnp.zeros_like(moves)
    if seen.faults is not None:
        pins, releases = rules.real & (seen.faults.outside != 0), rules.real & seen.faults.wants.any(axis=0)
    moves, pins, releases = fenced((moves, pins, releases))
    wanted = count(moves | pins | releases)
    chosen = luck * wanted < jnp.minimum(most, free)
    moves, pins, releases = moves & chosen, pins & chosen, releases & chosen
    changed = basis._replace(free=jnp.where(moves, actions.opens, (basis.free | releases) & ~pins))
    place = jnp.where(moves, actions.target, basis.pinned)
    if seen.faults is not None:
        place = jnp.where(pins, seen.faults.target, place)
        changed = changed._replace(piece=choose(moves, actions.piece, basis.piece))
        if basis.lean is not None:
            lean = lean_at(rules, place, seen.faults.urge[0] >= seen.faults.urge[1])
            changed = changed._replace(lean=jnp.where((moves | releases)[None, :], lean, basis.lean))
    changed = changed._replace(pinned=jnp.where(changed.free, 0, place))
    enough = (jnp.minimum(wanted, most) > POOL // 2) & (free >= LEAST_FREE) & (count(changed.free & rules.real) >= POOL)
    return changed, enough
