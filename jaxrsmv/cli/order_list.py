"""`--orders`: the prices, shares and lots that it needs, and the list that it writes."""

import re
from argparse import Namespace
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import jaxrsmv
from jaxrsmv.cli.conflicts import source_of
from jaxrsmv.cli.source import Market
from jaxrsmv.data.currencies import from_hundredths, refuse_foreign_tickers, refuse_mixed
from jaxrsmv.data.dates import MONTH, day
from jaxrsmv.data.positions import read_shares
from jaxrsmv.data.quotes import read_quotes
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.mandates.tables import SideTables
from jaxrsmv.results.solves import Result
from jaxrsmv.storage.plain import as_text, from_text

# What a spreadsheet would make a number, a date or a truth value of.
NO_TEXT = rf"(?i)[\d.,:/ %-]+(?:e[-+]?\d+)?|[\d -]*(?:{MONTH})[ -]?\d+|\d+[ -]?(?:{MONTH})|true|false"


@dataclass(frozen=True)
class Account:
    prices: pd.Series
    wealth: float
    shares: pd.Series | None
    lot: pd.Series | float

    def holdings(self, assets: pd.Index) -> dict[str, Any]:
        """The keyword for `solve`. What the market lacks is sold, and counts as cash."""
        if self.shares is None:
            return {}
        held = self.shares[self.shares != 0]
        if len(unpriced := held.index[~(self.prices.reindex(held.index) > 0)]):
            raise InputError(
                f"--shares has {name_some(unpriced)}, without a price. Give all prices with --prices FILE."
            )
        return {"holdings": (held * self.prices[held.index] / self.wealth).reindex(assets, fill_value=0.0)}


def _as_named(assets: pd.Index, name: str) -> str:
    """An earlier list of orders has an apostrophe before some names."""
    return name if name in assets else from_text(name)


def read_lots(args: Namespace, market: Market) -> pd.Series | float:
    if not isinstance(args.lot, str):
        return 1 if args.lot is None else args.lot
    with SideTables(market.mean.index, market.notes).table(source_of(args, "lot")) as table:
        lots = table.numbers([table.parameter("lot")], scaled=False).iloc[:, 0]
        return lots.rename(partial(_as_named, market.mean.index))


def read_prices(args: Namespace, market: Market, held: pd.Index) -> pd.Series:
    if args.prices is None:
        return _last_prices(market)
    needed = market.mean.index.union(held, sort=False)
    with SideTables(market.mean.index, market.notes).table(source_of(args, "prices"), needed) as table:
        return read_quotes(table, set(needed), market.prices)


def read_account(args: Namespace, market: Market) -> Account:
    assets, shares = market.mean.index, None
    if args.shares is not None:
        with SideTables(assets, market.notes).table(source_of(args, "shares")) as table:
            shares = read_shares(table).rename(partial(_as_named, assets))
    lot = read_lots(args, market)
    return Account(
        read_prices(args, market, assets if shares is None else shares.index[shares != 0]), args.wealth, shares, lot
    )


def _last_prices(market: Market) -> pd.Series:
    """Those of the history, in whole units of one currency."""
    if market.prices is None:
        raise InputError("--orders needs prices, and this market has only returns. Add --prices FILE, of asset, price.")
    remedy = "For --orders, give --prices FILE with each price in the currency of --wealth, as under Price (USD)."
    stated = pd.Series("", market.prices.index) if market.currencies is None else market.currencies
    refuse_mixed(stated, "The history's prices", remedy)
    refuse_foreign_tickers(stated.index[stated == ""], remedy)
    market.notes.append(f"Orders are at the history's prices of {day(market.source.index[-1])}. --prices gives others.")
    return from_hundredths(market.prices, stated, market.notes)


def order_table(result: Result, account: Account) -> pd.DataFrame:
    """Of the assets that are held or traded, with their prices."""
    table = jaxrsmv.orders(result, account.prices, account.wealth, account.shares, account.lot)
    table = table[(table["shares"] != 0) | (table["trade"] != 0)]
    table.insert(2, "price", account.prices.reindex(table.index).to_numpy())
    return table


def write_orders(table: pd.DataFrame, path: Path) -> None:
    text = table.rename(lambda name: f"'{name}" if re.fullmatch(NO_TEXT, name) else as_text(name)).to_csv()
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="backslashreplace"))
