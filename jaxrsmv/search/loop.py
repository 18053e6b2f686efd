"""The one loop. Every trip solves a face and takes a decision, so under `vmap` lanes wait only for the slowest total.

A trip takes a step towards settling its point. If the point has settled, the walk judges it and chooses the next. If
the walk is over, the next trip begins another. Without a plan there is no walk, and the first point that settles is
the answer.

The only loops within a trip are those of a chain, which most trips do not run.

It ends: the restarts are numbered and taken in order, and a cycle's walks use up its allowance of work. A walk that
reaches its cap on trips stops the search, which then reports MAX_ITERATIONS.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, integer, uniform
from jaxrsmv.model.lanes import greatest, in_another_lane, when
from jaxrsmv.search.cooling import Anneal
from jaxrsmv.search.cuts import first_cuts, with_cut
from jaxrsmv.search.face import Face, Setting, solve_face
from jaxrsmv.search.omega import Pricing
from jaxrsmv.search.point import Found, Margins, Point, found_at, point_of
from jaxrsmv.search.rooms import SMALL_ROOM
from jaxrsmv.search.settle import Settling, Step, settle
from jaxrsmv.search.starts import FIRST_ANNEAL, FIRST_CYCLE, FROM_BEST, RELAXATION, Starts
from jaxrsmv.search.walk import FEASIBLE, Mark, TabuWalk, judge, next_trial, worth
from jaxrsmv.search.work import Account, Stamina, slight_gain, trip_work
from jaxrsmv.status import Status

# A walk may take this many trips for each of `Options.max_iterations`, and one more for every four assets.
TRIPS_PER_ITERATION = 150
# A trial that has not settled after this many trips, and one more for each open item, is given up.
TRIAL_TRIPS = 50
# A relaxation that is only a start, and keeps the rows, is taken as it stands after this many trips.
RELAXATION_TRIPS = 80
# Moves without a record after an anneal.
ANNEALED_PATIENCE = 2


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
    began: Array  # the trip of this restart at which the last did
    account: Account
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
            TabuWalk.of(setting, point, Anneal.none()),
            first_cuts(table) if table.bounded else None,
        )
        begins, best = plan.first_restart != RELAXATION, Mark(point, given.value)
        course = Course(
            plan.first_restart, zero, begins, zero, Account.opened(), walk, cuts, point, given.risk_price, best
        )
    settling, status = Settling.of(table, point), integer(Status.CONVERGED)
    risk_tolerance, margins = setting.first_risk_tolerance(), Margins(given.prices, given.frontier, given.risk_price)
    pricing = None if given.risk_price is None or setting.problem.omega is None else Pricing.of(0 * risk_tolerance)
    return State(settling, risk_tolerance, pricing, zero, wanted, status, given.value, margins, strain, course)


def _begin(setting: Setting, plan: Plan, state: State) -> State:
    """Go to the start of the next walk that is worth running."""
    course = state.course
    assert course is not None
    stamina = Stamina.of(setting.problem, course.best.point)
    restart, walks, start = plan.starts.following(
        course.restart, course.walks, plan.last_restart, course.draft, *course.best, stamina
    )
    anneal = Anneal.of(setting, stamina, jnp.where(restart >= FIRST_CYCLE, walks - FIRST_ANNEAL, -1))
    walk = TabuWalk.of(setting, start, anneal)
    course = course._replace(restart=restart, walks=walks, begins=jnp.asarray(False), began=state.trips, walk=walk)
    return state._replace(
        settling=Settling.of(setting.problem.table, start), course=course, running=restart <= plan.last_restart
    )


def _noted(state: State, face: Face, wanted: Array) -> State:
    margins = Margins(face.prices / face.risk_tolerance, face.frontier, face.risk_price)
    return state._replace(margins=choose(wanted, margins, state.margins))


def _is_tired(course: Course, stamina: Stamina) -> Array:
    """Whether a cycle has had its share of work."""
    return (course.restart >= FIRST_CYCLE) & course.account.is_spent(stamina)


def _charged(course: Course, work: Array, is_feasible: Array, gains: Array) -> Course:
    """An anneal is not cut short, so its work counts only once its walk is over.

    That is after any gain that it made. So the long anneal of a large portfolio ends its cycle, which bounds the time.
    """
    anneal = course.walk.anneal
    walk = course.walk._replace(anneal=anneal._replace(work=anneal.work + jnp.where(anneal.is_on, work, 0)))
    account = course.account.with_trial(work, is_feasible).charged(jnp.where(anneal.is_on, 0, work))
    account = account._replace(at_gain=jnp.where(gains, account.total, account.at_gain))
    return course._replace(walk=walk, account=account)


def _patience(course: Course, stamina: Stamina, noise: Array) -> Array:
    """A descent has none, and a walk that has annealed has little until it leads."""
    trails = (course.walk.anneal.chains > 0) & (course.walk.record > course.best.value + noise)
    patience = jnp.where(trails, jnp.minimum(ANNEALED_PATIENCE, stamina.patience), stamina.patience)
    return jnp.where(course.restart < FROM_BEST, 0, patience)


def _decide(setting: Setting, plan: Plan, face: Face, step: Step, failed: Array, draws: Array, state: State) -> State:
    """At a point that has settled or been given up: keep it if it is the best, and choose where to go."""
    course, problem, table = state.course, setting.problem, setting.problem.table
    assert course is not None
    point, relaxing = state.settling.point.closed(table), course.restart == RELAXATION
    value, noise = worth(setting, point, face)
    failed = failed | ~(value < jnp.inf)
    value, noise = jnp.where(failed, jnp.inf, value), jnp.where(failed, 0, noise)
    if (cuts := course.cuts) is not None and table.row_count:
        cuts = jnp.where(~face.met & step.bounding, with_cut(table, cuts, face.prices), cuts)
    gains = (value < course.best.value - noise) & (~relaxing | plan.convex)
    course = course._replace(best=choose(gains, Mark(point, value), course.best), cuts=cuts)
    state = _noted(state, face, gains)

    is_feasible = (value < FEASIBLE) | ((value == jnp.inf) & face.met)
    course = _charged(course, trip_work(problem, point) * state.settling.trips, is_feasible, gains)
    stamina, annealing = Stamina.of(problem, course.best.point), course.walk.anneal.is_on
    slight = slight_gain(point, course.restart >= FROM_BEST)
    verdict = judge(table, course.walk, Mark(point, value), noise, _patience(course, stamina, noise), slight, draws)
    # From the best portfolio some walk has gone on before.
    is_known = ~gains & (value <= jnp.minimum(course.best.value + noise, FEASIBLE)) & (course.walk.moves > 0)
    is_quenching = (course.walk.anneal.chains > 0) & (verdict.walk.stale == 0)
    is_pointless = ((verdict.arrived & is_known) | (_is_tired(course, stamina) & ~is_quenching)) & ~annealing
    ends = verdict.spent | is_pointless | relaxing
    seed = plan.seed + 1000 * course.restart + 7919 * state.trips
    verdict = verdict._replace(arrived=verdict.arrived & ~ends)
    walk, start = next_trial(setting, verdict, face, cuts, course.best.value, seed, draws)

    course = course._replace(walk=walk, account=course.account.charged(jnp.where(ends, walk.anneal.work, 0)))
    over = ends & ((course.restart < FIRST_CYCLE) | _is_tired(course, stamina))
    draft, price = choose(relaxing, (point, face.risk_price), (course.draft, course.draft_price))
    course = course._replace(
        restart=jnp.where(over, jnp.where(plan.convex, plan.last_restart, course.restart) + 1, course.restart),
        walks=jnp.where(over, 0, course.walks + ends),
        begins=ends,
        account=choose(over, Account.opened(), course.account),
        draft=draft,
        draft_price=price,
    )
    running, trips = course.restart <= plan.last_restart, jnp.where(over, 0, state.trips)
    return state._replace(settling=Settling.of(table, start), trips=trips, running=running, course=course)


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
        modest = relaxing & ~convex  # a relaxation that is only a start frees few assets
        unlimited = 4 * room  # since a step fills only a third of the space that is left
        space = jnp.where(modest, min(room, SMALL_ROOM), room if room < problem.size else unlimited)
    step = settle(setting, state.settling, face, relaxing & ~convex, space, draws)
    if state.pricing is not None:  # with two numbers to refine, steps from an inexact face would cycle
        waiting = state.settling._replace(trade=face.next_trade)
        step = choose(face.exact, step, Step(waiting, *[jnp.asarray(False)] * 3))
    will_do = modest & face.met & (trips > RELAXATION_TRIPS)
    return step._replace(settled=(step.settled | will_do) & ~overflows, cramped=overflows | step.cramped & ~modest)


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


def _waits(state: State) -> Array:
    """Every lane pays for a chain that one runs. So those that are to anneal wait until all are."""
    if state.course is None:
        return jnp.asarray(False)
    annealing = state.course.walk.anneal.is_on
    return state.running & annealing & in_another_lane(state.running & ~annealing)


def step(setting: Setting, plan: Plan | None, cap: int, state: State) -> State:
    """One trip. `cap` is the most that a walk may take. A lane that has stopped keeps its answer."""
    if plan is not None and state.course is not None:
        state = when(state.running & state.course.begins, partial(_begin, setting, plan), state)
    point, course, waits = state.settling.point, state.course, _waits(state)
    live = state.running & ~waits
    setting = setting._replace(pricing=state.pricing)
    face = solve_face(setting, point._replace(free=point.free & live), state.risk_tolerance, state.settling.trade)
    seed = integer(0) if plan is None or course is None else plan.seed + 1000 * course.restart
    draws = uniform(seed, state.trips, len(point.values))
    # Without moves to mend a miss, any asset may open for it.
    rows = setting.problem.table.rows
    relaxing = ~face.met & (rows is None or rows.convex.all()) if course is None else course.restart == RELAXATION
    moved = _advance(setting, state, face, relaxing, jnp.asarray(False) if plan is None else plan.convex, draws)
    broken = ~jnp.isfinite(face.value + face.next_risk_tolerance) | moved.cramped & ~moved.settled
    cut = state.trips - (0 if course is None else course.began) >= cap
    status = jnp.where(live & moved.cramped, Status.CAPACITY_FULL, state.status)
    risk_tolerance = jnp.where(broken, setting.first_risk_tolerance(), face.next_risk_tolerance)
    pricing = state.pricing and choose(broken, Pricing.of(jnp.zeros_like(risk_tolerance)), face.next_pricing)
    goes_on = live & ~cut & ~(moved.cramped & (plan is not None and plan.resumable))
    state = state._replace(
        settling=choose(live, moved.settling, state.settling),
        risk_tolerance=jnp.where(waits, state.risk_tolerance, risk_tolerance),
        pricing=choose(waits, state.pricing, pricing),
        trips=state.trips + ~waits,
        running=goes_on | waits,
        status=integer(jnp.where(live & cut, Status.MAX_ITERATIONS, status)),
        strain=jnp.where(live & relaxing & moved.settled & ~face.met, face.prices, state.strain),
    )
    if plan is None or course is None:
        value = worth(setting, state.settling.point.closed(setting.problem.table), face)[0]
        value = jnp.where(live, jnp.where(moved.settled & (value < FEASIBLE), value, jnp.inf), state.value)
        state = _noted(state, face, live & moved.settled & face.met)
        return state._replace(running=state.running & ~moved.settled & ~broken, value=value)
    failed = broken | _is_lost(setting, course.walk, face, moved)
    return when(goes_on & (moved.settled | failed), partial(_decide, setting, plan, face, moved, failed, draws), state)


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
        # Room that only a losing trial lacked does not count against the answer. A move may free two assets.
        lacked = (status == Status.CAPACITY_FULL) & (
            ~feasible | (count(point.free[: problem.size]) > setting.capacity - 2)
        )
        lacked = lacked | plan.starts.trimmed & (plan.starts.hope < value)
        status = jnp.where(
            lacked, Status.CAPACITY_FULL, jnp.where(status == Status.CAPACITY_FULL, Status.CONVERGED, status)
        )
    found = found_at(problem.table, point, value, end.margins, status)
    return Outcome(found, course.restart, (course.draft.values[: problem.size], course.draft_price), end.strain)
