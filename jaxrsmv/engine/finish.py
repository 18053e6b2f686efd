"""The last stage: polish the weights, certify them, attach their derivative, and report."""

from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrsmv.bounds.certificate import ROUNDINGS, Dual, least_value, tangent, value_noise
from jaxrsmv.bounds.cheap import least_cost
from jaxrsmv.bounds.root import root_bound
from jaxrsmv.engine.capped import on_capped_face, polish_with_price
from jaxrsmv.engine.conditions import binding_of, residuals
from jaxrsmv.engine.derivative import on_face
from jaxrsmv.engine.polish import Polished, polish
from jaxrsmv.engine.stages import Case, Draft
from jaxrsmv.model.arrays import count, integer, rounding, safe_sqrt, typical
from jaxrsmv.model.custom_rules import with_derivatives_of
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.problem import Guards, Problem, exposures, typical_variance, value_before_phi, worst_case_mean
from jaxrsmv.model.risk_cap import keeps_cap, priced, rebate
from jaxrsmv.model.table import Table
from jaxrsmv.model.tolerances import estimate, exactly_at, feasibility, least_pivot
from jaxrsmv.pdca.ladder import base_width, l1_problem
from jaxrsmv.search.point import Found
from jaxrsmv.search.rooms import SMALL_MARKET
from jaxrsmv.status import Status, is_alive

# An answer that may be further than this share of its objective from the best on its own pieces is inaccurate.
TRUSTED_ERROR = 1e-4
# From about this size on, the rounding of float32 can steer the search of a large market to another local optimum.
FLOAT32_PORTFOLIO = 12

Solved = TypeVar("Solved", bound=Any)  # a named tuple with the figures of a `Solution`


class Solution(NamedTuple):
    """What `functional.solve` returns. The fields are those of `jaxrsmv.Result`; `status` is a `Status` value."""

    weights: Array
    objective: Array
    cardinality: Array
    expected_return: Array
    volatility: Array
    status: Array
    converged: Array
    lower_bound: Array
    gap: Array
    leverage: Array
    worst_case_mean: Array
    trades: Array
    t: Array
    history: Array | None


class Finished(NamedTuple):
    solution: Solution
    prices: Array  # of the budget and the rows
    volatility_price: Array  # of the cap, per unit of volatility
    slopes: Array | None  # of the Lagrangian in each pinned weight, if the table has bounds
    noise: Array  # a bound within this of the objective closes the gap
    smooth_bound: Array  # on the objective without phi, and so for any phi and any cap
    frontier: Frontier


def _snap(table: Table, x: Array, within: float) -> Array:
    """Put weights that are at a knot exactly there, as functions of the input that holds them."""

    def onto(anchors: tuple[Array, ...], x: Array) -> Array:
        for anchor in anchors:
            x = jnp.where(jnp.abs(lax.stop_gradient(x - anchor)) <= within, anchor, x)
        return x

    x = onto((jnp.zeros_like(x), table.rest), x)
    own = table.segments.at(lax.stop_gradient(table.segments).locate(lax.stop_gradient(x)))
    return onto((own.high, own.low), x)


class _Certificate(NamedTuple):
    everywhere: Array  # a bound on the objective without phi
    nearby: Array  # the same on the portfolio's own pieces, with more forgiveness. It only judges the solve
    slope: Array  # of the Lagrangian
    price: Array | None  # of the cap on volatility


def _certify(problem: Problem, x: Array, polished: Polished, price: Array | None) -> _Certificate:
    problem, table, eps = priced(problem, price), problem.table, rounding(x)
    segments, binding = table.segments, polished.binding
    own_pieces = segments.allowed & (segments.piece == segments.at(binding.segment).piece[None])
    within = jnp.stack([segments.allowed, own_pieces])
    forgiven = jnp.array([ROUNDINGS * eps, max(estimate(x), ROUNDINGS * eps)], x.dtype)

    def bounds(at: tuple[Array, Dual]) -> tuple[Array, Array]:
        x, (direction, prices) = at
        exposure = problem.risk.quick_product(problem.active(x))
        plane = tangent(problem, x, exposure, direction, problem.error_risk.quick_product(direction))
        slope = residuals(problem, binding, x, plane.slope + problem.mean, prices)[0]
        return jax.vmap(lambda *each: least_value(table, plane, x, prices, *each))(within, forgiven), slope

    found, slopes = lax.map(bounds, jax.tree.map(lambda *each: jnp.stack(each), (x, polished.dual), polished.first))
    everywhere, nearby = found.max(axis=0) - rebate(problem, price)
    return _Certificate(everywhere, nearby, slopes[0], price)


def _is_unsure(problem: Problem, x: Array, method: str) -> Array | bool:
    """Whether rounding may have steered the search itself. This rule comes from experiment, and is no bound."""
    searched = method == "auto" and problem.size > SMALL_MARKET and x.dtype == jnp.float32
    return searched and (count(x != problem.table.rest) >= FLOAT32_PORTFOLIO) & ~problem.table.is_convex()


def _polished(
    problem: Problem, conditions: Problem, guards: Guards, found: Found, capacity: int
) -> tuple[Array, Polished, Array | None]:
    """The final weights. A draft with no portfolio gets harmless ones, and one that ran out of room keeps its own."""
    x = jnp.where(_has_portfolio(found), found.weights, jnp.arange(problem.size) == 0)
    binding = binding_of(found, _has_portfolio(found) & (found.status != Status.CAPACITY_FULL))
    prices = jnp.where((binding.sides != 0) & (found.value < jnp.inf), found.prices, 0)
    if found.risk_price is None:
        polished, price = polish(conditions, guards, binding, x, prices, binding.free.any(), capacity), None
    else:
        price = jnp.where(binding.free.any() & (found.value < jnp.inf), found.risk_price, 0)
        polished, price = polish_with_price(conditions, guards, binding, x, prices, price, capacity)
    # Snapping all assets together must not spoil the budget.
    within = min(2 * exactly_at(x), 1e-7)
    snapped = _snap(problem.table, polished.x, within)
    kept = problem.table.breach(snapped) <= problem.table.breach(x) + 1e3 * within
    kept = kept if price is None else kept & keeps_cap(problem, snapped)
    return jnp.where(kept, snapped, x), polished, price


def _has_portfolio(found: Found) -> Array:
    return is_alive(found.status) & (found.status != Status.NOT_FOUND) & jnp.isfinite(found.weights).all()


def _judge(
    problem: Problem, draft: Draft, polished: Polished, certificate: _Certificate, x: Array, value: Array, method: str
) -> tuple[Array, Array]:
    """The status that the weights have earned, and how near a bound must come to their value to close the gap."""
    noise = value_noise(priced(problem, certificate.price), x, polished.volatility)
    real = problem.table.real
    scale = jnp.sqrt(typical_variance(problem.error_risk, real)) * problem.radius + typical(jnp.abs(problem.mean), real)
    scale = scale + 1e-3 * problem.kappa * typical_variance(problem.risk, real)
    doubt = value - problem.table.fixed_cost(x) - jnp.fmax(certificate.nearby, draft.bound)
    # L1MV answers another model, and a portfolio with no free asset needed no solve.
    doubt = noise + jnp.where((method == "l1mv") | ~polished.binding.free.any(), 0, doubt)
    trusted = (doubt <= TRUSTED_ERROR * jnp.abs(value) + 1e-6 * scale) & problem.table.allows(x)
    trusted = trusted & ~jnp.asarray(_is_unsure(problem, x, method))
    status = jnp.where((draft.found.status == Status.CONVERGED) & ~trusted, Status.INACCURATE, draft.found.status)
    size = scale + jnp.abs(value)
    return integer(status), jnp.minimum(ROUNDINGS * noise + least_pivot(x) * size, TRUSTED_ERROR * size)


def finish(cell: Case, draft: Draft, *, method: str, capacity: int) -> Finished:
    """Turn a draft into a solution. Derivatives flow through the cell's problem and its `t` alone."""
    problem, guards, t = cell.problem, cell.survey.guards, cell.tuning.t
    found, table, conditions, fixed = draft.found, problem.table, problem, lax.stop_gradient(problem)
    if method == "l1mv":
        conditions = l1_problem(
            problem, base_width(problem) if t is None else t, jnp.nan_to_num(found.weights - fixed.table.rest)
        )
    at, polished, price = _polished(fixed, lax.stop_gradient(conditions), guards, found, capacity)
    certificate = _certify(fixed, at, polished, price)

    # A row with equal sides follows the side that it presses on.
    prices, sides = polished.dual.prices, polished.binding.sides
    binding = polished.binding._replace(
        sides=jnp.where(jnp.equal(*fixed.table.sides()) & (prices < 0), -jnp.abs(sides), sides)
    )
    face = conditions, guards, binding, _snap(table, at, 0), prices
    x = with_derivatives_of(
        lambda: on_face(*face, capacity)[0] if price is None else on_capped_face(face, price, capacity),
        lax.stop_gradient(face[3]),
    )
    exposed = exposures(problem, x, quick=True)
    value, volatility = (
        value_before_phi(problem, x, exposed) + table.fixed_cost(x),
        safe_sqrt(problem.active(x) @ exposed[0]),
    )
    status, noise = _judge(fixed, draft, polished, certificate, at, lax.stop_gradient(value), method)

    # Whatever the status, weights that break a limit are no portfolio.
    kept = _has_portfolio(found) & (fixed.table.breach(at) <= feasibility(at) * (1 + jnp.abs(at).sum()))
    if price is not None:
        kept = kept & keeps_cap(fixed, at)
        # A bound can be above the objective by the worth of what rounding leaves above the cap.
        noise = noise + jnp.maximum(price * lax.stop_gradient(volatility) ** 2 - rebate(fixed, price), 0) * kept
    status = integer(jnp.where(~kept & (found.status == Status.CONVERGED), Status.NOT_FOUND, status))

    def shown(figure: Array) -> Array:
        return jnp.where(kept, figure, jnp.nan)

    smooth = jnp.fmax(draft.bound, certificate.everywhere)
    bound = smooth + least_cost(fixed.table)
    solution = Solution(
        weights=shown(x),
        objective=shown(value),
        cardinality=count(kept & (x != 0)),
        expected_return=shown(problem.mean @ x),
        volatility=shown(volatility),
        status=status,
        converged=status == Status.CONVERGED,
        lower_bound=bound,
        gap=bound,
        leverage=shown(jnp.abs(x).sum()),
        worst_case_mean=shown(worst_case_mean(problem, x, exposed[1])),
        trades=shown(x - table.rest),
        t=draft.t,
        history=None,
    )
    volatility_price = jnp.zeros_like(noise) if price is None else 2 * price * lax.stop_gradient(volatility)
    slopes = jnp.where(polished.binding.free, 0, certificate.slope) if table.bounded else None
    solution = with_bound(solution, bound, noise, jnp)
    return Finished(solution, prices, volatility_price, slopes, noise, smooth, found.frontier)


def root_stage(cell: Case, portfolio: tuple[Array, Array]) -> Array:
    """The perspective bound, given a cell's weights and their objective."""
    x, value = portfolio
    return root_bound(cell.problem, jnp.nan_to_num(x), value, jnp.isfinite(value))


def with_bound(solution: Solved, bound: ArrayLike, noise: ArrayLike, xp: ModuleType) -> Solved:
    """The solution with this lower bound. One above the objective is a failure. `xp` is NumPy or `jax.numpy`."""
    value = lax.stop_gradient(solution.objective) if xp is jnp else solution.objective
    # A portfolio that is no solution need not keep the limits, and may then lie below a true bound.
    false = bound > value + noise
    bound = xp.where(false, -xp.inf, xp.where(bound >= value - noise, value, bound))
    status = xp.where(false & solution.converged, int(Status.INACCURATE), solution.status)
    endless = status == Status.UNBOUNDED
    bound = xp.where(endless, -xp.inf, xp.where(xp.isnan(value), xp.nan, bound))
    gap = xp.where(endless, xp.nan, value) - xp.where(endless, 0, bound)
    objective = xp.where(endless, -xp.inf, solution.objective)
    converged = solution.converged & ~false
    return solution._replace(objective=objective, lower_bound=bound, gap=gap, status=status, converged=converged)
