"""The last stage: polish the weights, certify them, attach their derivative, and report."""

from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrsmv.functional.capped import on_capped_face, polish_with_price
from jaxrsmv.functional.conditions import binding_of
from jaxrsmv.functional.derivative import on_face
from jaxrsmv.functional.polish import Polished, polish
from jaxrsmv.functional.stages import Cell, Draft
from jaxrsmv.model.arrays import count, integer, rounding, safe_sqrt, typical
from jaxrsmv.model.custom_rules import with_derivatives_of
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.pieces import is_shut, piece_at
from jaxrsmv.model.problem import Guards, Problem, convex_value, exposures, net_mean, typical_variance, worst_case_mean
from jaxrsmv.model.risk_cap import keeps_cap, priced, rebate
from jaxrsmv.model.rules import Rules
from jaxrsmv.pdca.ladder import base_width, l1_problem
from jaxrsmv.proof.bounds import least_cost
from jaxrsmv.proof.certificate import ROUNDINGS, Dual, least_value, tangent, value_noise
from jaxrsmv.proof.root import root_bound
from jaxrsmv.search.elimination import SMALL_MARKET
from jaxrsmv.search.point import Found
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


class Report(NamedTuple):
    solution: Solution
    prices: Array  # of the budget, the rows, the minimum positions and, if there is one, the cap on volatility
    noise: Array  # a bound within this of the objective closes the gap
    smooth_bound: Array  # on the objective without fixed costs, and so for any phi and any cap
    frontier: Frontier


def _snap(rules: Rules, x: Array, within: float) -> Array:
    """Put weights that are at a breakpoint exactly there, as functions of the input that holds them."""
    given, zero = lax.stop_gradient(x), jnp.zeros_like(x)
    gaps = () if rules.min_position is None else (rules.least, -rules.least)
    for anchor in (*gaps, zero, rules.rest, *(rules.box if rules.bounded else ())):
        x = jnp.where(jnp.abs(given - lax.stop_gradient(anchor)) <= within, anchor, x)
    shut = is_shut(lax.stop_gradient(rules), lax.stop_gradient(x))
    return jnp.where(shut, jnp.where((x == rules.rest) & (rules.phi > 0), rules.rest, zero), x)


class _Certificate(NamedTuple):
    everywhere: Array  # a bound on the objective without fixed costs
    nearby: Array  # the same on the portfolio's own pieces, with more forgiveness. It only judges the solve
    slope: Array  # of the Lagrangian
    price: Array | None  # of the cap on volatility


def _certify(problem: Problem, x: Array, polished: Polished, price: Array | None) -> _Certificate:
    problem, rules, eps = priced(problem, price), problem.rules, rounding(x)
    within = jax.tree.map(lambda *sides: jnp.stack(sides), rules.box, piece_at(rules, x))
    forgiven = jnp.array([ROUNDINGS * eps, max(eps**0.45, ROUNDINGS * eps)], x.dtype)

    def bounds(at: tuple[Array, Dual]) -> tuple[Array, Array]:
        x, (direction, prices) = at
        exposure = problem.risk.quick_product(problem.active(x))
        plane = tangent(problem, x, exposure, direction, problem.error_risk.quick_product(direction))
        slope = (
            plane.slope
            + problem.mean
            - net_mean(problem, polished.binding.lean)
            + prices @ rules.lines(polished.binding.lean)[0]
        )
        return jax.vmap(lambda *each: least_value(rules, plane, x, prices, *each))(within, forgiven), slope

    found, slopes = lax.map(bounds, jax.tree.map(lambda *each: jnp.stack(each), (x, polished.dual), polished.first))
    everywhere, nearby = found.max(axis=0) - rebate(problem, price)
    return _Certificate(everywhere, nearby, slopes[0], price)


def _is_unsure(problem: Problem, x: Array, method: str) -> Array | bool:
    """Whether rounding may have steered the search itself. This rule comes from experiment, and is no bound."""
    searched = method == "auto" and problem.size > SMALL_MARKET and x.dtype == jnp.float32
    return searched and (count(x != problem.rules.rest) >= FLOAT32_PORTFOLIO) & ~problem.rules.convex()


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
    within = min(2 * rounding(x) ** 0.8, 1e-7)
    snapped = _snap(problem.rules, polished.x, within)
    kept = problem.rules.breach(snapped) <= problem.rules.breach(x) + 1e3 * within
    kept = kept if price is None else kept & keeps_cap(problem, snapped)
    return jnp.where(kept, snapped, x), polished, price


def _has_portfolio(found: Found) -> Array:
    return is_alive(found.status) & (found.status != Status.NOT_FOUND) & jnp.isfinite(found.weights).all()


def _judge(
    problem: Problem, draft: Draft, polished: Polished, certificate: _Certificate, x: Array, value: Array, method: str
) -> tuple[Array, Array]:
    """The status that the weights have earned, and how near a bound must come to their value to close the gap."""
    noise = value_noise(priced(problem, certificate.price), x, polished.volatility)
    real = problem.rules.real
    scale = jnp.sqrt(typical_variance(problem.error_risk, real)) * problem.radius + typical(jnp.abs(problem.mean), real)
    scale = scale + 1e-3 * problem.kappa * typical_variance(problem.risk, real)
    doubt = value - problem.rules.fixed_cost(x) - jnp.fmax(certificate.nearby, draft.bound)
    # L1MV answers another model, and a portfolio with no free asset needed no solve.
    doubt = noise + jnp.where((method == "l1mv") | ~polished.binding.free.any(), 0, doubt)
    trusted = (doubt <= TRUSTED_ERROR * jnp.abs(value) + 1e-6 * scale) & problem.rules.allows(x)
    trusted = trusted & ~jnp.asarray(_is_unsure(problem, x, method))
    status = jnp.where((draft.found.status == Status.CONVERGED) & ~trusted, Status.INACCURATE, draft.found.status)
    size = scale + jnp.abs(value)
    return integer(status), jnp.minimum(ROUNDINGS * noise + rounding(x) ** 0.7 * size, TRUSTED_ERROR * size)


def finish(cell: Cell, draft: Draft, *, method: str, capacity: int) -> Report:
    """Turn a draft into a solution. Derivatives flow through the cell's problem and its `t` alone."""
    problem, guards, t = cell.problem, cell.survey.guards, cell.tuning.t
    found, rules, conditions, fixed = draft.found, problem.rules, problem, lax.stop_gradient(problem)
    if method == "l1mv":
        conditions = l1_problem(
            problem, base_width(problem) if t is None else t, jnp.nan_to_num(found.weights - fixed.rules.rest)
        )
    at, polished, price = _polished(fixed, lax.stop_gradient(conditions), guards, found, capacity)
    certificate = _certify(fixed, at, polished, price)

    # A row with equal sides follows the side that it presses on.
    prices, sides = polished.dual.prices, polished.binding.sides
    binding = polished.binding._replace(
        sides=jnp.where(jnp.equal(*fixed.rules.sides()) & (prices < 0), -jnp.abs(sides), sides)
    )
    face = conditions, guards, binding, _snap(rules, at, 0), prices
    x = with_derivatives_of(
        lambda: on_face(*face, capacity)[0] if price is None else on_capped_face(face, price, capacity),
        lax.stop_gradient(face[3]),
    )
    exposed = exposures(problem, x, quick=True)
    value, volatility = (
        convex_value(problem, x, exposed) + rules.fixed_cost(x),
        safe_sqrt(problem.active(x) @ exposed[0]),
    )
    status, noise = _judge(fixed, draft, polished, certificate, at, lax.stop_gradient(value), method)

    # Whatever the status, weights that break a limit are no portfolio.
    kept = _has_portfolio(found) & (fixed.rules.breach(at) <= rounding(at) ** 0.6 * (1 + jnp.abs(at).sum()))
    if price is not None:
        kept = kept & keeps_cap(fixed, at)
        # A bound can be above the objective by the worth of what rounding leaves above the cap.
        noise = noise + jnp.maximum(price * lax.stop_gradient(volatility) ** 2 - rebate(fixed, price), 0) * kept
    status = integer(jnp.where(~kept & (found.status == Status.CONVERGED), Status.NOT_FOUND, status))

    def shown(figure: Array) -> Array:
        return jnp.where(kept, figure, jnp.nan)

    smooth = jnp.fmax(draft.bound, certificate.everywhere)
    bound = smooth + least_cost(fixed.rules)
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
        trades=shown(x - rules.rest),
        t=draft.t,
        history=None,
    )
    pressure = jnp.where(jnp.abs(at) == fixed.rules.least, jnp.maximum(jnp.sign(at) * certificate.slope, 0), 0)
    prices = jnp.append(prices, -pressure.sum())
    if price is not None:
        prices = jnp.append(prices, 2 * price * lax.stop_gradient(volatility))
    return Report(with_bound(solution, bound, noise, jnp), prices, noise, smooth, found.frontier)


def root_stage(cell: Cell, portfolio: tuple[Array, Array]) -> Array:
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
