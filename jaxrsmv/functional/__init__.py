"""The pure layer: `solve` and a loss, for use under JAX's transformations."""

from jaxrsmv.engine.finish import Solution
from jaxrsmv.functional.loss import decision_loss
from jaxrsmv.functional.pure import solve
from jaxrsmv.status import Status

__all__ = ["Solution", "Status", "decision_loss", "solve"]
