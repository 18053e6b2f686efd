"""One restart of the search: judge each trial, and choose the next.

From its anchor a walk tries the moves of the menu in order. It takes the first that gains. If none does, it stops when
no score promises better than the best that it has tried, and goes there. Assets that changed are tabu for a while.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, count, integer
from jaxrsmv.model.lanes import when
from jaxrsmv.model.table import Table
from jaxrsmv.model.tolerances import half_digits, rough
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.moves import Menu, Wishes, blank_menu, menu_at
from jaxrsmv.search.point import Point

# A point that breaks a limit is worth this, times how far it does. So it loses to any whose value is below FEASIBLE.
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
    kicked: Array  # its start is a kicked best portfolio, which it has yet to beat

    @classmethod
    def of(cls, setting: Setting, start: Point, before: Point, kicked: Array) -> "TabuWalk":
        """The assets in which a kick's `start` differs from `before` are tabu at first."""
        none, zero, size = jnp.full((), jnp.inf, start.values.dtype), integer(0), setting.problem.size
        menu, tabu_until = blank_menu(setting, start), jnp.zeros(size, jnp.int32)
        return cls(
            Mark(before, none), Mark(start, none), menu, zero, integer(size), none, zero, zero, tabu_until, kicked
        )


class Verdict(NamedTuple):
    walk: TabuWalk
    again: Array  # another move from the same anchor is worth a trial
    arrived: Array  # the point is the new anchor
    spent: Array  # its patience is used up


def judge(
    table: Table, walk: TabuWalk, trial: Mark, noise: Array, patience: Array, packed: Array, draws: Array
) -> Verdict:
    """`patience` is the number of moves without a record that the walk may make."""
    (point, value), anchor, in_bulk = trial, walk.anchor, count(walk.menu.bulk)
    gains, going = value < anchor.value - noise, walk.trials == 0
    taken = going | gains | (in_bulk == 0) & (value < walk.choice.value) & (value > anchor.value + noise)
    choice = choose(taken, trial, walk.choice)
    hope = walk.menu.scores.min() + jnp.where(anchor.value < FEASIBLE, anchor.value, -BROKEN) < choice.value
    again = ~going & ~gains & hope & (walk.trials < TRIALS)
    bulk = jnp.where(in_bulk == 0, walk.bulk, jnp.where(gains, 1 + 3 * in_bulk // 2, in_bulk // 4))

    # In a portfolio of thousands there is always some gain in the ninth digit, and each costs a long trip.
    slight = jnp.minimum((count(point.free) / 3e6) ** 2, 2e-5) * jnp.abs(jnp.where(value < FEASIBLE, value, 0))
    record = choice.value < walk.record - noise - slight
    patience = jnp.maximum(patience, REPAIR_PATIENCE * (jnp.minimum(walk.record, choice.value) > FEASIBLE))
    spent = ~again & (~record & (walk.stale >= patience) | taken & (value == jnp.inf))

    size = len(walk.tabu_until)
    own = table.segments.at(point.segment)
    changed = own.piece != table.segments.at(anchor.point.segment).piece
    # A kick's strangers only hold places in a packed portfolio, and may be swapped at once.
    changed = changed & ~(packed & (walk.moves == 0) & own.wide)
    tabu_until = jnp.where(changed, walk.moves + integer(TENURE * (1 + draws[:size])), walk.tabu_until)
    there = walk._replace(
        anchor=trial,
        choice=Mark(point, jnp.full_like(value, jnp.inf)),
        trials=integer(0),
        record=jnp.minimum(walk.record, value),
        stale=jnp.where(record, 0, walk.stale + 1),
        moves=walk.moves + 1,
        # While each move is a record nothing is tabu, so a walk begins as a plain descent.
        tabu_until=jnp.where(record & ~walk.kicked, 0, tabu_until),
    )
    arrived = taken & ~again
    return Verdict(choose(arrived, there, walk._replace(choice=choice))._replace(bulk=bulk), again, arrived, spent)


def next_trial(
    setting: Setting, verdict: Verdict, face: Face, cuts: Array | None, packed: Array, draws: Array
) -> tuple[TabuWalk, Point]:
    """The walk, and the point that it settles next: a move from its anchor, or its choice."""
    walk, (point, value), size = verdict.walk, verdict.walk.anchor, setting.problem.size
    keeps = packed & walk.kicked & ~face.met & (value < BROKEN)
    bulk = jnp.minimum(walk.bulk, count(point.free[:size]) // BULK_SHARE)
    part = walk.menu.bulk & (jnp.resize(draws, walk.menu.bulk.shape) < RETRIED_SHARE) & verdict.again
    menu = walk.menu._replace(bulk=part & (count(part) >= LEAST_RETRIED))

    def scored(_: Menu) -> Menu:
        jitter = jnp.exp(JITTER * (walk.stale > 0) * draws[:size])
        return menu_at(
            setting, point, face, cuts, Wishes(walk.tabu_until < walk.moves, jitter, draws[:size], bulk, keeps)
        )

    menu = when(verdict.arrived, scored, menu)

    least, in_bulk, numbers = menu.scores.min(), menu.bulk.any(), jnp.arange(len(menu.bulk))
    first, second = menu.pairs[:, jnp.argmin(menu.scores)]
    chosen = jnp.where(in_bulk, menu.bulk, (numbers == first) | (numbers == second))
    tries = (verdict.again | verdict.arrived) & (in_bulk | (least < jnp.inf))
    # A pair of two firsts stands on the menu twice.
    tried = ~in_bulk & (menu.scores <= least + half_digits(least) * jnp.abs(least))
    menu = menu._replace(scores=jnp.where(tried, jnp.inf, menu.scores))
    start = choose(tries, menu.applied(point, chosen), walk.choice.point)
    return walk._replace(menu=menu, trials=jnp.where(tries, walk.trials + 1, 0)), start
