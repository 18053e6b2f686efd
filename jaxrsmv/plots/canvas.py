"""What all figures share."""

import numpy as np
from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def level(values: np.ndarray, position: int) -> str:
    if values.ndim > 1:
        return f"level {position}"
    return f"{values[position]:.3g}" if values.dtype.kind == "f" else str(values[position])
