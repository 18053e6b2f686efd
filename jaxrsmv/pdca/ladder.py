"""The paper's three methods: L1MV, then SN-pDCA from it for a short ladder of widths t."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, integer, top
from jaxrsmv.model.problem import Problem, average_variance, aversion, objective, simple_start
from jaxrsmv.model.tolerances import half_digits
from jaxrsmv.pdca import working_set
from jaxrsmv.pdca.outer import Iterate, Phase, initial, trade_signs
from jaxrsmv.status import Status
from jaxrsmv.terms.parts import Line

# The widths tried, as multiples of the base width.
RUNGS = (0.5, 1.0, 2.0)
# A diversified portfolio has about half the volatility of its typical asset.
DIVERSIFICATION = 0.5
# Above this width too few positions of an unlevered portfolio would count as held.
WIDEST_BASE = 0.08


class Ladder(NamedTuple):
    l1mv: Array
    best: Iterate
    t: Array
    value: Array  # the true objective at `best`


def position_cost(problem: Problem) -> Array:
    """About what a position of weight w is worth to the smooth objective, divided by w²."""
    kappa, radius = aversion(problem)
    variance = average_variance(problem.risk)
    return kappa * variance + radius * jnp.sqrt(variance) / (2 * DIVERSIFICATION)


def width_at(phi: Any, cost: Any, xp: ModuleType) -> Any:
    """A quarter of the weight at which a position just earns its fixed cost. `xp` is NumPy or `jax.numpy`."""
    return xp.minimum(xp.sqrt(xp.where(phi > 0, phi, 1) / cost) / 4, WIDEST_BASE)


def base_width(problem: Problem) -> Array:
    """t from the data."""
    return width_at(jnp.mean(problem.table.phi), position_cost(problem), jnp)


def l1_problem(problem: Problem, t: Array, trades: Array | None = None) -> Problem:
    """L1MV (12) as a problem with proportional costs. Without kinks it is that only on the signs of the `trades`."""
    table, cost = problem.table, problem.table.segments.cost
    if cost is None:
        assert trades is not None
        slopes = jnp.sign(trades) * table.phi / t
        # The budget absorbs a common level, which with a tiny t would cost the digits of the mean.
        return problem._replace(mean=problem.mean - (slopes - slopes[jnp.argmax(jnp.abs(trades))]))
    slopes = trade_signs(table) * (table.phi / t)[None]
    cost = Line(cost.intercept - slopes * table.rest[None], cost.slope + slopes)
    segments = table.segments.keeping(table.segments.tile)._replace(cost=cost)
    return problem._replace(table=table._replace(phi=jnp.zeros_like(table.phi), segments=segments))


def climb(
    problem: Problem,
    ridge: Array,
    method: str,
    t: Array | None,
    tolerance: Array,
    wanted: Array,
    capacity: int,
    max_iterations: int,
) -> Ladder:
    """Run `l1mv`, `sn-pdca` or `ac-sn-pdca`, and keep the rung that is best by the true objective."""
    base = base_width(problem) if t is None else t
    rungs = () if method == "l1mv" else RUNGS if t is None else (1.0,)
    multiples = jnp.asarray((1.0, *rungs), base.dtype)
    tolerance = jnp.maximum(tolerance, half_digits(base))
    rest = problem.table.rest

    def rung(state: tuple[Array, Ladder]) -> tuple[Array, Ladder]:
        index, ladder = state
        first = index == 0
        # SN-pDCA cannot move unless some position reaches t, so the ladder is lowered to meet the largest.
        reach = 0.9 * jnp.max(jnp.abs(ladder.l1mv - rest)) / RUNGS[-1]
        width = jnp.where(first | (reach == 0) | (t is not None), base, jnp.minimum(base, reach))
        phase = Phase(width * multiples[index], ~first)
        allowed = first | (method == "sn-pdca") | (ladder.l1mv != 0) | (rest != 0)
        start = initial(problem.table, ladder.l1mv, phase, max_iterations)._replace(prices=ladder.best.prices)
        start = start._replace(status=jnp.where(running(state), start.status, Status.STALLED))
        end = working_set.run(problem, ridge, phase, start, allowed & problem.table.real, tolerance, capacity)
        held = top((end.x != 0) | (rest != 0), capacity if problem.benchmark is None else problem.size)
        value = objective(problem.take(held), end.x[held])
        new = Ladder(jnp.where(first, end.x, ladder.l1mv), end, phase.t, value)
        done, had = end.status == Status.CONVERGED, ladder.best.status == Status.CONVERGED
        wins = (
            (index <= 1)
            | (end.status == Status.CAPACITY_FULL)
            | (done > had)
            | ((done == had) & (value < ladder.value))
        )
        return index + 1, choose(wins, new, ladder)

    def running(state: tuple[Array, Ladder]) -> Array:
        index, ladder = state
        # Without costs the rungs would all repeat L1MV.
        useful = (index == 0) | jnp.any(problem.table.phi > 0)
        return wanted & (index < multiples.shape[0]) & useful & (ladder.best.status != Status.CAPACITY_FULL)

    x = simple_start(problem)
    start = Ladder(
        x,
        initial(problem.table, x, Phase(base, jnp.asarray(False)), max_iterations),
        base,
        jnp.full_like(base, jnp.inf),
    )
    return lax.while_loop(running, rung, (integer(0), start))[1]
