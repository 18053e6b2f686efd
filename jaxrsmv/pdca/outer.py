"""The proximal DC loop, Algorithm 1. With the concave part left out it is SN-PPA, which solves L1MV (12)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import integer, rounding
from jaxrsmv.model.problem import Problem, Rules, aversion, typical_variance
from jaxrsmv.model.risk import Root
from jaxrsmv.pdca.dual import DualPoint, Subproblem
from jaxrsmv.pdca.newton import solve_subproblem
from jaxrsmv.pdca.prox import Penalty
from jaxrsmv.status import Status

# sigma as a share of the objective's typical curvature, which makes it independent of units and of kappa.
SIGMA_COLD = 1e-1
SIGMA_WARM = 1e-3
SIGMA_LEAST = 1e-6
# Newton needs about sqrt(lam / |Wx|) steps to travel round the sphere |y| = lam. Past this ratio the proximal term
# gains a multiple of Σ that holds it there. Descent (G.1) and the limit are unaffected, and kappa = 0 is covered.
MAX_ROBUST_RATIO = 300.0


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


def linearised_penalty(rules: Rules, phase: Phase, x: Array) -> Penalty:
    """p_t minus the linearisation of q_t at x (step 1), up to a multiple of sum(x).

    That multiple is chosen to zero the slope of the largest position, so the budget's multiplier stays small.
    """
    slope, trade = rules.phi / phase.t, x - rules.rest
    q = jnp.where(phase.capped & (jnp.abs(trade) >= phase.t), jnp.sign(trade) * slope, 0)
    penalty = Penalty(-slope - q, slope - q, rules.rest, *rules.box)
    common = penalty.slope(x)[anchor_asset(penalty, x)]
    return penalty._replace(left=penalty.left - common, right=penalty.right - common)


def anchor_asset(penalty: Penalty, x: Array) -> Array:
    """The largest position at which the penalty is smooth: its marginal cost is the budget's multiplier."""
    size = jnp.abs(x - penalty.kink)
    return jnp.argmax(jnp.where(penalty.interior(x), 1 + size, jnp.minimum(size, 0.5)))


def surrogate_value(problem: Problem, root: Root, phase: Phase, x: Array) -> Array:
    """The objective of (11), or of (12), times 2 kappa."""
    volatility = jnp.linalg.norm(root.apply(x))
    size = jnp.abs(x - problem.rules.rest) / phase.t
    costs = problem.rules.phi @ jnp.where(phase.capped, jnp.minimum(size, 1), size)
    return problem.kappa * volatility**2 + problem.radius * volatility - problem.mean @ x + costs


def _next_sigma(phase: Phase, state: Iterate) -> Array:
    """SN-pDCA raises sigma by factors that tend to 1, as Theorem 2 needs. SN-PPA lowers it, for a superlinear rate."""
    least = max(SIGMA_LEAST, 100 * rounding(state.x) ** 0.7)
    raised = state.sigma * (1 + 0.1 * 0.5 ** state.steps.astype(state.x.dtype))
    return jnp.maximum(jnp.where(phase.capped, raised, state.sigma / 10), least)


def proximal_step(problem: Problem, root: Root, phase: Phase, state: Iterate, tolerance: Array) -> Iterate:
    """Steps 1 to 3: build subproblem (15) in units where |Wx| = 1, solve it, and test the stopping rule."""
    x, (kappa, radius) = state.x, aversion(problem)
    typical = typical_variance(problem.risk)
    u = root.apply(x)
    volatility = jnp.sqrt(jnp.maximum(u @ u, rounding(x) ** 0.5 * typical))
    curvature = 2 * kappa + radius / volatility
    # A nearly linear objective needs a proximal term on the scale of the mean.
    curvature = jnp.maximum(curvature, 1e-2 * jnp.ptp(problem.mean) / typical)
    quadratic = jnp.maximum(2 * kappa, curvature / (1 + MAX_ROBUST_RATIO))
    unit = quadratic * volatility**2
    penalty = linearised_penalty(problem.rules, phase, x)
    sub = Subproblem(
        root=jax.tree.map(lambda part: part / volatility, root),
        lam=radius * volatility / unit,
        mean=(problem.mean + (quadratic - 2 * problem.kappa) * root.transpose(u)) / unit,
        penalty=penalty._replace(left=penalty.left / unit, right=penalty.right / unit),
        centre=x,
        sigma=state.sigma * curvature * typical / unit,
    )
    y = u / volatility * (1 + sub.lam)
    start = DualPoint(y, (sub.mean - sub.root.transpose(y))[anchor_asset(penalty, x)])
    new, inner = solve_subproblem(sub, problem.risk.scale(1 / volatility**2), start, tolerance)
    settled = jnp.linalg.norm(new - x) <= tolerance * (1 + jnp.linalg.norm(x))
    status = jnp.where(inner != Status.CONVERGED, inner, jnp.where(settled, Status.CONVERGED, Status.MAX_ITERATIONS))
    history = state.history.at[state.steps + 1].set(surrogate_value(problem, root, phase, new))
    return Iterate(new, state.steps + 1, _next_sigma(phase, state), integer(status), history)


def iterate(problem: Problem, phase: Phase, state: Iterate, tolerance: Array, until: Array) -> Iterate:
    """Take proximal steps until the stopping rule holds or the step count reaches `until`."""
    root = problem.risk.root(problem.ridge)
    history = state.history.at[state.steps].set(surrogate_value(problem, root, phase, state.x))
    return lax.while_loop(
        lambda state: (state.status == Status.MAX_ITERATIONS) & (state.steps < until),
        lambda state: proximal_step(problem, root, phase, state, tolerance),
        state._replace(history=history, status=integer(Status.MAX_ITERATIONS)),
    )


def initial(x: Array, phase: Phase, max_iterations: int) -> Iterate:
    sigma = jnp.where(phase.capped, SIGMA_WARM, SIGMA_COLD).astype(x.dtype)
    history = jnp.full(max_iterations + 1, jnp.nan, x.dtype)
    return Iterate(x, integer(0), sigma, integer(Status.MAX_ITERATIONS), history)
