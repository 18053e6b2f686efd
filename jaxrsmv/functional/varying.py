"""Inside `shard_map`, call a function as if its arguments were the same on every device.

JAX tracks along which axes of the mesh each value varies, and has no way to turn that off for one call. So the mark is
taken off the arguments and put back on the results. No unmarked value may be kept for a backward pass, since JAX would
be free to keep one device's copy for all.
"""

import operator
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxrsmv.functional.explicit import laid_out_by_xla

Result = TypeVar("Result")
Axes = frozenset[Hashable]
NO_AXES: Axes = frozenset()


def _marked_type(given: Any, *, old: Axes, new: Axes) -> Any:
    # A constant is on no mesh yet, and so has no axes to vary along.
    sharding = given.sharding.update(mesh=jax.sharding.get_abstract_mesh())
    return given.update(sharding=sharding, manual_axis_type=given.manual_axis_type.update(varying=new))


# The identity, with another type. Unlike `lax.pcast` it goes both ways, and its transpose sums nothing over devices.
_mark = Primitive("mark_varying")
_mark.def_impl(lambda array, *, old, new: array)
_mark.def_abstract_eval(_marked_type)
ad.deflinear2(_mark, lambda cotangent, _, *, old, new: [_mark.bind(cotangent, old=new, new=old)])
batching.defvectorized(_mark)
mlir.register_lowering(_mark, lambda _, array, *, old, new: [array])


def varying_axes(tree: Any) -> Axes:
    return NO_AXES.union(*(jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree)))


def _unmarked(axes: Axes, array: Array) -> Array:
    """What the devices share is first cast as usual, so that its gradient is the sum over all of them."""
    shared = tuple(axes - varying_axes(array))
    return _mark.bind(lax.pcast(array, shared, to="varying"), old=axes, new=NO_AXES)


def _marked(axes: Axes, array: Array) -> Array:
    return _mark.bind(jnp.asarray(array), old=NO_AXES, new=axes)


def _call(axes: Axes, function: Callable[..., Result], *arguments: Any) -> Result:
    # `shard_map` may have taken over only some axes of the mesh.
    results = laid_out_by_xla(function, *jax.tree.map(partial(_unmarked, axes), arguments))
    return jax.tree.map(partial(_marked, axes), results)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def per_device(function: Callable[..., Result], *arrays: Array) -> Result:
    """`function(*arrays)`, which varies wherever an argument does. It must not communicate or close over a tracer."""
    return _call(varying_axes(arrays), function, *arrays)


def _is_smooth(array: Array) -> bool:
    return jnp.issubdtype(array.dtype, jnp.inexact)


@partial(per_device.defjvp, symbolic_zeros=True)
def _per_device_jvp(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    steps = {at: each for at, each in enumerate(tangents) if not isinstance(each, SymbolicZero) and _is_smooth(each)}
    varied = list(steps)

    def linearised(*arrays: Array) -> tuple[Any, Any]:
        def of_varied(own: dict[int, Array]) -> tuple[list[Array], Any]:
            results = function(*(own.get(at, array) for at, array in enumerate(arrays)))
            return list(filter(_is_smooth, jax.tree.leaves(results))), results

        _, linear, results = jax.linearize(of_varied, {at: arrays[at] for at in varied}, has_aux=True)
        return results, linear

    @partial(jax.checkpoint, prevent_cse=False)
    def pushed(linear: Any, steps: dict[int, Array]) -> list[Array]:
        return _call(varying_axes(primals), operator.call, linear, steps)

    # The checkpoint leaves a backward pass nothing to keep but the leaves of the linear map, which come out marked.
    results, linear = per_device(linearised, *primals)
    changes = iter(pushed(linear, steps))

    def change_of(result: Array) -> Any:
        return next(changes) if _is_smooth(result) else SymbolicZero(jax.typeof(result).to_tangent_aval())

    return results, jax.tree.map(change_of, results)
