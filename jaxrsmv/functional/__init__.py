"""The pure layer: `solve` for use under JAX's transformations."""

from jaxrsmv.functional.pure import solve
from jaxrsmv.functional.solution import Solution
from jaxrsmv.status import Status

__all__ = ["Solution", "Status", "solve"]
