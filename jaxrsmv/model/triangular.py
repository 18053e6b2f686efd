"""Cholesky factors and triangular solves that are safe under vmap. For derivatives see `functional.derivative`.

On a CPU, jaxlib 0.10 spreads a batched LAPACK call over XLA's thread pool and blocks its own pool thread meanwhile. As
many such calls at once as there are cores deadlock the process, so here a batch is taken one matrix at a time.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap


def _unbatched_on_cpu(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.jit(partial(lax.platform_dependent, cpu=sequential_vmap(function), default=function))


# Each reads the lower triangle only.
cholesky = _unbatched_on_cpu(lambda matrix: lax.linalg.cholesky(matrix, symmetrize_input=False))
forward = _unbatched_on_cpu(lambda lower, right: lax.linalg.triangular_solve(lower, right, left_side=True, lower=True))
backward = _unbatched_on_cpu(
    lambda lower, right: lax.linalg.triangular_solve(lower, right, left_side=True, lower=True, transpose_a=True)
)


def inverted(lower: Array) -> Array:
    return forward(lower, jnp.eye(len(lower), dtype=lower.dtype))
