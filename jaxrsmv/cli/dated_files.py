"""From the flags that may go by date to keywords: the rate, and a backtest's calendar, universe and benchmark."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxrsmv.axis import Axis, for_each_level
from jaxrsmv.cli.conflicts import RATE_SPANS, dialect_of
from jaxrsmv.cli.source import Market
from jaxrsmv.cli.values import Percent
from jaxrsmv.data.by_date import read_date_list, read_rates, read_weights_by_date
from jaxrsmv.data.files import reading
from jaxrsmv.data.frequency import frequency
from jaxrsmv.data.name_column import Names
from jaxrsmv.data.rates import both_spacings, early_end, other_spacing
from jaxrsmv.data.settings import CALENDARS
from jaxrsmv.data.universe import read_membership
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.mandates.statement import Source

SPAN_OF_ROWS = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter", "annual": "year"}


def _spelled(table: pd.DataFrame, args: Namespace, assets: pd.Index, notes: list[str]) -> pd.DataFrame:
    """With the market's names, and without those that the user has left out of it."""
    table = table.rename(columns=Names(assets).spelled)
    unwanted = ~table.columns.isin(assets) & (table.columns.isin(args.exclude or ()) | bool(args.assets))
    if unwanted.any():
        notes.append(f"Passed over {name_some(table.columns[unwanted])}, which --assets or --exclude leaves out.")
    return table.loc[:, ~unwanted]


def benchmark_by_date(args: Namespace, source: Source, assets: pd.Index, notes: list[str]) -> pd.DataFrame:
    with reading(source.path, source.dialect, notes) as said:
        panel = read_weights_by_date(source.path, Names(assets), source.dialect, said)
        table, totals = panel.values, panel.values.sum(axis=1)
        if in_percent := not panel.signed and (panel.units == "percent" or totals.between(95, 105).all()):
            said.append("The weights are in percent.")
        kept = _spelled(table, args, assets, said)
        if kept.shape[1] < table.shape[1]:  # what is left out is spread over the rest
            kept = kept.mul(totals / kept.sum(axis=1), axis=0)
        return kept / (100 if in_percent else 1)


def _per_period(units: str, market: Market, rows: pd.Index | None = None) -> float:
    """What turns a rate over the span that the units name into one over a period of the returns."""
    span = units.partition("-a-")[2] or "period"
    if (in_a_year := RATE_SPANS[span]) is None:
        return 1.0
    if not market.periods_per_year:
        raise InputError(f"--rate-units {units} needs the length of a period. Add --periods-per-year.")
    # A day is one of 252 or of 365, as the rates' own rows have it, or else the returns'.
    calendars = (frequency(each) for each in (rows, market.source.index))
    days = (each.periods_per_year for each in calendars if span == "day" and each.family == "daily")
    return (next(days, None) or in_a_year) / market.periods_per_year


def _rates_by_date(args: Namespace, market: Market) -> pd.Series:
    dialect, units, dates = dialect_of(args, "rate"), args.rate_units or "fraction", market.source.index
    with reading(args.rate, dialect, market.notes) as said:
        panel = read_rates(args.rate, dialect, said)
        rates = panel.values.iloc[:, 0].dropna()
        if panel.units == "percent" and args.rate_units is None:
            raise InputError("It is in percent. Set --rate-units percent-a-year, or percent if that is per period.")
        own = other_spacing(rates.index, dates)
        if own is not None and "-a-" not in units:
            per_row = f"{units}-a-{SPAN_OF_ROWS[own.family]}, " if own.family in SPAN_OF_ROWS else ""
            raise InputError(
                f"{both_spacings(own, dates)} Say what each rate is earned over: --rate-units {per_row}"
                f"{units}-a-year, or {units}-a-period for one period of the returns."
            )
        rates = rates * _per_period(units, market, rates.index)
        rates = rates / 100 if units.startswith("percent") and not panel.signed else rates
        if own is None or rates.index[0] > dates[-1]:
            return rates
        said.extend(early_end(rates.index, dates))
        # On the returns' own dates, `backtest` has no cause to doubt the period.
        return rates.set_axis(rates.index.as_unit(dates.unit)).reindex(dates, method="ffill").dropna()


def _rate(args: Namespace, market: Market) -> float | pd.Series | Axis:
    if isinstance(args.rate, str):
        return _rates_by_date(args, market)
    units = args.rate_units or "fraction"

    def per_period(rate: float) -> float:
        is_bare_percent = units.startswith("percent") and not isinstance(rate, Percent)
        return rate * _per_period(units, market) / (100 if is_bare_percent else 1)

    return for_each_level(per_period)(args.rate)


def read_dated(args: Namespace, market: Market) -> dict[str, Any]:
    """Only the keywords whose flags were given."""
    keywords: dict[str, Any] = {} if args.rate is None else {"rate": _rate(args, market)}
    if args.universe is not None:
        dialect = dialect_of(args, "universe")
        with reading(args.universe, dialect, market.notes) as said:
            table = read_membership(args.universe, market.mean.index, dialect, said)
            keywords["universe"] = _spelled(table, args, market.mean.index, said)
    if isinstance(args.every, str) and args.every not in CALENDARS and Path(args.every).expanduser().exists():
        dialect = dialect_of(args, "every")
        with reading(args.every, dialect, market.notes) as said:
            keywords["every"] = read_date_list(args.every, dialect, said)
            said.append(f"It has {len(keywords['every']):,} dates.")
    elif args.every is not None:
        keywords["every"] = (
            args.every.split(",") if isinstance(args.every, str) and args.every[0].isdigit() else args.every
        )
    return keywords
