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


def _unbatched_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(partial(lax.platform_dependent, cpu=sequential_vmap(function), default=function))


# Each reads the lower triangle only.
cholesky = _unbatched_on_cpu(lambda matrix: lax.linalg.cholesky(matrix, symmetrize_input=False))
forward = _unbatched_on_cpu(lambda lower, right: lax.linalg.triangular_solve(lower, right, left_side=True, lower=True))
backward = _unbatched_on_cpu(
    lambda lower, right: lax.linalg.triangular_solve(lower, right, left_side=True, lower=True, transpose_a=True)
)
# The same as `forward`. LAPACK's column order suits this form, so a wide right side needs no transposing either way.
forward_wide = _unbatched_on_cpu(
    lambda lower, right: lax.linalg.triangular_solve(lower, right.T, left_side=False, lower=True, transpose_a=True).T
)
_eigh = _unbatched_on_cpu(lambda matrix: tuple(jnp.linalg.eigh(matrix)))


def whitener(gram: Array, used: Array) -> Array:
    """The inverse Cholesky factor of the `used` block of a small matrix, with zeros in the other rows and columns."""
    if len(gram) == 1:
        return lax.rsqrt(gram)
    both = used[:, None] & used[None, :]
    return jnp.where(both, inverted(cholesky(jnp.where(both, gram, jnp.eye(len(gram), dtype=gram.dtype)))), 0)


def inverted(lower: Array) -> Array:
    return forward(lower, jnp.eye(len(lower), dtype=lower.dtype))


def solve_definite(matrix: Array, right: Array) -> Array:
    """inv(matrix) @ right, with derivatives of any order."""
    lower = cholesky(lax.stop_gradient(matrix))
    product = partial(jnp.matmul, matrix, precision="highest")
    return lax.custom_linear_solve(product, right, lambda _, b: backward(lower, forward(lower, b)), symmetric=True)


@jax.custom_jvp
def spectrum(matrix: Array) -> tuple[Array, Array]:
    """The rising eigenvalues of a symmetric matrix and its eigenvectors, with derivatives of any order."""
    return _eigh(matrix)


@spectrum.defjvp
def _spectrum_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    values, vectors = spectrum(*primals)
    product = partial(jnp.matmul, precision="highest")
    turned, apart = product(product(vectors.T, tangents[0]), vectors), values[None, :] - values[:, None]
    mixing = jnp.where(apart != 0, turned / jnp.where(apart != 0, apart, 1), 0)
    return (values, vectors), (jnp.diagonal(turned), product(vectors, mixing))


@jax.custom_jvp
def square_root(matrix: Array) -> Array:
    """The symmetric root of a semidefinite matrix; NaN for another. Its derivative allows equal eigenvalues."""
    values, vectors = spectrum(matrix)
    sound = values[0] >= -(float(jnp.finfo(matrix.dtype).eps) ** 0.6) * values[-1]
    roots = jnp.where(sound, jnp.sqrt(jnp.maximum(values, 0)), jnp.nan)
    return jnp.matmul(vectors * roots[None, :], vectors.T, precision="highest")


@square_root.defjvp
def _square_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root, product = square_root(*primals), partial(jnp.matmul, precision="highest")
    values, vectors = _eigh(lax.stop_gradient(root))
    sums = values[:, None] + values[None, :]

    def solve(_: object, right: Array) -> Array:
        turned = product(product(vectors.T, right), vectors)
        return product(product(vectors, jnp.where(sums > 0, turned / jnp.where(sums > 0, sums, 1), 0)), vectors.T)

    return root, lax.custom_linear_solve(
        lambda x: product(root, x) + product(x, root), *tangents, solve, symmetric=True
    )
