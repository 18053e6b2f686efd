"""An index's returns by date look like its weights by date, and must not pass for them."""

import numpy as np
from numpy.typing import ArrayLike

from jaxrsmv.errors import InputError

# A benchmark's absolute weights add up to more than this, and a period's returns mostly to less.
LEAST_GROSS = 0.2
# A row is net long or net short if its sum is this share of its absolute values. Returns are now one, now the other.
ONE_SIDED = 0.25
NOT_RETURNS = (
    "A benchmark is given by its weights. To track an index or a fund, make its returns a column of returns, and give "
    "that column a weight of 1"
)


def refuse_returns(table: ArrayLike) -> None:
    """Weights add up to much the same on every date, and to a good part of the wealth."""
    values = np.nan_to_num(np.asarray(table, float))
    values = values[values.any(axis=1)]
    if not len(values):
        return
    net, gross = values.sum(axis=1), np.abs(values).sum(axis=1)
    changes_side = (net > ONE_SIDED * gross).any() and (net < -ONE_SIDED * gross).any()
    if changes_side or np.median(gross) < LEAST_GROSS:
        raise InputError(
            f"The rows of benchmark sum to between {net.min():.3g} and {net.max():.3g}, so they look like returns. "
            f"{NOT_RETURNS}."
        )
