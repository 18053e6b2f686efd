"""From the flags and files that go with a market to keywords of `solve`, in the order of the market's assets."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.cli.conflicts import EQUAL_WEIGHTS, given
from jaxrsmv.cli.dated_files import benchmark_by_date
from jaxrsmv.cli.side_tables import SideTables
from jaxrsmv.data.benchmarks import refuse_returns
from jaxrsmv.errors import InputError

ONE_NUMBER_LIMITS = {
    "min_return": "MinReturn",
    "max_leverage": "MaxLeverage",
    "max_turnover": "MaxTurnover",
    "max_volatility": "MaxVolatility",
}


def read_constraints(args: Namespace, assets: pd.Index, notes: list[str]) -> dict[str, Any]:
    """Keywords for `solve`, `sweep` and `backtest`: only those whose flags were given."""
    tables = SideTables(assets, args, notes)
    keywords: dict[str, Any] = given(args, ["budget", "goal"])
    if args.bounds is not None or args.long_only:
        keywords["bounds"] = _bounds(args, tables)
    if args.holdings is not None:
        keywords["holdings"] = tables.holdings()
    if args.costs is not None:
        keywords["phi"] = tables.vector("costs", "phi")
    if args.omega is not None:
        keywords["omega"] = tables.omega()
    if args.trade_cost is not None:
        keywords["trade_cost"] = tables.vector("trade_cost", "cost")
    if args.benchmark is not None:
        equal = args.benchmark == EQUAL_WEIGHTS
        keywords["benchmark"] = pd.Series(1 / len(assets), assets) if equal else _benchmark(args, tables)
    if limits := _limits(args, tables):
        from jaxrsmv import constraints  # imports JAX, so only once every file has been found sound

        keywords["constraints"] = [getattr(constraints, kind)(*arguments) for kind, arguments in limits.items()]
    return keywords


def _benchmark(args: Namespace, tables: SideTables) -> pd.Series | pd.DataFrame:
    """A table by date names each asset many times or has many columns, so it cannot pass for one by asset."""
    is_by_date = args.benchmark_date_column is not None or args.benchmark_date_order is not None
    table = benchmark_by_date(args, tables.assets, tables.notes) if is_by_date else None
    if table is None:
        try:
            return tables.benchmark()
        except InputError as error:
            table = _instead_by_date(args, tables, error)
    refuse_returns(table)
    if args.command != "backtest":
        raise InputError(f"{args.benchmark} goes by date, which is for `jaxrsmv backtest`. Give one date's weights.")
    return table


def _instead_by_date(args: Namespace, tables: SideTables, by_asset: InputError) -> pd.DataFrame:
    """The file as a table by date, or else the refusal of it as one by asset."""
    notes: list[str] = []
    try:
        table = benchmark_by_date(args, tables.assets, notes)
    except InputError as by_date:
        # Only a flag for dates is of use to someone who meant a table by date.
        if args.command == "backtest" and "--benchmark-date-order" in str(by_date):
            raise by_date from None
        raise by_asset from None
    if len(table) < 2:
        raise by_asset
    tables.notes.extend(notes)
    return table


def _bounds(args: Namespace, tables: SideTables) -> tuple[Any, Any]:
    low, high = tables.bounds() if isinstance(args.bounds, str) else args.bounds or (0.0, np.inf)
    if args.long_only:
        if np.any(np.isfinite(low) & (low < 0)):
            raise InputError("--long-only contradicts the negative lower limit in --bounds. Give one of them.")
        low = np.maximum(low, 0.0)
    return low, high


def _limits(args: Namespace, tables: SideTables) -> dict[str, tuple[Any, ...]]:
    """The arguments of each class of `jaxrsmv.constraints` that the flags ask for."""
    limits: dict[str, tuple[Any, ...]] = {}
    if args.groups is not None:
        limits["Groups"] = tables.groups()
    if args.linear is not None:
        limits["Linear"] = tables.linear()
    if args.min_position is not None:
        limits["MinPosition"] = (tables.vector("min_position", "size"),)
    return limits | {ONE_NUMBER_LIMITS[flag]: (value,) for flag, value in given(args, ONE_NUMBER_LIMITS).items()}
