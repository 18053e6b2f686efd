"""The matrix that results from sweeping a covariance's free assets.

With F the free assets and N the others, it is symmetric, with blocks

    FF: -inv(Σ_FF)        FN: inv(Σ_FF) Σ_FN        NN: Σ_NN - Σ_NF inv(Σ_FF) Σ_FN

which price dropping, swapping and adding assets. For either kind of risk it is a simple part plus or minus Z'Z, where
Z has one row per slot or factor, so any few of its entries cost little.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import top
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.risk import AnyRisk, FactorRisk, definite_block
from jaxrsmv.model.triangular import whiten

# A chain takes longer to compile than a product, and saves storing the squares. That pays once they outgrow the cache.
MOST_ADDED, CACHED_ENTRIES = 40, 2**19


def _column_norms(matrix: Array) -> Array:
    """Squared. XLA vectorises a product or a chain of additions, but not a sum down the columns."""
    if len(matrix) <= MOST_ADDED and matrix.size > CACHED_ENTRIES:
        return reduce(jnp.add, (row * row for row in matrix))
    return jnp.ones(len(matrix), matrix.dtype) @ matrix**2


class DenseSwept(NamedTuple):
    free: Array
    whitened: Array  # Z, slots x assets
    diagonal: Array

    def rows(self, assets: Array, own: Array) -> Array:
        """These rows, given the same ones of the matrix that was swept."""
        own = jnp.where(self.free[assets, None] | self.free[None, :], 0, own)
        return own - self.whitened[:, assets].T @ self.whitened

    def border(self, vectors: Array) -> Array:
        """What sweeping turns each extra row b into: inv(Σ_FF) b for free assets, its unhedged rest for the others."""
        free = self.free[None, :]
        return jnp.where(free, 0, vectors) + (jnp.where(free, vectors, 0) @ self.whitened.T) @ self.whitened

    def without(self, assets: Array) -> "DenseSwept":
        """Drop some free assets. Afterwards only the entries among those still free mean anything."""
        leaving = self.whitened[:, assets].T
        basis = whiten(leaving @ leaving.T, leaving)
        lost = basis @ self.whitened
        free = self.free.at[assets].set(False)
        return DenseSwept(free, self.whitened - basis.T @ lost, self.diagonal + _column_norms(lost))


class FactorSwept(NamedTuple):
    free: Array
    whitened: Array  # Z, factors x assets
    own: Array

    @property
    def diagonal(self) -> Array:
        return self.own + _column_norms(self.whitened)

    def rows(self, assets: Array, own: Array) -> Array:
        """They are right off the diagonal."""
        return self.whitened[:, assets].T @ self.whitened

    def border(self, vectors: Array) -> Array:
        free = self.free[None, :]
        hedge = (jnp.where(free, vectors, 0) @ self.whitened.T) @ self.whitened
        return jnp.where(free, -self.own[None, :] * vectors, vectors) - hedge

    def without(self, assets: Array) -> "FactorSwept":
        leaving, eye = self.whitened[:, assets], jnp.eye(len(self.whitened), dtype=self.own.dtype)
        whitened = whiten(eye + (leaving / self.own[None, assets]) @ leaving.T, self.whitened)
        return FactorSwept(self.free.at[assets].set(False), whitened, self.own)


Swept = DenseSwept | FactorSwept


def sweep(risk: AnyRisk, free: Array, room: int, ridge: Array, lift: Array) -> Swept:
    """Sweep the `free` assets of Σ + diag(ridge) + lift ee'. A matrix needs `room` for each, and factor risk none."""
    if isinstance(risk, FactorRisk):
        loadings, precision, capacitance = risk.woodbury(free, ridge, lift)
        whitened = whiten(capacitance, loadings.T) * jnp.where(free, precision, 1)[None, :]
        return FactorSwept(free, whitened, jnp.where(free, -precision, risk.specific + ridge))
    slots, whole = top(free, room), room >= len(free)
    own = slots[:, None] == jnp.arange(len(free))[None, :]
    columns = jnp.where(free[None, :], -own.astype(ridge.dtype), (risk.dense() if whole else risk.rows(slots)) + lift)
    block = definite_block((risk if whole else risk.restrict(slots)).dense(), free[slots], ridge[slots], lift)
    whitened = whiten(block, jnp.where(free[slots, None], columns, 0))
    return DenseSwept(free, whitened, jnp.where(free, 0, risk.diagonal() + ridge + lift) - _column_norms(whitened))


class Unlimited(NamedTuple):
    """A face without limits. Its efficient portfolios are `base + risk_tolerance * tilt` in the free assets."""

    base: Array
    tilt: Array
    curvature: Array  # -1 over the variance that a unit change of a weight adds, once the others have hedged it
    frontier: Frontier  # of the free assets' own part: it lacks the variance and the mean of the others


def read_unlimited(swept: Swept, lift: Array, mean: Array, pull: Array, budget: Array) -> Unlimited:
    """Sweep the free assets' `budget` too. `pull` is the covariance of each with the rest of the portfolio."""
    vectors = jnp.where(swept.free[None, :], jnp.stack([jnp.ones_like(mean), mean, pull]), 0)
    ones, means, pulls = jnp.where(swept.free[None, :], swept.border(vectors), 0)
    total = ones.sum()
    level, price = means.sum() / total, (budget + pulls.sum()) / total
    base, tilt = price * ones - pulls, means - level * ones
    frontier = Frontier((price - lift * budget) * budget + base @ pull, base @ mean, (mean - level) @ tilt)
    return Unlimited(base, tilt, swept.diagonal + ones**2 / total, frontier)
