"""Dense and factor risk behind the same few operations, so that one solver serves both."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import count, safe_sqrt, top
from jaxrsmv.model.lanes import in_room, rooms
from jaxrsmv.model.tolerances import ridge_share, stiff
from jaxrsmv.model.triangular import cholesky, solve, substitute

# The numbers of rows from which a product is made, each with the least market in which that pays for compiling it.
QUICK_ROOMS = {16: 512, 32: 160, 128: 640}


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

    def quick_product(self, x: Array) -> Array:
        """`product`, from a few rows if x holds few assets. It is not for differentiating."""

        def within(room: int) -> Array:
            assets = top(x != 0, room)
            return self.product(x) if room == len(x) else x[assets] @ self.rows(assets)

        sizes = [size for size, least_market in QUICK_ROOMS.items() if len(x) >= least_market]
        return in_room(count(x != 0), rooms(len(x), sizes), within)

    def least_ridge(self) -> float:
        """As a share of each variance: enough to outweigh the rounding in a semidefinite matrix."""
        return ridge_share(self.matrix)

    def diagonal(self) -> Array:
        return jnp.diagonal(self.matrix)

    def dense(self) -> Array:
        return self.matrix

    def rows(self, assets: Array) -> Array:
        return self.matrix[assets]

    def restrict(self, assets: Array) -> "DenseRisk":
        return DenseRisk(self.matrix[assets[:, None], assets[None, :]])

    def among(self, assets: Array) -> "PartRisk":
        return PartRisk(self, assets)

    def scale(self, factor: Array) -> "DenseRisk":
        return DenseRisk(factor * self.matrix)

    def root(self, ridge: Array) -> Root:
        return Root(cholesky(self.matrix + jnp.diag(ridge * jnp.ones_like(self.matrix[0]))).T)


class FactorRisk(NamedTuple):
    """loadings @ loadings.T + diag(specific). With no factors it is a diagonal."""

    loadings: Array
    specific: Array

    def product(self, x: Array) -> Array:
        return self.loadings @ (x @ self.loadings) + self.specific * x

    def quick_product(self, x: Array) -> Array:
        return self.product(x)

    def least_ridge(self) -> float:
        """The Woodbury identity divides by the specific variance, and so needs more of it than a matrix does."""
        return stiff(self.specific)

    def diagonal(self) -> Array:
        return jnp.sum(self.loadings**2, axis=1) + self.specific

    def dense(self) -> Array:
        return self.loadings @ self.loadings.T + jnp.diag(self.specific)

    def rows(self, assets: Array) -> Array:
        own = assets[:, None] == jnp.arange(len(self.specific))[None, :]
        return self.loadings[assets] @ self.loadings.T + jnp.where(own, self.specific[None, :], 0)

    def restrict(self, assets: Array) -> "FactorRisk":
        return FactorRisk(self.loadings[assets], self.specific[assets])

    def among(self, assets: Array) -> "FactorRisk":
        return self.restrict(assets)

    def scale(self, factor: Array) -> "FactorRisk":
        return FactorRisk(safe_sqrt(factor) * self.loadings, factor * self.specific)

    def root(self, ridge: Array) -> Root:
        return Root(self.loadings.T, jnp.sqrt(self.specific + ridge))

    def woodbury(self, free: Array, ridge: Array, lift: Array) -> tuple[Array, Array, Array]:
        """B with one more factor for the lift, inv(D) on the free assets, and the capacitance I + B' inv(D) B."""
        loadings = jnp.concatenate([self.loadings, jnp.full_like(self.specific, jnp.sqrt(lift))[:, None]], axis=1)
        precision = jnp.where(free, 1 / (self.specific + ridge), 0)
        eye = jnp.eye(loadings.shape[1], dtype=loadings.dtype)
        return loadings, precision, eye + (loadings * precision[:, None]).T @ loadings


Risk = DenseRisk | FactorRisk


class PartRisk(NamedTuple):
    """A matrix restricted to some assets, of which only the entries that are asked for are gathered."""

    whole: DenseRisk
    assets: Array

    def diagonal(self) -> Array:
        return self.whole.matrix[self.assets, self.assets]

    def rows(self, assets: Array) -> Array:
        return self.whole.matrix[self.assets[assets, None], self.assets[None, :]]

    def restrict(self, assets: Array) -> DenseRisk:
        return self.whole.restrict(self.assets[assets])


class MixedRisk(NamedTuple):
    """A weighted sum of two covariances that is never formed whole, since its weights differ from lane to lane."""

    parts: tuple[Risk, Risk]
    weights: tuple[Array, Array]

    def _sum(self, read: Callable[[Risk], Array]) -> Array:
        return self.weights[0] * read(self.parts[0]) + self.weights[1] * read(self.parts[1])

    def product(self, x: Array) -> Array:
        return self._sum(lambda part: part.product(x))

    def quick_product(self, x: Array) -> Array:
        return self._sum(lambda part: part.quick_product(x))

    def least_ridge(self) -> float:
        return ridge_share(self.weights[0])

    def diagonal(self) -> Array:
        return self._sum(lambda part: part.diagonal())

    def dense(self) -> Array:
        return self._sum(lambda part: part.dense())

    def rows(self, assets: Array) -> Array:
        return self._sum(lambda part: part.rows(assets))

    def restrict(self, assets: Array) -> DenseRisk:
        return DenseRisk(self._sum(lambda part: part.restrict(assets).dense()))


AnyRisk = Risk | MixedRisk


def add(first: Risk, second: Risk) -> Risk:
    """The sum of two covariances, in factor form if both are."""
    if isinstance(first, FactorRisk) and isinstance(second, FactorRisk):
        return FactorRisk(jnp.concatenate([first.loadings, second.loadings], axis=1), first.specific + second.specific)
    return DenseRisk(first.dense() + second.dense())


def mix(parts: tuple[Risk, Risk], weights: tuple[Array, Array]) -> AnyRisk:
    if all(isinstance(part, FactorRisk) for part in parts):
        return add(parts[0].scale(weights[0]), parts[1].scale(weights[1]))
    return MixedRisk(parts, weights)


def definite_block(matrix: Array, free: Array, ridge: Array, lift: Array) -> Array:
    """The free block of matrix + diag(ridge) + lift ee', with unit rows for the other assets."""
    block = jnp.where(free[:, None] & free[None, :], matrix + lift, 0)
    return block + jnp.where(jnp.eye(len(free), dtype=bool), jnp.where(free, ridge, 1)[:, None], 0)


def inverse(risk: AnyRisk, free: Array, ridge: Array, lift: Array, *, once: bool = False) -> Callable[[Array], Array]:
    """Multiplies rows by the inverse of the free block of Σ + diag(ridge) + lift ee', with 0 for the other assets.

    If it is called only `once`, it factorises then, which saves a batch one pass over its lanes.
    """
    if isinstance(risk, FactorRisk):
        loadings, precision, matrix = risk.woodbury(free, ridge, lift)
    else:
        matrix = definite_block(risk.dense(), free, ridge, lift)
    method, factor = (solve, matrix) if once else (substitute, cholesky(matrix))

    def apply(rows: Array) -> Array:
        if isinstance(risk, FactorRisk):
            return precision[None, :] * (rows - method(factor, (precision[None, :] * rows) @ loadings) @ loadings.T)
        return method(factor, jnp.where(free[None, :], rows, 0))

    return apply


def budget_lift(variance: Array, free: Array, typical: Array) -> Array:
    """The multiple of ee' to add before factorising. It is constant on the budget's plane, and makes cash invertible.

    Any trade between free assets involves one with at least the second least variance, so that much costs the
    weights no digits. More than the `typical` variance would cost the prices some.
    """

    def two_least(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.minimum(a[0], b[0]), jnp.minimum(jnp.maximum(a[0], b[0]), jnp.minimum(a[1], b[1]))

    among, none = jnp.where(free, variance, jnp.inf), jnp.array(jnp.inf, variance.dtype)
    second = lax.reduce((among, jnp.full_like(among, jnp.inf)), (none, none), two_least, (0,))[1]
    return jnp.minimum(second, typical)
