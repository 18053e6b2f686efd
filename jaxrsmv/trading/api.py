"""`orders`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.cells import parameter
from jaxrsmv.arguments.labels import Assets, as_pandas, check_unique, labels_of, numbers
from jaxrsmv.errors import InputError
from jaxrsmv.results.solves import Result, SweepResult
from jaxrsmv.trading.breaches import breaches
from jaxrsmv.trading.lots import nearest_lots

# Past this a number of shares has no last digit.
MOST_SHARES = 2.0**52


def _read_weights(weights: Any) -> tuple[Assets, np.ndarray]:
    if isinstance(weights, SweepResult):
        raise InputError("weights is a sweep. Give one cell's weights, as pd.Series(grid.weights[cell], grid.assets).")
    weights = as_pandas(frames.by_asset(weights.weights if isinstance(weights, Result) else weights))
    values, labels = numbers("weights", weights), labels_of(weights)
    if values.ndim != 1 or not values.size:
        raise InputError(f"weights has shape {values.shape}. Give a Result, or one weight for each asset.")
    if labels is not None:
        check_unique("weights", labels)
    assets = Assets(len(values), labels)
    assets.refuse(
        ~np.isfinite(values), "weights is NaN or infinite", "Give the result of a solve that found a portfolio"
    )
    return assets, values


def _by_asset(name: str, value: Any, assets: Assets, default: float, *, scalar: bool = False) -> np.ndarray:
    """Other names are passed over, as in a list of all prices on an exchange."""
    value = as_pandas(frames.by_asset(value, assets.labels))
    if isinstance(value, pd.DataFrame):
        raise InputError(f"{name} is a table. Give one value for each asset, such as its last row: {name}.iloc[-1].")
    if isinstance(value, pd.Series) and assets.labels is not None:
        value = value[value.index.map(str).isin(assets.index.map(str))]
    return assets.vector(name, value, default=default, scalar=scalar)


def orders(weights: Any, prices: Any, wealth: float, shares: Any = None, lot: Any = 1) -> pd.DataFrame:
    """The whole lots that come nearest to a portfolio, and the trades that lead there.

    They minimise the sum of `abs(value - wealth * weight)`, cash included, and are never worth more than the wealth.
    A short position is worth less than 0. An asset without weight gets no shares. It warns if a wanted asset rounds to
    nothing, or if the rounded weights break a limit of the `Result`.

    Args:
        weights: a `Result`, or weights by name or by position.
        prices: of a share, in the currency of the wealth. Only assets that are wanted or held need one.
        wealth: all that the portfolio is worth, in cash and in shares.
        shares: those held now. A name that `weights` lacks is sold.
        lot: the shares in a lot: one number, or one each. Names that a mapping leaves out have 1.

    Returns:
        A row for each asset: the `shares` to hold, the `trade` in shares, and the position's `value` and `weight`.

    >>> orders({"A": 0.6, "B": 0.4}, {"A": 110.0, "B": 26.0}, 1000)["shares"].tolist()
    [5, 16]
    """
    own, wanted = _read_weights(weights)
    wealth, assets = float(parameter("wealth", wealth, listable=False, positive=True)), own
    shares = None if shares is None else as_pandas(frames.by_asset(shares, own.labels))
    if isinstance(shares, pd.Series) and own.labels is not None:
        others = shares.index[~shares.index.map(str).isin(own.labels.map(str)) & (numbers("shares", shares) != 0)]
        assets = Assets(own.size + len(others), own.labels.append(others)) if len(others) else own
        shares = shares[shares.index.map(str).isin(assets.index.map(str))]
    wanted = np.pad(wanted, (0, assets.size - own.size))
    held = np.zeros(assets.size) if shares is None else assets.vector("shares", shares, default=0.0, scalar=False)
    price, lots = _by_asset("prices", prices, assets, np.nan), _by_asset("lot", lot, assets, 1.0, scalar=True)
    assets.refuse(~np.isfinite(held), "shares is NaN or infinite", "Write 0 for an asset that is not held")
    needed, used = (wanted != 0) | (held != 0), wanted != 0
    assets.refuse(needed & np.isnan(price), "The price is missing", "Give one for each asset that is wanted or held")
    assets.refuse(
        needed & ~((price > 0) & (price < np.inf)), "The price is 0, negative or infinite", "Give one above 0"
    )
    assets.refuse(
        used & ~((lots > 0) & (lots < np.inf)), "lot is not above 0", "Give the shares in a lot, such as 1 or 100"
    )
    assets.refuse(
        used & (np.abs(wanted) * wealth > MOST_SHARES * price * lots),
        "There are too many lots to count",
        "Check the price",
    )

    count, value = np.zeros((2, assets.size))
    if used.any():
        count[used] = lots[used] * nearest_lots(wealth * wanted[used], (price * lots)[used], wealth)
        value[used] = count[used] * price[used]
    notes = list(breaches(weights, own, value[: own.size] / wealth)) if isinstance(weights, Result) else []
    if (lost := used & (count == 0)).any():
        share = f"from a weight of {np.abs(wanted[lost]).sum():.2%}"
        notes.append(f"{assets.name(lost)} rounded to no shares, {share}. Invest more, or set MinPosition.")
    if wanted.sum() > 1 + 1e-6:
        notes.append(f"The weights sum to {wanted.sum():.6g} and were scaled to 1, since orders never overspend.")
    if notes:
        warnings.warn(" ".join(notes), stacklevel=2)
    counts = {"shares": count, "trade": count - held}
    counts = {name: each if (each % 1).any() else each.astype(np.int64) for name, each in counts.items()}
    return pd.DataFrame(counts | {"value": value, "weight": value / wealth}, assets.index.rename("asset"))
