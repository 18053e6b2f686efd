"""What a history says that each asset's prices are in. Returns need no currency, but orders do."""

import re

import numpy as np
import pandas as pd

from jaxrsmv.data.currencies import currency_in
from jaxrsmv.data.grid import Grid
from jaxrsmv.data.header import Header
from jaxrsmv.data.long_format import Owners
from jaxrsmv.data.vocabulary import pattern

CURRENCY_HEADING = re.compile(pattern("currency"), re.IGNORECASE)


def _headed(header: Header, column: int) -> str:
    """In brackets or in a row of units. An asset may itself be called EUR."""
    name = header.assets[column] if header.fields else header.labels[column]
    in_brackets = " ".join(re.findall(r"[(\[（].*?[)\]）]", name))
    return currency_in(f"{header.remarks[column].replace(name, ' ', 1)} {in_brackets}")


def _written(cells: Grid) -> str:
    """That of the last cell that is filled."""
    filled = np.flatnonzero(cells.filled()[:, 0])
    return currency_in(cells.row(int(filled[-1]))[0]) if len(filled) else ""


def stated_currencies(
    body: Grid, header: Header, values: list[int], text: list[int], owners: Owners | None, assets: list[str]
) -> dict[str, str]:
    """By asset: from the cells of its `values`, their heading, or a column of `text` for currencies."""
    beside = [at for at in text if CURRENCY_HEADING.search(header.labels[at])][:1]

    def stated(rows: Grid, column: int) -> str:
        found = _written(rows.columns([column])) or _headed(header, column)
        return found or (_written(rows.columns(beside)) if beside else "")

    if owners is None:
        return {asset: stated(body, column) for asset, column in zip(assets, values, strict=True)}
    if len(assets) == 1:
        return {assets[0]: stated(body, values[0])}
    rows_of = pd.Series(owners.names).groupby(owners.names).indices
    return {asset: stated(body.rows(rows_of[asset]), values[0]) for asset in assets if asset in rows_of}
