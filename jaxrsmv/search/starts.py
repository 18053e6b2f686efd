"""The legs of a search, in order: where each starts, and how long it may go on.

Effort 0 runs the descents. Each unit of effort adds a lap of walks. Nothing depends on how many are still to come, so a
search with less effort is the beginning of one with more, and cannot end better.
"""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import RANKED, choose, count, integer, leading, top, uniform
from jaxrsmv.model.pieces import inner_assets, is_shut, nearest, open_piece
from jaxrsmv.model.problem import Problem, simple_start
from jaxrsmv.model.rules import Rules
from jaxrsmv.search.elimination import ROUNDS, SMALL_MARKET, Path, dense_start, support_within
from jaxrsmv.search.point import Point, point_at
from jaxrsmv.search.survey import Survey

# The relaxation has no fixed costs, cap or gaps. The three descents follow, then a walk from the best, then the laps.
RELAXATION, FROM_DENSE_END, FROM_DRAFT, FROM_SPARSE_END, FROM_BEST, FIRST_LAP = range(6)
NO_LEG = 2**20
# Unless it is the answer, the relaxation is only a start, and frees no more assets than this.
RELAXED_ROOM = 32
# A portfolio of this many free assets has rivals that share few of them, and that no short walk reaches.
LARGE_PORTFOLIO = 16
# One of this many has too few trips in a lap to repeat the starts. Its laps begin with the kick that drops half, and
# last at least as many trips as it needs to grow back.
DEAR_PORTFOLIO, REGROWTH = 64, 40
# One of this many takes so long to grow that only its first start gets a descent, and it gets no laps.
MANY_HELD = 256
# And one of this many gains so little from a single move that it gets no walk.
HUGE_PORTFOLIO = 4000
# A lap ends after so much work without a gain: for each name held, or in all for a mandate, which has many local optima
# of nearly one value. A trip's work is the number of assets, plus the overhead.
WORK_PER_NAME, MANDATE_WORK, OVERHEAD = 2500, 360_000, 200
PACKED_STAMINA = 5

Count = TypeVar("Count", int, Array)


def last_leg(effort: Count) -> Count:
    return FROM_SPARSE_END + effort + (effort > 0)


def first_draft(problem: Problem, survey: Survey) -> tuple[Array, Array]:
    """Weights at rest, and the assets that are free at first.

    Under bounds those are the best additions to equal weights. Without, they are the largest positions in the book of
    all assets, where hedged pairs show.
    """
    rules, (low, high) = problem.rules, problem.rules.box
    x, usable, merit = jnp.clip(rules.rest, low, high), rules.real & (low < high), survey.shares
    if rules.bounded:
        equal = problem.active(rules.real / rules.real.sum().astype(x.dtype))
        exposure = problem.risk.product(equal)
        price = 2 * problem.kappa + problem.radius / jnp.sqrt(jnp.abs(equal @ exposure) + survey.guards.risk.floor)
        merit = problem.mean - price * exposure
    first = top(jnp.where(usable, merit, -jnp.inf), RANKED)
    return x, jnp.zeros_like(usable).at[first].set(usable[first])


def is_packed(rules: Rules, point: Point) -> Array:
    """Whether the least weights of the open assets leave no room for two more, which makes a knapsack problem."""
    if rules.min_position is None:
        return jnp.asarray(False)
    least = jnp.sum(point.pieces(rules.items())[0][: len(rules.real)])
    return (least > 0) & (least + 2 * jnp.min(rules.least, where=rules.real, initial=jnp.inf) > rules.budget)


def stamina(problem: Problem, best: Point, packed: Array) -> tuple[Array, Array]:
    """The moves without a record after which a walk ends, and the trips without a gain after which a lap does."""
    rules, size = problem.rules, problem.size
    held = count((best.is_open & (best.free | (best.values != 0)))[:size] & rules.real).astype(jnp.float32)
    # Past the first room, a trip's time grows about with the square of the number of free assets.
    dearness = jnp.maximum(count(best.free[:size]) / RELAXED_ROOM, 1).astype(jnp.float32) ** 2
    base = 8 if size <= SMALL_MARKET else jnp.minimum(held, 8)
    work = MANDATE_WORK * jnp.where(packed, PACKED_STAMINA, 1) if problem.is_mandate else WORK_PER_NAME * (base + held)
    trips = jnp.minimum(
        work / (min(size, 10 * MANY_HELD) + OVERHEAD) / dearness, 12.0 * jnp.minimum(count(rules.real), size) ** 2.0
    )
    trips = jnp.maximum(trips, jnp.where(count(best.free[:size]) > DEAR_PORTFOLIO, REGROWTH, 0))
    return integer(jnp.maximum((base + held / 2) / dearness, 3)), integer(trips)


class Starts(NamedTuple):
    """What the starts are made from."""

    problem: Problem
    resting: Array
    sparse: Point
    path: Path | None
    promising: Array  # whether the dense end is worth a look
    support: Array  # the best on the path
    hope: Array  # the least value that a search from there might reach
    trimmed: Array  # it had to be much smaller than the path's best, for want of room

    @classmethod
    def of(cls, problem: Problem, path: Path | None, promising: Array, bound: Array, room: int) -> "Starts":
        rules = problem.rules
        sparse, support, hope = nearest(rules, simple_start(problem)), rules.real, jnp.full_like(bound, -jnp.inf)
        trimmed = jnp.asarray(False)
        if path is not None:
            support, hope = dense_start(problem, path, bound)
            fitting = support & support_within(path, integer(room))
            support, trimmed = fitting, promising & (count(support) > room + problem.size // ROUNDS)
        promising = promising & (path is not None or problem.size <= SMALL_MARKET)
        point = point_at(rules, sparse, inner_assets(rules, sparse) & (sparse != 0))
        return cls(problem, nearest(rules, rules.rest), point, path, promising, support, hope, trimmed)

    def _rounded(self, draft: Point) -> Point:
        rules, size = self.problem.rules, self.problem.size
        x = nearest(rules, draft.values[:size])
        return point_at(rules, x, draft.free[:size] & ~(is_shut(rules, x) & (rules.least > 0)))

    def _dense(self, best: Point, value: Array) -> tuple[Point, Array]:
        """The path's best support or, if that has no hope against a large portfolio, its support of the same size."""
        rules, (low, high), held = self.problem.rules, self.problem.rules.box, count(best.free)
        support, hopeful = self.support, self.hope < value
        if self.path is not None:
            support = jnp.where(hopeful, support, support_within(self.path, held))
            hopeful = (hopeful | (held >= LARGE_PORTFOLIO)) & (count(support) > 1)
        return point_at(rules, self.resting, support & (low < high)), self.promising & hopeful

    def _kicked(self, best: Point, number: Array, seed: Array) -> Point:
        """The best portfolio with a few of its traded assets put to rest, or half of them; at times with a stranger."""
        rules, size = self.problem.rules, self.problem.size
        x, free, luck = best.values[:size], best.free[:size], uniform(seed, number, size)
        traded = (x != self.resting) & is_shut(rules, self.resting)
        dropped = leading(traded, jnp.where(number % 4 == 3, (count(traded) + 1) // 2, 1 + number % 4), luck)
        x, free = jnp.where(dropped, self.resting, x), free & ~dropped
        low, high = open_piece(rules, jnp.where(x == 0, rules.box[1] >= rules.least, x > 0))
        # From n names of the least size to n + 1 is several swaps, through portfolios that miss the budget.
        guests = integer(number % 3 == 1) + jnp.where(is_packed(rules, best), count(dropped), 0)
        guest = leading(rules.real & ~best.is_open[:size] & (low <= high), guests, luck)
        return point_at(rules, jnp.where(guest, jnp.clip(x, low, high), x), free | guest)

    def following(
        self, leg: Array, walks: Array, seed: Array, draft: Point, best: Point, value: Array
    ) -> tuple[Array, Point, Array]:
        """The first leg from `leg` on that is worth running, its start, and whether that is a kick.

        A lap walks from the sparse end, the draft and the dense end, and then from kicks. `walks` counts them.
        """
        (dense, hopeful), held = self._dense(best, value), jnp.where(value < jnp.inf, count(best.free), 0)
        leg = leg + ((leg == FROM_DENSE_END) & ~hopeful)
        leg = leg + ((leg == FROM_DRAFT) & (held > MANY_HELD))
        leg = leg + ((leg == FROM_SPARSE_END) & ((held > MANY_HELD) | jnp.all(self.problem.rules.phi == 0)))
        leg = jnp.where(
            (leg >= FROM_BEST) & (held > jnp.where(leg == FROM_BEST, HUGE_PORTFOLIO, MANY_HELD)), NO_LEG, leg
        )
        lap = leg >= FIRST_LAP
        walks = walks + 3 * (held > DEAR_PORTFOLIO)
        kick = lap & ((walks > 2) | (walks == 2) & ~hopeful)
        start = choose((leg == FROM_BEST) & (value < jnp.inf), best, self._rounded(draft))
        start = choose((leg == FROM_SPARSE_END) | lap & (walks == 0), self.sparse, start)
        start = choose((leg == FROM_DENSE_END) | lap & (walks == 2), dense, start)
        return integer(leg), choose(kick, self._kicked(best, walks, seed), start), kick
