"""From the flags that may go by date to keywords: the rate, and a backtest's calendar, universe and benchmark."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxrsmv.cli.source import Market
from jaxrsmv.cli.values import Percent
from jaxrsmv.data.by_date import read_by_date, read_date_list, read_membership
from jaxrsmv.data.files import reading
from jaxrsmv.data.name_column import Names
from jaxrsmv.data.settings import CALENDARS, Dialect
from jaxrsmv.errors import InputError, name_some

RATE_HEADINGS = ("rf", "rate", "riskfree")


def _dialect(args: Namespace) -> Dialect:
    return Dialect(decimal=args.decimal, encoding=args.encoding)


def _spelled(table: pd.DataFrame, args: Namespace, assets: pd.Index, notes: list[str]) -> pd.DataFrame:
    """With the market's names, and without those that the user has left out of it."""
    table = table.rename(columns=Names(assets).spelled)
    unwanted = ~table.columns.isin(assets) & (table.columns.isin(args.exclude or ()) | bool(args.assets))
    if unwanted.any():
        notes.append(f"Passed over {name_some(table.columns[unwanted])}, which --assets or --exclude leaves out.")
    return table.loc[:, ~unwanted]


def benchmark_by_date(args: Namespace, assets: pd.Index, notes: list[str]) -> pd.DataFrame:
    with reading(args.benchmark, notes) as said:
        table, _, units, signed, _ = read_by_date(args.benchmark, _dialect(args), said)
        totals = table.sum(axis=1)
        if in_percent := not signed and (units == "percent" or totals.between(95, 105).all()):
            said.append("The weights are in percent.")
        table = _spelled(table, args, assets, said)
        return table.mul(totals / table.sum(axis=1), axis=0) / (100 if in_percent else 1)


def _rate(args: Namespace, market: Market) -> float | pd.Series:
    rate, units, signed = args.rate, args.rate_units or "fraction", isinstance(args.rate, Percent)
    if isinstance(rate, str):
        with reading(rate, market.notes) as said:
            table, _, stated, signed, _ = read_by_date(rate, _dialect(args), said)
            called = [name for name in table if table.shape[1] == 1 or name.casefold() in RATE_HEADINGS]
            if len(called) != 1:
                raise InputError(f"Its columns are {name_some(table.columns)}. Keep one, or call one rate.")
            if stated == "percent" and args.rate_units is None:
                raise InputError("It is in percent. Set --rate-units percent-a-year, or percent if that is per period.")
            rate = table[called[0]]
    if units.endswith("year") and not market.periods_per_year:
        raise InputError(f"--rate-units {units} needs the length of a period. Add --periods-per-year.")
    divisor = (100 if units.startswith("percent") and not signed else 1) * (
        market.periods_per_year or 1 if units.endswith("year") else 1
    )
    return rate / divisor


def read_dated(args: Namespace, market: Market) -> dict[str, Any]:
    """Only the keywords whose flags were given."""
    keywords: dict[str, Any] = {} if args.rate is None else {"rate": _rate(args, market)}
    if args.universe is not None:
        with reading(args.universe, market.notes) as said:
            table = read_membership(args.universe, _dialect(args), said)
            keywords["universe"] = _spelled(table, args, market.mean.index, said)
    if isinstance(args.every, str) and args.every not in CALENDARS and Path(args.every).expanduser().exists():
        with reading(args.every, market.notes) as said:
            keywords["every"] = read_date_list(args.every, _dialect(args), said)
            said.append(f"It has {len(keywords['every']):,} dates.")
    elif args.every is not None:
        keywords["every"] = (
            args.every.split(",") if isinstance(args.every, str) and args.every[0].isdigit() else args.every
        )
    return keywords
