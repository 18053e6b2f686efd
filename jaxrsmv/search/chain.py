"""Anneal on a tableau: a chain of up to some hundred moves, none of which needs a factorisation.

A link scores a few changes against all the others, and draws one move by heat bath. It then works that move out in
full, and keeps it if the draw still holds. Where a move has left an item off its segment, or pinned against its will,
the next links mend that first.
"""

from functools import partial
from math import log
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, fold, integer, place_of_least, stored, uniform
from jaxrsmv.model.lanes import greatest
from jaxrsmv.search.links import COUNT_TOLL, Link, Model, moved, valued
from jaxrsmv.search.scores import Actions, Tally, best_inputs, count_excess
from jaxrsmv.search.tableau import PENDING, SINGLE, Pending, Tableau

# The changes that a link scores against all others.
FIRSTS = 8
# A fault or a gain of less than this share of a unit is none.
SLIGHT = 1e-3
# A chain has frozen after this many links without a move, cold or hot, and enough more to draw each position so often.
COLD_PATIENCE, HOT_PATIENCE, DRAWS_PER_POSITION = 8, 40, 4
# Each link reads its noise from a table that is this many times as long.
NOISE_TABLE = 3


class Schedule(NamedTuple):
    links: Array
    heat: Array  # at the first, in units
    cooling: Array  # the logarithm of its factor from one link to the next
    give: Array  # of the pinned rows, times the typical variance
    tenure: Array  # the links for which a changed asset stays as it is, for each position in the tableau
    bar: Array  # an early link is returned only if it gains this much
    seed: Array


class Reached(NamedTuple):
    values: Array
    free: Array
    changed: Array
    energy: Array

    @classmethod
    def of(cls, link: Link) -> "Reached":
        """To be back at the start is of no use."""
        return cls(
            link.items.values, link.items.free, link.changed, jnp.where(link.changed.any(), link.energy, jnp.inf)
        )


class _Noise(NamedTuple):
    """Gumbel's, by item."""

    pairs: Array
    singles: Array
    firsts: Array


class _Constants(NamedTuple):
    model: Model
    schedule: Schedule
    noise_table: Array
    patience: Array
    tenure: Array
    first_energy: Array


class _Chain(NamedTuple):
    pending: Pending
    place: Array  # of the next pivots among those
    now: Link
    tabu_until: Array  # by item
    best: Reached
    links: Array
    last_move: Array  # the link of it


def _noise(constants: _Constants, number: Array) -> _Noise:
    table, length = constants.noise_table, len(constants.noise_table) // NOISE_TABLE
    offset = integer(uniform(constants.schedule.seed, number, 1)[0] * (len(table) - length))
    rows = lax.dynamic_slice(table, (offset,), (length,)).reshape(FIRSTS + 2, -1)
    return _Noise(rows[:-2], rows[-2], rows[-1])


def _priced_changes(model: Model, now: Link) -> Actions:
    """With their costs as variances, and their jumps at the rows' present prices."""
    options, actions = model.alternatives, now.actions(model, True)
    cost = now.standing.risk_tolerance.astype(SINGLE) * actions.tally.cost
    if options.jumps is not None:
        cost = cost + now.signs(True) * fold(jnp.add, now.items.gains[-len(options.jumps) :, None] * options.jumps)
    return stored(actions._replace(tally=actions.tally._replace(cost=jnp.where(options.allowed, cost, jnp.inf))))


def _firsts(model: Model, now: Link, noise: Array) -> Array:
    """The items are dealt out in turn, and one is drawn from each hand: a position, if there is any."""
    options, size = model.alternatives, len(noise)
    lots = jnp.where(options.allowed, -noise - 100 * (options.leaves ^ now.changed), jnp.inf)
    hands = stored(jnp.pad(lots, (0, -size % FIRSTS), constant_values=jnp.inf).reshape(-1, FIRSTS).T)
    return jnp.minimum(place_of_least(hands) * FIRSTS + jnp.arange(FIRSTS, dtype=jnp.int32), size - 1)


def _draw(model: Model, tableau: Tableau, now: Link, noise: _Noise, heat: Array) -> tuple[Array, Array]:
    """The two items of the move with the least noisy score, which may be the same; and its noise."""

    def scored(quadratic: Array, useless: Array, *tallies: Tally) -> Array:
        score = quadratic + sum(each.cost for each in tallies)
        if model.counts is not None and now.counts is not None:
            score = score + COUNT_TOLL * model.unit * count_excess(model.counts, now.counts, *tallies)
        return jnp.where(useless | jnp.isnan(score), jnp.inf, score)

    actions, firsts = _priced_changes(model, now), _firsts(model, now, noise.firsts)
    step, quadratic = actions.alone()
    singles = scored(quadratic, actions.is_idle(step), actions.tally) - heat * noise.singles

    one, two = stored(actions.take(firsts, None)), actions.take(None, slice(None))
    first_step, second_step, quadratic = best_inputs(one, two, tableau.rows(firsts))
    useless = one.is_idle(first_step) | two.is_idle(second_step) | (firsts[:, None] == now.numbers[None])
    pairs = stored(scored(quadratic, useless, one.tally, two.tally) - heat * noise.pairs)

    best = stored(pairs.min(axis=1))
    row = place_of_least(best)
    alone = singles.min() <= best[row]
    second = place_of_least(stored(jnp.where(alone, singles, pairs[row])))
    drawn = jnp.where(alone, noise.singles[second], noise.pairs[row, second])
    possible = jnp.minimum(singles.min(), best[row]) < jnp.inf
    return jnp.stack([jnp.where(alone, second, firsts[row]), second]), jnp.where(possible, drawn, -jnp.inf)


def _is_running(constants: _Constants, chain: _Chain) -> Array:
    return (chain.links < constants.schedule.links) & (chain.links - chain.last_move <= constants.patience)


def _link(constants: _Constants, couplings: Array, chain: _Chain) -> _Chain:
    model, schedule, now = constants.model, constants.schedule, chain.now
    tableau, running = Tableau(couplings, chain.pending), _is_running(constants, chain)
    heat = model.unit * schedule.heat * jnp.exp(chain.links.astype(SINGLE) * schedule.cooling)
    allowed = model.alternatives.allowed & (chain.tabu_until <= chain.links)
    drawing = model._replace(alternatives=model.alternatives._replace(allowed=allowed))
    chosen, noise = _draw(drawing, tableau, now, _noise(constants, chain.links), heat)
    faults = stored(-jnp.abs(now.faults))
    mending = faults.min() < -SLIGHT * model.unit
    after, early, late = moved(
        model, tableau, now, stored(jnp.where(mending, place_of_least(faults), chosen)), ~mending
    )

    # To stay counts for as much as one move of each first.
    allowance = heat * (noise - log(FIRSTS)) - SLIGHT * model.unit
    holds = (noise > -jnp.inf) & (now.exchange_rate(model) * (after.energy - now.energy) < allowance)
    fits = count(after.items.free & model.is_asset) <= model.room
    taken = stored(running & (holds | mending) & fits & jnp.isfinite(after.energy))
    tabu_until = jnp.where(taken & (after.changed != now.changed), chain.links + constants.tenure, chain.tabu_until)
    now = choose(taken, after, now)

    # A link that does not clear the bar is of use only as a start, and for that it must be a late one.
    is_outdated = (chain.links == schedule.links * 3 // 4) & (chain.best.energy > constants.first_energy - schedule.bar)
    reached = Reached.of(now)
    is_best = running & ((is_outdated & (reached.energy < jnp.inf)) | (reached.energy < chain.best.energy))
    return _Chain(
        pending=chain.pending.with_pivots(chain.place, early, late, taken),
        place=chain.place + 2 * greatest(taken),
        now=now,
        tabu_until=tabu_until,
        best=choose(is_best, reached, chain.best),
        links=chain.links + running,
        last_move=jnp.where(taken, chain.links, chain.last_move),
    )


def anneal(model: Model, couplings: Array, start: Link, schedule: Schedule) -> tuple[Reached, Array]:
    """The link to try, with its energy counted from the start's; and how many there were."""
    start, size = valued(model, start), len(couplings)
    draws = uniform(schedule.seed, integer(-1), NOISE_TABLE * (FIRSTS + 2) * size)
    noise_table = stored(-jnp.log(-jnp.log(draws + jnp.finfo(SINGLE).tiny)))
    positions = count(model.alternatives.leaves)
    patience = DRAWS_PER_POSITION * positions // FIRSTS + jnp.where(schedule.heat > 0, HOT_PATIENCE, COLD_PATIENCE)
    constants = _Constants(model, schedule, noise_table, patience, integer(schedule.tenure * positions), start.energy)

    def any_running(chain: _Chain) -> Array:
        return greatest(_is_running(constants, chain))

    def stretch(state: tuple[Array, _Chain]) -> tuple[Array, _Chain]:
        """The links that fill the pending pivots."""
        couplings, chain = state
        link = partial(_link, constants, couplings)
        chain = lax.while_loop(lambda chain: any_running(chain) & (chain.place < PENDING), link, chain)
        couplings = Tableau(couplings, chain.pending).caught_up()
        return couplings, chain._replace(pending=Pending.of(size), place=integer(0))

    zero = integer(0)
    first = _Chain(Pending.of(size), zero, start, jnp.zeros(size, jnp.int32), Reached.of(start), zero, zero)
    last = lax.while_loop(lambda state: any_running(state[1]), stretch, (couplings, first))[1]
    return last.best._replace(energy=last.best.energy - start.energy), last.links
