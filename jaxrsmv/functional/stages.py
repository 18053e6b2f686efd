"""The stages that every method is composed of. Each is pure, and has static room for `capacity` assets.

`functional.solve` runs them in a row at one capacity. The host runs them cell by cell, and repeats one with more room
when it reports CAPACITY_FULL.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, integer
from jaxrsmv.model.frontier import is_endless
from jaxrsmv.model.pieces import inner_assets, nearest
from jaxrsmv.model.problem import Problem, blend, objective, simple_start
from jaxrsmv.model.rules import Rules
from jaxrsmv.pdca.ladder import Ladder, climb, l1_problem, position_cost
from jaxrsmv.proof.bounds import frontier_bound, tangent_bound
from jaxrsmv.search.elimination import Path, is_promising
from jaxrsmv.search.exchange import Search, Start, improve
from jaxrsmv.search.pool import POOL
from jaxrsmv.search.review import Found, first_weight, nothing
from jaxrsmv.search.starts import Lead, Leg, completed, from_draft, last_leg, most_assets, start_of
from jaxrsmv.search.survey import Survey
from jaxrsmv.status import Status, is_alive

# `auto` needs the paper's method only for a start, and gives it no more columns than this. A mandate, most of
# whose limits that start ignores, is not worth a second program and stays with the first capacity.
START_COLUMNS = 256


class Tuning(NamedTuple):
    """The options that are data, so that changing them compiles nothing. An effort of -1 only solves the weights."""

    t: Array | None
    tolerance: Array
    effort: Array
    seed: Array
    cold: Array  # if not, `auto` is given a start and has no need of the paper's method


class Draft(NamedTuple):
    """A cell between stages."""

    found: Found
    bound: Array  # on the objective without fixed costs
    promising: Array  # whether the dense end is worth a look
    t: Array
    history: Array | None
    next_leg: Array
    last_leg: Array
    needed: Array  # a hint at the capacity that would do


def _admission(problem: Problem, survey: Survey, t: Array | None) -> Array:
    """CONVERGED if there may be something to solve, and otherwise the reason why not."""
    rules, (low, high), (floor, ceiling) = problem.rules, problem.rules.box, problem.rules.sides()
    sizes = [problem.kappa[None], problem.epsilon[None], rules.phi, rules.least]
    numbers = [rules.rest, rules.budget[None], problem.active(rules.rest)]
    sizes += [] if rules.kinks is None else [rules.kinks.trade_cost]
    numbers += [] if rules.rows is None else [rules.rows.matrix.ravel()]
    valid = survey.valid & jnp.all(jnp.concatenate(sizes) >= 0) & jnp.isfinite(jnp.concatenate(sizes + numbers)).all()
    valid = valid & ~jnp.isnan(jnp.concatenate([low, high, floor, ceiling])).any()
    valid = valid if t is None else valid & (t > 0) & (t < jnp.inf)
    feasible = jnp.all(low <= high) & jnp.all(floor <= ceiling) & ~jnp.isnan(nearest(rules, rules.rest)).any()
    slack = jnp.finfo(low.dtype).eps * problem.size * jnp.maximum(1, jnp.abs(rules.budget))
    feasible = feasible & (low.sum() <= rules.budget + slack) & (high.sum() >= rules.budget - slack)
    line = survey.error_line
    endless = rules.unlimited() & line.definite & is_endless(line.frontier, problem.kappa, problem.epsilon)
    reasons = [Status.INVALID_INPUT, Status.INFEASIBLE, Status.UNBOUNDED]
    return integer(jnp.select([~valid, ~feasible, endless], reasons, Status.CONVERGED))


def _stand_in(problem: Problem, survey: Survey) -> tuple[Problem, Array]:
    """A simple problem for `auto` to start from, and its ridge. Ω is mixed into Σ, and the rows are left out.

    A cap on names and a minimum position become the fixed cost that would have about their effect.
    """
    rules, guard, x = problem.rules, survey.guard, simple_start(problem)
    if problem.omega is not None:
        weight = first_weight(problem, guard, jnp.where(rules.real, (x + 1 / rules.real.sum()) / 2, 0))
        risk, guard = blend(problem, guard, problem.kappa + (weight == 0), weight)
        problem = problem._replace(risk=risk, kappa=problem.kappa + weight, epsilon=0 * weight, omega=None)
    size = rules.least
    if rules.max_assets is not None:
        size = jnp.maximum(size, jnp.where(rules.capped(), 1 / rules.max_assets.astype(size.dtype), 0))
    phi = jnp.maximum(rules.phi, position_cost(problem) * size**2)
    rules = rules._replace(phi=phi, max_assets=None, min_position=None, rows=None, kinks=None)
    return problem._replace(rules=rules), guard.ridge + guard.floor


def _run_paper(
    problem: Problem, survey: Survey, tuning: Tuning, alive: Array, method: str, capacity: int, steps: int
) -> Ladder:
    if method != "auto":
        ridge = survey.guard.ridge + survey.guard.floor
        return climb(problem, ridge, method, tuning.t, tuning.tolerance, alive, capacity, steps)
    # With no costs and no limits, `auto` gets its answer from one factorisation and needs no start.
    wanted = alive & tuning.cold & ~(problem.rules.convex() & problem.rules.unlimited())
    capacity = min(capacity, START_COLUMNS)
    return climb(*_stand_in(problem, survey), "ac-sn-pdca", tuning.t, tuning.tolerance, wanted, capacity, steps)


def paper_stage(problem: Problem, survey: Survey, tuning: Tuning, *, method: str, capacity: int, steps: int) -> Draft:
    """L1MV and, unless that is the method, SN-pDCA from it."""
    rules, admitted = problem.rules, _admission(problem, survey, tuning.t)
    ladder = _run_paper(problem, survey, tuning, is_alive(admitted), method, capacity, steps)
    x, status = ladder.best.x, jnp.where(is_alive(admitted), ladder.best.status, admitted)
    bound, promising, last = frontier_bound(problem, survey), jnp.asarray(False), integer(0)
    if rules.bounded:
        bound = jnp.fmax(bound, tangent_bound(problem, ladder.l1mv))
    if method == "auto":
        # The stand-in's portfolio is no incumbent if it breaks a limit.
        same = problem.omega is None and rules.max_assets is None and not rules.row_count and rules.min_position is None
        incumbent = (
            ladder.value if same else jnp.where(rules.excess_names(count(x != 0)) > 0, jnp.inf, objective(problem, x))
        )
        promising = is_alive(status) & tuning.cold & is_promising(problem, survey, bound, incumbent)
        last = integer(jnp.where(rules.convex(), 0, last_leg(tuning.effort)))
        ample = capacity >= START_COLUMNS or problem.is_mandate
        # More room would only add small positions, for which a tight cap has no use, and which the search adds faster.
        enough = ample | (count(x != 0) < capacity // 2)
        enough = enough if rules.max_assets is None else enough | (rules.max_assets <= POOL // 2)
        status = jnp.where((status == Status.CAPACITY_FULL) & enough, Status.CONVERGED, status)
    found = nothing(problem, x)._replace(free=inner_assets(rules, x), status=integer(status))
    needed = count(completed(rules, from_draft(rules, found)).free if method == "auto" else x != 0)
    return Draft(found, bound, promising, ladder.t, ladder.best.history, integer(0), last, needed)


def _or_no_trade(problem: Problem, found: Found) -> Found:
    """Leaving the holdings alone may need no free asset, and then no search meets it."""
    rules = problem.rules
    value = objective(problem, rules.rest) if rules.holdings is not None or problem.benchmark is not None else 0.0
    idle = nothing(problem, rules.rest)._replace(free=jnp.zeros_like(found.free), status=integer(Status.CONVERGED))
    better = rules.allows(rules.rest) & jnp.any(rules.phi > 0) & (value <= found.value)
    return choose(better, idle._replace(value=jnp.asarray(value, found.value.dtype)), found)


def _fits(problem: Problem, start: Start, capacity: int) -> Array:
    return count(start.free) <= (capacity if problem.is_dense else problem.size)


def needs_weights(method: str, rules: Rules) -> bool:
    """L1MV's own answer is exact, unless rows hold it, which its loop meets only to a tolerance."""
    return method != "l1mv" or rules.kinks is not None


def weights_stage(problem: Problem, survey: Survey, draft: Draft, *, method: str, capacity: int) -> Draft:
    """For the paper's methods: solve the weights exactly on the draft's assets, or for `l1mv` in its convex model."""
    given = draft.found
    problem = l1_problem(problem, draft.t) if method == "l1mv" else problem
    start = completed(
        problem.rules, Start(given.weights, given.free, jnp.zeros_like(given.free), is_alive(given.status))
    )
    fits = _fits(problem, start, capacity)
    found = improve(problem, survey.guard, start._replace(hopeful=start.hopeful & fits), None, capacity)
    found = _or_no_trade(problem, found)
    status = jnp.where(start.hopeful & ~fits, Status.CAPACITY_FULL, found.status)
    # The methods answer for their own loops too.
    inherited = ~is_alive(given.status) | (status == Status.CONVERGED) & (given.status != Status.CAPACITY_FULL)
    found = choose(found.value < jnp.inf, found, given)._replace(
        status=integer(jnp.where(inherited, given.status, status))
    )
    return draft._replace(found=found, needed=count(start.free))


def search_stage(problem: Problem, survey: Survey, path: Path, tuning: Tuning, draft: Draft, *, capacity: int) -> Draft:
    """For `auto`: search from one start after another, and keep the best portfolio.

    If room runs out the draft says at which leg, and a later call goes on from that one.
    """
    lead, alive = Lead(path, draft.promising, draft.bound), is_alive(draft.found.status)

    def pending(draft: Draft) -> Array:
        status = draft.found.status
        return is_alive(status) & (status != Status.CAPACITY_FULL) & (draft.next_leg <= draft.last_leg)

    def run_leg(draft: Draft) -> Draft:
        leg, best, seed = Leg.numbered(draft.next_leg), draft.found, tuning.seed + 1000 * draft.next_leg
        start = start_of(problem, lead, leg, seed, best)
        fits, hopeful = _fits(problem, start, capacity), start.hopeful & pending(draft)
        known = jnp.where(leg.origin == 0, jnp.inf, best.value)
        most = most_assets(problem, lead, leg, draft.last_leg)
        search = Search(tuning.effort >= 0, leg.walks, known, seed, survey.hints, most)
        found = improve(problem, survey.guard, start._replace(hopeful=hopeful & fits), search, capacity)
        full = hopeful & (~fits | (found.status == Status.CAPACITY_FULL))
        proven = (found.status == Status.INFEASIBLE) & (best.value == jnp.inf)
        best = choose(found.value < best.value, found, best)
        status = jnp.select([full, proven], [Status.CAPACITY_FULL, Status.INFEASIBLE], Status.CONVERGED)
        best = best._replace(status=integer(status))
        return draft._replace(found=best, next_leg=draft.next_leg + ~full, needed=count(start.free))

    resumed = draft.found._replace(status=jnp.where(alive, Status.CONVERGED, draft.found.status))
    draft = lax.while_loop(pending, run_leg, draft._replace(found=resumed))
    found = choose(draft.found.status == Status.CONVERGED, _or_no_trade(problem, draft.found), draft.found)
    empty = (found.status == Status.CONVERGED) & (found.value == jnp.inf)
    return draft._replace(found=found._replace(status=integer(jnp.where(empty, Status.NOT_FOUND, found.status))))
