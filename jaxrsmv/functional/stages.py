"""The stages that every method is composed of. Each is pure, and has static room for `capacity` assets."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, integer
from jaxrsmv.model.frontier import Frontier, is_endless
from jaxrsmv.model.pieces import inner_assets, is_shut, nearest, piece_at
from jaxrsmv.model.problem import Problem, objective, simple_start
from jaxrsmv.model.risk_cap import allows, overrun
from jaxrsmv.pdca.ladder import base_width, climb, l1_problem
from jaxrsmv.proof.bounds import frontier_bound, least_variance, tangent_bound
from jaxrsmv.proof.certificate import admits_none
from jaxrsmv.search.elimination import Path, is_promising
from jaxrsmv.search.face import Setting
from jaxrsmv.search.loop import Outcome, Plan, search
from jaxrsmv.search.point import Found, nothing
from jaxrsmv.search.starts import FROM_DENSE_END, RELAXATION, Starts, first_draft, last_leg
from jaxrsmv.search.survey import Survey
from jaxrsmv.status import Status, is_alive


class Tuning(NamedTuple):
    """The options that are data, so that changing them compiles nothing."""

    t: Array | None
    tolerance: Array
    effort: Array
    seed: Array


class Cell(NamedTuple):
    """All that a stage may read."""

    problem: Problem
    survey: Survey
    tuning: Tuning
    path: Path | None = None


class Start(NamedTuple):
    """Where a search begins, and which legs it runs. It begins afresh if the first is the relaxation."""

    weights: Array
    first_leg: Array
    last_leg: Array
    bound: Array  # one that is known already


class Draft(NamedTuple):
    """A cell between stages."""

    found: Found
    bound: Array  # on the objective without fixed costs
    promising: Array  # whether the dense end is worth a look
    t: Array
    history: Array | None
    next_leg: Array
    last_leg: Array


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
    if rules.risk_cap is not None:
        valid = valid & (rules.risk_cap > 0)
        feasible = feasible & (overrun(least_variance(problem, survey), rules.risk_cap) == 0)
    line = survey.error_line
    endless = rules.unlimited() & line.definite & is_endless(line.frontier, problem.kappa, problem.epsilon)
    reasons = [Status.INVALID_INPUT, Status.INFEASIBLE, Status.UNBOUNDED]
    return integer(jnp.select([~valid, ~feasible, endless], reasons, Status.CONVERGED))


def first_stage(cell: Cell, start: Start | None) -> Draft:
    """Admit a cell, and say what is known of it before any method has run."""
    problem, survey, tuning, _ = cell
    rules, status = problem.rules, _admission(problem, survey, tuning.t)
    bound, x = frontier_bound(problem, survey), simple_start(problem)
    incumbent = jnp.where(allows(problem, x), objective(problem, x), jnp.inf)
    promising = is_alive(status) & is_promising(problem, survey, bound, incumbent)
    begin = (*first_draft(problem, survey), integer(RELAXATION if rules.bounded else FROM_DENSE_END))
    t, last = base_width(problem) if tuning.t is None else tuning.t, last_leg(tuning.effort)
    if start is not None:
        x, cold, last = nearest(rules, start.weights), start.first_leg == RELAXATION, start.last_leg
        begin = choose(cold, begin, (x, inner_assets(rules, x), start.first_leg))
        bound, promising = jnp.fmax(bound, start.bound), promising & cold & (last > RELAXATION)
    return Draft(nothing(problem, *begin[:2])._replace(status=status), bound, promising, t, None, begin[2], last)


def paper_stage(cell: Cell, draft: Draft, *, method: str, capacity: int, steps: int) -> Draft:
    """L1MV and, unless that is the method, SN-pDCA from it."""
    problem, survey, tuning, _ = cell
    alive, (ridge, floor, _) = is_alive(draft.found.status), survey.guards.risk
    ladder = climb(problem, ridge + floor, method, tuning.t, tuning.tolerance, alive, capacity, steps)
    x, status = ladder.best.x, jnp.where(alive, ladder.best.status, draft.found.status)
    bound = jnp.fmax(draft.bound, tangent_bound(problem, ladder.l1mv)) if problem.rules.bounded else draft.bound
    found = nothing(problem, x, inner_assets(problem.rules, x))._replace(status=integer(status))
    return draft._replace(found=found, bound=bound, t=ladder.t, history=ladder.best.history)


def _concluded(problem: Problem, outcome: Outcome) -> Found:
    """What a search has shown. Leaving the holdings alone needs no free asset, so it may not have met that."""
    rules, found = problem.rules, outcome.found
    if rules.holdings is not None or problem.benchmark is not None:
        value, active = objective(problem, rules.rest), problem.active(rules.rest)
        frontier = Frontier(active @ problem.risk.product(active), problem.mean @ active, 0 * value).clipped()
        idle = nothing(problem, rules.rest, jnp.zeros_like(found.free))
        idle = idle._replace(value=value, frontier=frontier, status=found.status)
        found = choose(allows(problem, rules.rest) & jnp.any(rules.phi > 0) & (value <= found.value), idle, found)
    proven = rules.row_count > 0 and admits_none(rules, found.weights, outcome.strain)
    empty = (found.value == jnp.inf) & (found.status == Status.CONVERGED)
    status = jnp.where(empty, jnp.where(proven, Status.INFEASIBLE, Status.NOT_FOUND), found.status)
    return found._replace(status=integer(status))


def weights_stage(cell: Cell, draft: Draft, *, l1mv: bool, capacity: int, steps: int) -> Draft:
    """For the paper's methods: solve the weights exactly on the draft's assets, or for `l1mv` in its convex model."""
    given, problem = draft.found, l1_problem(cell.problem, draft.t) if l1mv else cell.problem
    start = given._replace(free=given.free & ~is_shut(problem.rules, given.weights))
    wanted, setting = given.status != Status.CAPACITY_FULL, Setting.of(problem, cell.survey.guards, capacity)
    wanted = wanted & is_alive(given.status)
    found = _concluded(problem, search(setting, None, start, wanted, steps, convex=False))
    # The methods answer for their own loops too.
    status = integer(jnp.where(wanted & (found.status != Status.CONVERGED), found.status, given.status))
    return draft._replace(found=choose(wanted & (found.value < jnp.inf), found, given)._replace(status=status))


def own_stage(cell: Cell, draft: Draft, *, capacity: int, steps: int) -> Draft:
    """In place of a search: solve the weights of the draft's own assets. The value is without fixed costs."""
    rules, x = cell.problem.rules, draft.found.weights
    cap = None if rules.max_assets is None else integer(cell.problem.size)
    low, high = piece_at(rules._replace(phi=jnp.ones_like(x), max_assets=cap), x)
    rules = rules._replace(phi=jnp.zeros_like(x), low=low, high=high, max_assets=None, min_position=None)
    problem = cell.problem._replace(rules=rules)
    setting, start = Setting.of(problem, cell.survey.guards, capacity), nothing(problem, x, inner_assets(rules, x))
    found = search(setting, None, start, jnp.asarray(True), steps, convex=True).found
    empty = (found.value == jnp.inf) & (found.status != Status.CAPACITY_FULL)
    found = found._replace(status=integer(jnp.where(empty, Status.NOT_FOUND, found.status)))
    return draft._replace(found=found, bound=jnp.fmax(draft.bound, frontier_bound(cell.problem, cell.survey)))


def search_stage(
    cell: Cell, draft: Draft, *, capacity: int, steps: int, resumable: bool = False, convex: bool = False
) -> Draft:
    """For `auto`: search from one start after another, and keep the best portfolio.

    If room runs out and it is `resumable`, the draft says at which leg, and a later call goes on from that one. If the
    problem is known to be `convex`, no moves are compiled.
    """
    problem, survey, tuning, path = cell
    rules, given, plan = problem.rules, draft.found, None
    if not convex:
        first = jnp.where(rules.convex(), RELAXATION, draft.next_leg)
        starts = Starts.of(problem, path, draft.promising, draft.bound, problem.size if resumable else capacity)
        plan = Plan(starts, integer(first), draft.last_leg, tuning.seed, resumable)
    setting, alive = Setting.of(problem, survey.guards, capacity), is_alive(given.status)
    outcome = search(setting, plan, given, alive, steps, convex=convex)
    found = choose(alive, _concluded(problem, outcome), given)
    bound = jnp.fmax(draft.bound, tangent_bound(problem, *outcome.relaxed)) if rules.bounded else draft.bound
    return draft._replace(found=found, bound=bound, next_leg=outcome.leg)
