"""The weights in a list of positions, from its column of weights or from that of market values."""

import numpy as np
import pandas as pd

from jaxrsmv.data.by_asset import ByAsset
from jaxrsmv.data.currencies import currency_in
from jaxrsmv.data.headings import rank
from jaxrsmv.data.money import in_one_currency, money_column
from jaxrsmv.data.numbers import CURRENCY, MISSING
from jaxrsmv.data.positions import accounts, positions
from jaxrsmv.errors import InputError

# Weights that sum to within this of 1, or of 100, are a whole portfolio.
WHOLE = 0.05


def _is_whole(total: float) -> bool:
    return abs(total - 1) < WHOLE


def _means(table: ByAsset, column: int, *meanings: str) -> bool:
    return any(rank(table.headings[column], meaning) is not None for meaning in meanings)


def _by_their_sum(table: ByAsset) -> list[int]:
    """Under a heading that is not known, weights show by adding up to the whole."""
    if table.sole():
        return [at for at in table.sole() if _is_whole(table.as_written(at).sum())]
    if table.cells.is_turned:  # its columns are dates, and one day's returns may add up to anything
        return []
    unknown = [at for at in table.numeric if not _means(table, at, "shares", "price", "value", "amount")]
    # Whole numbers may be anything.
    has_decimals = np.asarray(table.cells.matches(r".*(?:[.,]\d*[1-9]|%).*").any(axis=0))
    shares = [at for at in unknown if table.unit(at) != 1 or has_decimals[at]]
    found = [at for at in shares if np.isclose(table.as_written(at).sum(), [1, 100], rtol=WHOLE / 10).any()]
    return found if len(found) > 1 else [at for at in found if at not in table.mentioning("not_held")]


def _refuse_quantities(table: ByAsset, remedy: str) -> None:
    if table.sole() and table.called("shares", table.sole()):
        label = table.labels[table.sole()[0]]
        raise table.unclear(
            f"The column {label} holds quantities, which need prices to become weights.",
            f"{remedy} --column takes a column whatever its heading.",
        )


def _weight_column(table: ByAsset, of_benchmark: bool, remedy: str) -> int:
    if of_benchmark and table.dialect.column is None:
        theirs = [at for at in table.called("benchmark_weight", table.numeric) if table.as_written(at).max() <= 100]
        # Beside the fund's own weights, a bare `Index` may be a level or a row's number.
        weighed = [at for at in theirs if np.isclose(table.as_written(at).sum(), [1, 100], rtol=WHOLE).any()]
        if weighed or (theirs and not table.called("weight")):
            return table.only(weighed or theirs, "benchmark's weight")
        if theirs:
            raise table.unclear(f"The column {table.labels[theirs[0]]} may be the benchmark's, but is not a whole.")
    if not (found := table.candidates("weight")):
        _refuse_quantities(table, remedy)
    if not (found := found or _by_their_sum(table)):
        raise table.unclear(
            "No column is certainly the weight, and quantities or money are not weights.",
            f"Name the right one with --column. {remedy}",
        )
    return table.only(found, "weight")


def read_weights(table: ByAsset, of_benchmark: bool, remedy: str) -> pd.Series:
    """As fractions. `remedy` is for a file in other units. A benchmark's cash is spread over its assets."""
    column = _weight_column(table, of_benchmark, remedy)
    label, written = table.labels[column], table.as_written(column)
    has_signs = table.cells.columns([column]).matches(".*[%％].*").any()
    is_headed = len(table.numeric) > 1 or table.dialect.column is not None or _means(table, column, "weight")
    scaled, unit = True, 1.0
    if table.unit(column) != 1 and not has_signs:
        if _is_whole(written.sum()):  # as when a sheet that shows 25% was saved without its formats
            table.notes.append(f"The values under {label} sum to 1, so they are fractions despite the heading.")
            scaled = False
        elif 0 < written.abs().sum() < 2:
            raise InputError(
                f"The values under {label} sum to only {written.sum():g}, so they may be fractions despite the "
                "heading. If they are, call the column weight. If not, give each value a percent sign."
            )
    elif not has_signs and _is_whole(written.sum() / 100) and is_headed:
        table.notes.append(f"The values under {label} sum to {written.sum():g}, so they are in percent.")
        unit = 100.0
    weights, total = positions(table, table.lines([column], scaled).iloc[:, 0], "weight", unit)
    held = [name for name in table.names if name in table.known]
    in_parts = (accounts(table).loc[[name in table.known for name in table.names]].nunique() > 1).any()
    if total / unit > 1 + WHOLE and (in_parts or len(set(held)) < len(held)):
        raise InputError(
            f"It has several accounts or names an asset twice, and its weights sum to {total / unit:.0%}, so they "
            f"are shares of different wholes. {remedy}"
        )
    if of_benchmark and weights.sum() > 0 and _is_whole(total / unit) and not np.isclose(total, weights.sum()):
        table.notes.append("What was left out is spread over the assets.")
        weights = weights * total / weights.sum()
    return weights / unit


def _amount_of_money(table: ByAsset, wealth: float, remedy: str) -> list[int]:
    """The columns called amount, unless that may be a number of shares."""
    found = table.called("amount", table.numeric)
    if len(found) != 1 or table.called("shares", table.numeric):
        return found
    cells = table.cells.columns(found)
    if currency_in(table.headings[found[0]]) or cells.matches(f".*(?:{CURRENCY}).*").any():
        return found
    are_counts = cells.matches(rf"-?\d+|{MISSING}").all() and abs(table.as_written(found[0]).sum()) < wealth / 2
    if are_counts or len(table.numeric) > 1:
        raise table.unclear(
            f"The column {table.labels[found[0]]} may hold quantities or money.",
            f"If it is money, name it with --column. If not: {remedy}",
        )
    return found


def _value_column(table: ByAsset, wealth: float, remedy: str) -> int:
    found = table.candidates("value") or _amount_of_money(table, wealth, remedy)
    if not found:
        _refuse_quantities(table, remedy)
    if not found and wealth == 1:  # weights are amounts of a wealth of 1
        found = table.called("weight")
    return money_column(table, found, "market value")


def read_money(table: ByAsset, wealth: float, remedy: str) -> pd.Series:
    """As fractions of the wealth."""
    column = _value_column(table, wealth, remedy)
    if table.cells.columns([column]).matches(".*[%％].*").any() or table.unit(column) != 1:
        raise InputError(f"The column {table.labels[column]} is in percent, not money. Leave out --wealth.")
    lines = table.lines([column]).iloc[:, 0]
    held = [row for row in lines.index if table.names[row] in table.known]
    if held:
        lines = lines.copy()
        lines[held], _ = in_one_currency(table, column, lines[held], is_quote=False)
    return positions(table, lines, "market value", wealth)[0] / wealth
