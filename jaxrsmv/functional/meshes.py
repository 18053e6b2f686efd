"""Let a function that knows nothing of devices run on the caller's mesh.

On a mesh the type of an array says how it is spread, and loops and branches demand equal types of their parts. The
solver mixes its inputs with constants everywhere, so it is given arrays whose types say nothing.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
from jax import Array

from jaxrsmv.functional.explicit import explicit_mesh, laid_out_by_xla
from jaxrsmv.functional.varying import per_device, varying_axes

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _is_operand(leaf: Any) -> bool:
    """Whatever is neither traced nor on a mesh stays a constant, which can shape the program."""
    placed = isinstance(leaf, Array) and not jax.typeof(leaf).sharding.mesh.empty
    return placed or isinstance(leaf, jax.core.Tracer)


def on_any_mesh(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that does not communicate. Without a mesh it is called as it is, and traces the same program."""

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        leaves, tree = jax.tree.flatten((arguments, keywords))
        places = [at for at, leaf in enumerate(leaves) if _is_operand(leaf)]
        operands = [leaves[at] for at in places]
        constants = [None if _is_operand(leaf) else leaf for leaf in leaves]
        varying = varying_axes(operands)
        if not varying and explicit_mesh(operands) is None:
            return function(*arguments, **keywords)

        def of_operands(*operands: Array) -> Result:
            given = dict(zip(places, operands, strict=True))
            arguments, keywords = jax.tree.unflatten(tree, [given.get(at, leaf) for at, leaf in enumerate(constants)])
            return function(*arguments, **keywords)

        return per_device(of_operands, *operands) if varying else laid_out_by_xla(of_operands, *operands)

    return wrapped
