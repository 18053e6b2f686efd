"""The restarts of a search, in order: where each starts, and how long it may go on.

Effort 0 runs the descents. Each unit of effort adds a cycle of walks. Nothing depends on how many are still to come, so
a search with less effort is the beginning of one with more, and cannot end better.
"""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import RANKED, choose, count, integer, leading, top, uniform
from jaxrsmv.model.problem import Problem, simple_start
from jaxrsmv.model.segments import pick
from jaxrsmv.model.table import Table
from jaxrsmv.search.elimination import ROUNDS, SMALL_MARKET, Path, dense_start, support_within
from jaxrsmv.search.point import Point, placed, with_free_rows
from jaxrsmv.search.survey import Survey

# The relaxation has no phi, counts, gaps or jumps. The three descents follow, then a walk from the best, then the
# cycles.
RELAXATION, FROM_DENSE_END, FROM_DRAFT, FROM_SPARSE_END, FROM_BEST, FIRST_CYCLE = range(6)
NO_RESTART = 2**20
# Unless it is the answer, the relaxation is only a start, and frees no more assets than this.
RELAXED_ROOM = 32
# A portfolio of this many free assets has rivals that share few of them, and that no short walk reaches.
LARGE_PORTFOLIO = 16
# One of this many has too few trips in a cycle to repeat the starts. Its cycles begin with the kick that drops half,
# and last at least as many trips as it needs to grow back.
DEAR_PORTFOLIO, REGROWTH = 64, 40
# One of this many takes so long to grow that only its first start gets a descent, and it gets no cycles.
MANY_HELD = 256
# And one of this many gains so little from a single move that it gets no walk.
HUGE_PORTFOLIO = 4000
# A cycle ends after so much work without a gain: for each name held, or in all for a mandate, which has many local
# optima of nearly one value. A trip's work is the number of assets, plus the overhead.
WORK_PER_NAME, MANDATE_WORK, OVERHEAD = 2500, 360_000, 200
PACKED_STAMINA = 5

Count = TypeVar("Count", int, Array)


def last_restart(effort: Count) -> Count:
    return FROM_SPARSE_END + effort + (effort > 0)


def first_draft(problem: Problem, survey: Survey) -> tuple[Array, Array]:
    """Weights at rest, and the assets that are free at first.

    Under bounds those are the best additions to equal weights. Without, they are the largest positions in the book of
    all assets, where hedged pairs show.
    """
    table, (low, high) = problem.table, problem.table.box
    x, usable, merit = jnp.clip(table.rest, low, high), table.real & (low < high), survey.shares
    if table.bounded:
        equal = problem.active(table.real / table.real.sum().astype(x.dtype))
        exposure = problem.risk.product(equal)
        price = 2 * problem.kappa + problem.radius / jnp.sqrt(jnp.abs(equal @ exposure) + survey.guards.risk.floor)
        merit = problem.mean - price * exposure
    first = top(jnp.where(usable, merit, -jnp.inf), RANKED)
    return x, jnp.zeros_like(usable).at[first].set(usable[first])


def inner_assets(table: Table, x: Array) -> Array:
    """The assets of a portfolio that lie inside a piece. At least one is named, since one must take up the budget."""
    own, (low, high) = table.segments.at(table.segments.locate(x)), table.box
    inner = own.wide & (low < x) & (x < high)
    fallback = jnp.argmax(table.real * (4 * (low < high) + 2 * own.wide + (x != 0) + 1))
    return inner | (~inner.any() & (jnp.arange(x.shape[0]) == fallback))


def least_positions(table: Table) -> Array:
    """The smallest weight above 0 of each asset that has a gap there; 0 for the others."""
    segments = table.segments
    long = segments.allowed & segments.wide & (segments.high > 0)
    least = jnp.min(jnp.where(long, segments.low.clip(0), jnp.inf), axis=0)
    return jnp.where((least < jnp.inf) & (table.box[0] <= 0), least, 0)


def stamina(problem: Problem, best: Point, packed: Array) -> tuple[Array, Array]:
    """The moves without a record after which a walk ends, and the trips without a gain after which a cycle does."""
    table, size = problem.table, problem.size
    moving = table.segments.at(best.segment).wide & (best.free_assets | (best.weights != 0))
    held = count(moving).astype(jnp.float32)
    # Past the first room, a trip's time grows about with the square of the number of free assets.
    dearness = jnp.maximum(count(best.free_assets) / RELAXED_ROOM, 1).astype(jnp.float32) ** 2
    base = 8 if size <= SMALL_MARKET else jnp.minimum(held, 8)
    work = jnp.where(
        problem.is_mandate(), MANDATE_WORK * jnp.where(packed, PACKED_STAMINA, 1), WORK_PER_NAME * (base + held)
    )
    trips = jnp.minimum(
        work / (min(size, 10 * MANY_HELD) + OVERHEAD) / dearness, 12.0 * jnp.minimum(count(table.real), size) ** 2.0
    )
    trips = jnp.maximum(trips, jnp.where(count(best.free_assets) > DEAR_PORTFOLIO, REGROWTH, 0))
    return integer(jnp.maximum((base + held / 2) / dearness, 3)), integer(trips)


class Guess(NamedTuple):
    """Weights that need not be allowed, and the assets that are to be free."""

    weights: Array
    free: Array


class Starts(NamedTuple):
    """What the starts are made from."""

    problem: Problem
    resting: Array
    resting_piece: Array
    least: Array  # `least_positions`
    sparse: Guess
    path: Path | None
    promising: Array  # whether the dense end is worth a look
    support: Array  # the best on the path
    hope: Array  # the least value that a search from there might reach
    trimmed: Array  # it had to be much smaller than the path's best, for want of room

    @classmethod
    def of(cls, problem: Problem, path: Path | None, promising: Array, bound: Array, room: int) -> "Starts":
        table, segments = problem.table, problem.table.segments
        support, hope, trimmed = table.real, jnp.full_like(bound, -jnp.inf), jnp.asarray(False)
        if path is not None:
            support, hope = dense_start(problem, path, bound)
            fitting = support & support_within(path, integer(room))
            support, trimmed = fitting, promising & (count(support) > room + problem.size // ROUNDS)
        promising = promising & (path is not None or problem.size <= SMALL_MARKET)
        x = segments.nearest(simple_start(problem))[0]
        sparse = Guess(x, inner_assets(table, x) & (x != 0))
        resting = segments.nearest(table.rest)[0]
        piece = pick(segments.piece, segments.locate(resting))
        return cls(problem, resting, piece, least_positions(table), sparse, path, promising, support, hope, trimmed)

    def is_packed(self, point: Point) -> Array:
        """Whether the least positions of the assets held leave no room for two more, as in a knapsack problem."""
        table, x = self.problem.table, point.weights
        taken = jnp.sum(jnp.where(x > 0, self.least, jnp.where(x < 0, table.box[0], 0)))
        smallest = jnp.min(self.least, where=table.box[0] < table.box[1], initial=jnp.inf)
        return (taken > 0) & (taken + 2 * smallest > table.budget)

    def _rounded(self, draft: Point) -> Guess:
        """An asset in a gap goes to its nearer side, and stays free only if that is no point."""
        segments = self.problem.table.segments
        x, segment = segments.nearest(draft.weights)
        return Guess(x, draft.free_assets & (segments.at(segment).wide | (x == draft.weights)))

    def _dense(self, best: Point, value: Array) -> tuple[Guess, Array]:
        """The path's best support or, if that has no hope against a large portfolio, its support of the same size."""
        held, support, hopeful = count(best.free_assets), self.support, self.hope < value
        if self.path is not None:
            support = jnp.where(hopeful, support, support_within(self.path, held))
            hopeful = (hopeful | (held >= LARGE_PORTFOLIO)) & (count(support) > 1)
        return Guess(self.resting, support), self.promising & hopeful

    def _kicked(self, best: Point, number: Array, seed: Array) -> Guess:
        """The best portfolio with a few of its traded assets put to rest, or half of them; at times with a stranger."""
        segments, x = self.problem.table.segments, best.weights
        own, draws = segments.at(best.segment), uniform(seed, number, len(x))
        # An asset that is on the piece of its holding goes to one of its points instead, if it has any.
        away, point = own.piece != self.resting_piece, segments.nearest(x, segments.allowed & ~segments.tile)[0]
        home = jnp.where(away, self.resting, point)
        traded = away | (own.wide & (point == point) & (point != x))
        dropped = leading(traded, jnp.where(number % 4 == 3, (count(traded) + 1) // 2, 1 + number % 4), draws)
        x, free = jnp.where(dropped, home, x), best.free_assets & ~dropped
        # From n names of the least size to n + 1 is several swaps, through portfolios that miss the budget.
        guests = integer(number % 3 == 1) + jnp.where(self.is_packed(best), count(dropped), 0)
        elsewhere = segments.nearest(x, segments.allowed & segments.wide & (segments.piece != own.piece[None]))[0]
        strangers = (elsewhere == elsewhere) & ~dropped
        strangers = strangers & (~own.wide | ~jnp.any(strangers & ~own.wide))
        guest = leading(strangers, guests, draws)
        return Guess(jnp.where(guest, elsewhere, x), free | guest)

    def following(
        self, restart: Array, walks: Array, seed: Array, draft: Point, best: Point, value: Array
    ) -> tuple[Array, Point, Array]:
        """The first restart from `restart` on that is worth running, its start, and whether that is a kick.

        A cycle walks from the sparse end, the draft and the dense end, and then from kicks. `walks` counts them.
        """
        (dense, hopeful), held = self._dense(best, value), jnp.where(value < jnp.inf, count(best.free_assets), 0)
        restart = restart + ((restart == FROM_DENSE_END) & ~hopeful)
        restart = restart + ((restart == FROM_DRAFT) & (held > MANY_HELD))
        restart = restart + ((restart == FROM_SPARSE_END) & ((held > MANY_HELD) | jnp.all(self.problem.table.phi == 0)))
        restart = jnp.where(
            (restart >= FROM_BEST) & (held > jnp.where(restart == FROM_BEST, HUGE_PORTFOLIO, MANY_HELD)),
            NO_RESTART,
            restart,
        )
        cycle = restart >= FIRST_CYCLE
        walks = walks + 3 * (held > DEAR_PORTFOLIO)
        kick = cycle & ((walks > 2) | (walks == 2) & ~hopeful)
        guess = choose((restart == FROM_SPARSE_END) | (cycle & (walks == 0)), self.sparse, self._rounded(draft))
        guess = choose((restart == FROM_DENSE_END) | (cycle & (walks == 2)), dense, guess)
        guess = choose(kick, self._kicked(best, walks, seed), guess)
        start = with_free_rows(self.problem.table, *placed(self.problem.table, *guess))
        return integer(restart), choose((restart == FROM_BEST) & (value < jnp.inf), best, start), kick
