"""Fields under headings that are not known: a volume is no asset, and an adjusted close must not be passed over."""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxrsmv.data.grid import Grid
from jaxrsmv.data.header import Header
from jaxrsmv.data.headings import unclear
from jaxrsmv.data.long_format import Owners
from jaxrsmv.data.numbers import read_numbers
from jaxrsmv.data.vocabulary import SIZES, word
from jaxrsmv.errors import InputError, name_some

MOST_FIELDS, FEWEST_ROWS = 12, 6  # one asset's table is no wider, and a shorter one tells nothing
LONGEST_TICKER = 4  # VOL may be an asset
# A volume is large, moves much more than its price, and falls back after it has risen.
LEAST_VOLUME, VOLUME_STEP, VOLUME_REVERSAL = 1e5, 0.05, -0.2
# A capitalisation is its price times so many shares or more, and their number hardly moves.
FEWEST_SHARES = 1e4
# Two columns move together if their ratio moves by less than this share of their own moves.
TOGETHER = 0.2
LEAST_ADJUSTMENT = 0.002  # a small dividend; less may be rounding


def _size_columns(prices: pd.DataFrame) -> list[str]:
    """Those that behave as a volume or a capitalisation would, beside a column that could be their price."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(prices.to_numpy())
    logs = logs[np.isfinite(logs).all(axis=1)]
    if len(logs) < FEWEST_ROWS:
        return []
    steps, level = np.diff(logs, axis=0), np.median(logs, axis=0)
    move, price = np.median(np.abs(steps), axis=0), level.argmin()
    falls_back = (steps[1:] * steps[:-1]).sum(axis=0) < VOLUME_REVERSAL * (steps**2).sum(axis=0)
    is_large = (level > np.log(LEAST_VOLUME)) & (level > level[price] + np.log(100))
    is_volume = is_large & falls_back & (move > max(VOLUME_STEP, 3 * move[price]))
    follows = np.median(np.abs(steps - steps[:, [price]]), axis=0) < TOGETHER * move[price]
    is_capitalisation = follows & (level > level[price] + np.log(FEWEST_SHARES))
    return list(prices.columns[is_volume | is_capitalisation])


def check_all_are_assets(frame: pd.DataFrame, is_prices: bool, is_told: bool, notes: list[str]) -> None:
    """Refuse columns that are called or behave like a volume or a capitalisation. With `is_told`, only remark."""
    if frame.shape[1] < 2:
        return
    sizes = [name for name in frame.columns if len(word(name)) > LONGEST_TICKER or not name.isascii()]
    sizes = [name for name in sizes if word(name) in SIZES]
    if not sizes and is_prices and frame.shape[1] <= MOST_FIELDS:
        sizes = _size_columns(frame)
    if not sizes:
        return
    sighting = f"{name_some(sizes)} may be a volume or a capitalisation, and no asset."
    if not is_told:
        raise InputError(
            f"{sighting} The columns are {name_some(frame.columns)}. Name one asset's price with --column, leave "
            f"some out with --exclude, or add --kind {'prices' if is_prices else 'returns'} if all are assets."
        )
    notes.append(f"{sighting} --kind keeps them all as assets, and --column would pick one.")


def _is_adjusted(close: np.ndarray, other: np.ndarray) -> bool:
    """Whether the other is the close times a factor that steps now and then, as at splits and dividends."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.c_[close, other])
    logs = logs[np.isfinite(logs).all(axis=1)]
    if len(logs) < FEWEST_ROWS:
        return False
    factor = logs[:, 1] - logs[:, 0]
    follows = np.median(np.abs(np.diff(factor))) < TOGETHER * np.median(np.abs(np.diff(logs[:, 0])))
    has_stepped = abs(np.median(factor[:3]) - np.median(factor[-3:])) > LEAST_ADJUSTMENT
    return bool(follows and has_stepped and abs(np.median(factor)) < np.log(FEWEST_SHARES))


def refuse_adjusted(
    body: Grid,
    header: Header,
    closes: list[int],
    unknown: list[int],
    dates: pd.Index,
    owners: Owners | None,
    decimal: str | None,
) -> None:
    """A plain close is taken only if no column under an `unknown` heading may be the adjusted one."""
    pairs = [
        (close, other)
        for close in closes
        for other in unknown
        if other != close and (header.fields is None or header.assets[other] == header.assets[close])
    ]
    if not pairs:
        return
    order = np.argsort(dates, kind="stable")
    names = np.zeros(len(order)) if owners is None else owners.names[order]
    by_asset = [order[rows] for rows in pd.Series(order).groupby(names).indices.values()]
    for close, other in pairs:
        values = None
        with suppress(InputError):  # a fault matters only in the column that is used, and is reported there
            values = read_numbers(body.columns([close, other]), ["", ""], decimal).values
        if values is not None and any(_is_adjusted(*values[rows].T) for rows in by_asset):
            raise unclear(
                header.labels,
                f"{header.labels[other]} moves with {header.labels[close]} but for a few steps, so one of them may be "
                "adjusted for splits and dividends.",
                "Name the adjusted one with --column.",
            )
