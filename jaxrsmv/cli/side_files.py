"""From the mandate that the flags state to keywords of `solve`, in the order of the market's assets."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.axis import for_each_level
from jaxrsmv.cli.dated_files import benchmark_by_date
from jaxrsmv.data.benchmarks import refuse_returns
from jaxrsmv.errors import InputError
from jaxrsmv.mandates.keywords import read_keywords
from jaxrsmv.mandates.statement import Source, Statement
from jaxrsmv.mandates.tables import SideTables


def read_model(args: Namespace, assets: pd.Index, notes: list[str], known: dict[str, Any]) -> dict[str, Any]:
    """Keywords for `solve`, `sweep` and `backtest`: only those that a flag or the mandate file gives.

    `known` has those that have been read already.
    """
    statement: Statement = args.statement
    notes.extend(statement.notes)
    tables = SideTables(assets, notes)
    keywords = dict(known)
    if isinstance(benchmark := statement.value("benchmark"), Source):  # here it may also go by date
        keywords["benchmark"] = _benchmark(args, benchmark, tables)
    others = {name: written for name, written in statement.keywords.items() if name not in keywords}
    keywords |= read_keywords(replace(statement, keywords=others), tables)
    if args.long_only:
        low, high = keywords.get("bounds", (0.0, np.inf))
        keywords["bounds"] = for_each_level(partial(_long_only, statement, assets))(low), high
    return keywords


def _long_only(statement: Statement, assets: pd.Index, low: Any) -> Any:
    low = pd.Series(low).reindex(assets, fill_value=-np.inf) if isinstance(low, dict) else low
    if np.any(np.isfinite(low) & (low < 0)):
        origin = statement.keywords["bounds"].origin
        raise InputError(f"--long-only contradicts the negative lower limit in {origin}. Give one of them.")
    return np.maximum(low, 0.0)


def _benchmark(args: Namespace, source: Source, tables: SideTables) -> pd.Series | pd.DataFrame:
    """A table by date names each asset many times or has many columns, so it cannot pass for one by asset."""
    is_by_date = source.dialect.date_column is not None or source.dialect.date_order is not None
    table = benchmark_by_date(args, source, tables.assets, tables.notes) if is_by_date else None
    if table is None:
        try:
            return tables.benchmark(source)
        except InputError as error:
            table = _instead_by_date(args, source, tables, error)
    refuse_returns(table)
    if args.command != "backtest":
        raise InputError(f"{source.path} goes by date, which is for `jaxrsmv backtest`. Give one date's weights.")
    return table


def _instead_by_date(args: Namespace, source: Source, tables: SideTables, by_asset: InputError) -> pd.DataFrame:
    """The file as a table by date, or else the refusal of it as one by asset."""
    notes: list[str] = []
    try:
        table = benchmark_by_date(args, source, tables.assets, notes)
    except InputError as by_date:
        # Only a flag for dates is of use to someone who meant a table by date.
        if args.command == "backtest" and source.dialect.respelled("--date-order") in str(by_date):
            raise by_date from None
        raise by_asset from None
    if len(table) < 2:
        raise by_asset
    tables.notes.extend(notes)
    return table
