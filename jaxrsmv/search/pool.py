"""Choose the items that a round works on.

Free assets outside the pool stay in the tableau's numbers, so the values found in the pool are exact for the whole
portfolio, whether it holds two assets or ten thousand.
"""

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, top
from jaxrsmv.search.conditions import Faults, Relief
from jaxrsmv.search.face import Couplings
from jaxrsmv.search.moves import Scorer, places, select

# Markets up to this size are one pool; larger ones get a pool of POOL assets, at most half of them held.
SMALL_MARKET = 128
POOL = 64
ROW_POOL = 48
# Swaps with this many of the weakest positions count when outside assets are ranked.
SWAPS_SCANNED = 16
# Past this size that scan would take most of a round, and is cut short.
VAST_MARKET = 2**15
# Ranks are whole multiples of this, and no score is larger.
RANK = 1e3


def _nearness(scorer: Scorer, found: Faults) -> Array:
    """What it would cost to bring an item to the point of a pivot, in the units of the objective."""
    face, appetite = scorer.face, scorer.appetite
    assert face.basis.piece is not None
    signal, (low, high) = face.signal(appetite), face.basis.piece
    slack = jnp.min(jnp.where(found.room, jnp.maximum(-found.urge, 0), jnp.inf), axis=0)
    slack = jnp.where(face.basis.free, jnp.maximum(jnp.minimum(signal - low, high - signal), 0), slack)
    return jnp.nan_to_num(slack**2 / jnp.abs(face.curvature) / (2 * appetite), nan=RANK).clip(max=RANK)


def _scores(scorer: Scorer, couplings: Couplings, found: Faults | None, noise: Array) -> tuple[Array, Array, Array]:
    """Which assets are held; how weak each of those is; and what each other would cost, alone or in a swap."""
    rules, face, actions = scorer.rules, scorer.face, scorer.actions(every=False)
    now = face.frontier.value_at(scorer.aversion, scorer.appetite) + scorer.now.cost
    alone, (opened, place) = scorer.singles(actions, 0) - now, places(rules, face.basis)
    if found is not None:
        alone = jnp.where(actions.valid, alone, _nearness(scorer, found))
    held = opened & (face.basis.free | (face.basis.pinned != 0))
    # Holdings can exceed the cap on names, and then the smallest are the first to be sold.
    selling = rules.real & (place != 0) & (rules.excess_names(scorer.now.names) > 0)
    weakness = jnp.where(held, -jnp.minimum(alone * noise, RANK), jnp.where(selling, -RANK - jnp.abs(place), -jnp.inf))
    outgoing = top(weakness, SWAPS_SCANNED if len(weakness) <= VAST_MARKET else SWAPS_SCANNED // 4)
    swaps = scorer.pairs(actions, select(actions, outgoing), couplings.rows(outgoing), 0)
    # XLA vectorises a chain of minima, but not a reduction down the columns.
    best = swaps[0]
    for row in swaps[1:]:
        best = jnp.minimum(best, row)
    return held, weakness, jnp.minimum(jnp.minimum(alone, best - now) * noise, RANK)


def choose_pool(
    scorer: Scorer, couplings: Couplings, found: Faults | None, ways: Relief | None, hints: Array, noise: Array
) -> Array:
    """The assets that break an optimality condition, the weakest held and the most promising others; then rows.

    `ways` tells which items can relieve a free one that nothing else can bring back. `noise` scales each asset's score,
    so that a retry meets other assets.
    """
    size, free = couplings.swept.free.shape[0], scorer.face.basis.free
    rank, urgency = jnp.zeros_like(noise), jnp.zeros_like(noise)
    if found is not None and ways is not None:
        gain = jnp.max(jnp.where(found.wants, found.urge**2, 0), axis=0) / jnp.abs(scorer.face.curvature)
        gain, outside = jnp.nan_to_num(gain / scorer.face.scale), jnp.abs(found.outside)
        force = jnp.min(jnp.where(ways.helps & (found.room | ways.beyond), ways.force, jnp.inf), axis=0)
        helpers = top(-force, POOL // 4)
        urgency = jnp.where(outside > 0, 7 + outside / (1 + outside), jnp.where(gain > 0, 3 + gain / (1 + gain), 0))
        urgency = urgency.at[helpers].max(jnp.where(force[helpers] < jnp.inf, 8, 0))
    if size > SMALL_MARKET:
        held, weakness, cost = _scores(scorer, couplings, found, noise)
        rank = jnp.where(held, -3 * RANK, jnp.where(hints, RANK, -cost))
        weakest = top(weakness, POOL // 2)
        rank = rank.at[weakest].max(jnp.where(weakness[weakest] > -jnp.inf, 5 * RANK, -jnp.inf))
        rank = jnp.where(scorer.rules.real, jnp.where(urgency > 0, jnp.maximum(RANK * urgency, rank), rank), -jnp.inf)
        # While few assets are free they are all in, because one must take up the budget when the others are pinned.
        rank = jnp.where(free & (count(free[:size]) <= POOL // 4), 9 * RANK, rank)
    assets = top(rank[:size], size if size <= SMALL_MARKET else POOL)
    if len(free) == size or found is None:
        return assets
    # Leverage and turnover are always in, and last.
    bent = 2 * (scorer.rules.kinks is not None)
    rows = jnp.where(urgency > 0, RANK * urgency, -_nearness(scorer, found))[size : len(free) - bent]
    return jnp.concatenate(
        [assets, size + top(rows, ROW_POOL), jnp.arange(len(free) - bent, len(free), dtype=jnp.int32)]
    )
