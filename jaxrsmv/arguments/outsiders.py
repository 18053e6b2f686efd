"""Spot a column that cannot be returns, such as a volume or a price beside them."""

from typing import Any

import numpy as np

from jaxrsmv.arguments.labels import Assets

# Returns may be in any unit, so a column is judged against the others. None is blamed that could be fractions.
FRACTION = 0.5
# No asset moves this many times as much as the typical one.
WILD = 50
# A level, whose mean is above its deviation, stands out sooner. The calmer columns are its measure.
LEVEL = 10


def outsiders(mean: np.ndarray, variance: np.ndarray, assets: Assets) -> str | None:
    """What to tell the user, if anything. Both arrays are scenarios x assets."""
    with np.errstate(invalid="ignore", over="ignore"):
        mean, variance = np.broadcast_arrays(mean, variance)
        size = np.sqrt(mean**2 + variance)
        large = (size > FRACTION) & np.isfinite(size)
        if not large.any() or not len(risky := size[(variance > 0) & np.isfinite(size)]):
            return None
        calm, typical = np.quantile(risky, [0.25, 0.5], method="lower")
        odd = large & ((size > WILD * typical) | ((mean**2 > variance) & (size > LEVEL * calm)))
    if not odd.any():
        return None
    return (
        f"{assets.name(odd.any(axis=0))} cannot be returns like the other columns: values are of size "
        f"{size[odd].max():.3g}, against {calm:.3g}. Drop volumes, prices and row numbers, and use one unit."
    )


def outsiders_of(mean: np.ndarray, risk: Any, assets: Assets) -> str | None:
    """From the stacks of a `Market`, whose risk has one part if it is dense and two if it has factors."""
    variance = np.einsum("sii->si", *risk) if len(risk) == 1 else np.einsum("sif,sif->si", risk[0], risk[0]) + risk[1]
    return outsiders(mean, variance, assets)
