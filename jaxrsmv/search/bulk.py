"""Moves of many assets at once, which make the most of a large portfolio's dear factorisation.

They are proposals like any other move: the next trip tells what they are worth.
"""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, integer, leading
from jaxrsmv.search.scores import Scorer

# Fewer changes than this are made one move at a time.
LEAST_BULK = 3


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
