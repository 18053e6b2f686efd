"""On a mesh with explicit axes, leave it to XLA how the arrays within a function are spread."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

Result = TypeVar("Result")


def explicit_mesh(tree: Any) -> AbstractMesh | None:
    """The mesh that is set, or else that of these arrays, if it has explicit axes."""
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree))]
    mesh = next((mesh for mesh in meshes if not mesh.empty), None)
    return mesh if mesh is not None and mesh.explicit_axes else None


def laid_out_by_xla(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`. Each result is whole on every device, but for the axes that the caller maps over."""
    mesh = explicit_mesh(arguments)
    if mesh is None:
        return function(*arguments)
    whole = NamedSharding(mesh, PartitionSpec())
    automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=whole)
    # Unless the mesh is set, only `jit` can tell from the arguments on which devices the constants belong.
    return (jax.jit(automatic) if jax.sharding.get_abstract_mesh().empty else automatic)(*arguments)
