"""The problem as a pytree, and its objective."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding, safe_sqrt
from jaxrsmv.model.frontier import Aversion
from jaxrsmv.model.risk import DenseRisk, Risk, add

NO_CAP = 2**30


class Rules(NamedTuple):
    """Costs and limits. A feature that is None is absent, and nothing is compiled for it."""

    phi: Array
    low: Array | None = None
    high: Array | None = None
    holdings: Array | None = None
    max_assets: Array | None = None  # NO_CAP where it cannot bind

    @property
    def rest(self) -> Array:
        """The weight at which an asset costs nothing."""
        return jnp.zeros_like(self.phi) if self.holdings is None else self.holdings

    @property
    def box(self) -> tuple[Array, Array]:
        if self.low is None or self.high is None:
            return jnp.full_like(self.phi, -jnp.inf), jnp.full_like(self.phi, jnp.inf)
        return self.low, self.high

    @property
    def bounded(self) -> bool:
        return self.low is not None

    def compact(self) -> Array:
        """Whether the box and the budget together keep every weight finite."""
        no_floor, no_ceiling = (jnp.isinf(side) for side in self.box)
        # Weights run away only along a pair: one asset that may rise for ever, and another that may fall.
        return no_floor.sum() * no_ceiling.sum() == (no_floor & no_ceiling).sum()

    def capped(self) -> Array:
        """Whether the cap on names can bind."""
        return jnp.asarray(False) if self.max_assets is None else self.max_assets < NO_CAP

    def convex(self) -> Array:
        return jnp.all(self.phi == 0) & ~self.capped()

    def take(self, assets: Array) -> "Rules":
        low, high, held = (None if field is None else field[assets] for field in (self.low, self.high, self.holdings))
        return Rules(self.phi[assets], low, high, held, self.max_assets)

    def cost(self, x: Array) -> Array:
        return jnp.sum(jnp.where(x != self.rest, self.phi, 0))


class Problem(NamedTuple):
    """Model (1), with the paper's opening Ω and the limits in `rules`."""

    mean: Array
    risk: Risk
    kappa: Array
    epsilon: Array
    rules: Rules
    omega: Risk | None
    ridge: Array  # added to a singular covariance inside factorisations only, never to the objective

    @property
    def size(self) -> int:
        return self.mean.shape[0]

    @property
    def radius(self) -> Array:
        return safe_sqrt(self.epsilon)

    @property
    def is_dense(self) -> bool:
        """Whether factorising a face needs room for each of its free assets. Factor risk needs none."""
        return isinstance(self.risk, DenseRisk) or isinstance(self.omega, DenseRisk)

    def take(self, assets: Array) -> "Problem":
        """The same problem on fewer assets."""
        omega = None if self.omega is None else self.omega.restrict(assets)
        risk, rules = self.risk.restrict(assets), self.rules.take(assets)
        return self._replace(mean=self.mean[assets], risk=risk, rules=rules, omega=omega)


def typical_variance(risk: Risk) -> Array:
    """The scale against which ridges and proximal weights are set; 1 if nothing has any risk."""
    variance = jnp.mean(risk.diagonal())
    return jnp.where(variance > 0, variance, 1)


def aversion(problem: Problem) -> Aversion:
    """Risk aversion for the solvers. A trace of kappa replaces 0, so that a ray of descent ends, far away."""
    variance = typical_variance(problem.risk)
    scale = jnp.max(jnp.abs(problem.mean)) / variance + problem.radius / jnp.sqrt(variance)
    trace = rounding(variance) ** 0.5 * jnp.where(scale > 0, scale, 1)
    return Aversion(jnp.where(problem.kappa > 0, problem.kappa, trace), problem.radius)


def smooth_value(problem: Problem, x: Array) -> Array:
    """The objective without fixed costs."""
    variance = x @ problem.risk.product(x)
    error = variance if problem.omega is None else x @ problem.omega.product(x)
    return problem.kappa * variance + problem.radius * safe_sqrt(error) - problem.mean @ x


def objective(problem: Problem, x: Array) -> Array:
    return smooth_value(problem, x) + problem.rules.cost(x)


def worst_case_mean(problem: Problem, x: Array) -> Array:
    """The mean in the uncertainty ellipsoid that hurts `x` most. With no exposure to it, the estimate itself."""
    exposure = (problem.risk if problem.omega is None else problem.omega).product(x)
    error = x @ exposure
    return problem.mean - jnp.where(error > 0, problem.radius / jnp.sqrt(jnp.where(error > 0, error, 1)), 0) * exposure


def smooth_gradient(problem: Problem, x: Array) -> Array:
    return 2 * problem.kappa * problem.risk.product(x) - worst_case_mean(problem, x)


def floored_variance(risk: Risk, x: Array) -> Array:
    """x'Σx, kept above rounding so that it can divide."""
    return jnp.maximum(x @ risk.product(x), rounding(x) * typical_variance(risk))


def without_omega(problem: Problem, x: Array) -> Problem:
    """A problem with Ω = Σ and the same value and gradient at `x`. It is the same problem if Ω is a multiple of Σ.

    Its covariance mixes Σ and Ω as they enter the gradient. A portfolio that solves its own stand-in solves the
    original.
    """
    if problem.omega is None:
        return problem
    kappa, radius = aversion(problem)
    variance = floored_variance(problem.risk, x) + problem.ridge * (x @ x)
    error = floored_variance(problem.omega, x)
    robust = radius / (2 * jnp.sqrt(error))
    total = kappa + robust * error / variance
    risk = add(problem.risk.scale(kappa / total), problem.omega.scale(robust / total))
    epsilon = problem.epsilon * error / variance
    return problem._replace(risk=risk, epsilon=epsilon, omega=None, ridge=problem.ridge * kappa / total)


def feasible_start(problem: Problem) -> Array:
    """Rest where the box allows it, and put what is left of the budget in the assets that are best on their own."""
    low, high = problem.rules.box
    x = jnp.clip(problem.rules.rest, low, high)
    variance = problem.risk.diagonal()
    error = variance if problem.omega is None else problem.omega.diagonal()
    alone = problem.kappa * variance + problem.radius * jnp.sqrt(error) - problem.mean + problem.rules.phi
    left = 1 - x.sum()
    if not problem.rules.bounded:
        return x.at[jnp.argmin(alone)].add(left)
    order = jnp.argsort(jnp.sign(left) * alone)
    room = jnp.minimum(jnp.where(left > 0, high - x, x - low), jnp.abs(left))[order]
    taken = jnp.clip(jnp.abs(left) - (jnp.cumsum(room) - room), 0, room)
    return jnp.clip(x.at[order].add(jnp.sign(left) * taken), low, high)
