"""The inverse of a covariance on its free assets, and the matrix that results from sweeping those assets.

With F the free assets and N the others, the swept matrix is symmetric, with blocks

    FF: -inv(Σ_FF)        FN: inv(Σ_FF) Σ_FN        NN: Σ_NN - Σ_NF inv(Σ_FF) Σ_FN

which price dropping, swapping and adding assets. For either kind of risk it is a simple part plus or minus Z'Z, where
Z has one row per slot or factor, so any few of its entries cost little.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count
from jaxrsmv.model.triangular import backward, cholesky, forward, forward_wide, inverted

# A chain takes longer to compile than a product, and saves storing the squares. That pays once they outgrow the cache.
LONGEST_CHAIN, CACHED_ENTRIES = 40, 2**19


def _column_norms(matrix: Array) -> Array:
    """Squared. XLA vectorises a product or a chain of additions, but not a sum down the columns."""
    if len(matrix) <= LONGEST_CHAIN and matrix.size > CACHED_ENTRIES:
        return reduce(jnp.add, (row * row for row in matrix))
    return jnp.ones(len(matrix), matrix.dtype) @ matrix**2


class DenseInverse(NamedTuple):
    matrix: Array
    rows: Array  # the rows of `matrix` that `slots` names
    free: Array
    slots: Array
    ridge: Array
    lift: Array
    lower: Array  # the Cholesky factor; unit rows stand in the slots of assets that are not free

    @classmethod
    def of(cls, matrix: Array, rows: Array, free: Array, slots: Array, ridge: Array, lift: Array) -> "DenseInverse":
        whole = slots.shape == free.shape
        used, block, extra = (free, matrix, ridge) if whole else (free[slots], rows[:, slots], ridge[slots])
        block = jnp.where(used[:, None] & used[None, :], block + lift, 0)
        block = block + jnp.where(jnp.eye(len(used), dtype=bool), jnp.where(used, extra, 1)[:, None], 0)
        # Transposing a symmetric block is free, and hands LAPACK the column order that it wants.
        return cls(matrix, rows, free, slots, ridge, lift, cholesky(block.T))

    def overflows(self) -> Array:
        return count(self.free) > self.slots.shape[0]

    def solve(self, right: Array) -> Array:
        """inv(Σ_FF) times the free rows of an assets x columns array; zero in the other rows."""
        right = jnp.where(self.free[:, None], right, 0)
        if self.slots.shape == self.free.shape:
            return backward(self.lower, forward(self.lower, right))
        solved = backward(self.lower, forward(self.lower, right[self.slots]))
        return jnp.zeros_like(right).at[self.slots].set(solved, unique_indices=True)

    def swept(self) -> "DenseSwept":
        own = self.slots[:, None] == jnp.arange(self.free.shape[0])[None, :]
        columns = jnp.where(self.free[None, :], -own.astype(self.rows.dtype), self.rows + self.lift)
        columns = jnp.where(self.free[self.slots, None], columns, 0)
        # For a wide right side, a product with the small inverse is several times faster than substitution.
        wide = 2 * len(self.slots) < len(self.free)
        whitened = inverted(self.lower) @ columns if wide else forward_wide(self.lower, columns)
        return DenseSwept(self.matrix, self.free, self.ridge, self.lift, whitened, _column_norms(whitened))


class DenseSwept(NamedTuple):
    matrix: Array
    free: Array
    ridge: Array
    lift: Array
    whitened: Array  # Z, slots x assets
    norms: Array  # the diagonal of Z'Z

    def diagonal(self) -> Array:
        own = jnp.diagonal(self.matrix) + self.ridge + self.lift
        return jnp.where(self.free, 0, own) - self.norms

    def rows(self, assets: Array, columns: Array | None = None) -> Array:
        """The entries in the given rows and columns; in all columns by default."""
        pick = slice(None) if columns is None else columns
        same = assets[:, None] == jnp.arange(self.free.shape[0])[None, pick]
        own = self.matrix[assets][:, pick] + self.lift + jnp.where(same, self.ridge[assets, None], 0)
        own = jnp.where(self.free[assets, None] | self.free[None, pick], 0, own)
        return own - self.whitened[:, assets].T @ self.whitened[:, pick]

    def border(self, vectors: Array) -> Array:
        """What sweeping turns each extra row b into: inv(Σ_FF) b for free assets, its unhedged rest for the others."""
        free = self.free[None, :]
        return jnp.where(free, 0, vectors) + (jnp.where(free, vectors, 0) @ self.whitened.T) @ self.whitened

    def without(self, assets: Array) -> "DenseSwept":
        """Drop some free assets. Afterwards only the entries among those still free mean anything."""
        leaving = self.whitened[:, assets].T
        basis = forward(cholesky(leaving @ leaving.T), leaving)
        lost = basis @ self.whitened
        whitened, norms = self.whitened - basis.T @ lost, self.norms - _column_norms(lost)
        return self._replace(free=self.free.at[assets].set(False), whitened=whitened, norms=norms)


class FactorInverse(NamedTuple):
    loadings: Array
    specific: Array
    free: Array
    lower: Array  # the Cholesky factor of the capacitance matrix I + B' inv(D) B over the free assets

    @classmethod
    def of(cls, loadings: Array, specific: Array, free: Array) -> "FactorInverse":
        scaled = loadings * jnp.where(free, 1 / specific, 0)[:, None]
        capacitance = jnp.eye(loadings.shape[1], dtype=loadings.dtype) + scaled.T @ loadings
        return cls(loadings, specific, free, cholesky(capacitance))

    def overflows(self) -> Array:
        return jnp.asarray(False)

    def solve(self, right: Array) -> Array:
        precision = jnp.where(self.free, 1 / self.specific, 0)[:, None]
        exposure = backward(self.lower, forward(self.lower, ((precision * right).T @ self.loadings).T))
        return precision * (right - self.loadings @ exposure)

    def swept(self) -> "FactorSwept":
        whitened = (inverted(self.lower) @ self.loadings.T) * jnp.where(self.free, 1 / self.specific, 1)[None, :]
        return FactorSwept(jnp.where(self.free, -1 / self.specific, self.specific), self.free, whitened)


class FactorSwept(NamedTuple):
    own: Array
    free: Array
    whitened: Array  # Z, factors x assets

    def diagonal(self) -> Array:
        return self.own + _column_norms(self.whitened)

    def rows(self, assets: Array, columns: Array | None = None) -> Array:
        pick = slice(None) if columns is None else columns
        same = assets[:, None] == jnp.arange(self.free.shape[0])[None, pick]
        return jnp.where(same, self.own[assets, None], 0) + self.whitened[:, assets].T @ self.whitened[:, pick]

    def border(self, vectors: Array) -> Array:
        free = self.free[None, :]
        hedge = (jnp.where(free, vectors, 0) @ self.whitened.T) @ self.whitened
        return jnp.where(free, -self.own[None, :] * vectors, vectors) - hedge

    def without(self, assets: Array) -> "FactorSwept":
        leaving, eye = self.whitened[:, assets], jnp.eye(len(self.whitened), dtype=self.own.dtype)
        whitener = inverted(cholesky(eye + (leaving / self.own[None, assets]) @ leaving.T))
        return self._replace(free=self.free.at[assets].set(False), whitened=whitener @ self.whitened)


Swept = DenseSwept | FactorSwept
