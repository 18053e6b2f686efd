"""How much work each part of the search takes, and how much it may. No clock is read, so the answer is reproducible.

The unit is about the time in which a trip deals with one asset, or with half of one where there are rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, integer
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.table import Table
from jaxrsmv.search.face import Setting
from jaxrsmv.search.point import Point
from jaxrsmv.search.pool import chain_size
from jaxrsmv.search.rooms import SMALL_MARKET, SMALL_ROOM

# A trip takes this much whatever the market's size, and counts for no more than so many assets.
TRIP_OVERHEAD, MOST_COUNTED = 200, 2560
# Up to so many free assets, a trip's time goes into other things than their factorisation.
CHEAP_FREE = SMALL_ROOM
# A link takes this much, and one more for so many couplings.
LINK_OVERHEAD, COUPLINGS_PER_UNIT = 110, 1000
# Filling a tableau takes as long as so many links, and a trip.
TABLEAU_LINKS = 35
# A cycle ends after so much work without a gain: for each name held, or in all where the problem is rugged.
WORK_PER_NAME, RUGGED_WORK = 2500, 240_000
# It gets these multiples of that in a small market, where the assets that could mend a miss are few; and where the
# portfolio is packed, so that one more name takes several swaps that each miss the budget.
SMALL_MARKET_FACTOR, PACKED_FACTOR = 2, 7
# Limits that leave few feasible sets make for a harder search. If every trial breaks one, a cycle gets this multiple.
TIGHT_FACTOR = 4
# A small market then gets at least this much work. That is for so many assets, and with fewer it falls as their cube.
TIGHT_WORK, TIGHT_SIZE = 12e6, 32
# However often it gains, a cycle ends at this multiple of its allowance.
LONGEST_CYCLE = 3
# A walk's patience and a smooth problem's allowance count this many names beside those held. It was found by trial, as
# were the other figures here.
BASE_NAMES = 8
# A market of a few assets has few portfolios to meet. A cycle gets no more than so many trips for each pair of them.
TRIPS_PER_PAIR = 12
# The last descent of a portfolio ignores gains below (free assets / SLIGHT_SIZE)^2 of the objective, up to this share.
SLIGHT_SIZE, MOST_SLIGHT = 3e6, 2e-5
# Under rows a move takes about so many trips to settle.
TRIPS_UNDER_ROWS = 4
# A descent from scratch is left out if it would take more than this to grow a portfolio like the best.
DESCENT_WORK = 16e6


def is_rugged(problem: Problem) -> Array:
    """Whether it has many local optima of nearly one value: under rows, gaps, a benchmark, or a cap on hedged risk."""
    rugged = ~jnp.asarray(problem.table.is_simple()) | problem.tracks()
    if problem.risk_cap is None:
        return rugged
    return rugged | ((problem.risk_cap < jnp.inf) & jnp.any(problem.table.box[0] < 0))


def _is_packed(table: Table, point: Point) -> Array:
    """Whether the least weights on the point's wide pieces leave the budget no room for two more of the smallest."""
    own = table.segments.at(point.segment)
    floor = jnp.where(own.wide, own.floor, 0)
    smallest = jnp.min(floor, where=floor > 0, initial=jnp.inf)
    return (smallest < jnp.inf) & (floor.sum() + 2 * smallest > table.budget)


def _rugged_work(problem: Problem, best: Point) -> Array:
    usual = SMALL_MARKET_FACTOR if problem.size <= SMALL_MARKET else 1
    return RUGGED_WORK * jnp.where(_is_packed(problem.table, best), PACKED_FACTOR, usual).astype(jnp.float32)


def trip_work(problem: Problem, point: Point) -> Array:
    share = count(point.free_assets).astype(jnp.float32) / CHEAP_FREE
    dearness = share**2 if problem.is_dense else share / 4
    per_asset = 2 if problem.table.row_count else 1
    return (per_asset * min(problem.size, MOST_COUNTED) + TRIP_OVERHEAD) * jnp.maximum(dearness, 1)


def chain_work(setting: Setting, trip: Array, links: Array) -> Array:
    """With that of making its tableau."""
    link = LINK_OVERHEAD + (chain_size(setting) + setting.problem.table.row_count) ** 2 / COUPLINGS_PER_UNIT
    return (trip + (links + TABLEAU_LINKS) * link).astype(jnp.float32)


class Stamina(NamedTuple):
    """What suits a portfolio like the best."""

    held: Array
    patience: Array  # the moves without a record after which a walk ends
    allowance: Array  # the work without a gain after which a cycle does
    tight_allowance: Array  # the same, if every trial breaks a limit
    regrowth: Array  # the work of reaching it from scratch
    trip: Array

    @classmethod
    def of(cls, problem: Problem, best: Point) -> "Stamina":
        table, size, trip = problem.table, problem.size, trip_work(problem, best)
        moving = table.segments.at(best.segment).wide & (best.free_assets | (best.weights != 0))
        held = count(moving).astype(jnp.float32)
        base = BASE_NAMES if size <= SMALL_MARKET else jnp.minimum(held, BASE_NAMES)
        allowance = jnp.where(
            is_rugged(problem), _rugged_work(problem, best), jnp.minimum(WORK_PER_NAME * (base + held), RUGGED_WORK)
        )
        assets = count(table.real).astype(jnp.float32)
        allowance = jnp.minimum(allowance, TRIPS_PER_PAIR * trip * assets**2)
        tight = TIGHT_FACTOR * allowance
        if size <= SMALL_MARKET:
            tight = jnp.maximum(tight, is_rugged(problem) * TIGHT_WORK * jnp.minimum(assets / TIGHT_SIZE, 1) ** 3)
        patience = (base + held / 2) / jnp.maximum(count(best.free_assets) / CHEAP_FREE, 1) ** 2
        trips_per_name = TRIPS_UNDER_ROWS if table.row_count else 1
        return cls(held, integer(patience), allowance, tight, held * trips_per_name * trip, trip)

    def allowance_at(self, tightness: Array) -> Array:
        """`tightness` is the share of the trials' work that broke a limit. A little of that is usual."""
        return self.allowance + (self.tight_allowance - self.allowance) * tightness**3


class Account(NamedTuple):
    """The work of a restart."""

    total: Array
    at_gain: Array  # what that was when the best last improved
    trials: Array  # that of the trips, without the chains
    infeasible: Array  # and of those among them that ended in breaking a limit

    @classmethod
    def opened(cls) -> "Account":
        zero = jnp.float32(0)
        return cls(zero, zero, zero, zero)

    def with_trial(self, work: Array, is_feasible: Array) -> "Account":
        return self._replace(trials=self.trials + work, infeasible=self.infeasible + jnp.where(is_feasible, 0, work))

    def charged(self, work: Array) -> "Account":
        return self._replace(total=self.total + work)

    def is_spent(self, stamina: Stamina) -> Array:
        allowance = stamina.allowance_at(self.infeasible / jnp.maximum(self.trials, 1))
        return (self.total - self.at_gain > allowance) | (self.total > LONGEST_CYCLE * allowance)


def slight_gain(point: Point, final: Array) -> Array:
    """The share of the objective that is not worth another trip.

    In a portfolio of thousands there is always some gain in the ninth digit. And where an anneal is to follow, a large
    one need not reach a local optimum first.
    """
    free = count(point.free_assets).astype(jnp.float32)
    hurried = jnp.minimum((jnp.maximum(free - CHEAP_FREE, 0) / 1000) ** 2, 1 / free)
    return jnp.where(final, jnp.minimum((free / SLIGHT_SIZE) ** 2, MOST_SLIGHT), hurried)
