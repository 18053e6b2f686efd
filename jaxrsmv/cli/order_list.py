"""`--orders`: the prices, shares and lots that it needs, and the list that it writes."""

import re
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jaxrsmv.cli.source import Market
from jaxrsmv.data.by_asset import read_by_asset
from jaxrsmv.data.dates import MONTH, day
from jaxrsmv.data.files import reading
from jaxrsmv.data.positions import positions
from jaxrsmv.data.settings import Dialect
from jaxrsmv.errors import InputError, name_some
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


def read_account(args: Namespace, market: Market) -> Account:
    dialect, notes = Dialect(decimal=args.decimal, encoding=args.encoding), market.notes

    def column(path: str, what: str, heading: str) -> pd.Series:
        with reading(path, notes) as said:
            table = read_by_asset(path, market.mean.index, dialect, said)
            at = table.column(what, heading)
            values = positions(table, at, what, None)[0] if what == "shares" else table.numbers([at], False).iloc[:, 0]
            return values.rename(lambda name: name if name in market.mean.index else from_text(name))

    if args.prices is None and market.prices is None:
        raise InputError("--orders needs prices, and this market has only returns. Add --prices FILE, of asset, price.")
    if args.prices is None:
        notes.append(f"Orders are at the history's prices of {day(market.source.index[-1])}. --prices gives others.")
    prices = market.prices if args.prices is None else column(args.prices, "price", "price|last|close")
    shares = None if args.shares is None else column(args.shares, "shares", "shares|quantity|qty|units")
    lot = column(args.lot, "lot", "lot|lotsize") if isinstance(args.lot, str) else 1 if args.lot is None else args.lot
    return Account(prices, args.wealth, shares, lot)


def write_orders(table: pd.DataFrame, path: Path) -> None:
    text = table.rename(lambda name: f"'{name}" if re.fullmatch(NO_TEXT, name) else as_text(name)).to_csv()
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="backslashreplace"))
