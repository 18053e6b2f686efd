"""`--holdings` as a table of accounts: a line for each position with its account, or a column for each account."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxrsmv.axis import Axis
from jaxrsmv.cli.conflicts import grid_shape, source_of
from jaxrsmv.cli.order_list import Account, read_lots, read_prices
from jaxrsmv.cli.source import Market
from jaxrsmv.data.by_asset import ByAsset
from jaxrsmv.data.positions import accounts, positions
from jaxrsmv.data.vocabulary import mentions_total
from jaxrsmv.data.weights import read_money
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.mandates.statement import Source
from jaxrsmv.mandates.tables import SideTables
from jaxrsmv.mandates.weights import plausible_weights

AXIS = "account"
REMEDY = "Give each account's positions under one of the headings weight, value or shares."
# Shares that are worked out from weights or values are whole if they are this near to it.
NEARLY_WHOLE = 0.01


class Accounts(NamedTuple):
    """By name. An account that cannot be read has its error for holdings, which refuses its cells alone."""

    holdings: dict[str, pd.Series | InputError]
    for_orders: dict[str, Account]

    @property
    def axis(self) -> Axis:
        return Axis(self.holdings, AXIS)


def _by_line(table: ByAsset, column: int) -> Iterator[tuple[str, ByAsset]]:
    owners = pd.Series([" ".join(text.split()) for text in table.cells.column(column)])
    is_total = (pd.Series(table.names) == "") & owners.map(mentions_total)
    owners = owners[~is_total]
    spellings = owners.drop_duplicates()
    if len(alike := spellings[spellings.str.casefold().duplicated(keep=False)]):
        raise InputError(f"The accounts {name_some(alike)} differ only in case. Spell each account in one way.")
    if strays := [row for row in owners.index[owners == ""] if table.names[row] in table.known]:
        raise InputError(f"Line {table.cells.lines[strays[0]]} has no account. Fill it in or delete the line.")
    for name, rows in owners[owners != ""].groupby(owners, sort=False).groups.items():
        names, written = ([texts[row] for row in rows] for texts in (table.names, table.written))
        numeric = [each for each in table.numeric if each != column]
        yield name, replace(table, cells=table.cells.rows(list(rows)), names=names, written=written, numeric=numeric)


def _by_column(table: ByAsset) -> Iterator[tuple[str, ByAsset]]:
    for column in table.numeric:
        rows = table.cells.columns([column]).filled()[:, 0].nonzero()[0].tolist()
        names, written = ([texts[row] for row in rows] for texts in (table.names, table.written))
        dialect = replace(table.dialect, column=str(table.places[column] + 1))
        yield (
            table.labels[column],
            replace(table, cells=table.cells.rows(rows), names=names, written=written, dialect=dialect),
        )


def _split(table: ByAsset, wanted: str | None) -> dict[str, ByAsset]:
    """Each account's part of the table; none if it shows no accounts."""
    found = list(accounts(table)) if wanted is None else [table.picked(wanted, "--account-column")]
    if len(several := [at for at in found if len(set(table.cells.column(at))) > 1]) > 1:
        labels = name_some(table.labels[at] for at in several)
        raise table.unclear(f"Each of {labels} could name the accounts.", "Name one with --account-column.")
    if found:
        return dict(_by_line(table, (several or found)[0]))
    meanings = ("weight", "benchmark_weight", "value", "amount", "shares", "price")
    if len(table.numeric) < 2 or table.dialect.column is not None or any(map(table.called, meanings)):
        return {}
    if len(split := dict(_by_column(table))) < len(table.numeric):
        raise InputError("Two columns have the same heading. Give each account a name of its own.")
    return split


def _wealth(args: Namespace, tables: SideTables, names: list[str]) -> dict[str, float | None]:
    if not isinstance(args.wealth, str):
        return dict.fromkeys(names, args.wealth)
    with tables.table(source_of(args, "wealth"), pd.Index(names)) as table:
        wealth = table.vector(table.only(table.candidates("value") or table.sole(), "wealth"), "wealth", scaled=False)
        if faulty := [name for name in names if not wealth.get(name, 0) > 0]:
            raise InputError(f"It has no wealth above 0 for {name_some(faulty)}. Give one for each account.")
    return {name: float(wealth[name]) for name in names}


def _is_in(meaning: str, table: ByAsset) -> bool:
    found = table.called(meaning, table.numeric)
    return bool(found) and (table.dialect.column is None or table.picked(table.dialect.column) in found)


def _in_shares(table: ByAsset, wealth: float | None, prices: pd.Series) -> tuple[pd.Series, float]:
    """The shares, and the wealth. Unless that is given it is their value, and the cash that the table lists."""
    shares, total = positions(
        table, table.lines([table.only(table.candidates("shares"), "number of shares")]).iloc[:, 0], "shares", None
    )
    held = shares[shares != 0]
    if len(unpriced := held.index[~(prices.reindex(held.index) > 0)]):
        raise InputError(f"It holds {name_some(unpriced)}, without a price. Give all prices with --prices FILE.")
    return held, wealth or float(held @ prices[held.index] + total - shares.sum())


def _in_money(table: ByAsset, wealth: float | None) -> tuple[pd.Series, float]:
    """The weights, and the wealth. Unless that is given it is the sum of the lines, cash included."""
    if wealth is None:
        column = table.only(table.candidates("value"), "market value")
        wealth = float(table.lines([column], scaled=False).iloc[:, 0].sum())
    if not wealth > 0:
        raise InputError(f"Its positions sum to {wealth:g}. Give its wealth with --wealth.")
    return read_money(table, wealth, REMEDY), wealth


class _Reader:
    def __init__(self, args: Namespace, market: Market, split: dict[str, ByAsset]) -> None:
        self.assets, self.ordering = market.mean.index, args.orders is not None
        first = next(iter(split.values()))
        in_weights = _is_in("weight", first) or not (_is_in("value", first) or _is_in("shares", first))
        self.in_shares = _is_in("shares", first) and (self.ordering or not (in_weights or _is_in("value", first)))
        self.in_money = not self.in_shares and not in_weights
        held = pd.Index(sorted({name for table in split.values() for name in table.names}))
        self.prices = read_prices(args, market, held) if self.ordering or self.in_shares else pd.Series(dtype=float)
        self.lot = read_lots(args, market)

    def read(self, table: ByAsset, wealth: float | None) -> tuple[pd.Series, Account | None]:
        if self.in_shares:
            shares, wealth = _in_shares(table, wealth, self.prices)
            if not wealth > 0:
                raise InputError(f"Its positions are worth {wealth:g}. Give its wealth with --wealth.")
            account = Account(self.prices, wealth, shares, self.lot)
            return account.holdings(self.assets)["holdings"], account
        weights, wealth = _in_money(table, wealth) if self.in_money else (plausible_weights(table, REMEDY), wealth)
        if not self.ordering or wealth is None:
            return weights, None
        shares = weights * wealth / self.prices.reindex(weights.index)
        return weights, Account(
            self.prices, wealth, shares.mask((shares - shares.round()).abs() < NEARLY_WHOLE, shares.round()), self.lot
        )


def _is_one_portfolio(args: Namespace, source: Source, assets: pd.Index) -> bool:
    """A sweep over other lists takes a file as one portfolio if it can, as when one owner has several accounts."""
    if (
        args.account_column is not None
        or args.orders is not None
        or isinstance(args.wealth, str)
        or not grid_shape(args)
    ):
        return False
    try:
        SideTables(assets, []).holdings(source)
    except InputError:
        return False
    return True


def read_accounts(args: Namespace, market: Market) -> Accounts | None:
    """None unless it is a sweep whose holdings are such a table."""
    source, tables = args.statement.value("holdings"), SideTables(market.mean.index, market.notes)
    if (
        args.command != "sweep"
        or not isinstance(source, Source)
        or Path(source.path).suffix.lower() in (".json", ".npz")
    ):
        return None
    if _is_one_portfolio(args, source, market.mean.index):
        return None
    with SideTables(market.mean.index, []).table(source) as table:
        split = _split(table, args.account_column)
    if not split:
        return None
    reader, wealths, found = _Reader(args, market, split), _wealth(args, tables, list(split)), Accounts({}, {})
    if reader.ordering and args.wealth is None and not (reader.in_shares or reader.in_money):
        raise InputError(
            "--orders needs each account's wealth, which weights do not tell. Add --wealth, as a number or a file."
        )
    for name, own in split.items():
        try:
            found.holdings[name], account = reader.read(own.quietly(), wealths[name])
            found.for_orders.update({} if account is None else {name: account})
        except InputError as error:
            found.holdings[name] = InputError(f"{Path(source.path).name}: {source.dialect.respelled(str(error))}")
    kind = "shares" if reader.in_shares else "market values" if reader.in_money else "weights"
    summed = " Each one's wealth is the sum of its lines, cash included." * (kind != "weights" and args.wealth is None)
    implied = " The shares held are worked out at the prices of the orders." * (
        reader.ordering and not reader.in_shares
    )
    market.notes.append(
        f"{Path(source.path).name}: It has the {kind} of {len(split):,} accounts: {name_some(split)}.{summed}{implied}"
    )
    return found
