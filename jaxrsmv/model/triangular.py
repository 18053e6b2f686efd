"""Every LAPACK call of the package, made safe under vmap.

On a CPU, jaxlib 0.10 spreads a batched LAPACK call over XLA's thread pool and blocks its own pool thread meanwhile. As
many such calls at once as there are cores deadlock the process, so here a batch is taken one matrix at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxrsmv.model.custom_rules import with_derivatives_of


def unbatched_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(partial(lax.platform_dependent, cpu=sequential_vmap(function), default=function))


def _cholesky(matrix: Array) -> Array:
    # Transposing a symmetric matrix is free, and hands LAPACK the column order that it wants.
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False)


def _forward(lower: Array, rows: Array) -> Array:
    return lax.linalg.triangular_solve(lower, rows.T, left_side=True, lower=True).T


def _substitute(lower: Array, rows: Array) -> Array:
    return lax.linalg.triangular_solve(lower, _forward(lower, rows).T, left_side=True, lower=True, transpose_a=True).T


def _inverted(lower: Array) -> Array:
    """The last column needs no solve. Without it, the usual block of 32 is too small for BLAS to wake its threads."""
    unit = jnp.eye(len(lower), dtype=lower.dtype)
    return jnp.concatenate([_forward(lower, unit[:-1]), unit[-1:] / lower[-1, -1]]).T


# Right sides are rows, which is LAPACK's own order. Calls that follow one another are made in one pass over a batch.
cholesky, substitute, inverted = unbatched_on_cpu(_cholesky), unbatched_on_cpu(_substitute), unbatched_on_cpu(_inverted)
solve = unbatched_on_cpu(lambda matrix, rows: _substitute(_cholesky(matrix), rows))
_whitener = unbatched_on_cpu(lambda matrix: _inverted(_cholesky(matrix)))
_whiten = unbatched_on_cpu(
    lambda matrix, right: lax.linalg.triangular_solve(_cholesky(matrix), right.T, lower=True, transpose_a=True).T
)
_eigh = unbatched_on_cpu(lambda matrix: tuple(jnp.linalg.eigh(matrix)))


def _whitener_of_two(matrix: Array) -> Array:
    slope = matrix[1, 0] / matrix[0, 0]
    first, second = lax.rsqrt(matrix[0, 0]), lax.rsqrt(matrix[1, 1] - slope * matrix[1, 0])
    return jnp.array([[first, jnp.zeros_like(first)], [-slope * second, second]])


def whitener(matrix: Array) -> Array:
    """The inverse of the Cholesky factor. That of one or two lines is written out, so lanes need not take turns."""
    if len(matrix) == 1:
        return lax.rsqrt(matrix)
    return _whitener_of_two(matrix) if len(matrix) == 2 else _whitener(matrix)


def whiten(matrix: Array, right: Array) -> Array:
    """`whitener(matrix) @ right`. Unless the matrix is large and about square, that is faster than substitution."""
    return whitener(matrix) @ right if 2 * len(matrix) < right.shape[1] or len(matrix) <= 64 else _whiten(matrix, right)


def solve_definite(matrix: Array, right: Array) -> Array:
    """inv(matrix) @ right, with derivatives of any order."""
    lower = cholesky(lax.stop_gradient(matrix))
    product = partial(jnp.matmul, matrix, precision="highest")
    return lax.custom_linear_solve(product, right, lambda _, b: substitute(lower, b.T).T, symmetric=True)


Spectrum = tuple[Array, Array]


def spectrum(matrix: Array) -> Spectrum:
    """The rising eigenvalues of a symmetric matrix and its eigenvectors, with derivatives of any order."""
    return _spectrum_of(matrix, _eigh(lax.stop_gradient(matrix)))


def _spectrum_of(matrix: Array, known: Spectrum) -> Spectrum:
    return with_derivatives_of(partial(_known_spectrum, matrix, known), known)


@jax.custom_jvp
def _known_spectrum(matrix: Array, known: Spectrum) -> Spectrum:
    return known


@_known_spectrum.defjvp
def _spectrum_jvp(primals: tuple[Array, Spectrum], tangents: tuple[Array, Spectrum]) -> tuple[Spectrum, Spectrum]:
    values, vectors = _spectrum_of(*primals)
    product = partial(jnp.matmul, precision="highest")
    turned, apart = product(product(vectors.T, tangents[0]), vectors), values[None, :] - values[:, None]
    mixing = jnp.where(apart != 0, turned / jnp.where(apart != 0, apart, 1), 0)
    return (values, vectors), (jnp.diagonal(turned), product(vectors, mixing))


def square_root(matrix: Array) -> Array:
    """The symmetric root of a semidefinite matrix; NaN for another. Its derivative allows equal eigenvalues."""
    values, vectors = _eigh(lax.stop_gradient(matrix))
    sound = values[0] >= -(float(jnp.finfo(matrix.dtype).eps) ** 0.6) * values[-1]
    roots = jnp.where(sound, jnp.sqrt(jnp.maximum(values, 0)), jnp.nan)
    root = jnp.matmul(vectors * roots[None, :], vectors.T, precision="highest")
    return _root_of(matrix, root, (roots, vectors))


def _root_of(matrix: Array, root: Array, its_spectrum: Spectrum) -> Array:
    return with_derivatives_of(partial(_known_root, matrix, root, its_spectrum), root)


@jax.custom_jvp
def _known_root(matrix: Array, root: Array, its_spectrum: Spectrum) -> Array:
    return root


@_known_root.defjvp
def _square_root_jvp(primals: tuple[Array, Array, Spectrum], tangents: Any) -> tuple[Array, Array]:
    root, product = _root_of(*primals), partial(jnp.matmul, precision="highest")
    values, vectors = primals[2]
    sums = values[:, None] + values[None, :]

    def solve(_: object, right: Array) -> Array:
        turned = product(product(vectors.T, right), vectors)
        return product(product(vectors, jnp.where(sums > 0, turned / jnp.where(sums > 0, sums, 1), 0)), vectors.T)

    return root, lax.custom_linear_solve(
        lambda x: product(root, x) + product(x, root), tangents[0], solve, symmetric=True
    )
