"""The stages in a row, as one pure function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.errors import InputError
from jaxrsmv.forking import refuse_after_fork
from jaxrsmv.functional.endless import has_no_minimum
from jaxrsmv.functional.inputs import build_problem, harmless, shaped
from jaxrsmv.functional.solution import Solution, finish, root_stage, with_bound
from jaxrsmv.functional.stages import Draft, Tuning, needs_weights, paper_stage, search_stage, weights_stage
from jaxrsmv.methods import check_method
from jaxrsmv.model.arrays import choose, integer, when
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.repair import FLOAT32_ERROR, mended
from jaxrsmv.model.risk import DenseRisk, Risk
from jaxrsmv.options import Options
from jaxrsmv.search.elimination import eliminate, no_path
from jaxrsmv.search.pool import SMALL_MARKET
from jaxrsmv.search.survey import Survey, survey
from jaxrsmv.status import Status, is_alive


def solve(
    mean: Any,
    cov: Any,
    *,
    kappa: Any = 1.0,
    epsilon: Any = 1.0,
    phi: Any = 1e-3,
    method: str = "auto",
    t: Any = None,
    bounds: tuple[Any, Any] | None = None,
    max_assets: Any = None,
    holdings: Any = None,
    omega: Any = None,
    constraints: Any = None,
    trade_cost: Any = None,
    benchmark: Any = None,
    budget: Any = 1.0,
    options: Options | None = None,
) -> Solution:
    """`jaxrsmv.solve` as a pure function of arrays, for `jit`, `vmap` and every kind of derivative.

    It computes in the dtype of `mean` and `cov`. It cannot raise on values, so read `status`: bad input gives
    INVALID_INPUT and NaN weights, and a portfolio too large for `Options.capacity` gives CAPACITY_FULL.

    Derivatives hold the support and the active bounds fixed. The weights are piecewise constant in `phi` (except for
    `l1mv`) and jump where the support changes; no derivative sees those jumps.
    """
    refuse_after_fork()
    options = options or Options()
    if method == "exact":
        raise InputError("method 'exact' needs a clock, so it cannot be pure. Use jaxrsmv.solve, or method 'auto'.")
    with jax.default_matmul_precision("highest"):
        problem = build_problem(
            mean,
            cov,
            kappa=kappa,
            epsilon=epsilon,
            phi=phi,
            bounds=bounds,
            max_assets=max_assets,
            holdings=holdings,
            omega=omega,
            constraints=constraints,
            trade_cost=trade_cost,
            benchmark=benchmark,
            budget=budget,
            l1mv=method == "l1mv",
        )
        gaps = problem.rules.min_position is not None
        check_method(method, capped=max_assets is not None, omega=omega is not None, min_position=gaps)
        return solve_problem(problem, None if t is None else shaped("t", t, problem.mean.dtype, ()), method, options)


def solve_problem(problem: Problem, t: Array | None, method: str, options: Options) -> Solution:
    numbers = jnp.asarray(options.tolerance, problem.mean.dtype), integer(options.effort), integer(options.seed)
    capacity = min(options.capacity or (SMALL_MARKET if problem.is_dense else problem.size), problem.size)
    tuning, strong = Tuning(t, *numbers, jnp.asarray(True)), options.gap is not None
    return _solve(problem, tuning, method=method, capacity=capacity, steps=options.max_iterations, strong=strong)


def _surveyed(problem: Problem) -> tuple[Problem, Survey]:
    """Survey the market. If it is invalid, take out negative eigenvalues that rounding explains, and look again."""
    fixed = lax.stop_gradient(problem)

    def look(risks: tuple[Risk, Risk | None]) -> Survey:
        return survey(fixed.mean, *risks, fixed.rules.real)

    def mend(state: tuple[Any, Survey]) -> tuple[Any, Survey]:
        error = jnp.asarray(FLOAT32_ERROR, fixed.mean.dtype)
        risks = tuple(
            DenseRisk(mended(risk.matrix, error, bounded=fixed.rules.bounded)) if isinstance(risk, DenseRisk) else risk
            for risk in state[0]
        )
        return risks, look(risks)  # type: ignore[arg-type]

    given = fixed.risk, fixed.omega
    market = look(given)
    if not problem.is_dense:
        return problem, market
    risks, market = when(~market.valid, mend, (given, market))
    risk, omega = jax.tree.map(lambda new, old, live: new + (live - old), risks, given, (problem.risk, problem.omega))
    return problem._replace(risk=risk, omega=omega), market


def _draft(problem: Problem, market: Survey, tuning: Tuning, method: str, capacity: int, steps: int) -> Draft:
    draft = paper_stage(problem, market, tuning, method=method, capacity=capacity, steps=steps)
    if method == "auto":
        path = no_path(problem.size, problem.mean.dtype)
        if problem.size > SMALL_MARKET:
            path = when(
                draft.promising, lambda _: eliminate(problem.mean, problem.risk, problem.rules.real, market.guard), path
            )
        # The search takes a full capacity for its own, and resumes. For the paper's methods it is final.
        return search_stage(problem, market, path, tuning, draft, capacity=capacity)
    if not needs_weights(method, problem.rules):
        return draft
    solved = weights_stage(problem, market, draft, method=method, capacity=capacity)
    return choose(draft.found.status == Status.CAPACITY_FULL, draft, solved)


@partial(jax.jit, static_argnames=("method", "capacity", "steps", "strong"))
def _solve(problem: Problem, tuning: Tuning, *, method: str, capacity: int, steps: int, strong: bool) -> Solution:
    width, (problem, market) = tuning.t, _surveyed(problem)
    fixed, tuning = lax.stop_gradient((problem, tuning))
    draft = _draft(fixed, market, tuning, method, capacity, steps)
    found = draft.found
    suspect = is_alive(found.status) & (found.status != Status.NOT_FOUND) & jnp.isneginf(draft.bound)
    endless = when(suspect, lambda _: has_no_minimum(fixed, market.guard, found), jnp.asarray(False))
    draft = draft._replace(found=found._replace(status=integer(jnp.where(endless, Status.UNBOUNDED, found.status))))
    # A case with no portfolio must leave no NaN in a gradient that is summed over a batch.
    failed = ~is_alive(draft.found.status) | (found.status == Status.NOT_FOUND)
    problem, guard = choose(
        failed, (harmless(fixed), jax.tree.map(jnp.ones_like, market.guard)), (problem, market.guard)
    )
    solution, _, noise = finish(problem, guard, width, draft, method=method, capacity=capacity)
    if not strong:
        return solution
    bound = root_stage(*lax.stop_gradient((problem, solution.weights, solution.objective)))
    return with_bound(solution, jnp.fmax(bound, solution.lower_bound), noise, jnp)
