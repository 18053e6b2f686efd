"""Branches that stay branches under `vmap`.

There `lax.cond` on a lane's own flag runs both sides, and first gives every lane a copy of all that they read, the
covariance too. These branch on what any lane needs instead.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxrsmv.model.arrays import Tree, choose, integer


@custom_vmap
def greatest(value: Array) -> Array:
    """The largest value that any lane has. It is a flag or a count."""
    return value


@greatest.def_vmap
def _over_lanes(size: int, batched: Sequence[bool], value: Array) -> tuple[Array, bool]:
    return greatest(jnp.max(value, axis=0, initial=0)), False


@custom_vmap
def _own(flag: Array) -> Array:
    """A flag of which it is known that some lane has it. Without lanes it is then a constant."""
    return jnp.ones_like(flag)


@_own.def_vmap
def _by_lane(size: int, batched: Sequence[bool], flag: Array) -> tuple[Array, bool]:
    return flag, True


@custom_vmap
def in_another_lane(flag: Array) -> Array:
    """Whether a lane that lacks the flag has a neighbour with it. Without lanes that is a constant."""
    return jnp.zeros_like(flag)


@in_another_lane.def_vmap
def _in_any_lane(size: int, batched: Sequence[bool], flag: Array) -> tuple[Array, bool]:
    return greatest(jnp.any(flag, axis=0)), False


def when(condition: Array, compute: Callable[[Tree], Tree], otherwise: Tree) -> Tree:
    """`compute(otherwise)` where the condition holds. It is skipped if no lane needs it."""

    def wanted(same: Tree) -> Tree:
        return choose(_own(condition), compute(same), same)

    return lax.cond(greatest(condition), wanted, lambda same: same, otherwise)


def rooms(capacity: int, sizes: Sequence[int] = (32, 176, 256, 512)) -> list[int]:
    """The sizes of block that are compiled: those that save much, and last `capacity`."""
    return [size for size in sizes if size <= capacity / 2] + [capacity]


def in_room(needed: Array, sizes: Sequence[int], compute: Callable[[int], Tree]) -> Tree:
    """`compute(room)` for the least of `sizes` that every lane fits in, so that time follows the portfolio's size."""
    if len(sizes) == 1:
        return compute(sizes[0])
    needed = greatest(needed)
    return lax.switch(sum(integer(needed > size) for size in sizes[:-1]), [partial(compute, size) for size in sizes])
