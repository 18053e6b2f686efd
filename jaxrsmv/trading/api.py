"""`orders`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.cells import parameter
from jaxrsmv.arguments.labels import Assets, as_pandas, check_unique, labels_of, numbers
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.results.solves import Result, SweepResult
from jaxrsmv.trading.limits import Limits, breaches
from jaxrsmv.trading.lots import Account, tidy
from jaxrsmv.trading.recorded import limits_of
from jaxrsmv.trading.rounding import rounded
from jaxrsmv.trading.targets import targets

# Past this a number of shares has no last digit.
MOST_SHARES = 2.0**52


def _read_weights(weights: Any) -> tuple[Assets, np.ndarray]:
    if isinstance(weights, SweepResult):
        raise InputError("weights is a sweep. Give one of its cells, as grid.cell(epsilon=1).")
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


def _shares(
    result: Result | None, wanted: np.ndarray, account: Account, assets: Assets
) -> tuple[np.ndarray, list[str]]:
    """The shares to hold, and what to warn of."""
    untraded = np.zeros(assets.size, bool) if result is None else np.asarray(result.trades) == 0
    target, free, offset, notes = targets(account, wanted, untraded, assets)
    held = account.weights(account.held) + offset
    limits = Limits() if result is None else limits_of(result, assets, held)._replace(offset=offset)
    count = rounded(account, target, free, limits)
    if broken := list(breaches(limits, assets, account.weights(count))):
        notes.append(
            f"Rounding to whole lots breaks {name_some(broken)}, and no rounding nearby was found that keeps every "
            "limit. Solve with tighter limits, use smaller lots, or invest more."
        )
    if limits.unknown:
        notes.append(
            f"The rounded weights were not checked against {name_some(limits.unknown)}: a saved result lacks the data."
        )
    if (lost := (wanted != 0) & (count == 0)).any():
        share = f"from a weight of {np.abs(wanted[lost]).sum():.2%}"
        notes.append(f"{assets.name(lost)} rounded to no shares, {share}. Invest more, or set MinPosition.")
    return count, notes


def orders(weights: Any, prices: Any, wealth: float, shares: Any = None, lot: Any = 1) -> pd.DataFrame:
    """The trades in whole lots that come nearest to a portfolio, and the shares that they lead to.

    A trade is whole lots, or closes the position. An asset that the `Result` does not trade, or that is on its weight
    already, gets no order, and one without weight is sold. The trades minimise the sum of
    `abs(value - wealth * weight)`, cash included, under the limits of the `Result`, and never spend more than the
    wealth. A short position is worth less than 0. It warns if a wanted asset rounds to nothing, or if no rounding
    nearby keeps every limit.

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
    wealth, assets = float(parameter("wealth", wealth, positive=True)), own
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

    # What is held outside the weights' own assets is sold, and takes no part in the rounding.
    ours = slice(own.size)
    account = Account(held[ours], np.where(needed, price, 0)[ours], lots[ours], wealth)
    count, notes = _shares(weights if isinstance(weights, Result) else None, wanted[ours], account, own)
    if shares is None and isinstance(weights, Result) and not np.array_equal(weights.trades, weights.weights):
        notes.insert(0, "The result starts from holdings, but these orders buy it from cash. Give the shares held.")
    if notes:
        warnings.warn(" ".join(notes), stacklevel=2)
    count = np.pad(count, (0, assets.size - own.size))
    value = count * np.where(count == 0, 0, price)
    trade = np.where(count == 0, 0 - held, tidy(count - held, np.maximum(np.abs(count), np.abs(held))))
    counts = {"shares": count, "trade": trade}
    counts = {name: each if (each % 1).any() else each.astype(np.int64) for name, each in counts.items()}
    return pd.DataFrame(counts | {"value": value, "weight": value / wealth}, assets.index.rename("asset"))
