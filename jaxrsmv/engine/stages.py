"""The stages that every method is composed of. Each is pure, and has static room for `capacity` assets."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.bounds.certificate import admits_none
from jaxrsmv.bounds.cheap import frontier_bound, least_variance, tangent_bound
from jaxrsmv.model.arrays import choose, integer
from jaxrsmv.model.frontier import Frontier, is_endless
from jaxrsmv.model.problem import Problem, objective, simple_start
from jaxrsmv.model.risk_cap import allows, overrun
from jaxrsmv.pdca.ladder import base_width, climb, l1_problem
from jaxrsmv.search.elimination import Path, is_promising
from jaxrsmv.search.face import Setting
from jaxrsmv.search.loop import Outcome, Plan, search
from jaxrsmv.search.point import Found, nothing
from jaxrsmv.search.starts import FROM_DENSE_END, RELAXATION, Starts, first_draft, inner_assets, last_restart
from jaxrsmv.search.survey import Survey
from jaxrsmv.status import Status, is_alive


class Tuning(NamedTuple):
    """The options that are data, so that changing them compiles nothing."""

    t: Array | None
    tolerance: Array
    effort: Array
    seed: Array


class Case(NamedTuple):
    """All that a stage may read."""

    problem: Problem
    survey: Survey
    tuning: Tuning
    path: Path | None = None


class Start(NamedTuple):
    """Where a search begins, and which restarts it runs. It begins afresh if the first is the relaxation."""

    weights: Array
    first_restart: Array
    last_restart: Array
    bound: Array  # one that is known already


class Draft(NamedTuple):
    """A cell between stages."""

    found: Found
    bound: Array  # on the objective without phi
    promising: Array  # whether the dense end is worth a look
    t: Array
    history: Array | None
    next_restart: Array
    last_restart: Array


def _admission(problem: Problem, survey: Survey, t: Array | None) -> Array:
    """CONVERGED if there may be something to solve, and otherwise the reason why not."""
    table, (low, high), (floor, ceiling) = problem.table, problem.table.box, problem.table.sides()
    sizes = jnp.concatenate([problem.kappa[None], problem.epsilon[None], table.phi])
    numbers = jnp.concatenate([sizes, table.rest, table.budget[None], problem.active(table.rest)])
    valid = survey.valid & table.valid & jnp.all(sizes >= 0) & jnp.isfinite(numbers).all()
    valid = valid if t is None else valid & (t > 0) & (t < jnp.inf)
    feasible = jnp.all(low <= high) & jnp.all((floor <= ceiling) & (floor < jnp.inf) & (ceiling > -jnp.inf))
    if table.counts is not None:
        feasible = feasible & jnp.all(table.counts.low <= table.counts.high)
    slack = jnp.finfo(low.dtype).eps * problem.size * jnp.maximum(1, jnp.abs(table.budget))
    feasible = feasible & (low.sum() <= table.budget + slack) & (high.sum() >= table.budget - slack)
    if problem.risk_cap is not None:
        feasible = feasible & (overrun(least_variance(problem, survey), problem.risk_cap) == 0)
    line, uncapped = survey.error_line, problem.risk_cap is None or problem.risk_cap == jnp.inf
    endless = (
        table.is_unlimited() & uncapped & line.definite & is_endless(line.frontier, problem.kappa, problem.epsilon)
    )
    reasons = [Status.INVALID_INPUT, Status.INFEASIBLE, Status.UNBOUNDED]
    return integer(jnp.select([~valid, ~feasible, endless], reasons, Status.CONVERGED))


def first_stage(cell: Case, start: Start | None) -> Draft:
    """Admit a cell, and say what is known of it before any method has run."""
    problem, survey, tuning, _ = cell
    table, status = problem.table, _admission(problem, survey, tuning.t)
    bound, x = frontier_bound(problem, survey), simple_start(problem)
    incumbent = jnp.where(allows(problem, x), objective(problem, x), jnp.inf)
    promising = is_alive(status) & is_promising(problem, survey, bound, incumbent)
    begin = (*first_draft(problem, survey), integer(RELAXATION if table.bounded else FROM_DENSE_END))
    t, last = base_width(problem) if tuning.t is None else tuning.t, last_restart(tuning.effort)
    if start is not None:
        x, cold, last = table.segments.nearest(start.weights)[0], start.first_restart == RELAXATION, start.last_restart
        begin = choose(cold, begin, (x, inner_assets(table, x), start.first_restart))
        bound, promising = jnp.fmax(bound, start.bound), promising & cold & (last > RELAXATION)
    return Draft(nothing(problem, *begin[:2])._replace(status=status), bound, promising, t, None, begin[2], last)


def paper_stage(cell: Case, draft: Draft, *, method: str, capacity: int, steps: int) -> Draft:
    """L1MV and, unless that is the method, SN-pDCA from it."""
    problem, survey, tuning, _ = cell
    alive, (ridge, floor, _) = is_alive(draft.found.status), survey.guards.risk
    ladder = climb(problem, ridge + floor, method, tuning.t, tuning.tolerance, alive, capacity, steps)
    x, status = ladder.best.x, jnp.where(alive, ladder.best.status, draft.found.status)
    bound = jnp.fmax(draft.bound, tangent_bound(problem, ladder.l1mv)) if problem.table.bounded else draft.bound
    found = nothing(problem, x, inner_assets(problem.table, x))._replace(status=integer(status))
    return draft._replace(found=found, bound=bound, t=ladder.t, history=ladder.best.history)


def _concluded(problem: Problem, outcome: Outcome) -> Found:
    """What a search has shown. Leaving the holdings alone needs no free asset, so it may not have met that."""
    table, found = problem.table, outcome.found
    if table.holdings is not None or problem.benchmark is not None:
        value, active = objective(problem, table.rest), problem.active(table.rest)
        frontier = Frontier(active @ problem.risk.product(active), problem.mean @ active, 0 * value).clipped()
        idle = nothing(problem, table.rest, jnp.zeros_like(found.free))
        idle = idle._replace(value=value, frontier=frontier, status=found.status)
        found = choose(allows(problem, table.rest) & ~table.is_convex() & (value <= found.value), idle, found)
    proven = table.row_count > 0 and admits_none(table, found.weights, outcome.strain)
    empty = (found.value == jnp.inf) & (found.status == Status.CONVERGED)
    status = jnp.where(empty, jnp.where(proven, Status.INFEASIBLE, Status.NOT_FOUND), found.status)
    return found._replace(status=integer(status))


def weights_stage(cell: Case, draft: Draft, *, l1mv: bool, capacity: int, steps: int) -> Draft:
    """For the paper's methods: solve the weights exactly on the draft's assets, or for `l1mv` in its convex model."""
    given, problem = draft.found, l1_problem(cell.problem, draft.t) if l1mv else cell.problem
    segments = problem.table.segments
    start = nothing(problem, given.weights, given.free & segments.at(segments.locate(given.weights)).wide)
    wanted, setting = given.status != Status.CAPACITY_FULL, Setting.of(problem, cell.survey.guards, capacity)
    wanted = wanted & is_alive(given.status)
    found = _concluded(problem, search(setting, None, start, wanted, steps))
    # The methods answer for their own loops too.
    status = integer(jnp.where(wanted & (found.status != Status.CONVERGED), found.status, given.status))
    return draft._replace(found=choose(wanted & (found.value < jnp.inf), found, given)._replace(status=status))


def own_stage(cell: Case, draft: Draft, *, capacity: int, steps: int) -> Draft:
    """In place of a search: solve the weights of the draft's own assets. The value is without phi."""
    table, x = cell.problem.table, draft.found.weights
    segments = table.segments
    segment = segments.locate(x)
    own, stays = segments.at(segment), (x == 0) | (x == table.rest)
    low, high = jnp.where(stays, x, own.floor), jnp.where(stays, x, own.ceiling)
    pieces = segments._replace(
        floor=segments.floor.clip(low[None], high[None]), ceiling=segments.ceiling.clip(low[None], high[None])
    )
    table = table._replace(phi=jnp.zeros_like(x), segments=pieces, low=low, high=high, counts=None)
    problem = cell.problem._replace(table=table)
    start = nothing(problem, x, inner_assets(table, x) & (low < high))
    found = search(Setting.of(problem, cell.survey.guards, capacity), None, start, jnp.asarray(True), steps).found
    empty = (found.value == jnp.inf) & (found.status != Status.CAPACITY_FULL)
    found = found._replace(status=integer(jnp.where(empty, Status.NOT_FOUND, found.status)))
    return draft._replace(found=found, bound=jnp.fmax(draft.bound, frontier_bound(cell.problem, cell.survey)))


def search_stage(
    cell: Case,
    draft: Draft,
    *,
    capacity: int,
    steps: int,
    resumable: bool = False,
    convex: bool = False,
    chains: bool = True,
) -> Draft:
    """For `auto`: search from one start after another, and keep the best portfolio.

    If room runs out and it is `resumable`, the draft says at which restart, and a later call goes on from that one. If
    the problem is known to be `convex`, no moves are compiled, and without `chains` no annealing.
    """
    problem, survey, tuning, path = cell
    table, given, plan = problem.table, draft.found, None
    if not convex:
        first = jnp.where(table.is_convex(), RELAXATION, draft.next_restart)
        starts = Starts.of(problem, path, draft.promising, draft.bound, problem.size if resumable else capacity)
        plan = Plan(starts, integer(first), draft.last_restart, tuning.seed, table.is_convex(), resumable)
    setting = Setting.of(problem, survey.guards, capacity)._replace(chains=chains)
    alive = is_alive(given.status)
    outcome = search(setting, plan, given, alive, steps)
    found = choose(alive, _concluded(problem, outcome), given)
    bound = jnp.fmax(draft.bound, tangent_bound(problem, *outcome.relaxed)) if table.bounded else draft.bound
    return draft._replace(found=found, bound=bound, next_restart=outcome.restart)
