"""Every term is a pytree whose leaves are its numbers, so that it passes through `jit`, `vmap` and `grad`."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
from jax.tree_util import GetAttrKey, register_pytree_with_keys

from jaxrsmv.terms.registry import kinds
from jaxrsmv.terms.term import STATIC, Holds, Term


class _Structure:
    """The arguments that are no numbers. JAX compares and hashes them."""

    def __init__(self, term: Term) -> None:
        self.numbers = tuple(name for name, holds, _ in term.arguments() if holds not in STATIC)
        self.others = {name: value for name, holds, value in term.arguments() if holds in STATIC}
        self.key = tuple(_hashable(holds, value) for _, holds, value in term.arguments() if holds in STATIC)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


def _hashable(holds: Holds, value: Any) -> Hashable:
    if holds is not Holds.MEMBERSHIP:
        return value
    return tuple(value.items() if hasattr(value, "items") else np.ravel(value).tolist())


def _flatten(term: Term) -> tuple[list[tuple[GetAttrKey, object]], _Structure]:
    structure = _Structure(term)
    return [(GetAttrKey(name), getattr(term, name)) for name in structure.numbers], structure


def _unflatten(kind: type[Term], structure: _Structure, leaves: Iterable[object]) -> Term:
    return kind(**dict(zip(structure.numbers, leaves, strict=True)), **structure.others)


for _kind in kinds():
    register_pytree_with_keys(_kind, _flatten, partial(_unflatten, _kind))
