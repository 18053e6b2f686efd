"""Lists that write a sale or a short position as a positive number, and say what it is in a column of words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.data.by_asset import ByAsset
from jaxrsmv.data.headings import rank
from jaxrsmv.data.settings import NO_COLUMN
from jaxrsmv.data.vocabulary import letters, words
from jaxrsmv.errors import InputError, name_some

LONG, SHORT, BUY, SELL, NEITHER = (set(words("sides", name)) for name in ("long", "short", "buy", "sell", "neither"))
SIDES = LONG | SHORT | BUY | SELL
REMEDY = "Name the column that tells sales or short positions with --side-column, or set --side-column none."


class Signed(NamedTuple):
    lines: pd.Series
    column: int | None  # of the sides
    are_trades: bool


def _side_in(cell: str) -> str:
    """The cell's letters; or, of a sentence such as YOU SOLD 5 SHARES, the first word that is to buy or to sell."""
    if letters(cell) in SIDES:
        return letters(cell)
    verbs = (word for word in map(letters, cell.split()) if len(word) > 2 and word in BUY | SELL)
    return next(verbs, letters(cell))


def _said(table: ByAsset, column: int, rows: pd.Index, is_headed: bool = True) -> pd.Series:
    """Sentences count only under a heading for sides, since Best Buy is a company."""
    return pd.Series(table.cells.column(column))[rows].map(_side_in if is_headed else letters)


def _side_column(table: ByAsset, rows: pd.Index) -> int | None:
    """The one that has words for sides, under a heading for them. Such words under another heading are refused."""
    if (wanted := table.dialect.side_column) is not None:
        return None if wanted == NO_COLUMN else table.picked(wanted, "--side-column")
    found = []
    for column, heading in enumerate(table.headings):
        if column in table.numeric or rank(heading, "no_side") is not None:
            continue
        certainty = rank(heading, "side")
        is_headed = certainty is not None
        said = set(_said(table, column, rows, is_headed)) - {""}
        # A lone letter may be a share class or a size as well.
        telling = {each for each in said if len(each) > 1 or not each.isascii()}
        has_sides = bool(telling & (SIDES - LONG)) or said <= SIDES
        if said and is_headed and (has_sides or certainty == 0):
            found.append(column)
        elif telling & (SHORT | SELL) or said in ({"b", "s"}, {"l", "s"}):
            raise table.unclear(f"The column {table.labels[column]} may mark sales or short positions.", REMEDY)
    if len(found) > 1:
        raise table.unclear("Several columns may mark sales or short positions.", REMEDY)
    return found[0] if found else None


def with_signs(table: ByAsset, lines: pd.Series) -> Signed:
    """`lines` are values by row. Those of sales and short positions come back negative."""
    rows = lines.index[lines.fillna(0) != 0]
    if (column := _side_column(table, rows)) is None:
        return Signed(lines, None, False)
    said, label = _said(table, column, rows), table.labels[column]
    are_trades = bool(said.isin((BUY | SELL) - SHORT).any())
    positive = BUY if are_trades else LONG | NEITHER | {""}
    negative = said.isin(SELL | SHORT)
    if len(unknown := rows[~negative & ~said.isin(positive)]):
        raise InputError(
            f"Line {table.cells.lines[unknown[0]]} has {table.cells.column(column)[unknown[0]]!r} under {label}, which "
            "is not buy, sell, long or short, so the transaction has no sign. Correct it, or give signed numbers and "
            "set --side-column none."
        )
    if len(against := rows[said.isin(BUY | LONG) & (lines[rows] < 0)]):
        raise InputError(
            f"Line {table.cells.lines[against[0]]} is negative, though {label} does not call it a sale or short. "
            "Correct it, or set --side-column none to go by the signs alone."
        )
    if negative.any():
        marked = name_some(table.cells.lines[rows[negative]])
        table.notes.append(f"By the column {label}, these lines count as negative: {marked}.")
    if are_trades:  # a dividend or a deposit has no quantity
        lines = lines[lines.notna() | _said(table, column, lines.index).isin(BUY | SELL)]
    return Signed(lines.mask(lines.index.isin(rows[negative]), -np.abs(lines)), column, are_trades)
