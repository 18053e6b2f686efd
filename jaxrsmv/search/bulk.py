"""Moves of many assets at once, which make the most of a large portfolio's dear factorisation.

They are proposals like any other move: the next trip tells what they are worth.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, integer, leading
from jaxrsmv.search.scores import Actions, Scorer

# Fewer changes than this are made one move at a time.
LEAST_BULK = 3
# In a chain, a changed asset stays as it is for this many links, and up to as many again.
TENURE = 4


def paying(scorer: Scorer, singles: Array, most: Array, draws: Array) -> Array:
    """Up to `most` changes that each pay alone, or half of the changes that the counts ask for.

    Among many assets one change hardly alters the worth of another.
    """
    counts, now, face = scorer.counts, scorer.now.counts, scorer.face
    merit = jnp.maximum(-singles - face.noise, 0) * face.risk_tolerance / face.variance
    if counts is not None and now is not None:
        broken, loss = integer(scorer.count_excess()), 1e6 * singles * face.risk_tolerance / face.variance
        spare = jnp.where(broken > 0, -broken, integer(jnp.minimum(counts.high - now, len(singles)).min()))
        merit = jnp.where(spare < 0, jnp.where(loss > 0, 1 / (1 + loss), 1 - loss), merit)
        most = jnp.where(spare < 0, (1 - spare) // 2, jnp.where(spare > 0, jnp.minimum(most, spare), most))
    chosen = leading(merit, jnp.where(face.met, most, 0), draws)
    return chosen & (count(chosen) >= LEAST_BULK)


class _Chain(NamedTuple):
    actions: Actions
    coupling: Array
    sums: Array  # what the links so far have done to the quadratic, the mean, the cost and then the counts
    made: Array


def _flip(chain: _Chain, at: Array, wanted: Array) -> _Chain:
    """Make one change, which its action then undoes."""
    (actions, coupling, sums, made), row = chain, chain.coupling[at]
    here, pivot = (jnp.arange(len(row)) == at) & wanted, jnp.where(wanted, 1 / row[at], 0)
    (signal, tilt), edge = (actions.signal[at], actions.tilt[at]), jnp.where(here, -pivot, row * jnp.abs(pivot))
    coupling = jnp.where(here[None, :], edge[:, None], coupling - jnp.outer(row * pivot, row))
    coupling = jnp.where(here[:, None], edge[None, :], coupling)
    tally = actions.tally
    added = tally.cost[at][None] if tally.counts is None else jnp.append(tally.cost[at], tally.counts[:, at])
    actions = actions._replace(
        signal=jnp.where(here, signal * jnp.abs(pivot), actions.signal - row * signal * pivot),
        tilt=jnp.where(here, tilt * jnp.abs(pivot), actions.tilt - row * tilt * pivot),
        curvature=jnp.diagonal(coupling),
        tally=jax.tree.map(lambda each: jnp.where(jnp.broadcast_to(here, each.shape), -each, each), tally),
    )
    sums = sums + jnp.append(jnp.stack([-(signal**2) / 2, signal * tilt]) * pivot, jnp.where(wanted, added, 0))
    return _Chain(actions, coupling, sums, made ^ here)


def chained(scorer: Scorer, actions: Actions, coupling: Array) -> tuple[Array, Array]:
    """Which of a few dozen changes to make together, and their score. It needs exact scores, and so no bounds.

    Each link of the chain is the best move among them that is not tabu, and the chain is cut where it is lowest. It has
    as many links in every lane.
    """
    links, noise = jnp.arange(len(coupling), dtype=jnp.int32), scorer.face.noise
    same, counts = links[:, None] == links[None, :], scorer.now.counts

    def link(state: tuple[_Chain, Array, tuple[Array, Array]], number: Array) -> tuple[tuple, None]:
        chain, tabu_until, best = state
        (quadratic, earned, cost), own = chain.sums[:3], chain.actions
        now = scorer.now if counts is None else scorer.now._replace(counts=counts + chain.sums[3:])
        later = scorer._replace(now=now, moved=(quadratic, earned))
        pairs = later.pairs(own.take(slice(None), None), own.take(None, slice(None)), chain.coupling)
        scores, allowed = cost + jnp.where(same, later.singles(own)[0][:, None], pairs), tabu_until <= number
        scores = jnp.where(allowed[:, None] & allowed[None, :] | (scores < best[1] - noise), scores, jnp.inf)
        first = jnp.argmin(scores.min(axis=1))
        second, score = jnp.argmin(scores[first]), scores[first].min()
        moved = _flip(_flip(chain, first, score < jnp.inf), second, (score < jnp.inf) & (second != first))
        tabu_until = jnp.where(
            moved.made != chain.made, number + TENURE + (7 * number + links) % (TENURE + 1), tabu_until
        )
        return (moved, tabu_until, choose(score < best[1] - noise, (moved.made, score), best)), None

    none, zeros = jnp.zeros(len(links), bool), jnp.zeros(3 if counts is None else 3 + len(counts), coupling.dtype)
    start = _Chain(actions, jnp.where(same, actions.curvature[:, None], coupling), zeros, none)
    return lax.scan(link, (start, 0 * links, (none, zeros[0])), links)[0][-1]
