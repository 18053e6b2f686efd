"""Earlier releases pickled their results under this name."""

from jaxrsmv.results.solves import Result, SweepResult

__all__ = ["Result", "SweepResult"]
