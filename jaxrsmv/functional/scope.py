"""How the pure layer reads a term's arguments: by position, with shapes checked at once and values as a status."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxrsmv.errors import InputError, name_some
from jaxrsmv.tensors import refuse_tensor
from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.scope import Matrix, Scope


def known_or_traced(value: Any, dtype: DTypeLike) -> Numbers:
    """What is no tracer becomes a NumPy array, so that it can shape the program."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return jnp.asarray(value, dtype) if traced else np.asarray(value, dtype)


def shaped(name: str, value: Any, dtype: DTypeLike, *shapes: tuple[int, ...]) -> Numbers:
    if isinstance(value, dict):
        raise InputError(f"{name} is a mapping, and the pure layer knows no names. Give an array, by position.")
    refuse_tensor(name, value, unless_plain=True)
    array = known_or_traced(value, dtype)
    if array.shape not in shapes:
        expected = " or ".join(map(str, shapes))
        raise InputError(f"{name} has shape {array.shape}. Give it shape {expected}, and use jax.vmap for batches.")
    return array


@dataclass(kw_only=True)
class PositionalScope(Scope):
    faults: list[Numbers] = field(default_factory=list)

    def valid(self) -> Numbers:
        return ~xp.any(xp.asarray([False, *self.faults]))

    def number(self, name: str, value: object, *, axis: str | None = None) -> Numbers:
        return shaped(name, value, self.zero.dtype, ())

    def per_asset(self, name: str, value: object, *, default: float | None = None) -> Numbers:
        return shaped(name, default if value is None else value, self.zero.dtype, (), (self.size,))

    def matrix(self, name: str, value: object) -> Matrix:
        given = known_or_traced(value, self.zero.dtype)
        rows = len(given) if given.ndim == 2 else 1
        matrix = shaped(name, given, self.zero.dtype, (self.size,), (rows, self.size))
        return Matrix(matrix.reshape(rows, self.size), matrix.ndim == 1, None)

    def per_row(self, name: str, value: object, matrix: Matrix, default: float) -> Numbers:
        rows = (len(matrix.values),)
        return xp.broadcast_to(shaped(name, default if value is None else value, self.zero.dtype, (), rows), rows)

    def membership(self, name: str, value: Any) -> list[Hashable | None]:
        if isinstance(value, jax.core.Tracer) or np.shape(value) != (self.size,):
            raise InputError(f"{name} must be {self.size} fixed labels, by position. It cannot be traced.")
        return np.asarray(value).tolist()

    def evaluate(self, name: str, function: Callable[[Numbers], object], x: Numbers) -> Numbers:
        try:
            values = function(x)
        except jax.errors.TracerArrayConversionError:
            raise InputError(
                f"{name}'s function uses NumPy, but its knots or the bounds are traced. Write it with jax.numpy."
            ) from None
        return shaped(f"What {name}'s function returns", values, self.zero.dtype, (self.size,))

    def refuse(self, faulty: Numbers, message: Callable[[], str], *, infeasible: bool = False) -> None:
        if not infeasible:  # the first stage finds that, and has a status for it
            self.faults.append(xp.any(faulty))

    def name(self, assets: Numbers) -> str:
        return f"assets {name_some(np.flatnonzero(assets))}"
