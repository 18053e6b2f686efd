"""The pure layer: `solve` and a loss, for use under JAX's transformations."""

from jaxrsmv.functional.loss import decision_loss
from jaxrsmv.functional.pure import solve
from jaxrsmv.functional.solution import Solution
from jaxrsmv.status import Status

__all__ = ["Solution", "Status", "decision_loss", "solve"]
