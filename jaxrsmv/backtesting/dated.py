"""The rate, the universe and the benchmark, which change with the date. The row in force is never a later one."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.frames import from_any_library
from jaxrsmv.arguments.holdings import WRONG_UNITS
from jaxrsmv.arguments.labels import Assets, check_unique, numbers
from jaxrsmv.backtesting.schedule import calendar_of
from jaxrsmv.data.benchmarks import NOT_RETURNS, refuse_returns
from jaxrsmv.data.dates import day
from jaxrsmv.data.frequency import frequency
from jaxrsmv.data.history import History, dates_of, returns_table
from jaxrsmv.data.membership import from_spells
from jaxrsmv.data.rates import both_spacings, early_end, other_spacing
from jaxrsmv.errors import InputError, name_some

# A rate or a fee of more than this a year is in other units, and one of more than a third of it may be.
HIGHEST_RATE = 1.0
# The sums of a benchmark's rows may differ by this much for cash and rounding.
STEADY_SUM = 0.1


def by_date(value: Any, *, at_end: bool = True) -> pd.DataFrame | None:
    """A table or a Series with times for an index, oldest first; None if it has no dates."""
    table = returns_table(value.to_frame() if isinstance(value, pd.Series) else value)
    if not isinstance(table, pd.DataFrame) or table.empty or (dates := dates_of(table.index, at_end=at_end)) is None:
        return None
    return table.set_axis(dates).sort_index(kind="stable")


def _dated(name: str, table: pd.DataFrame | None, history: History) -> pd.DataFrame:
    """The table, if both it and the history have dates."""
    calendar_of(history, name)
    if table is None or table.index.hasnans:
        raise InputError(f"{name} lacks dates that can be read in one way. Give each of its rows a date.")
    return table


def _in_force(name: str, table: pd.DataFrame | None, history: History, rows: np.ndarray) -> pd.DataFrame:
    """The table's row for each of these rows of the history."""
    table = _dated(name, table, history)
    needed = calendar_of(history, name)[rows]
    if table.index.has_duplicates:
        twice = day(table.index[table.index.duplicated()][0])
        raise InputError(
            f"{name} has several rows for {twice}. Give one row for each date, and a column for each name."
        )
    if table.index[0] > needed[0]:
        raise InputError(
            f"{name} starts on {day(table.index[0])}, but the first rebalance needs it on {day(needed[0])}. "
            "Extend it back to then, or start the returns later."
        )
    # In one unit, since pandas will not search among coarser times for finer ones.
    known, wanted = (each.to_numpy("datetime64[us]") for each in (table.index, needed))
    return table.iloc[np.searchsorted(known, wanted, "right") - 1]


def _by_asset(name: str, table: pd.DataFrame, assets: Assets) -> np.ndarray:
    """An empty cell is 0, and so is an asset without a column."""
    check_unique(name, table.columns)
    values = np.nan_to_num(numbers(name, table), posinf=np.inf, neginf=-np.inf)
    spelled = pd.Index(assets.index.map(str)).get_indexer(table.columns.map(str))
    if (unknown := (spelled < 0) & values.any(axis=0)).any():
        first = day(table.index[values[:, unknown].any(axis=1)][0])
        raise InputError(
            f"{name} has {name_some(table.columns[unknown])}, first on {first}, which returns lacks. Its assets are "
            f"such as {name_some(assets.index)}. Correct the names, add their returns, or leave them out of {name}."
        )
    aligned = np.zeros((len(table), assets.size))
    aligned[:, spelled[spelled >= 0]] = values[:, spelled >= 0]
    return aligned


def _spell_dates(column: pd.Series) -> pd.DatetimeIndex:
    given = (column.notna() & (column.astype(str) != "")).to_numpy()
    dates = pd.Series(pd.NaT, range(len(column)), "datetime64[us]")
    if given.any():
        if (found := dates_of(pd.Index(list(column[given])))) is None:
            raise InputError(f"universe has {column[given].iloc[0]!r} for a date. Give dates such as '2024-01-31'.")
        dates[given] = found
    return pd.DatetimeIndex(dates)


def read_universe(table: Any, history: History, rows: np.ndarray) -> np.ndarray:
    """Rebalances x assets: who may be held. `rows` are the last of each window."""
    names = history.assets.index.map(str)
    if (
        isinstance(table, pd.DataFrame)
        and table.shape[1] == 3
        and table.iloc[:, 0].astype(str).isin(names).any()
        and str(table.columns[0]) not in names
    ):
        table = from_spells(pd.Index(table.iloc[:, 0]), _spell_dates(table.iloc[:, 1]), _spell_dates(table.iloc[:, 2]))
    table = _in_force("universe", by_date(table), history, rows)
    members = _by_asset("universe", table, history.assets)
    if (odd := ~np.isin(members, (0, 1))).any():
        row, asset = np.argwhere(odd)[0]
        raise InputError(
            f"universe is {members[row, asset]:g} for {history.assets.index[asset]} on {day(table.index[row])}. "
            "Give True or False; for a table of weights, pass weights > 0."
        )
    return members == 1


def dated_benchmark(benchmark: Any, assets: Assets) -> pd.DataFrame | None:
    """The benchmark if it is a table by date, and not one of names and weights."""
    table, names = from_any_library(benchmark), assets.index.map(str)
    if not isinstance(table, pd.Series | pd.DataFrame):
        return None
    if isinstance(table, pd.DataFrame) and (table.shape[1] > 2 or table.columns.map(str).isin(names).any()):
        return by_date(table)
    has_names = pd.DataFrame(table).reset_index(allow_duplicates=True).astype(str).isin(list(names)).any(axis=None)
    if not has_names and by_date(table) is not None:
        raise InputError(f"benchmark has a number for each date and names no asset, like returns. {NOT_RETURNS}.")
    return None


def read_benchmark(table: pd.DataFrame, history: History, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Rebalances x assets, and remarks."""
    used = _in_force("benchmark", table, history, rows)
    refuse_returns(numbers("benchmark", table))
    weights = _by_asset("benchmark", used, history.assets)
    sums = weights.sum(axis=1)
    if (odd := ~weights.any(axis=1) | ~(np.abs(sums) <= 1 + WRONG_UNITS)).any():
        raise InputError(
            f"benchmark sums to {sums[odd][0]:.6g} on {day(used.index[odd][0])}. "
            "Give each row all its weights, as shares of the wealth and not in percent, prices or levels."
        )
    if np.ptp(sums) > STEADY_SUM:
        return weights, [
            f"benchmark sums to between {sums.min():.3g} and {sums.max():.3g}, and is taken as weights with the rest "
            "in cash. It cannot be an index's levels or returns."
        ]
    return weights, []


def check_per_period(name: str, typical: float, periods_per_year: float | None, where: str = "") -> list[str]:
    """Refuse what cannot be per period, and remark on what is unlikely to be."""
    yearly, year = (
        abs(typical) * (periods_per_year or 1),
        f"{periods_per_year:g}" if periods_per_year else "the periods in a year",
    )
    flag = " On the command line, set --rate-units percent-a-year." * (name == "rate")
    told = f"{name} is {typical:g}{where}, which per period makes {yearly:,.0%}{' a year' * bool(periods_per_year)}."
    remedy = f"If it is in percent a year, divide it by 100 and by {year}.{flag}"
    if not yearly < HIGHEST_RATE:
        raise InputError(f"{told} {remedy}")
    return [f"{told} {remedy}"] if yearly > HIGHEST_RATE / 3 else []


def read_rate(rate: Any, history: History, first: int, periods_per_year: float | None) -> tuple[np.ndarray, list[str]]:
    """The rate of each row, from the `first` that needs one; and remarks."""
    rates = np.zeros(len(history.values))
    if np.ndim(rate) == 0:
        return rates + (level := float(numbers("rate", rate))), check_per_period("rate", level, periods_per_year)
    table = by_date(rate, at_end=False)
    if table is not None and (table.shape[1] != 1 or not table.notna().any(axis=None)):
        raise InputError(
            f"rate has {table.shape[1]} columns and {table.count().sum()} numbers. Give one Series by date."
        )
    table = _dated("rate", table if table is None else table.dropna(), history)
    used = _in_force("rate", table, history, np.arange(first, len(rates)))
    rates[first:] = values = numbers("rate", used)[:, 0]
    peak = np.abs(values).argmax()
    where = f" on average, and {values[peak]:g} on {day(used.index[peak])}"
    calendar = calendar_of(history, "rate")
    notes = _other_period(table, calendar)
    try:
        notes += check_per_period("rate", np.abs(values).mean(), periods_per_year, where)
    except InputError as error:
        raise InputError(" ".join([str(error), *notes])) from None
    if values[peak] <= -1:
        raise InputError(f"rate is {values[peak]:g} on {day(used.index[peak])}. Correct it, or write NaN for none.")
    return rates, notes + early_end(table.index, calendar)


def _other_period(table: pd.DataFrame, calendar: pd.DatetimeIndex) -> list[str]:
    """A remark if the rates have a calendar of their own, since they may then be per period of that."""
    if (own := other_spacing(table.index, calendar)) is None:
        return []
    theirs = frequency(calendar).periods_per_year
    factor = f" by {own.periods_per_year:g} / {theirs:g}" if own.periods_per_year and theirs else " to that"
    return [
        f"{both_spacings(own, calendar)} Each rate is taken as earned in one period of the returns. If it is a "
        f"{own.name} one, scale it{factor}. Once it is right, "
        'rate.reindex(returns.index, method="ffill") ends this warning.'
    ]
