"""`functional.solve`: one cell through the stages under a trace, with fixed room."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

import jaxrsmv.pytrees  # noqa: F401
from jaxrsmv.engine.compose import Result, drafted, finished
from jaxrsmv.engine.finish import Solution, finish, root_stage, with_bound
from jaxrsmv.engine.market import sound_market
from jaxrsmv.engine.stages import Case, Draft, Start, Tuning, search_stage, weights_stage
from jaxrsmv.errors import InputError
from jaxrsmv.forking import refuse_after_fork
from jaxrsmv.functional.inputs import build_problem
from jaxrsmv.functional.meshes import on_any_mesh
from jaxrsmv.functional.scope import shaped
from jaxrsmv.hints import Costs, Covariance, Limits, Method
from jaxrsmv.methods import PAPER_METHODS, check_method
from jaxrsmv.model.arrays import choose, integer
from jaxrsmv.model.custom_rules import with_derivatives_of
from jaxrsmv.model.lanes import when
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.repair import FLOAT32_ERROR
from jaxrsmv.options import Options
from jaxrsmv.search.elimination import FEW_NAMES, eliminate, has_path, no_path
from jaxrsmv.search.rooms import SMALL_ROOM, USUAL_ROOM
from jaxrsmv.search.survey import Survey
from jaxrsmv.search.work import CHEAP_FREE
from jaxrsmv.status import Status, is_alive
from jaxrsmv.terms.keywords import terms_of


@on_any_mesh
def solve(
    mean: ArrayLike,
    cov: Covariance,
    *,
    kappa: ArrayLike = 1.0,
    epsilon: ArrayLike = 1.0,
    phi: ArrayLike = 1e-3,
    method: Method = "auto",
    t: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    max_assets: ArrayLike | None = None,
    holdings: ArrayLike | None = None,
    omega: Covariance | None = None,
    constraints: Limits | None = None,
    costs: Costs | None = None,
    trade_cost: ArrayLike | None = None,
    benchmark: ArrayLike | None = None,
    budget: ArrayLike = 1.0,
    options: Options | None = None,
) -> Solution:
    """`jaxrsmv.solve` as a pure function of arrays, for `jit`, `vmap` and every kind of derivative.

    It computes in the dtype of `mean` and `cov`. It cannot raise on values, so read `status`: bad input gives
    INVALID_INPUT and NaN weights, and a portfolio too large for `Options.capacity` gives CAPACITY_FULL.

    Derivatives hold the support and the active bounds fixed. The weights are piecewise constant in `phi` (except for
    `l1mv`) and jump where the support changes; no derivative sees those jumps.

    Args:
        mean: expected returns, one per asset. Use `vmap` for a batch.
        cov: a matrix or a `FactorCovariance`. The other arguments are those of `jaxrsmv.solve`, as arrays by
            position.

    >>> import jax, jax.numpy as jnp
    >>> from jaxrsmv import functional
    >>> cov = jnp.diag(jnp.array([0.04, 0.09]))
    >>> first_weight = lambda mean: functional.solve(mean, cov, epsilon=0.0, phi=0.0).weights[0]
    >>> print(*(f"{each:.3f}" for each in jax.jit(jax.grad(first_weight))(jnp.array([0.01, 0.02]))))
    3.846 -3.846
    """
    refuse_after_fork()
    options = options or Options()
    if method == "exact":
        raise InputError("method 'exact' needs a clock, so it cannot be pure. Use jaxrsmv.solve, or method 'auto'.")
    terms = terms_of(bounds=bounds, max_assets=max_assets, trade_cost=trade_cost, constraints=constraints, costs=costs)
    check_method(method, terms, omega=omega is not None)
    with jax.default_matmul_precision("highest"):
        problem, convex = build_problem(
            mean,
            cov,
            kappa=kappa,
            epsilon=epsilon,
            phi=phi,
            terms=terms,
            holdings=holdings,
            omega=omega,
            benchmark=benchmark,
            budget=budget,
            paper=method in PAPER_METHODS,
        )
        known = Known(
            convex=convex,
            compact=bounds is not None and all(_fixed(side, np.isfinite) for side in bounds),
            unhedged=benchmark is not None or (bounds is not None and _fixed(bounds[0], lambda low: low >= 0)),
            few=bounds is not None and _fixed(max_assets, lambda cap: cap <= min(FEW_NAMES, problem.size - 1)),
        )
        t = None if t is None else shaped("t", t, problem.mean.dtype, ())
        return solve_problem(problem, t, method, options, known)


class Known(NamedTuple):
    """What is known while tracing, and so shapes the program."""

    convex: bool = False  # no asset has a choice of pieces: no moves are compiled
    compact: bool = False  # finite bounds: there is a minimum
    few: bool = False  # bounds and a tight cap on names: little room will do
    unhedged: bool = False  # no short sales, or a benchmark: there is no hedged book to look for
    chains: bool = True  # False at effort 0 with little room: no annealing is compiled


def _fixed(value: Any, test: Callable[[np.ndarray], Any]) -> bool:
    """Whether a value is given, is no tracer, and passes a test throughout."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return value is not None and not traced and bool(np.all(test(np.asarray(value))))


def solve_problem(problem: Problem, t: Array | None, method: str, options: Options, known: Known) -> Solution:
    numbers = jnp.asarray(options.tolerance, problem.mean.dtype), integer(options.effort), integer(options.seed)
    room = SMALL_ROOM if known.few and method == "auto" else USUAL_ROOM if problem.is_dense else problem.size
    capacity, strong = min(options.capacity or room, problem.size), options.gap is not None
    if not problem.is_dense and method == "auto":
        capacity = max(capacity, min(room, problem.size))
    known = known._replace(chains=options.effort > 0 or capacity > CHEAP_FREE)
    static = {"method": method, "capacity": capacity, "steps": options.max_iterations, "strong": strong}
    return _solve(problem, Tuning(t, *numbers), known=known, **static)


@jax.custom_jvp
def _in_place_of(given: Any, mended: Any, sound: Array) -> Any:
    """The mended risks, with the derivative of the given ones if those were sound."""
    return mended


@partial(_in_place_of.defjvp, symbolic_zeros=True)
def _in_place_of_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    def masked(tangent: Any) -> Any:
        return tangent if isinstance(tangent, SymbolicZero) else jnp.where(primals[2], tangent, 0)

    return with_derivatives_of(partial(_in_place_of, *primals), primals[1]), jax.tree.map(masked, tangents[0])


def _surveyed(problem: Problem) -> tuple[Problem, Survey]:
    """Nothing tells how the matrices were stored, so float32's rounding is all that is excused."""
    fixed, errors = lax.stop_gradient(problem), jnp.full(2, FLOAT32_ERROR, problem.mean.dtype)
    market = sound_market(fixed.mean, (fixed.risk, fixed.omega), fixed.table.real, errors, bounded=fixed.table.bounded)
    in_place = partial(_in_place_of, (problem.risk, problem.omega), market.risks, ~market.replaced)
    risk, omega = with_derivatives_of(in_place, market.risks)
    return problem._replace(risk=risk, omega=omega), market.survey._replace(
        valid=market.survey.valid & ~market.replaced
    )


def _harmless(field: Array) -> Array:
    return jnp.ones_like(field) if jnp.issubdtype(field.dtype, jnp.floating) else field


@dataclass(frozen=True)
class _Lane:
    """A `Run` of one traced cell. No derivative passes through any stage but the last."""

    given: Case
    example: Case
    known: Known
    capacity: int

    def each(self, stage: Callable[..., Result], start: Start | None) -> Result:
        return stage(self.example, start)

    def with_room(self, stage: Callable[..., Result], draft: Draft, **static: Hashable) -> Result:
        cell, problem = self.example, self.given.problem
        if stage is finish:
            # A case with no portfolio must leave no NaN in a gradient that is summed over a batch.
            failed = ~is_alive(draft.found.status) | (draft.found.status == Status.NOT_FOUND)
            own = problem._replace(risk=None, omega=None)  # type: ignore[arg-type]
            own = choose(failed, jax.tree.map(_harmless, own), own)
            cell = self.given._replace(problem=own._replace(risk=problem.risk, omega=problem.omega))
        room = problem.size if stage is weights_stage and not problem.is_dense else self.capacity
        if stage is search_stage:
            static |= {"convex": self.known.convex, "chains": self.known.chains}
        return stage(cell, draft, capacity=room, **static)

    def with_path(self, wanted: Array) -> "_Lane":
        (problem, survey, *_), known = self.example, self.known
        if not has_path(problem) or known.convex or known.few or known.unhedged:
            return self
        market = problem.mean, problem.risk, problem.table.real, survey.guards.risk
        # Lanes with means of their own take turns, since each needs a matrix of the market's size.
        path = when(wanted, lambda _: sequential_vmap(eliminate)(*market), no_path(problem.size, problem.mean.dtype))
        return replace(self, example=self.example._replace(path=path))

    def where(self, wanted: Array, stage: Callable[[Case, Draft], Draft], draft: Draft) -> Draft:
        in_turns = sequential_vmap(lambda wanted, cell, draft: when(wanted, partial(stage, cell), draft))
        return draft if self.known.compact else when(wanted, partial(in_turns, wanted, self.example), draft)


@partial(jax.jit, static_argnames=("known", "method", "capacity", "steps", "strong"))
def _solve(
    problem: Problem, tuning: Tuning, *, known: Known, method: str, capacity: int, steps: int, strong: bool
) -> Solution:
    cell = Case(*_surveyed(problem), tuning)
    lane = _Lane(cell, lax.stop_gradient(cell), known, capacity)
    solution, _, noise, *_ = finished(lane, drafted(lane, None, method, steps), method)
    if solution.history is None:
        solution = solution._replace(history=jnp.full(steps + 1, jnp.nan, noise.dtype).at[0].set(solution.objective))
    if not strong:
        return solution
    bound = root_stage(lane.example, lax.stop_gradient((solution.weights, solution.objective)))
    return with_bound(solution, jnp.fmax(bound, solution.lower_bound), noise, jnp)
