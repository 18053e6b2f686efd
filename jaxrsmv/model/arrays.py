"""Array helpers that every JAX layer shares."""

from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

Tree = TypeVar("Tree")
# Sorting is slow in XLA, so a ranking has this many places, and a median is taken from a sample of this size.
RANKED, SAMPLED = 16, 32
LONGEST_FOLD = 8
# JAX may move or drop this module. It is imported where a failure costs only speed.
XLA_METADATA = "jax.experimental.xla_metadata"
# Set while tracing a program that will be compiled with the options of `compiling.xla`, which keep barriers.
barriers_hold = jax.make_user_context(False)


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


def top(priority: Array, size: int) -> Array:
    """Distinct indices of the `size` largest entries; all of them, in place, if there are no more than that."""
    if size >= priority.shape[0]:
        return jnp.arange(priority.shape[0], dtype=jnp.int32)
    # XLA has a fast partial sort for float32 alone, and a ranking needs no more digits.
    return lax.top_k(priority.astype(jnp.float32), size)[1]


def place_of_least(scores: Array) -> Array:
    """Along the last axis. Two vectorised minima are several times faster than an argmin."""
    size = scores.shape[-1]
    least = stored(scores.min(axis=-1, keepdims=True))
    return jnp.min(jnp.where(scores == least, jnp.arange(size, dtype=jnp.int32), size - 1), axis=-1)


def leading(merit: Array, most: Array, draws: Array) -> Array:
    """The `most` largest positive entries, or past RANKED about that many. `draws` is uniform, and breaks ties."""
    merit, stride = merit.astype(jnp.float32) * (1 + draws / 1000), (most + RANKED - 1) // RANKED
    sample = jnp.where(draws * stride < 1, merit, 0)
    ranked = lax.top_k(sample, min(RANKED, len(merit)))[1]
    least = sample[ranked[jnp.maximum(most // jnp.maximum(stride, 1) - 1, 0)]]
    return (merit > 0) & (merit >= least) & (most > 0)


def typical(sizes: Array, real: Array) -> Array:
    """The median of the real entries that are more than rounding, so that no outlier sets a scale; or else 0."""
    sizes = jnp.where(real, sizes, 0)
    largest, spread = sizes.max(), (np.arange(SAMPLED) * (5**0.5 - 1) / 2 % 1 * len(sizes)).astype(np.int32)
    sample = sizes if len(sizes) <= SAMPLED else sizes[spread]
    counts = sample > rounding(sizes) ** 1.7 * largest
    enough = 2 * jnp.sum(counts[None, :] & (sample[None, :] <= sample[:, None]), axis=1) >= counts.sum()
    return jnp.min(jnp.where(counts & enough, sample, largest))


def safe_sqrt(value: Array) -> Array:
    """Square root that is linear at 0, with a huge slope in place of the infinite one that would breed NaN."""
    positive = value > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), (value == 0) * value / rounding(value))


def uniform(seed: Array, step: Array, size: int) -> Array:
    """Hashed numbers in [0, 1). `jax.random` would take longer to compile than the search that draws them.

    Trips and links take the steps from 0 up, and each other use has a negative step of its own.
    """
    bits = jnp.arange(size, dtype=jnp.uint32) + step.astype(jnp.uint32) * jnp.uint32(0x9E3779B1)
    bits = bits ^ (seed.astype(jnp.uint32) * jnp.uint32(0x27D4EB2F))
    for multiplier in (0x85EBCA6B, 0xC2B2AE35):
        bits = (bits ^ (bits >> 15)) * jnp.uint32(multiplier)
    return (bits >> 8).astype(jnp.float32) / 2**24


@jax.jit
def _barrier(tree: Tree) -> Tree:
    return jax.tree.map(lax.optimization_barrier, tree)


def _barrier_in_a_call(tree: Tree) -> Tree:
    try:
        marked = import_module(XLA_METADATA).set_xla_metadata
    except (ImportError, AttributeError):
        return _barrier(tree)
    with marked(inlineable="false"):
        return _barrier(tree)


def stored(tree: Tree) -> Tree:
    """Computed once and kept. Otherwise XLA repeats the work in each kernel that reads it.

    On a CPU, XLA by default takes barriers out before it fuses kernels. But it fuses nothing across a call.
    """
    if barriers_hold.value:
        return jax.tree.map(lax.optimization_barrier, tree)
    return lax.platform_dependent(tree, cpu=_barrier_in_a_call, default=_barrier)


def apart(matrix: Array) -> Array:
    """A copy that no result can overwrite. On a CPU, XLA may not vectorise a kernel that works in place."""
    return stored(matrix[::-1])[::-1]


def fold(combine: Callable[[Array, Array], Array], rows: Array) -> Array:
    """Reduce along the first axis. XLA vectorises a short chain of operations, but not a reduction down the columns."""
    if len(rows) <= LONGEST_FOLD:
        return reduce(combine, rows)
    halves = len(rows) // 2
    return fold(combine, jnp.concatenate([combine(rows[:halves], rows[halves : 2 * halves]), rows[2 * halves :]]))
