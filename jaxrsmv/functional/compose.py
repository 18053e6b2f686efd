"""The stages in a row, as one pure function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.errors import InputError
from jaxrsmv.functional.inputs import build_problem, harmless, shaped
from jaxrsmv.functional.solution import Solution, finish
from jaxrsmv.functional.stages import Tuning, paper_stage, search_stage
from jaxrsmv.methods import check_method
from jaxrsmv.model.arrays import choose, integer, when
from jaxrsmv.model.problem import Problem
from jaxrsmv.options import Options
from jaxrsmv.search.elimination import eliminate, no_path
from jaxrsmv.search.exchange import SMALL_MARKET
from jaxrsmv.search.survey import survey
from jaxrsmv.status import Status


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
    options: Options | None = None,
) -> Solution:
    """`jaxrsmv.solve` as a pure function of arrays, for `jit`, `vmap` and every kind of derivative.

    It computes in the dtype of `mean` and `cov`. It cannot raise on values, so read `status`: bad input gives
    INVALID_INPUT and NaN weights, and a portfolio too large for `Options.capacity` gives CAPACITY_FULL.

    Derivatives hold the support and the active bounds fixed. The weights are piecewise constant in `phi` (except for
    `l1mv`) and jump where the support changes; no derivative sees those jumps.
    """
    options = options or Options()
    check_method(method, capped=max_assets is not None, holdings=holdings is not None, omega=omega is not None)
    if method == "exact":
        raise InputError("method 'exact' needs a clock, so it cannot be pure. Use jaxrsmv.solve, or method 'auto'.")
    with jax.default_matmul_precision("highest"):
        problem = build_problem(mean, cov, kappa, epsilon, phi, bounds, max_assets, holdings, omega)
        dtype = problem.mean.dtype
        width = None if t is None else shaped("t", t, dtype, ())
        tuning = Tuning(width, jnp.asarray(options.tolerance, dtype), integer(options.effort), integer(options.seed))
        capacity = min(options.capacity or (SMALL_MARKET if problem.is_dense else problem.size), problem.size)
        return _solve(problem, tuning, method=method, capacity=capacity, steps=options.max_iterations)


@partial(jax.jit, static_argnames=("method", "capacity", "steps"))
def _solve(problem: Problem, tuning: Tuning, *, method: str, capacity: int, steps: int) -> Solution:
    width: Array | None = tuning.t
    fixed, tuning = lax.stop_gradient((problem, tuning))
    market = survey(fixed)
    draft = paper_stage(fixed, market, tuning, method=method, capacity=capacity, steps=steps)
    if method != "l1mv":
        path = no_path(problem.size, problem.mean.dtype)
        if method == "auto" and problem.size > SMALL_MARKET:
            path = when(draft.promising, lambda _: eliminate(fixed), path)
        # The search takes a full capacity for its own, and resumes. For the paper's methods it is final.
        cramped = draft.found.status == Status.CAPACITY_FULL
        draft = search_stage(fixed, market, path, tuning, draft, method=method, capacity=capacity)
        if method != "auto":
            status = jnp.where(cramped, Status.CAPACITY_FULL, draft.found.status)
            draft = draft._replace(found=draft.found._replace(status=integer(status)))
    problem = problem._replace(ridge=market.ridge)
    problem = choose(draft.found.status == Status.INVALID_INPUT, harmless(fixed), problem)
    return finish(problem, width, draft, l1mv=method == "l1mv", capacity=capacity)
