"""Holdings and benchmarks: weights as fractions of the wealth, never percent, shares or money taken for them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from jaxrsmv.data import weights as columns
from jaxrsmv.data.by_asset import ByAsset, read_by_asset
from jaxrsmv.data.settings import Dialect
from jaxrsmv.errors import InputError

# Past these, weights that do not sum to 1 are more likely in other units than leveraged.
LARGEST_SUM, LARGEST_WEIGHT = 2.0, 3.0


def read_weights(
    path: str,
    assets: pd.Index,
    dialect: Dialect,
    notes: list[str],
    wealth: float | None,
    remedy: str,
    *,
    of_benchmark: bool,
) -> pd.Series:
    """The nonzero weights. With a `wealth`, the file holds amounts of money. `remedy` is for a file in other units."""
    if Path(path).suffix.lower() in (".json", ".npz"):
        weights, is_result = _stored(path)
    else:
        table = read_by_asset(path, assets, dialect, notes)
        is_result = "format_version" in table.labels
        if wealth is not None and not is_result:
            return columns.read_money(table, wealth, remedy).loc[lambda weights: weights != 0]
        weights = columns.read_weights(table, of_benchmark, remedy)
    has_strays = not assets.empty and not weights.index[weights != 0].isin(assets).all()
    if wealth is not None:
        if is_result:
            raise InputError("A saved result holds fractions of the wealth already. Leave out --wealth.")
        weights = weights / wealth
    elif not (is_result or has_strays):  # a stray row is the likelier fault
        _check_units(weights, remedy)
    return weights[weights != 0]


def _check_units(weights: pd.Series, remedy: str) -> None:
    total, largest = weights.sum(), np.abs(weights.to_numpy()).max(initial=0)
    if not (abs(total - 1) < columns.WHOLE or (abs(total) < LARGEST_SUM and largest <= LARGEST_WEIGHT)):
        raise InputError(
            f"Its values sum to {total:g}, the largest in size being {largest:g}, so they look like percent, "
            f"quantities or money, not fractions of the wealth. For percent, put % in the heading. {remedy}"
        )


def plausible_weights(table: ByAsset, remedy: str) -> pd.Series:
    """The nonzero holdings in a table that has been read."""
    _check_units(weights := columns.read_weights(table, False, remedy), remedy)
    return weights[weights != 0]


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
