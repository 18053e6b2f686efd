"""Array helpers that every JAX layer shares."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

Tree = TypeVar("Tree")


def rounding(like: Array) -> float:
    """Machine epsilon of the array's dtype. Tolerances are powers of it, so that they follow the precision."""
    return float(jnp.finfo(like.dtype).eps)


def integer(value: ArrayLike) -> Array:
    """Counters and statuses are int32 in either precision, so that loop carries keep one type."""
    return jnp.asarray(value, jnp.int32)


def count(mask: Array) -> Array:
    return jnp.sum(mask, dtype=jnp.int32)


def choose(condition: Array, yes: Tree, no: Tree) -> Tree:
    """`where` on whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def when(condition: Array, compute: Callable[[Tree], Tree], otherwise: Tree) -> Tree:
    """`compute(otherwise)` if the condition holds. Unlike `cond`, it is skipped under vmap if no lane needs it."""
    return lax.while_loop(lambda s: s[0], lambda s: (jnp.zeros_like(s[0]), compute(s[1])), (condition, otherwise))[1]


def apart(compute: Callable[..., Tree], *inputs: Any) -> Tree:
    """`compute(*inputs)`, which XLA cannot fuse with the operations before or after it.

    Fused with the masks that lead up to it, a loop over a matrix redoes them in every row and is not vectorised. The
    CPU back end drops `optimization_barrier` before it fuses, but keeps a branch that it cannot see is taken.
    """
    shapes = jax.eval_shape(compute, *inputs)
    always = lax.optimization_barrier(jnp.asarray(True))
    return lax.cond(always, compute, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *inputs)


def fenced(arrays: Tree) -> Tree:
    """The same arrays, computed once and stored, where XLA would compute them again in every loop that reads them."""
    return apart(lambda same: same, arrays)


def top(priority: Array, size: int) -> Array:
    """Distinct indices of the `size` largest entries; all of them, in place, if there are no more than that."""
    if size >= priority.shape[0]:
        return jnp.arange(priority.shape[0], dtype=jnp.int32)
    # XLA has a fast partial sort for float32 alone, and a ranking needs no more digits.
    return lax.top_k(priority.astype(jnp.float32), size)[1]


def peak(values: Array) -> tuple[Array, Array]:
    """Where a vector is first at its largest, and that value. NaN is the largest, as for `argmax`.

    Indexing with an `argmax` makes XLA copy the expression for `values` into every use of the entry. The index is
    unsigned, which spares each use the test for a negative one.
    """

    def larger(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        first = (a[1] > b[1]) | (a[1] != a[1]) | (a[1] == b[1]) & (a[0] < b[0])
        return lax.select(first, a[0], b[0]), lax.select(first, a[1], b[1])

    start = jnp.uint32(len(values) - 1), jnp.array(-jnp.inf, values.dtype)
    return lax.reduce((lax.iota(jnp.uint32, len(values)), values), start, larger, (0,))


def safe_sqrt(value: Array) -> Array:
    """Square root that is linear at 0, with a huge slope in place of the infinite one that would breed NaN."""
    positive = value > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), (value == 0) * value / rounding(value))


def uniform(seed: Array, step: Array, size: int) -> Array:
    """Hashed numbers in [0, 1). `jax.random` would take longer to compile than the search that draws them."""
    bits = jnp.arange(size, dtype=jnp.uint32) + step.astype(jnp.uint32) * jnp.uint32(0x9E3779B1)
    bits = bits ^ (seed.astype(jnp.uint32) * jnp.uint32(0x27D4EB2F))
    for multiplier in (0x85EBCA6B, 0xC2B2AE35):
        bits = (bits ^ (bits >> 15)) * jnp.uint32(multiplier)
    return (bits >> 8).astype(jnp.float32) / 2**24
