"""Whether `bounds` and `max_assets` leave room for the budget. That needs no solver."""

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.labels import Assets


def infeasibility(grid: Grid, cap: int, assets: Assets) -> str | None:
    """Why no portfolio of at most `cap` assets fits the box and meets the budget, or None if one does."""
    low, high = (np.broadcast_to(side, assets.size) for side in grid.mandate.scope.bounds)
    budget = grid.budget
    forced, slack = (low > 0) | (high < 0), np.finfo(float).eps * assets.size * max(1, abs(budget))
    if forced.sum() > cap:
        return (
            f"bounds and max_assets are infeasible: the bounds force in {assets.name(forced)}, "
            f"but max_assets is {cap}. Raise max_assets, or let those bounds include 0."
        )
    spare = cap - int(forced.sum())
    most = high[forced].sum() + np.sort(high[~forced])[::-1][:spare].sum()
    least = low[forced].sum() + np.sort(low[~forced])[:spare].sum()
    subject = (
        f"bounds and max_assets are infeasible: {cap}"
        if cap < assets.size
        else f"bounds is infeasible: all {assets.size}"
    )
    also = " or max_assets" * (cap < assets.size)
    if most < budget - slack:
        return (
            f"{subject} assets at their upper bounds sum to {most:.10g}, not {budget:g}. Raise the upper bounds{also}."
        )
    if least > budget + slack:
        return f"{subject} assets at their lower bounds sum to {least:.10g}, more than {budget:g}. Reduce them."
    return None
