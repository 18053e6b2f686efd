"""From one row per date and asset to one column per asset."""

import unicodedata

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import day
from jaxrsmv.data.grid import check_size
from jaxrsmv.errors import InputError, name_some


def widen(
    values: np.ndarray, dates: pd.Index, tickers: np.ndarray, lines: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Assets come in the order in which they first appear."""
    if values.shape[1] > 1:
        raise InputError("Two columns of values have the same name. Rename or delete one.")
    if (tickers == "").any():
        raise InputError(f"Line {lines[np.argmax(tickers == '')]} names no asset. Fill it in or delete the line.")
    rows = _one_spelling(pd.DataFrame({"date": dates, "asset": tickers, "value": values[:, 0]}), notes)
    repeated = rows.duplicated()
    distinct = rows[~repeated]
    if len(clashes := distinct[distinct.duplicated(["date", "asset"])]):
        raise InputError(f"There are two different values for {_named(clashes)}. Keep one row for each asset and date.")
    if repeated.any():
        notes.append(f"Dropped exact repeats of rows: {_named(rows[repeated])}.")
    assets = list(distinct["asset"].unique())
    check_size(dates.nunique(), len(assets))
    return distinct.pivot(index="date", columns="asset", values="value")[assets].rename_axis(columns=None)


def _one_spelling(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Take aapl for AAPL, unless both have a value on some date: case tells some share classes apart."""
    spellings: dict[str, list[str]] = {}
    for name in rows["asset"].value_counts().index:
        spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), []).append(name)
    usual = {
        rare: names[0]
        for names in spellings.values()
        if len(names) > 1 and rows.loc[rows["asset"].isin(names), "date"].is_unique
        for rare in names[1:]
    }
    if not usual:
        return rows
    notes.append(f"Took these for one asset each: {name_some(f'{rare} and {name}' for rare, name in usual.items())}.")
    return rows.replace({"asset": usual})


def _named(rows: pd.DataFrame) -> str:
    return name_some(f"{asset} on {day(date)}" for date, asset in zip(rows["date"], rows["asset"], strict=True))
