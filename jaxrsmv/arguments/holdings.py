"""Read present weights, and tell rounding and wrong units from real differences."""

import warnings
from typing import Any

import numpy as np

from jaxrsmv.arguments.labels import Assets, as_pandas, labels_of, numbers
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.model.mandate import ROUNDED, without_rounding

# Holdings printed to fewer decimals than this are taken at their word.
LEAST_DECIMALS = 4
MOST_ROUNDING = 5e-4
# No book is this far from its budget, in shares of the wealth, but one in percent or in money is.
WRONG_UNITS = 4.0


def weights_by_asset(name: str, value: Any, assets: Assets, remedy: str) -> np.ndarray:
    """Names left out have no weight, and so may names that the market lacks."""
    value, labels = as_pandas(value), labels_of(value)
    if (
        labels is not None
        and getattr(value, "ndim", 0) == 1
        and (gone := ~labels.isin(assets.index)).any()
        and not gone.all()
    ):
        if (held := gone & (numbers(name, value) != 0)).any():
            raise InputError(
                f"The labels differ: {name} has {name_some(labels[held])}, which the market lacks. {remedy}."
            )
        value = value[~gone]
    weights = assets.vector(name, value, default=0.0, scalar=False)
    assets.refuse(~np.isfinite(weights), f"{name} is NaN or infinite", "Write 0 for an asset that is not held")
    if np.abs(weights.sum()) > 1 + WRONG_UNITS and name == "benchmark":
        warnings.warn(f"benchmark sums to {weights.sum():.6g}. Give shares of the wealth, not percent.", stacklevel=2)
    return weights


def _rounding(holdings: np.ndarray) -> float:
    """How far the sum can be off if the holdings were printed to as many decimals as they have."""
    decimals = next((digits for digits in range(9) if np.allclose(holdings, holdings.round(digits), 0, 1e-13)), 9)
    printed = np.count_nonzero(holdings) * 0.5 * 10.0**-decimals if decimals >= LEAST_DECIMALS else 0
    return max(ROUNDED, min(printed, MOST_ROUNDING))


def read_holdings(value: Any, assets: Assets, budget: float, edges: list[np.ndarray]) -> np.ndarray:
    """`edges` are the limits on single weights, which rounding must not put a holding past."""
    sell = "Correct the names, or sell them by leaving them out of holdings: their weight is then invested as new cash"
    holdings = weights_by_asset("holdings", value, assets, sell)
    if abs(holdings.sum() - budget) > WRONG_UNITS * max(1, abs(budget)):
        warnings.warn(
            f"holdings sum to {holdings.sum():.6g}, but the weights must sum to {budget:g}. If they are in money or in "
            "percent, divide them by the wealth or by 100.",
            stacklevel=9,
        )
    return without_rounding(holdings, budget, edges, _rounding(holdings))
