"""The one loop. Every trip solves a face and takes a decision, so under `vmap` lanes wait only for the slowest total.

A trip takes a step towards settling its point. If the point has settled, the walk judges it and chooses the next. If
the walk is over, the next trip begins another. Without a plan there is no walk, and the first point that settles is
the answer.

It ends: the restarts are numbered and taken in order, and a restart that reaches its cap on trips stops the search,
which then reports MAX_ITERATIONS.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, integer, uniform
from jaxrsmv.model.lanes import greatest, when
from jaxrsmv.search.cuts import first_cuts, with_cut
from jaxrsmv.search.face import Face, Setting, solve_face
from jaxrsmv.search.omega import Pricing
from jaxrsmv.search.point import Found, Margins, Point, found_at, point_of
from jaxrsmv.search.settle import Settling, Step, settle
from jaxrsmv.search.starts import FIRST_CYCLE, FROM_BEST, RELAXATION, RELAXED_ROOM, Starts, stamina
from jaxrsmv.search.walk import FEASIBLE, Mark, TabuWalk, judge, next_trial, worth
from jaxrsmv.status import Status

# A restart may take this many trips for each of `Options.max_iterations`, and one more for every four assets.
TRIPS_PER_ITERATION = 150
# A trial that has not settled after this many trips, and one more for each open item, is given up.
TRIAL_TRIPS = 50
# Moves without a record after a kick.
KICK_PATIENCE = 2
# However often it gains, a cycle ends at this multiple of its stamina.
LONGEST_CYCLE = 3


class Plan(NamedTuple):
    """What a search that makes moves is to do."""

    starts: Starts
    first_restart: Array
    last_restart: Array
    seed: Array
    convex: Array  # then the relaxation is the answer
    resumable: bool  # if so it stops where room runs out, since the caller has more. If not it does what it can


class Course(NamedTuple):
    """How far the plan has got."""

    restart: Array
    walks: Array  # of this cycle
    begins: Array  # the next trip begins one
    gained: Array  # the trip of this restart at which the best last improved
    walk: TabuWalk
    cuts: Array | None
    draft: Point  # as given, or the relaxation's
    draft_price: Array | None  # of the cap on volatility there
    best: Mark


class State(NamedTuple):
    settling: Settling
    risk_tolerance: Array
    pricing: Pricing | None
    trips: Array  # of this restart
    running: Array
    status: Array
    value: Array  # without a plan: of the point that has settled
    margins: Margins  # of that point, or of the best
    strain: Array  # the prices of a miss that nothing within the whole box could lower
    course: Course | None


class Outcome(NamedTuple):
    found: Found
    restart: Array  # the one to go on from
    relaxed: tuple[Array, Array | None]  # the weights of the relaxation, and its price on the variance
    strain: Array


def init(setting: Setting, plan: Plan | None, given: Found, wanted: Array) -> State:
    table, zero, course = setting.problem.table, integer(0), None
    point, strain = point_of(table, given), jnp.zeros(1 + table.row_count, given.value.dtype)
    if plan is not None:
        walk, cuts = (
            TabuWalk.of(setting, point, point, jnp.asarray(False)),
            first_cuts(table) if table.bounded else None,
        )
        begins, best = plan.first_restart != RELAXATION, Mark(point, given.value)
        course = Course(plan.first_restart, zero, begins, zero, walk, cuts, point, given.risk_price, best)
    settling, status = Settling.of(table, point), integer(Status.CONVERGED)
    risk_tolerance, margins = setting.first_risk_tolerance(), Margins(given.prices, given.frontier, given.risk_price)
    pricing = None if given.risk_price is None or setting.problem.omega is None else Pricing.of(0 * risk_tolerance)
    return State(settling, risk_tolerance, pricing, zero, wanted, status, given.value, margins, strain, course)


def _begin(setting: Setting, plan: Plan, state: State) -> State:
    """Go to the start of the next walk that is worth running."""
    course = state.course
    assert course is not None
    seed = plan.seed + 1000 * course.restart
    restart, start, kicked = plan.starts.following(course.restart, course.walks, seed, course.draft, *course.best)
    course = course._replace(
        restart=restart, begins=jnp.asarray(False), walk=TabuWalk.of(setting, start, course.best.point, kicked)
    )
    return state._replace(
        settling=Settling.of(setting.problem.table, start), course=course, running=restart <= plan.last_restart
    )


def _noted(state: State, face: Face, wanted: Array) -> State:
    margins = Margins(face.prices / face.risk_tolerance, face.frontier, face.risk_price)
    return state._replace(margins=choose(wanted, margins, state.margins))


def _decide(setting: Setting, plan: Plan, face: Face, step: Step, failed: Array, draws: Array, state: State) -> State:
    """At a point that has settled or been given up: keep it if it is the best, and choose where to go."""
    course = state.course
    assert course is not None
    table, point, cuts = setting.problem.table, state.settling.point.closed(setting.problem.table), course.cuts
    value, noise = worth(setting, point, face)
    failed = failed | ~(value < jnp.inf)
    value, noise = jnp.where(failed, jnp.inf, value), jnp.where(failed, 0, noise)
    if cuts is not None and table.row_count:
        cuts = jnp.where(~face.met & step.bounding, with_cut(table, cuts, face.prices), cuts)
    relaxing, cycle = course.restart == RELAXATION, course.restart >= FIRST_CYCLE
    gains = (value < course.best.value - noise) & (~relaxing | plan.convex)
    best, state = choose(gains, Mark(point, value), course.best), _noted(state, face, gains)
    gained, packed = jnp.where(gains, state.trips, course.gained), plan.starts.is_packed(best.point)

    walk, (patience, trips) = course.walk, stamina(setting.problem, best.point, packed)
    walk = walk._replace(kicked=walk.kicked & ~gains)
    patience = jnp.where(course.restart < FROM_BEST, 0, jnp.where(walk.kicked, KICK_PATIENCE, patience))
    verdict = judge(table, walk, Mark(point, value), noise, patience, packed, draws)
    # From the best portfolio some walk has gone on before.
    known = ~gains & (value <= jnp.minimum(course.best.value + noise, FEASIBLE)) & ((walk.moves > 0) | walk.kicked)
    tired = cycle & ((state.trips - gained > trips) | (state.trips > LONGEST_CYCLE * trips))
    ends = verdict.spent | verdict.arrived & known | relaxing | tired
    walk, start = next_trial(setting, verdict._replace(arrived=verdict.arrived & ~ends), face, cuts, packed, draws)

    over = ends & (~cycle | tired)
    restart = jnp.where(over, jnp.where(plan.convex, plan.last_restart, course.restart) + 1, course.restart)
    walks, gained, trips = (jnp.where(over, 0, each) for each in (course.walks + ends, gained, state.trips))
    draft, price = choose(relaxing, (point, face.risk_price), (course.draft, course.draft_price))
    course = Course(restart, walks, ends, gained, walk, cuts, draft, price, best)
    return state._replace(
        settling=Settling.of(table, start), trips=trips, running=restart <= plan.last_restart, course=course
    )


def _advance(setting: Setting, state: State, face: Face, relaxing: Array, convex: Array, draws: Array) -> Step:
    """One step of settling. A step that is `cramped` needs more than the capacity."""
    problem, (point, trips, *_) = setting.problem, state.settling
    room = setting.capacity
    overflows = count(point.free[: problem.size]) > room
    if not problem.table.bounded:
        settling = state.settling._replace(point=point._replace(values=face.values), trips=trips + 1)
        return Step(settling, face.exact & ~overflows, overflows, jnp.asarray(False))
    modest = jnp.asarray(False)
    space: Array | int | None = room if room < problem.size else None
    if state.course is not None:
        modest = relaxing & ~convex
        space = jnp.where(modest, min(room, RELAXED_ROOM), room if room < problem.size else 4 * room)
    step = settle(setting, state.settling, face, relaxing & ~convex, space, draws)
    if state.pricing is not None:  # with two numbers to refine, steps from an inexact face would cycle
        waiting = state.settling._replace(trade=face.next_trade)
        step = choose(face.exact, step, Step(waiting, *[jnp.asarray(False)] * 3))
    return step._replace(settled=step.settled & ~overflows, cramped=overflows | step.cramped & ~modest)


def _is_lost(setting: Setting, walk: TabuWalk, face: Face, step: Step) -> Array:
    """Whether a trial is no longer worth settling."""
    table, (point, trips, *_) = setting.problem.table, step.settling
    going = (walk.trials > 0) & ~step.settled
    final = step.bounding & face.exact

    def judged(_: Array) -> Array:
        value = worth(setting, point.closed(table), face)[0]
        beaten = jnp.where(face.met, value > walk.choice.value, walk.anchor.value < FEASIBLE)
        return (final & beaten) | (trips > TRIAL_TRIPS + count(table.segments.at(point.segment).wide))

    return when(going & (final | (trips > TRIAL_TRIPS)), judged, jnp.asarray(False))


def step(setting: Setting, plan: Plan | None, cap: int, state: State) -> State:
    """One trip. `cap` is the most that a restart may take. A lane that has stopped keeps its answer."""
    if plan is not None and state.course is not None:
        state = when(state.running & state.course.begins, partial(_begin, setting, plan), state)
    point, live, course = state.settling.point, state.running, state.course
    setting = setting._replace(pricing=state.pricing)
    face = solve_face(setting, point._replace(free=point.free & live), state.risk_tolerance, state.settling.trade)
    seed = integer(0) if plan is None or course is None else plan.seed + 1000 * course.restart
    draws = uniform(seed, state.trips, len(point.values))
    # Without moves to mend a miss, any asset may open for it.
    rows = setting.problem.table.rows
    relaxing = ~face.met & (rows is None or rows.convex.all()) if course is None else course.restart == RELAXATION
    moved = _advance(setting, state, face, relaxing, jnp.asarray(False) if plan is None else plan.convex, draws)
    broken = ~jnp.isfinite(face.value + face.next_risk_tolerance) | moved.cramped & ~moved.settled
    cut = state.trips >= cap
    status = jnp.where(live & moved.cramped, Status.CAPACITY_FULL, state.status)
    state = state._replace(
        settling=choose(live, moved.settling, state.settling),
        risk_tolerance=jnp.where(broken, setting.first_risk_tolerance(), face.next_risk_tolerance),
        pricing=state.pricing and choose(broken, Pricing.of(jnp.zeros_like(state.risk_tolerance)), face.next_pricing),
        trips=state.trips + 1,
        running=live & ~cut & ~(moved.cramped & (plan is not None and plan.resumable)),
        status=integer(jnp.where(live & cut, Status.MAX_ITERATIONS, status)),
        strain=jnp.where(live & relaxing & moved.settled & ~face.met, face.prices, state.strain),
    )
    if plan is None or course is None:
        value = worth(setting, state.settling.point.closed(setting.problem.table), face)[0]
        value = jnp.where(live, jnp.where(moved.settled & (value < FEASIBLE), value, jnp.inf), state.value)
        state = _noted(state, face, live & moved.settled & face.met)
        return state._replace(running=state.running & ~moved.settled & ~broken, value=value)
    failed = broken | _is_lost(setting, course.walk, face, moved)
    return when(
        state.running & (moved.settled | failed), partial(_decide, setting, plan, face, moved, failed, draws), state
    )


def search(setting: Setting, plan: Plan | None, given: Found, wanted: Array, iterations: int) -> Outcome:
    """Search from the given weights."""
    problem, first = setting.problem, init(setting, plan, given, wanted)
    cap = min(iterations * (TRIPS_PER_ITERATION + problem.size // 4), 2**30)
    end = lax.while_loop(lambda state: greatest(state.running), partial(step, setting, plan, cap), first)
    if plan is None or (course := end.course) is None:
        found = found_at(problem.table, end.settling.point, end.value, end.margins, end.status)
        return Outcome(found, integer(RELAXATION), (found.weights, found.risk_price), end.strain)
    feasible = course.best.value < FEASIBLE
    point, value = choose(feasible, course.best, Mark(course.draft, jnp.full_like(given.value, jnp.inf)))
    status = end.status
    if not plan.resumable:
        # Room that only a losing trial lacked does not count against the answer.
        lacked = (status == Status.CAPACITY_FULL) & (
            ~feasible | (count(point.free[: problem.size]) > setting.capacity - 2)
        )
        lacked = lacked | plan.starts.trimmed & (plan.starts.hope < value)
        status = jnp.where(
            lacked, Status.CAPACITY_FULL, jnp.where(status == Status.CAPACITY_FULL, Status.CONVERGED, status)
        )
    found = found_at(problem.table, point, value, end.margins, status)
    return Outcome(found, course.restart, (course.draft.values[: problem.size], course.draft_price), end.strain)
