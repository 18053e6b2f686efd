"""Custom derivative rules that hold to any order, inside a caller's `lax.scan` too."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

Tree = TypeVar("Tree")


def with_derivatives_of(call: Callable[[], Tree], value: Tree) -> Tree:
    """`value`, with the derivatives of `call()`, which equals it and is never run.

    Every call of a `custom_jvp` function goes through this, that in its own rule too. Reverse mode through a scan
    inlines a bare call, even one that it does not differentiate, and a further derivative silently misses the rule. A
    linear solve is never opened. This one's matrix is the identity, with `value - call()` in its last column. Under
    `vmap` the lanes come first, and must in that function's results too.
    """
    flat, unravel = ravel_pytree(value)

    def product(unknowns: Array) -> Array:
        return unknowns + unknowns[-1] * jnp.pad(flat - ravel_pytree(call())[0], (0, 1))

    def same(_: object, right: Array) -> Array:
        return right

    return unravel(lax.custom_linear_solve(product, jnp.append(flat, jnp.ones(1, flat.dtype)), same, same)[:-1])
