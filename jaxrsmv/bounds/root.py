"""The perspective bound without branching on assets: tune the split, then refine the intervals of volatility."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.bounds.relaxation import Node, Relaxation, dual_of
from jaxrsmv.bounds.screening import Effort, Examined, examine
from jaxrsmv.bounds.split import split
from jaxrsmv.model.arrays import choose, integer
from jaxrsmv.model.problem import Problem, typical_variance
from jaxrsmv.model.risk import Risk
from jaxrsmv.model.risk_cap import usual_price

# The first intervals end at these multiples of the best portfolio's sqrt(a'Ωa).
EDGES = (0.0, 0.5, 0.8, 1.0, 1.25, 2.0, 6.0, jnp.inf)
# An interval that reaches 0 or infinity is cut at this ratio to its other end.
STRIDE = 4.0
REFINEMENTS = 24
TUNING_ROUNDS = 8
# Past this size a matrix is split once, since each round of tuning takes seconds.
TUNED_SIZE = 640
COLD_STEPS = 80
# Each round of tuning moves the weights this share of the way to where the last relaxation was in doubt.
TUNING_STEP = 0.35


class Frame(NamedTuple):
    """A problem on some of its assets, when all others are known to have no weight."""

    problem: Problem  # without its benchmark
    pulls: tuple[tuple[Array, Array], ...]  # for Σ and Ω: the benchmark's covariance with each asset, and its variance
    earned: Array  # by the benchmark

    @property
    def risks(self) -> tuple[Risk, ...]:
        return (self.problem.risk,) if self.problem.omega is None else (self.problem.risk, self.problem.omega)


def frame_of(problem: Problem) -> Frame:
    benchmark, own = -problem.active(jnp.zeros_like(problem.mean)), Frame(problem, (), problem.kappa)
    pulls = tuple((pull := risk.product(benchmark), benchmark @ pull) for risk in own.risks)
    return Frame(problem._replace(benchmark=None), pulls, problem.mean @ benchmark)


def relaxed(frame: Frame, weights: Array) -> Relaxation:
    """`weights` say how much each asset's diagonal matters."""
    problem = frame.problem
    risk, *error = (split(risk, weights, *pull) for risk, pull in zip(frame.risks, frame.pulls, strict=True))
    model = problem.mean, frame.earned, problem.kappa, problem.radius, problem.table
    price = None if problem.risk_cap is None else usual_price(problem)
    return Relaxation(risk, error[0] if error else None, *model, problem.risk_cap, price)


def first_dual(relaxation: Relaxation, node: Node, x: Array) -> Array:
    """The y at which the risk is tangent at x, and x's largest position has no reason to move."""
    price = None if relaxation.usual_price is None else relaxation.usual_price / 10
    dual = dual_of(relaxation, node, price)
    u, largest = dual.loadings @ x / 2, jnp.argmax(jnp.abs(x))
    level = (dual.gain - u @ dual.loadings - 2 * dual.curvature * x)[largest]
    y = jnp.concatenate([u, jnp.zeros_like(dual.limits.low).at[0].set(level)])
    return y if price is None else jnp.append(y, price)


def examine_cold(relaxation: Relaxation, node: Node, x: Array, scale: Array, effort: Effort) -> Examined:
    return examine(relaxation, node, first_dual(relaxation, node, x), 10 * scale, effort)


def retuned(weights: Any, relaxation: Relaxation, seen: Examined, xp: Any = jnp) -> Any:
    """Weights nearer to the bound's own slope in log d."""
    error = relaxation.risk if relaxation.error is None else relaxation.error
    slope = seen.excess * (relaxation.risk.diagonal + error.diagonal)
    slope = xp.where(slope.sum() > 0, slope / xp.where(slope.sum() > 0, slope.sum(), 1), weights)
    return (1 - TUNING_STEP) * weights + TUNING_STEP * slope


def cut(interval: Any, volatility: Any, xp: Any = jnp) -> Any:
    """Where to divide intervals: at the relaxation's own volatility, but not too near an end."""
    low, high = interval[..., 0], interval[..., 1]
    inner = xp.clip(volatility, 0.7 * low + 0.3 * xp.minimum(high, STRIDE**2 * low), 0.3 * low + 0.7 * high)
    return xp.where(low == 0, high / STRIDE, xp.where(xp.isinf(high), low * STRIDE, inner))


def reference_volatility(problem: Problem, x: Array) -> Array:
    active = problem.active(x)
    least = 1e-4 * typical_variance(problem.error_risk, problem.table.real)
    return jnp.sqrt(jnp.maximum(active @ problem.error_risk.product(active), least))


class _Tuned(NamedTuple):
    weights: Array
    best: Relaxation
    bound: Array


class _Cover(NamedTuple):
    intervals: Array
    bounds: Array  # infinite in the places that are not yet in use
    volatilities: Array
    filled: Array


def root_bound(problem: Problem, x: Array, value: Array, wanted: Array) -> Array:
    """A bound on the objective, given a good portfolio x and its value, which only steer the work."""
    frame, allowed, real = frame_of(problem), problem.table.segments.allowed, problem.table.real
    volatility, scale = (
        reference_volatility(problem, x),
        jnp.abs(value) + problem.table.fixed_cost(x) + problem.kappa * reference_volatility(problem, x) ** 2,
    )
    effort = Effort(value, value, 1e-7 * scale, integer(COLD_STEPS) * wanted)

    def tune(_: int, state: _Tuned) -> _Tuned:
        relaxation = relaxed(frame, state.weights)
        seen = examine_cold(relaxation, Node(allowed, jnp.stack([volatility, volatility])), x, scale, effort)
        best = choose(~(seen.bound < state.bound), (relaxation, seen.bound), (state.best, state.bound))
        return _Tuned(retuned(state.weights, relaxation, seen), *best)

    even = real / real.sum().astype(x.dtype)
    if problem.is_dense and problem.size <= TUNED_SIZE:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(relaxed, frame, even))
        relaxation = lax.fori_loop(0, TUNING_ROUNDS, tune, _Tuned(even, blank, -jnp.inf * scale)).best
    else:
        relaxation = relaxed(frame, even)

    def refine(cover: _Cover) -> _Cover:
        """Bound the next two of the first intervals; after those, the two halves of the worst."""
        worst, first = jnp.argmin(cover.bounds), cover.filled < len(EDGES) - 1
        (low, high), middle = cover.intervals[worst], cut(cover.intervals[worst], cover.volatilities[worst])
        places = jnp.stack([jnp.where(first, jnp.minimum(cover.filled + 1, len(EDGES) - 2), worst), cover.filled])
        halves = jnp.where(first, cover.intervals[places], jnp.array([[low, middle], [middle, high]]))
        seen = jax.vmap(lambda interval: examine_cold(relaxation, Node(allowed, interval), x, scale, effort))(halves)
        bounds = jnp.maximum(seen.bound, jnp.where(first, -jnp.inf, cover.bounds[worst]))
        parts = (
            field.at[places].set(new) for field, new in zip(cover, (halves, bounds, seen.volatility), strict=False)
        )
        return _Cover(*parts, jnp.where(first, jnp.minimum(cover.filled + 2, len(EDGES) - 1), cover.filled + 1))  # type: ignore[call-arg]

    def worth_it(cover: _Cover) -> Array:
        (low, high), bound = cover.intervals[jnp.argmin(cover.bounds)], cover.bounds.min()
        error = problem.radius * jnp.where(jnp.isinf(high), jnp.inf, (high - low) ** 2 / (4 * (low + high)))
        useful = (bound < value) & (error > jnp.maximum(0.02 * (value - bound), 1e-6 * scale).clip(max=scale))
        return wanted & ((cover.filled < len(EDGES) - 1) | useful & (cover.filled < len(cover.bounds)))

    edges = volatility * jnp.array(EDGES, x.dtype)
    intervals = jnp.pad(jnp.stack([edges[:-1], edges[1:]], axis=1), ((0, REFINEMENTS), (0, 0)))
    start = _Cover(intervals, jnp.full(len(intervals), jnp.inf, x.dtype), 0 * intervals[:, 0], integer(0))
    return jnp.where(wanted, lax.while_loop(worth_it, refine, start).bounds.min(), -jnp.inf)
