"""Earlier releases pickled their summaries under this name."""

from jaxrsmv.results.summary import Summary

__all__ = ["Summary"]
