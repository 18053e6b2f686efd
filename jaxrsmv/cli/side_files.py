"""From the flags and files that go with a market to keywords of `solve`, in the order of the market's assets."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.cli.conflicts import EQUAL_WEIGHTS, given
from jaxrsmv.cli.dated_files import benchmark_by_date
from jaxrsmv.cli.side_tables import SideTables
from jaxrsmv.data.settings import Dialect
from jaxrsmv.errors import InputError

ONE_NUMBER_LIMITS = {
    "min_return": "MinReturn",
    "max_leverage": "MaxLeverage",
    "max_turnover": "MaxTurnover",
    "max_volatility": "MaxVolatility",
}


def read_constraints(args: Namespace, assets: pd.Index, notes: list[str]) -> dict[str, Any]:
    """Keywords for `solve`, `sweep` and `backtest`: only those whose flags were given."""
    tables = SideTables(assets, Dialect(decimal=args.decimal, encoding=args.encoding), notes)
    keywords: dict[str, Any] = given(args, ["budget", "goal"])
    if args.bounds is not None or args.long_only:
        keywords["bounds"] = _bounds(args, tables)
    if args.holdings is not None:
        keywords["holdings"] = tables.holdings(args.holdings, args.wealth)
    if args.costs is not None:
        keywords["phi"] = tables.vector(args.costs, "phi", "phi|fixedcost")
    if args.omega is not None:
        keywords["omega"] = tables.omega(args.omega)
    if args.trade_cost is not None:
        keywords["trade_cost"] = tables.vector(args.trade_cost, "cost", "tradecost|cost")
    if args.benchmark is not None:
        equal = args.benchmark == EQUAL_WEIGHTS
        keywords["benchmark"] = pd.Series(1 / len(assets), assets) if equal else _benchmark(args, tables)
    if limits := _limits(args, tables):
        from jaxrsmv import constraints  # imports JAX, so only once every file has been found sound

        keywords["constraints"] = [getattr(constraints, kind)(*arguments) for kind, arguments in limits.items()]
    return keywords


def _benchmark(args: Namespace, tables: SideTables) -> pd.Series | pd.DataFrame:
    """A table by date names each asset many times or has many columns, so it cannot pass for one by asset."""
    try:
        return tables.benchmark(args.benchmark)
    except InputError:
        if args.command == "backtest":
            with suppress(InputError):
                if len(table := benchmark_by_date(args, tables.assets, notes := list[str]())) > 1:
                    tables.notes.extend(notes)
                    return table
        raise


def _bounds(args: Namespace, tables: SideTables) -> tuple[Any, Any]:
    low, high = tables.bounds(args.bounds) if isinstance(args.bounds, str) else args.bounds or (0.0, np.inf)
    if args.long_only:
        if np.any(np.isfinite(low) & (low < 0)):
            raise InputError("--long-only contradicts the negative lower limit in --bounds. Give one of them.")
        low = np.maximum(low, 0.0)
    return low, high


def _limits(args: Namespace, tables: SideTables) -> dict[str, tuple[Any, ...]]:
    """The arguments of each class of `jaxrsmv.constraints` that the flags ask for."""
    limits: dict[str, tuple[Any, ...]] = {}
    if args.groups is not None:
        limits["Groups"] = tables.groups(args.groups, args.group_limits)
    if args.linear is not None:
        limits["Linear"] = tables.linear(args.linear)
    if args.min_position is not None:
        limits["MinPosition"] = (tables.vector(args.min_position, "size", "size|minposition"),)
    return limits | {ONE_NUMBER_LIMITS[flag]: (value,) for flag, value in given(args, ONE_NUMBER_LIMITS).items()}
