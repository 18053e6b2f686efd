"""Dense and factor risk behind the same few operations, so that one solver serves both."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, rounding, safe_sqrt, top, when
from jaxrsmv.model.inverse import DenseInverse, FactorInverse
from jaxrsmv.model.triangular import cholesky


class Root(NamedTuple):
    """The paper's W, with W'W the covariance: a dense block, stacked on a diagonal one for factor risk."""

    dense: Array
    diagonal: Array | None = None

    def apply(self, x: Array) -> Array:
        """W x."""
        if self.diagonal is None:
            return self.dense @ x
        return jnp.concatenate([self.dense @ x, self.diagonal * x])

    def transpose(self, y: Array) -> Array:
        """W'y."""
        rows = self.dense.shape[0]
        return y @ self.dense if self.diagonal is None else y[:rows] @ self.dense + self.diagonal * y[rows:]


class DenseRisk(NamedTuple):
    matrix: Array

    def product(self, x: Array) -> Array:
        return self.matrix @ x

    def sparse_product(self, assets: Array, x: Array) -> Array:
        """The product with a portfolio that holds `x` in `assets` and nothing else."""
        return x @ self.matrix[assets]

    def quick_product(self, x: Array, capacity: int) -> Array:
        """`product`, from a few rows if x holds no more than `capacity` assets. It is not for differentiating."""
        if 4 * capacity > x.shape[0]:
            return self.product(x)
        # Under vmap a `cond` would copy the matrix for every lane.
        assets = top(x != 0, capacity)
        return when(count(x != 0) > capacity, lambda _: self.product(x), self.sparse_product(assets, x[assets]))

    def least_ridge(self) -> float:
        """As a share of each variance: enough to outweigh the rounding in a semidefinite matrix."""
        return rounding(self.matrix) ** (2 / 3)

    def diagonal(self) -> Array:
        return jnp.diagonal(self.matrix)

    def dense(self) -> Array:
        return self.matrix

    def restrict(self, assets: Array) -> "DenseRisk":
        return DenseRisk(self.matrix[assets][:, assets])

    def scale(self, factor: Array) -> "DenseRisk":
        return DenseRisk(factor * self.matrix)

    def root(self, ridge: Array) -> Root:
        return Root(cholesky(self.matrix + jnp.diag(ridge * jnp.ones_like(self.matrix[0]))).T)

    def invert(self, free: Array, capacity: int, ridge: Array, lift: Array) -> DenseInverse:
        """Factorise the block of the `free` assets, at most `capacity` of them, of Σ + diag(ridge) + lift ee'."""
        slots = top(free, capacity)
        rows = self.matrix if capacity >= free.shape[0] else self.matrix[slots]
        return DenseInverse.of(self.matrix, rows, free, slots, ridge, lift)


class FactorRisk(NamedTuple):
    """loadings @ loadings.T + diag(specific). With no factors it is a diagonal."""

    loadings: Array
    specific: Array

    def product(self, x: Array) -> Array:
        return self.loadings @ (x @ self.loadings) + self.specific * x

    def sparse_product(self, assets: Array, x: Array) -> Array:
        return (self.loadings @ (x @ self.loadings[assets])).at[assets].add(self.specific[assets] * x)

    def quick_product(self, x: Array, capacity: int) -> Array:
        return self.product(x)

    def least_ridge(self) -> float:
        """The Woodbury identity divides by the specific variance, and so needs more of it than a matrix does."""
        return rounding(self.specific) ** 0.4

    def diagonal(self) -> Array:
        return jnp.sum(self.loadings**2, axis=1) + self.specific

    def dense(self) -> Array:
        return self.loadings @ self.loadings.T + jnp.diag(self.specific)

    def restrict(self, assets: Array) -> "FactorRisk":
        return FactorRisk(self.loadings[assets], self.specific[assets])

    def scale(self, factor: Array) -> "FactorRisk":
        return FactorRisk(safe_sqrt(factor) * self.loadings, factor * self.specific)

    def root(self, ridge: Array) -> Root:
        return Root(self.loadings.T, jnp.sqrt(self.specific + ridge))

    def invert(self, free: Array, capacity: int, ridge: Array, lift: Array) -> FactorInverse:
        """As for dense risk, but the Woodbury identity takes any number of free assets: capacity is not needed."""
        ones = jnp.ones_like(self.specific)[:, None]
        loadings = jnp.concatenate([self.loadings, jnp.sqrt(lift) * ones], axis=1)
        return FactorInverse.of(loadings, self.specific + ridge, free)


Risk = DenseRisk | FactorRisk


def add(first: Risk, second: Risk) -> Risk:
    """The sum of two covariances, in factor form if both are."""
    if isinstance(first, FactorRisk) and isinstance(second, FactorRisk):
        return FactorRisk(jnp.concatenate([first.loadings, second.loadings], axis=1), first.specific + second.specific)
    return DenseRisk(first.dense() + second.dense())


def budget_lift(variance: Array, free: Array) -> Array:
    """The multiple of ee' to add before factorising. It is constant on the budget's plane, and makes cash invertible.

    Any trade between free assets involves one with at least the second least variance, so that much costs no digits.
    """
    among = jnp.where(free, variance, jnp.inf)
    second = jnp.min(jnp.where(jnp.arange(len(free)) == jnp.argmin(among), jnp.inf, among))
    return jnp.where(second < jnp.inf, second, jnp.mean(variance) + (variance.max() <= 0))
