"""Figures of results. They need matplotlib, the `plot` extra. Each function returns a Figure and shows nothing."""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError("Plots need matplotlib. Install it, or jaxrsmv's `plot` extra.")

from jaxrsmv.plots.frontiers import frontier
from jaxrsmv.plots.growth import wealth
from jaxrsmv.plots.portfolios import weight_heatmap, weights
from jaxrsmv.plots.surfaces import cardinality_surface, merit_surface

__all__ = ["cardinality_surface", "frontier", "merit_surface", "wealth", "weight_heatmap", "weights"]
