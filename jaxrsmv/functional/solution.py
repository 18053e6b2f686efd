"""Earlier releases pickled a solution under this name."""

from jaxrsmv.engine.finish import Solution

__all__ = ["Solution"]
