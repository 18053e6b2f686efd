"""What bounds in some cells of a grid say about the others."""

from collections.abc import Mapping

import numpy as np

SMOOTH_AXES = ("kappa", "epsilon", "phi")


def implied(axes: Mapping[str, np.ndarray], bounds: np.ndarray) -> np.ndarray:
    """The optimum rises with kappa, sqrt(epsilon), phi and the least return, and falls with both caps.

    In the first three it is a minimum of linear functions, so it is concave, and chords between bounds are bounds. The
    last axis of `bounds` runs through the cells. What is not finite counts as unknown.
    """
    table = np.where(np.isfinite(bounds), bounds, -np.inf).reshape(-1, *map(len, axes.values()))
    for axis, (name, values) in enumerate(axes.items(), 1):
        if name == "scenario" or values.ndim > 1:
            continue
        places = np.sqrt(values) if name == "epsilon" else -values if name.startswith("max_") else values
        order, middle = np.argsort(places), np.arange(len(places))
        lines, places = np.maximum.accumulate(np.moveaxis(table, axis, -1)[..., order], axis=-1), places[order]
        for width in 2 ** np.arange((len(places) - 1).bit_length())[::-1] if name in SMOOTH_AXES else ():
            left, right = np.maximum(middle - width, 0), np.minimum(middle + width, middle[-1])
            with np.errstate(invalid="ignore"):
                part = (places - places[left]) / (places[right] - places[left])
                lines = np.fmax(lines, (1 - part) * lines[..., left] + part * lines[..., right])
        np.moveaxis(table, axis, -1)[..., order] = lines
    return table.reshape(bounds.shape)
