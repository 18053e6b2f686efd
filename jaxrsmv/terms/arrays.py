"""NumPy for numbers that are known, and `jax.numpy` for those that are traced.

So what is known while a function is traced stays known, and can shape the program.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

# A NumPy array or a JAX tracer. They have no type in common.
Numbers: TypeAlias = Any


def is_traced(value: object) -> bool:
    """Whether a value, or any in a list or tuple of them, belongs to JAX."""
    if isinstance(value, list | tuple):
        return any(map(is_traced, value))
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def surely(condition: Numbers) -> bool:
    """Whether a condition is known to hold throughout."""
    return not is_traced(condition) and bool(np.all(condition))


def dust(like: Numbers) -> float:
    """Weights nearer than this are the same: 0.16 + 0.04 must reach a bound of 0.2."""
    return float(np.finfo(like.dtype).eps) ** 0.75


class _Namespace:
    def __getattr__(self, name: str) -> Callable[..., Numbers]:
        def call(*arguments: object, **keywords: object) -> Numbers:
            module = sys.modules["jax.numpy"] if is_traced(arguments) else np
            return getattr(module, name)(*arguments, **keywords)

        setattr(self, name, call)
        return call


xp = _Namespace()
