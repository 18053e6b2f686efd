"""The stages that every method is composed of. Each is pure, and has static room for `capacity` assets.

`functional.solve` runs them in a row at one capacity. The host runs them cell by cell, and repeats one with more room
when it reports CAPACITY_FULL.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, count, integer, uniform, when
from jaxrsmv.model.frontier import is_endless
from jaxrsmv.model.problem import Problem, feasible_start, objective, without_omega
from jaxrsmv.pdca.ladder import climb, position_cost
from jaxrsmv.proof.bounds import forced_trades, is_invested, smooth_bound
from jaxrsmv.search.elimination import Path, dense_start, is_promising, support_within
from jaxrsmv.search.exchange import SMALL_MARKET, Found, Search, improve, nothing
from jaxrsmv.search.face import excess_names, face_of
from jaxrsmv.search.survey import Survey
from jaxrsmv.status import Status

FROM_DRAFT, FROM_SPARSE_END, FROM_DENSE_END, FROM_HALF = range(4)
# A portfolio of this many free assets has rivals that share few of them, and that no short walk reaches.
LARGE_PORTFOLIO = 16
# A round of the search takes in a few dozen assets, so a huge portfolio loses about this many and not half.
MAX_DROPPED = 128
# From about this size on, the rounding of float32 can steer the search of a large market to another such rival.
FLOAT32_PORTFOLIO = 12


class Tuning(NamedTuple):
    """The options that are data, so that changing them compiles nothing."""

    t: Array | None
    tolerance: Array
    effort: Array
    seed: Array


class Draft(NamedTuple):
    """A cell between stages."""

    found: Found
    bound: Array  # on the objective without costs
    promising: Array  # whether the dense end is worth a look
    t: Array
    history: Array | None
    next_start: Array
    last_start: Array
    needed: Array  # a hint at the capacity that would do


def _stand_in(problem: Problem) -> Problem:
    """The nearest problem that SN-pDCA can take, for `auto` to start from: Ω mixed into Σ, and a cap as a cost."""
    rules = problem.rules
    if problem.omega is not None:
        problem = without_omega(problem, feasible_start(problem))
    if rules.max_assets is not None:
        implied = position_cost(problem) / rules.max_assets.astype(rules.phi.dtype) ** 2
        rules = rules._replace(phi=jnp.maximum(rules.phi, jnp.where(rules.capped(), implied, 0)), max_assets=None)
    return problem._replace(rules=rules)


def _admission(problem: Problem, survey: Survey, t: Array | None) -> Array:
    """CONVERGED if there is something to solve, and otherwise the reason why not."""
    rules, (low, high) = problem.rules, problem.rules.box
    signs = jnp.concatenate([jnp.stack([problem.kappa, problem.epsilon]), rules.phi])
    valid = survey.valid & jnp.all((signs >= 0) & (signs < jnp.inf)) & jnp.isfinite(rules.rest).all()
    valid = valid & ~(jnp.isnan(low) | jnp.isnan(high)).any()
    valid = valid if t is None else valid & (t > 0) & (t < jnp.inf)
    slack = jnp.finfo(low.dtype).eps * problem.size
    feasible = jnp.all(low <= high) & (low.sum() <= 1 + slack) & (high.sum() >= 1 - slack)
    unlimited = jnp.all(jnp.isinf(low) & jnp.isinf(high)) & ~rules.capped()
    endless = unlimited & survey.error_definite & is_endless(survey.error_frontier, problem.kappa, problem.epsilon)
    reasons = [Status.INVALID_INPUT, Status.INFEASIBLE, Status.UNBOUNDED]
    return integer(jnp.select([~valid, ~feasible, endless], reasons, Status.CONVERGED))


def is_alive(status: Array) -> Array:
    """Whether a cell has, or may yet get, a portfolio."""
    return status < Status.UNBOUNDED


def final_start(size: int, effort: Array | int) -> Array | int:
    """A large market gets one start from half for each unit of effort, and a small one none."""
    return FROM_DENSE_END + effort * (size > SMALL_MARKET)


def paper_stage(problem: Problem, survey: Survey, tuning: Tuning, *, method: str, capacity: int, steps: int) -> Draft:
    """L1MV and, unless that is the method, SN-pDCA from it."""
    problem, auto = problem._replace(ridge=survey.ridge), method == "auto"
    status, (low, high) = _admission(problem, survey, tuning.t), problem.rules.box
    # With no costs and no bounds, `auto` gets its answer from one factorisation and needs no start.
    closed_form = auto & problem.rules.convex() & jnp.all(jnp.isinf(low) & jnp.isinf(high))
    wanted = is_alive(status) & ~closed_form
    variant = "ac-sn-pdca" if auto else method
    ladder = climb(_stand_in(problem), variant, tuning.t, tuning.tolerance, wanted, capacity, steps)
    x = ladder.best.x
    status = jnp.where(wanted, ladder.best.status, status)
    found = nothing(x)._replace(free=face_of(problem.rules, x)[0], status=status)
    bound = smooth_bound(problem, survey, ladder.l1mv)
    promising = jnp.asarray(False)
    if auto:
        # The stand-in's portfolio is no incumbent if it breaks the cap.
        plain = problem.omega is None and problem.rules.max_assets is None
        value = ladder.value if plain else objective(problem, x)
        incumbent = jnp.where(excess_names(problem.rules, count(x != 0)) > 0, jnp.inf, value)
        promising = is_alive(status) & is_promising(problem, survey, bound, incumbent)
    last = integer(jnp.where(auto & ~problem.rules.convex(), final_start(problem.size, tuning.effort), FROM_DRAFT))
    return Draft(found, bound, promising, ladder.t, ladder.best.history, integer(FROM_DRAFT), last, count(x != 0))


class _Start(NamedTuple):
    free: Array
    weights: Array
    hopeful: Array  # whether it is worth a search


def _from_dense_end(problem: Problem, path: Path, draft: Draft, resting: Array) -> _Start:
    """The path's best support or, if that has no hope against a large portfolio, its support of the same size."""
    rules, (low, high), held = problem.rules, problem.rules.box, count(draft.found.free)
    if problem.size <= SMALL_MARKET:
        support, hopeful = jnp.ones(problem.size, bool), jnp.asarray(True)
    else:
        support, hopeful = dense_start(problem, path, draft.bound, draft.found.value)
        rival = support_within(path, held)
        support = jnp.where(hopeful, support, rival)
        hopeful = draft.promising & (hopeful | ((held >= LARGE_PORTFOLIO) & rival.any()))
    return _Start((support & (low < high)) | (face_of(rules, resting)[0] & support.any()), resting, hopeful)


def _from_half(seed: Array, draft: Draft, resting: Array) -> _Start:
    """The best portfolio so far, with a random part of its free assets put to rest."""
    free, held = draft.found.free, count(draft.found.free)
    kept = free & (uniform(seed, draft.next_start, len(free)) < jnp.maximum(0.5, 1 - MAX_DROPPED / held))
    return _Start(kept, jnp.where(free & ~kept, resting, draft.found.weights), (held >= LARGE_PORTFOLIO) & kept.any())


def _start(problem: Problem, path: Path, seed: Array, draft: Draft) -> _Start:
    """The start that `draft.next_start` names."""
    rules, given, sparse = problem.rules, draft.found, feasible_start(problem)
    resting, always = jnp.clip(rules.rest, *rules.box), jnp.asarray(True)
    start = _Start(jnp.where(given.free.any(), given.free, face_of(rules, given.weights)[0]), given.weights, always)
    start = choose(draft.next_start == FROM_SPARSE_END, _Start(face_of(rules, sparse)[0], sparse, always), start)
    start = choose(draft.next_start == FROM_DENSE_END, _from_dense_end(problem, path, draft, resting), start)
    return choose(draft.next_start >= FROM_HALF, _from_half(seed, draft, resting), start)


def _or_no_trade(problem: Problem, found: Found) -> Found:
    """Leaving the holdings alone is the one portfolio with no free asset, so no search meets it."""
    rules = problem.rules
    if rules.holdings is None:
        return found
    allowed = is_invested(rules) & ~forced_trades(rules).any() & (excess_names(rules, count(rules.rest != 0)) == 0)
    value = objective(problem, rules.rest)
    idle = found._replace(weights=rules.rest, free=jnp.zeros_like(found.free), value=value)
    return choose(allowed & (value <= found.value), idle, found)


def search_stage(
    problem: Problem, survey: Survey, path: Path, tuning: Tuning, draft: Draft, *, method: str, capacity: int
) -> Draft:
    """Solve the weights on the draft's support. For `auto`, also search from there and from further starts.

    If room runs out the draft says at which start, and a later call goes on from that one.
    """
    problem, auto = problem._replace(ridge=survey.ridge), method == "auto"
    room = capacity if problem.is_dense else problem.size

    def next_start(state: tuple[Draft, Array]) -> tuple[Draft, Array]:
        draft, _ = state
        free, x, hopeful = (
            _start(problem, path, tuning.seed, draft) if auto else (draft.found.free, draft.found.weights, True)
        )
        effort = jnp.where(draft.next_start >= FROM_HALF, 1, tuning.effort)
        search, fits = Search(effort, tuning.seed, survey.hints) if auto else None, count(free) <= room
        # A search that was cut short for want of room has not tried everything from its best portfolio.
        known = jnp.where(before == Status.CAPACITY_FULL, jnp.inf, draft.found.value)
        found = when(hopeful & fits, lambda _: improve(problem, free, x, known, search, capacity), nothing(x))
        full = hopeful & (~fits | (found.status == Status.CAPACITY_FULL))
        # The first result always stands, so that its failure is reported if no later start does better.
        first = (draft.next_start == FROM_DRAFT) & ~full & ~(draft.found.value < found.value)
        kept = choose(first | (found.value < draft.found.value), found, draft.found)
        if not auto:
            kept = choose(kept.value < jnp.inf, kept, draft.found._replace(status=found.status))
        return draft._replace(found=kept, next_start=draft.next_start + ~full, needed=count(free)), full

    def pending(state: tuple[Draft, Array]) -> Array:
        draft, full = state
        return ~full & (draft.next_start <= draft.last_start) & (draft.found.status != Status.UNBOUNDED)

    before = draft.found.status
    resumed = jnp.where(before == Status.CAPACITY_FULL, Status.CONVERGED, before)
    draft = draft._replace(found=draft.found._replace(status=integer(resumed)))
    draft, full = lax.while_loop(pending, next_start, (draft, ~is_alive(before)))
    found = _or_no_trade(problem, draft.found)
    # The paper's methods answer for their own loops too; `auto` needs them only for a start.
    inherited = ~is_alive(before) | (not auto) & (resumed != Status.CONVERGED)
    status = jnp.where(inherited, before, jnp.where(full, Status.CAPACITY_FULL, found.status))
    if auto and problem.size > SMALL_MARKET and problem.mean.dtype == jnp.float32:
        unsure = (status == Status.CONVERGED) & (count(found.free) >= FLOAT32_PORTFOLIO) & ~problem.rules.convex()
        status = jnp.where(unsure, Status.INACCURATE, status)
    return draft._replace(found=found._replace(status=integer(status)))
