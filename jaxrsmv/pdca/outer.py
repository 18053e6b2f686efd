"""The proximal DC loop, Algorithm 1. With the concave part left out it is SN-PPA, which solves L1MV (12)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import integer
from jaxrsmv.model.problem import Problem, average_variance, aversion
from jaxrsmv.model.risk import Root
from jaxrsmv.model.table import Table, charges
from jaxrsmv.model.tolerances import half_digits, least_pivot
from jaxrsmv.pdca.dual import DualPoint, Slacks, Subproblem
from jaxrsmv.pdca.newton import solve_subproblem
from jaxrsmv.pdca.prox import AnyPenalty, Penalty, Staircase
from jaxrsmv.status import Status
from jaxrsmv.terms.parts import Line

# sigma as a share of the objective's typical curvature, which makes it independent of units and of kappa.
SIGMA_COLD = 1e-1
SIGMA_WARM = 1e-3
SIGMA_LEAST = 1e-6
# Newton needs about sqrt(lam / |Wx|) steps to travel round the sphere |y| = lam. Past this ratio the proximal term
# gains a multiple of Σ that holds it there. Descent (G.1) and the limit are unaffected, and kappa = 0 is covered.
MAX_ROBUST_RATIO = 300.0
# The variance that the first step from a riskless start aims at, as a share of the typical asset's.
FIRST_VARIANCE = 0.1
# Each proximal step takes the rows' multipliers all but this share of the way.
ROW_GIVE = 1e-4


class Phase(NamedTuple):
    """One run of the loop: the capped-l1 width t, and whether the concave part q_t is in the objective."""

    t: Array
    capped: Array


class Iterate(NamedTuple):
    x: Array
    steps: Array
    sigma: Array  # as a share of the typical curvature
    status: Array  # MAX_ITERATIONS while the loop has more to do
    history: Array  # the objective of (11) or (12) after each step, in the units of (1); NaN past the end
    prices: Array | None = None  # of the rows


class Exposure(NamedTuple):
    """u = Wx - origin, whose length is the volatility."""

    root: Root
    origin: Array | None = None

    def of(self, x: Array) -> Array:
        return self.root.apply(x) if self.origin is None else self.root.apply(x) - self.origin


def trade_signs(table: Table) -> Array:
    """Tiles x assets. The builder has cut the tiles at the holdings."""
    return jnp.where(table.segments.high > table.rest[None], 1, -1).astype(table.phi.dtype)


def _mean_lines(table: Table, x: Array) -> Line | None:
    """Each function's line through x. On a kink that is the mean of the two."""
    segments = table.segments
    if segments.functions is None:
        return None
    upper = segments.nearest(x, segments.tile)[1]
    own = segments.at(upper)
    lower = jnp.where(x == own.low, own.below, upper)
    return jax.tree.map(lambda a, b: (a + b) / 2, own.functions, segments.at(lower).functions)


def row_lines(table: Table, x: Array) -> tuple[Array, Array]:
    """The rows as `matrix @ x + constant`, which is exact in the assets that are off their kinks."""
    matrix, constant = table.lines_of(_mean_lines(table, x))
    return matrix[1:], constant[1:]


def linearised_penalty(table: Table, phase: Phase, x: Array, prices: Array | None) -> AnyPenalty:
    """p_t minus the linearisation of q_t at x (step 1), up to a multiple of sum(x).

    That multiple is chosen to zero the slope of the largest position, so the budget's multiplier stays small. What
    `row_lines` misses of the rows is charged here, as a proportional cost at their last `prices`.
    """
    slope, trade, segments = table.phi / phase.t, x - table.rest, table.segments
    q = jnp.where(phase.capped & (jnp.abs(trade) >= phase.t), jnp.sign(trade) * slope, 0)
    if not table.bends:
        penalty = Penalty(-slope - q, slope - q, table.rest, *table.box)
        common = penalty.slope(x)[anchor_asset(penalty, x)]
        return penalty._replace(left=penalty.left - common, right=penalty.right - common)
    function_prices = None
    if prices is not None and segments.functions is not None and (through := _mean_lines(table, x)) is not None:
        function_prices = table.asset_prices(table.facing(jnp.pad(prices, (1, 0)))[0])[1]
        segments = segments._replace(
            functions=jax.tree.map(lambda own, at: own - at[:, None], segments.functions, through)
        )
    slopes = trade_signs(table) * slope[None] - q[None] + charges(segments, function_prices, 1.0).slope
    stairs = Staircase(segments.low, segments.high, slopes, segments.tile, table.rest, *table.box)
    return stairs._replace(slopes=slopes - stairs.slope(x)[anchor_asset(stairs, x)])


def anchor_asset(penalty: AnyPenalty, x: Array) -> Array:
    """The largest position at which the penalty is smooth: its marginal cost is the budget's multiplier."""
    size = jnp.abs(x - penalty.kink)
    return jnp.argmax(jnp.where(penalty.interior(x), 1 + size, jnp.minimum(size, 0.5)))


def surrogate_value(problem: Problem, exposure: Exposure, phase: Phase, x: Array) -> Array:
    """The objective of (11), or of (12), times 2 kappa."""
    table, volatility = problem.table, jnp.linalg.norm(exposure.of(x))
    size = jnp.abs(x - table.rest) / phase.t
    costs = table.phi @ jnp.where(phase.capped, jnp.minimum(size, 1), size)
    costs = costs + table.variable_cost(x, table.segments.locate(x))
    return problem.kappa * volatility**2 + problem.radius * volatility - problem.mean @ x + costs


def _next_sigma(phase: Phase, state: Iterate) -> Array:
    """SN-pDCA raises sigma by factors that tend to 1, as Theorem 2 needs. SN-PPA lowers it, for a superlinear rate."""
    least = max(SIGMA_LEAST, 100 * least_pivot(state.x))
    raised = state.sigma * (1 + 0.1 * 0.5 ** state.steps.astype(state.x.dtype))
    return jnp.maximum(jnp.where(phase.capped, raised, state.sigma / 10), least)


def subproblem(problem: Problem, exposure: Exposure, phase: Phase, state: Iterate) -> tuple[Subproblem, Array, Array]:
    """Step 1: subproblem (15), in units where |u| = 1. Also returns the volatility, and the unit of the objective."""
    x, (kappa, radius), table = state.x, aversion(problem), problem.table
    typical, u = average_variance(problem.risk), exposure.of(x)
    # A start without risk, such as the empty book of a neutral fund, tells nothing of the scale of a step.
    blind = (state.steps == 0) & ~phase.capped & ~u.any()
    volatility = jnp.sqrt(jnp.maximum(u @ u, jnp.where(blind, FIRST_VARIANCE, half_digits(x)) * typical))
    # A nearly linear objective needs a proximal term on the scale of the mean.
    curvature = jnp.maximum(2 * kappa + radius / volatility, 1e-2 * jnp.ptp(problem.mean) / typical)
    quadratic = jnp.maximum(2 * kappa, curvature / (1 + MAX_ROBUST_RATIO))
    unit, penalty, slacks = quadratic * volatility**2, linearised_penalty(table, phase, x, state.prices), None
    if state.prices is not None:
        (matrix, constant), give = row_lines(table, x), ROW_GIVE * unit / (curvature * typical)
        low, high = (side[1:] - constant for side in table.sides())
        slacks = Slacks(matrix, low, high, jnp.clip(matrix @ x, low, high), state.prices / unit, give)
    root, origin = jax.tree.map(lambda part: part / volatility, exposure)
    sub = Subproblem(
        root=root,
        lam=radius * volatility / unit,
        mean=(problem.mean + (quadratic - 2 * problem.kappa) * exposure.root.transpose(u)) / unit,
        penalty=penalty.divided(unit),
        centre=x,
        sigma=state.sigma * curvature * typical / unit,
        budget=table.budget,
        origin=origin,
        slacks=slacks,
    )
    return sub, volatility, unit


def proximal_step(problem: Problem, exposure: Exposure, phase: Phase, state: Iterate, tolerance: Array) -> Iterate:
    """Steps 1 to 3: build the subproblem, solve it, and test the stopping rule."""
    x, (sub, volatility, unit) = state.x, subproblem(problem, exposure, phase, state)
    y = sub.exposure(x) * (1 + sub.lam)
    gain = sub.mean - sub.root.transpose(y) - (0 if sub.slacks is None else sub.slacks.prices @ sub.slacks.matrix)
    level = gain[anchor_asset(sub.penalty, x)]
    start = DualPoint(y, level if sub.slacks is None else jnp.append(level, sub.slacks.prices))
    new, inner, v = solve_subproblem(sub, problem.risk.scale(1 / volatility**2), start, tolerance)
    change, prices = jnp.linalg.norm(new - x), None
    if sub.slacks is not None:
        change, prices = change + sub.slacks.give * jnp.linalg.norm(v[1:] - sub.slacks.prices), unit * v[1:]
    # At the kink of the norm the dual has no curvature to go by, and the iterate has come to rest there.
    resting = (phase.capped | (state.steps > 0)) & (jnp.linalg.norm(sub.exposure(x)) < 0.5)
    inner = jnp.where(resting, Status.CONVERGED, inner)
    # Newton's method runs out of steps when the next iterate is far away. A stiffer proximal term brings it nearer.
    retry = (inner == Status.MAX_ITERATIONS) & (state.sigma < SIGMA_COLD)
    inner = jnp.where((inner == Status.MAX_ITERATIONS) & ~retry, Status.STALLED, inner)
    sigma = jnp.where(retry, 10 * state.sigma, _next_sigma(phase, state))
    settled = change <= tolerance * (1 + jnp.linalg.norm(x))
    status = jnp.where(inner != Status.CONVERGED, inner, jnp.where(settled, Status.CONVERGED, Status.MAX_ITERATIONS))
    history = state.history.at[state.steps + 1].set(surrogate_value(problem, exposure, phase, new))
    return Iterate(new, state.steps + 1, sigma, integer(status), history, prices)


def iterate(
    problem: Problem, exposure: Exposure, phase: Phase, state: Iterate, tolerance: Array, until: Array
) -> Iterate:
    """Take proximal steps until the stopping rule holds or the step count reaches `until`."""
    history = state.history.at[state.steps].set(surrogate_value(problem, exposure, phase, state.x))

    def running(state: Iterate) -> Array:
        return (state.status == Status.MAX_ITERATIONS) & (state.steps < until)

    def step(state: Iterate) -> Iterate:
        # Under vmap a lane that is done goes through the motions. With no tolerance it keeps no other lane waiting.
        return proximal_step(problem, exposure, phase, state, jnp.where(running(state), tolerance, jnp.inf))

    return lax.while_loop(running, step, state._replace(history=history, status=integer(Status.MAX_ITERATIONS)))


def initial(table: Table, x: Array, phase: Phase, max_iterations: int) -> Iterate:
    sigma = jnp.where(phase.capped, SIGMA_WARM, SIGMA_COLD).astype(x.dtype)
    history = jnp.full(max_iterations + 1, jnp.nan, x.dtype)
    prices = jnp.zeros(table.row_count, x.dtype) if table.row_count else None
    return Iterate(x, integer(0), sigma, integer(Status.MAX_ITERATIONS), history, prices)
