"""The problem as a pytree, and its objective."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import safe_sqrt, typical
from jaxrsmv.model.custom_rules import with_derivatives_of
from jaxrsmv.model.frontier import Aversion
from jaxrsmv.model.risk import AnyRisk, DenseRisk, Risk, mix
from jaxrsmv.model.table import Table
from jaxrsmv.model.tolerances import half_digits


class Guard(NamedTuple):
    """What keeps riskless directions finite inside the solvers. It enters no objective and no bound."""

    ridge: Array  # by asset; 0 unless the covariance is singular on the budget's plane
    floor: Array  # added to the variance, which rounds off the kink of its square root
    typical: Array  # the variance of a typical asset


class Problem(NamedTuple):
    """Model (1), with the paper's opening Ω, a benchmark, and the costs and limits in `table`."""

    mean: Array
    risk: Risk
    kappa: Array
    epsilon: Array
    table: Table
    omega: Risk | None = None
    benchmark: Array | None = None
    risk_cap: Array | None = None  # on sqrt(a'Σa)

    @property
    def size(self) -> int:
        return self.mean.shape[0]

    @property
    def radius(self) -> Array:
        return safe_sqrt(self.epsilon)

    @property
    def error_risk(self) -> Risk:
        return self.risk if self.omega is None else self.omega

    @property
    def is_dense(self) -> bool:
        """Whether factorising a face needs room for each of its free assets. Factor risk needs none."""
        return isinstance(self.risk, DenseRisk) or isinstance(self.omega, DenseRisk)

    def tracks(self) -> Array:
        """Whether it has a benchmark that is not 0."""
        return jnp.asarray(False) if self.benchmark is None else jnp.any(self.benchmark != 0)

    def active(self, x: Array) -> Array:
        """The weights that bear risk and earn the mean."""
        return x if self.benchmark is None else x - self.benchmark

    def take(self, assets: Array) -> "Problem":
        """The same problem on fewer assets, as if the others had no weight in the portfolio or in the benchmark."""
        omega = None if self.omega is None else self.omega.restrict(assets)
        benchmark = None if self.benchmark is None else self.benchmark[assets]
        risk, table = self.risk.restrict(assets), self.table.take(assets)
        return Problem(self.mean[assets], risk, self.kappa, self.epsilon, table, omega, benchmark, self.risk_cap)


class Guards(NamedTuple):
    risk: Guard
    error: Guard  # for Ω, which may be Σ


def average_variance(risk: Risk) -> Array:
    """The scale against which proximal weights are set; 1 if nothing has any risk."""
    variance = jnp.mean(risk.diagonal())
    return jnp.where(variance > 0, variance, 1)


def typical_variance(risk: Risk, real: Array) -> Array:
    """The scale of thresholds, which one wild asset must not set; 1 if nothing has any risk."""
    variance = typical(risk.diagonal(), real)
    return jnp.where(variance > 0, variance, 1)


def aversion(problem: Problem) -> Aversion:
    """Risk aversion for the solvers. A trace of kappa replaces 0, so that a ray of descent ends, far away."""
    variance = average_variance(problem.risk)
    scale = jnp.max(jnp.abs(problem.mean)) / variance + problem.radius / jnp.sqrt(variance)
    trace = half_digits(variance) * jnp.where(scale > 0, scale, 1)
    return Aversion(jnp.where(problem.kappa > 0, problem.kappa, trace), problem.radius)


def _quick_product(risk: Risk, x: Array) -> Array:
    fixed, at = jax.lax.stop_gradient((risk, x))
    return with_derivatives_of(lambda: risk.product(x), fixed.quick_product(at))


def exposures(problem: Problem, x: Array, *, quick: bool = False) -> tuple[Array, Array]:
    """Σ and Ω times the active weights. The `quick` way is for few assets, and takes longer to compile."""
    product = _quick_product if quick else lambda risk, x: risk.product(x)
    exposure = product(problem.risk, problem.active(x))
    return exposure, exposure if problem.omega is None else product(problem.omega, problem.active(x))


def value_before_phi(problem: Problem, x: Array, exposed: tuple[Array, Array] | None = None) -> Array:
    """The objective without phi. `exposed` are the `exposures`, if they are at hand."""
    active, table = problem.active(x), problem.table
    variance, error = (active @ exposure for exposure in exposed or exposures(problem, x))
    value = problem.kappa * variance + problem.radius * safe_sqrt(error) - problem.mean @ active
    return value + table.variable_cost(x, jax.lax.stop_gradient(table.segments).locate(jax.lax.stop_gradient(x)))


def objective(problem: Problem, x: Array) -> Array:
    return value_before_phi(problem, x) + problem.table.fixed_cost(x)


def worst_case_mean(problem: Problem, x: Array, exposure: Array) -> Array:
    """The mean in the uncertainty ellipsoid that hurts `x` most. With no `exposure` to it, the estimate itself."""
    error = problem.active(x) @ exposure
    return problem.mean - jnp.where(error > 0, problem.radius / jnp.sqrt(jnp.where(error > 0, error, 1)), 0) * exposure


def net_mean(problem: Problem, segment: Array) -> Array:
    """What a little more of each asset earns on its segment, after the cost there."""
    cost = problem.table.segments.at(segment).cost
    return problem.mean if cost is None else problem.mean - cost.slope


def gross_risk(risk: Risk, x: Array) -> Array:
    """The volatility if nothing hedged. The rounding error of a variance is in proportion to its square."""
    return jnp.abs(x) @ jnp.sqrt(jnp.abs(risk.diagonal()))


def blend(problem: Problem, guards: Guards, kappa: Array, weight: Array) -> tuple[AnyRisk, Guard]:
    """(kappa Σ + weight Ω) / (kappa + weight), and the guard that goes with it."""
    if problem.omega is None:
        return problem.risk, guards.risk
    own, other = kappa / (kappa + weight), weight / (kappa + weight)
    risk = mix((problem.risk, problem.omega), (own, other))
    error = guards.error._replace(ridge=risk.least_ridge() * problem.omega.diagonal())
    return risk, Guard(*(own * a + other * b for a, b in zip(guards.risk, error, strict=True)))


def simple_start(problem: Problem) -> Array:
    """Rest where the box allows it, and put what is left of the budget in the assets that are best on their own."""
    table, (low, high) = problem.table, problem.table.box
    x = table.segments.nearest(table.rest)[0]
    volatility = jnp.sqrt(jnp.abs(problem.error_risk.diagonal()))
    alone = problem.kappa * problem.risk.diagonal() + problem.radius * volatility - problem.mean + table.phi
    left = table.budget - x.sum()
    if not table.bounded:
        return x.at[jnp.argmin(jnp.where(table.real, alone, jnp.inf))].add(left)
    order = jnp.argsort(jnp.sign(left) * alone)
    room = jnp.minimum(jnp.where(left > 0, high - x, x - low), jnp.abs(left))[order]
    taken = jnp.clip(jnp.abs(left) - (jnp.cumsum(room) - room), 0, room)
    return jnp.clip(x.at[order].add(jnp.sign(left) * taken), low, high)
