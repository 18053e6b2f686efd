"""A column of prices or market values, in whole units of one currency."""

import numpy as np
import pandas as pd

from jaxrsmv.data.by_asset import ByAsset
from jaxrsmv.data.currencies import HUNDREDTHS, MARK, currency_in, from_hundredths, refuse_mixed
from jaxrsmv.data.numbers import MISSING
from jaxrsmv.errors import InputError


def money_column(table: ByAsset, found: list[int], what: str) -> int:
    """The one column among those `found`. One that names its currency is preferred to one that may be local."""
    return table.only([at for at in found if currency_in(table.headings[at])] or found, what)


def _cells(table: ByAsset, column: int, rows: pd.Index) -> pd.Series:
    cells = pd.Series(table.cells.column(column))[rows]
    return cells.mask(cells.str.fullmatch(MISSING, case=False), "")


def _stated_beside(table: ByAsset, rows: pd.Index) -> list[pd.Series]:
    """The columns of currencies, known by their heading or by their cells."""
    found = []
    for column in set(range(len(table.labels))) - set(table.numeric):
        cells = _cells(table, column, rows)
        are_marks = all(MARK.fullmatch(cell) for cell in cells if cell)
        if any(cells) and (are_marks or column in table.mentioning("currency")):
            found.append(cells.map(lambda cell: currency_in(cell) or cell))
    return found


def in_one_currency(table: ByAsset, column: int, lines: pd.Series, *, is_quote: bool) -> tuple[pd.Series, bool]:
    """`lines`, which are the column's values by row, without pence; and whether the file states their currency."""
    rows, label = lines.index, table.labels[column]
    names = [table.names[row] for row in rows]
    headed = currency_in(table.headings[column])
    own = _cells(table, column, rows).map(currency_in).replace("", headed)
    beside = [] if headed else _stated_beside(table, rows)
    # Bare numbers may be in whatever the other amounts on their line are in.
    others = [] if any(own) else [_cells(table, at, rows).map(currency_in) for at in table.numeric]
    remedy = f"Convert them to that of --wealth and name it in the heading, as in {label} (USD)."
    remedy += " --column picks another column."
    for stated in (own, *beside, *others):
        refuse_mixed(stated.set_axis(names), f"The amounts under {label}", remedy)
    currencies = own
    for stated in beside:
        unmarked = (own == "") & ~currencies.isin(HUNDREDTHS)
        currencies = currencies.mask(unmarked & (stated != ""), stated)
    if not is_quote and (currencies.isin(HUNDREDTHS) & (own == "")).any():
        raise InputError(
            f"Some assets are quoted in pence or other hundredths, and {label} does not say whether it is. "
            f"Name its currency in the heading, as in {label} (GBP)."
        )
    return from_hundredths(lines, currencies, table.notes), bool(np.all(currencies != ""))
