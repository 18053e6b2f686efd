"""Holdings and benchmarks: weights as fractions of the wealth, never percent, shares or money taken for them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jaxrsmv.data.by_asset import ByAsset, read_by_asset
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.vocabulary import WEIGHT_WORDS, word
from jaxrsmv.errors import InputError, name_some

WEIGHT = "|".join(WEIGHT_WORDS)
_WHOLE = r"(?:net |total )*(?:assets?|account|acct|portfolio|fund|nav|index|total$)"
SHARE_OF_WEALTH = re.compile(rf"(?:%|percent|pct)[ _]*(?:of[ _]*)?{_WHOLE}|^{_WHOLE}\W*%", re.IGNORECASE)
MONEY = "marketvalue|mktval|currentvalue|positionvalue"
QUANTITY = re.compile("quanti|qty|shares|units|stück|stuck|anzahl|cantidad|количество|数量|股数|수량")
# Past these, weights that do not sum to 1 are more likely in other units than leveraged.
LARGEST_SUM, LARGEST_WEIGHT = 2.0, 3.0


def read_weights(
    path: str, assets: pd.Index, dialect: Dialect, notes: list[str], wealth: float | None, remedy: str
) -> pd.Series:
    """The nonzero weights. With a `wealth`, the file holds amounts of money. `remedy` is for a file in other units."""
    if Path(path).suffix.lower() in (".json", ".npz"):
        weights, is_result = _stored(path)
    else:
        table = read_by_asset(path, assets, dialect, notes)
        is_result = "format_version" in table.labels
        weights = _from_table(table, wealth, remedy)
    total, largest = weights.sum(), np.abs(weights.to_numpy()).max(initial=0)
    plausible = _invested(weights) or (abs(total) < LARGEST_SUM and largest <= LARGEST_WEIGHT)
    if wealth is not None:
        if is_result:
            raise InputError("A saved result holds fractions of the wealth already. Leave out --wealth.")
        weights = weights / wealth
    elif not (is_result or plausible) and weights.index[weights != 0].isin(assets).all():  # a stray row comes first
        raise InputError(
            f"Its values sum to {total:g}, the largest in size being {largest:g}, so they look like percent, "
            f"quantities or money, not fractions of the wealth. For percent, put % in the heading. {remedy}"
        )
    return weights[weights != 0]


def _from_table(table: ByAsset, wealth: float | None, remedy: str) -> pd.Series:
    column = _weight_column(table, remedy) if wealth is None else _money_column(table)
    label, heading = table.labels[column], word(table.headings[column])
    if QUANTITY.search(heading) and not re.search(WEIGHT, heading) and table.unit(column) == 1:
        raise InputError(f"The column {label} holds quantities, which need prices to become weights. {remedy}")
    signed = table.cells.columns([column]).matches(".*%.*").any()
    if wealth is not None and (signed or table.unit(column) != 1):
        raise InputError(f"The column {label} is in percent, not money. Leave out --wealth.")
    if table.unit(column) == 1 or signed:
        return table.vector(column, "weight")
    # A workbook shows 25% but stores 0.25, whatever the heading says.
    written = replace(table, notes=[]).vector(column, "weight", scaled=False)
    if _invested(written):
        table.notes.append(f"The values under {label} sum to 1, so they are fractions despite the heading.")
    elif 0 < written.abs().sum() < LARGEST_SUM:
        raise InputError(
            f"The values under {label} sum to only {written.sum():g}, so they may be fractions despite the heading. "
            "If they are, call the column weight. If not, give each value a percent sign."
        )
    return table.vector(column, "weight", scaled=not _invested(written))


def _weight_column(table: ByAsset, remedy: str) -> int:
    if table.headed(WEIGHT) or len(table.numeric) < 2:
        return table.column("weight", WEIGHT)
    shares = [at for at in table.numeric if SHARE_OF_WEALTH.search(table.headings[at])]
    if len(shares) != 1:
        listed = name_some(table.labels[at] for at in table.numeric)
        raise InputError(f"None of {listed} is called weight, and quantities or money are not weights. {remedy}")
    return shares[0]


def _money_column(table: ByAsset) -> int:
    return table.column("market value", MONEY if table.headed(MONEY) else "value|amount")


def _invested(weights: pd.Series) -> bool:
    return abs(weights.sum() - 1) < 0.05


def _stored(path: str) -> tuple[pd.Series, bool]:
    """The weights of a saved result or of a JSON object, and whether it was a result."""
    try:
        if Path(path).suffix.lower() == ".npz":
            with np.load(Path(path).expanduser()) as stored:
                return pd.Series(stored["weights"], stored["assets"].tolist(), dtype=float), True
        record = json.loads(Path(path).expanduser().read_bytes())
        held = pd.Series(dict(record.get("weights", record)), dtype=float)
        if not np.isfinite(held).all():
            raise ValueError("a weight is null or infinite")
        return held, "format_version" in record
    except Exception as error:  # json, zipfile, NumPy and pandas each have their own ways to reject a file
        raise InputError(
            f"Cannot read holdings from it ({error}). Give the --out of a solve, or a table of asset, weight."
        ) from None
