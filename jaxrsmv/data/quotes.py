"""Today's prices, from a list of quotes or a broker's positions: never a cost, pence, or several currencies."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxrsmv.data.by_asset import ByAsset
from jaxrsmv.data.currencies import refuse_foreign_tickers
from jaxrsmv.data.headings import rank
from jaxrsmv.data.money import in_one_currency, money_column
from jaxrsmv.data.sides import with_signs
from jaxrsmv.errors import InputError, name_some

# A price times a quantity may miss the market value by this share, for rounding and the time between the two.
VALUE_TOLERANCE = 0.02
# A quote that is so many times the history's last price is much the same price, or that price in hundredths.
SAME_UNITS, IN_HUNDREDTHS = (0.5, 2), (70, 140)
AS_THEY_ARE = "Give all prices in the currency of --wealth. If they are, say so by naming their column with --column."


def read_quotes(table: ByAsset, needed: Collection[str], last: pd.Series | None) -> pd.Series:
    """The prices of the `needed` names. `last` has those of the history, to check the units against."""
    column = money_column(table, table.candidates("price"), "current price or quote")
    lines = table.lines([column], scaled=False).iloc[:, 0].dropna()
    lines = lines.loc[[row for row in lines.index if table.names[row] in needed]]
    if lines.empty:
        raise InputError(f"It has no price for any asset of the data. Use names such as {name_some(sorted(needed))}.")
    if table.unit(column) != 1 or table.cells.rows(lines.index).columns([column]).matches(".*[%％].*").any():
        raise table.unclear(f"The column {table.labels[column]} is in percent, so it holds no prices.")
    lines, is_stated = in_one_currency(table, column, lines, is_quote=True)
    is_chosen = table.dialect.column is not None
    if not is_chosen:
        _refuse_prices_of_trades(table, column, lines)
        _check_against_values(table, column, lines)
    prices = _once_each(table, lines)
    if not (is_chosen or is_stated):
        refuse_foreign_tickers(prices.index, AS_THEY_ARE)
        _check_against_history(prices, last)
    return prices


def _refuse_prices_of_trades(table: ByAsset, column: int, lines: pd.Series) -> None:
    if rank(table.headings[column], "price") and with_signs(table.quietly(), lines).are_trades:
        raise table.unclear(f"It lists transactions, so {table.labels[column]} may be what was paid, and no quote.")


def _check_against_values(table: ByAsset, column: int, prices: pd.Series) -> None:
    """Where the table also has quantities and market values, they show what the price is in."""
    counted, valued = (table.called(meaning, table.numeric) for meaning in ("shares", "value"))
    if len(counted) != 1 or not valued:
        return
    shares = table.as_written(counted[0]).reindex(prices.index)
    for at in valued:
        values = table.as_written(at).reindex(prices.index)
        values, _ = in_one_currency(table.quietly(), at, values, is_quote=True)
        # Market values may be rounded to whole units, and quantities to a few decimals.
        allowed = VALUE_TOLERANCE * values.abs() + 0.5 + 0.005 * prices
        off = prices.index[((shares * prices).abs() - values.abs()).abs() > allowed]
        if not len(off):
            return
    raise table.unclear(
        f"For {name_some(table.names[row] for row in off)}, {table.labels[column]} times {table.labels[counted[0]]} is "
        f"not {table.labels[at]}. The price may be in pence or another currency, or be a cost and no quote.",
        AS_THEY_ARE,
    )


def _check_against_history(prices: pd.Series, last: pd.Series | None) -> None:
    """A history may be an index of any level, so it tells only if all the other prices agree with it."""
    if last is None:
        return
    ratios = (prices / last).dropna()
    hundredfold = ratios.between(*IN_HUNDREDTHS)
    if hundredfold.any() and (hundredfold | ratios.between(*SAME_UNITS)).all():
        raise InputError(
            f"The price of {name_some(ratios.index[hundredfold])} is about 100 times the history's last, so it may be "
            f"in pence or cents. {AS_THEY_ARE}"
        )


def _once_each(table: ByAsset, lines: pd.Series) -> pd.Series:
    """A name in several accounts has the same price in each."""
    by_name = lines.groupby(pd.Index([table.names[row] for row in lines.index]), sort=False)
    if len(differing := by_name.first().index[~np.isclose(by_name.min(), by_name.max(), rtol=1e-9, atol=0)]):
        raise table.unclear(
            f"It has different prices for {name_some(differing)}, so they are not all today's quote.",
            "Keep one line for each, or name another column with --column.",
        )
    if respelled := table.respelled(lines.index):
        table.notes.append(f"Took {name_some(respelled.values())}.")
    return by_name.first()
