"""One walk of the search: judge each trial, and choose the next.

From its anchor a walk tries the moves of the menu in order. It takes the first that gains. If none does, it stops when
no score promises better than the best that it has tried, and goes there. Assets that changed are tabu for a while.

A walk may begin with an anneal, and then follows each chain to its end. In a large portfolio a chain without heat is
also the first move that it tries from each anchor.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, count, integer
from jaxrsmv.model.lanes import when
from jaxrsmv.model.table import Table
from jaxrsmv.model.tolerances import half_digits, rough
from jaxrsmv.search.annealing import Proposal, annealed
from jaxrsmv.search.cooling import Anneal
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.moves import Menu, Wishes, blank_menu, menu_at
from jaxrsmv.search.point import Point
from jaxrsmv.search.work import chain_work, trip_work

# A point that breaks a limit is worth this, times how far it does. So it loses to any whose value is below FEASIBLE.
# Every defect must exceed FEASIBLE / BROKEN. `met_exactly`, `feasibility` and the 1e-9 in `worth` see to that.
BROKEN, FEASIBLE = 1e30, 1e20
# The most moves that are tried from one anchor.
TRIALS = 4
# A changed asset stays as it is for this many moves, and up to as many again.
TENURE = 4
# A walk that has yet to meet the limits makes at least this many moves without a record.
REPAIR_PATIENCE = 12
# Once a walk has gone stale, the estimates that pick its candidates are scaled by up to exp(JITTER).
JITTER = 2.0
# At most one in so many free assets changes in bulk. After a failure, this share of the same changes is tried.
BULK_SHARE, RETRIED_SHARE, LEAST_RETRIED = 8, 0.3, 8
# A chain makes about one change in so many links.
LINKS_PER_CHANGE = 4


class Mark(NamedTuple):
    point: Point
    value: Array


def worth(setting: Setting, point: Point, face: Face) -> tuple[Array, Array]:
    """A settled point's objective, or its penalty; and how much of that can be rounding."""
    table = setting.problem.table
    defect = jnp.sqrt(jnp.sum(face.miss**2)) + table.count_excess(point.segment)
    if face.overrun is not None:  # it counts for less than a name, and for enough however small it is
        defect = defect + jnp.where(face.overrun > 0, 1e-9 + 1e-3 * face.overrun / (1 + face.overrun), 0)
    value = jnp.where(defect > 0, BROKEN * defect, face.value + table.fees(table.segments.at(point.segment)).sum())
    return value, jnp.where(defect > 0, rough(value) * value, face.noise)


class TabuWalk(NamedTuple):
    anchor: Mark
    choice: Mark  # the best trial from there so far
    menu: Menu
    trials: Array  # 0 on the way to a start, or back to its choice
    bulk: Array  # the most changes to make at once
    record: Array
    stale: Array  # moves since then
    moves: Array
    tabu_until: Array
    anneal: Anneal

    @classmethod
    def of(cls, setting: Setting, start: Point, anneal: Anneal) -> "TabuWalk":
        none, zero, size = jnp.full((), jnp.inf, start.values.dtype), integer(0), setting.problem.size
        menu, tabu_until = blank_menu(setting, start), jnp.zeros(size, jnp.int32)
        return cls(
            Mark(start, none), Mark(start, none), menu, zero, integer(size), none, zero, zero, tabu_until, anneal
        )

    @property
    def allowed(self) -> Array:
        return self.tabu_until < self.moves


class Verdict(NamedTuple):
    walk: TabuWalk
    again: Array  # another move from the same anchor is worth a trial
    arrived: Array  # the point is the new anchor
    spent: Array  # its patience is used up


def judge(
    table: Table, walk: TabuWalk, trial: Mark, noise: Array, patience: Array, slight: Array, draws: Array
) -> Verdict:
    """`patience` is the number of moves without a record that the walk may make. A `slight` share is no record."""
    (point, value), anchor, in_bulk = trial, walk.anchor, count(walk.menu.bulk)
    gains, going = value < anchor.value - noise, walk.trials == 0
    taken = going | gains | (in_bulk == 0) & (value < walk.choice.value) & (value > anchor.value + noise)
    choice = choose(taken, trial, walk.choice)
    # From an anchor that breaks a limit, the scores rule out no trial.
    hope = walk.menu.scores.min() + jnp.where(anchor.value < FEASIBLE, anchor.value, -BROKEN) < choice.value
    again = ~going & ~gains & hope & (walk.trials < TRIALS)
    bulk = jnp.where(in_bulk == 0, walk.bulk, jnp.where(gains, 1 + 3 * in_bulk // 2, in_bulk // 4))

    slight = slight * jnp.abs(jnp.where(value < FEASIBLE, value, 0))
    record = choice.value < walk.record - noise - slight
    patience = jnp.maximum(patience, REPAIR_PATIENCE * (jnp.minimum(walk.record, choice.value) > FEASIBLE))
    spent = ~again & (~record & (walk.stale >= patience) | taken & (value == jnp.inf))

    size = len(walk.tabu_until)
    own = table.segments.at(point.segment)
    changed = own.piece != table.segments.at(anchor.point.segment).piece
    tabu_until = jnp.where(changed, walk.moves + integer(TENURE * (1 + draws[:size])), walk.tabu_until)
    there = walk._replace(
        anchor=trial,
        choice=Mark(point, jnp.full_like(value, jnp.inf)),
        trials=integer(0),
        record=jnp.minimum(walk.record, value),
        stale=jnp.where(record, 0, walk.stale + 1),
        moves=walk.moves + 1,
        # While each move is a record nothing is tabu, so a walk begins as a plain descent.
        tabu_until=jnp.where((record & (walk.anneal.chains == 0)) | walk.anneal.is_on, 0, tabu_until),
    )
    arrived = taken & ~again
    return Verdict(choose(arrived, there, walk._replace(choice=choice))._replace(bulk=bulk), again, arrived, spent)


def _menu_for(setting: Setting, verdict: Verdict, face: Face, cuts: Array | None, wanted: Array, draws: Array) -> Menu:
    """A new one if that is `wanted`. Otherwise the last, with a part of any changes in bulk that have failed."""
    walk, point, size = verdict.walk, verdict.walk.anchor.point, setting.problem.size
    part = walk.menu.bulk & (jnp.resize(draws, walk.menu.bulk.shape) < RETRIED_SHARE) & verdict.again

    def scored(_: Menu) -> Menu:
        bulk = jnp.minimum(walk.bulk, count(point.free_assets) // BULK_SHARE)
        jitter = jnp.exp(JITTER * (walk.stale > 0) * draws[:size])
        return menu_at(setting, point, face, cuts, Wishes(walk.allowed, jitter, draws[:size], bulk))

    return when(wanted, scored, walk.menu._replace(bulk=part & (count(part) >= LEAST_RETRIED)))


def _proposal(setting: Setting, verdict: Verdict, face: Face, menu: Menu, best: Array, seed: Array) -> Proposal:
    """That of a chain, if the walk is annealing or has many moves to make that gain."""
    walk, (point, value) = verdict.walk, verdict.walk.anchor
    bar = jnp.where(value < FEASIBLE, value - best, 0) + face.noise
    schedule = walk.anneal.schedule(point, bar, seed)
    # Many changes that each pay alone are made sooner in bulk.
    descends = (value < FEASIBLE) & (menu.scores.min() < 0) & (LINKS_PER_CHANGE * count(menu.bulk) < schedule.links)
    wanted = verdict.arrived & (walk.anneal.is_on | descends)
    schedule = schedule._replace(links=wanted * schedule.links)
    none = Proposal(point, jnp.full_like(value, -jnp.inf), integer(0))
    if not setting.chains:
        return none
    return when(wanted, lambda _: annealed(setting, point, face, walk.allowed, schedule), none)


def next_trial(
    setting: Setting,
    verdict: Verdict,
    face: Face,
    cuts: Array | None,
    best: Array,
    seed: Array,
    draws: Array,
) -> tuple[TabuWalk, Point]:
    """The walk, and the point that it settles next: the end of a chain, a move from its anchor, or its choice."""
    walk, point = verdict.walk, verdict.walk.anchor.point
    hot = verdict.arrived & walk.anneal.is_on
    menu = _menu_for(setting, verdict, face, cuts, verdict.arrived & ~hot, draws)
    proposal = _proposal(setting, verdict, face, menu, best, seed)
    least = menu.scores.min()
    chained = hot | (proposal.gain > jnp.maximum(-least, 0) + face.noise)

    bulk, numbers = menu.bulk & ~chained, jnp.arange(len(menu.bulk))
    first, second = menu.pairs[:, jnp.argmin(menu.scores)]
    chosen = jnp.where(bulk.any(), bulk, (numbers == first) | (numbers == second))
    moves = (verdict.again | verdict.arrived) & (bulk.any() | (least < jnp.inf))
    start = choose(chained, proposal.point, choose(moves, menu.applied(point, chosen), walk.choice.point))
    # A pair of two firsts stands on the menu twice.
    tried = ~bulk.any() & ~chained & (menu.scores <= least + half_digits(least) * jnp.abs(least))

    work = jnp.where(proposal.links > 0, chain_work(setting, trip_work(setting.problem, point), proposal.links), 0)
    walk = walk._replace(
        menu=menu._replace(scores=jnp.where(tried, jnp.inf, menu.scores), bulk=bulk),
        # A hot chain's end is no trial. The walk goes there, whatever it is worth, and begins anew.
        trials=jnp.where((moves | chained) & ~hot, walk.trials + 1, 0),
        record=jnp.where(hot, jnp.inf, walk.record),
        anneal=walk.anneal._replace(done=walk.anneal.done + hot, work=walk.anneal.work + work),
    )
    return walk, start
