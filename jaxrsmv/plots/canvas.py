"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def legend(axes: Axes, **style: Any) -> None:
    """A label such as "$5m to $10m" is text, not a formula."""
    for text in axes.legend(**style).get_texts():
        text.set_parse_math(False)


def level(values: np.ndarray, position: int) -> str:
    if values.ndim > 1:
        return f"level {position}"
    return f"{values[position]:.3g}" if values.dtype.kind == "f" else str(values[position])
