"""Files beside a history that go by date too: rates, weights, and lists of dates."""

from collections.abc import Container
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import DATE, read_dates
from jaxrsmv.data.files import FilePath, read_grids
from jaxrsmv.data.grid import Grid
from jaxrsmv.data.header import read_header
from jaxrsmv.data.headings import called, column_called, picked, unclear
from jaxrsmv.data.layouts import Panel, read_panel
from jaxrsmv.data.numbers import MISSING, NUMBER_LIKE
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.tables import Table, choose_table, table_called
from jaxrsmv.data.vocabulary import pattern
from jaxrsmv.errors import InputError, name_some

ANY_DATE = rf"{DATE}|\d{{8}}(?:\.0)?"
NO_DATE = f"{MISSING}|{pattern('still_a_member')}"


def dated_panel(table: Table, dialect: Dialect, notes: list[str]) -> Panel:
    if table.key is None:
        raise InputError("It has no dates. Give a row for each date, or name their column with --date-column.")
    return read_panel(table, "value", dialect, notes)


def _heading_for(table: Table, meanings: tuple[str, ...], names: Container[str] = ()) -> str | None:
    """The heading of the one column of numbers that has the first of these meanings that any has."""
    labels = read_header(table, None).labels
    numeric = np.flatnonzero(table.body.sample().matches(NUMBER_LIKE).any(axis=0)).tolist()
    numeric = [at for at in numeric if at not in table.date_columns and labels[at] not in names]
    found = next(filter(None, (called(labels, meaning, numeric) for meaning in meanings)), [])
    if len(found) > 1:
        raise unclear(labels, f"Each of {name_some(labels[at] for at in found)} could be the one to read.")
    return labels[found[0]] if found else None


def read_weights_by_date(path: FilePath, names: Container[str], dialect: Dialect, notes: list[str]) -> Panel:
    """In any layout that a history may have."""
    table = choose_table(read_grids(path, dialect.encoding, notes, names), dialect, notes)
    column = dialect.column or _heading_for(table, ("benchmark_weight", "weight"), names)
    return dated_panel(table, replace(dialect, column=column), notes)


def read_rates(path: FilePath, dialect: Dialect, notes: list[str]) -> Panel:
    """A panel of one column. In a long table of several series, `--column` may also name one of those."""
    table = choose_table(read_grids(path, dialect.encoding, notes), dialect, notes)
    labels, wanted = read_header(table, None).labels, dialect.column
    names_column = wanted is not None and column_called(labels, wanted) is not None
    column = wanted if names_column else _heading_for(table, ("rate",))
    panel = dated_panel(table, replace(dialect, column=column), notes)
    series = list(panel.values)
    if wanted is not None and not names_column:
        at = picked(series if len(series) > 1 else labels, wanted)
        notes.append(f"Took the series {series[at]}.")
        return panel._replace(values=panel.values.iloc[:, [at]])
    if len(series) > 1:
        raise InputError(f"No column is certainly the rate. Name one of these with --column: {', '.join(series)}.")
    return panel


def dates_in(cells: Grid, dialect: Dialect, notes: list[str]) -> pd.DatetimeIndex:
    """Row by row, all in one order of day and month. NaT where there is none."""
    column = replace(cells, positions=cells.positions.reshape(-1, 1), lines=cells.lines.repeat(cells.width))
    given = ~column.matches(NO_DATE)[:, 0]
    dates = pd.Series(pd.NaT, range(len(given)), "datetime64[us]")
    if given.any():
        dates[given] = read_dates(column.rows(given), dialect.date_order, notes)
    return pd.DatetimeIndex(dates)


def choose_sheet(grids: dict[str, Grid], dialect: Dialect) -> Grid:
    """The one that --table names, or else the first that is visible and not empty."""
    sheets = {name: grid.trimmed() for name, grid in grids.items() if grid.filled().any()}
    if not sheets:
        raise InputError("It is empty. Give a file with dates in it.")
    if dialect.table is None:
        return min(sheets.values(), key=lambda grid: grid.is_hidden)
    tables = [Table(name, grid.rows(slice(0)), grid, None, grid.rows(slice(0))) for name, grid in sheets.items()]
    return tables[table_called(tables, dialect.table)].body


def read_date_list(path: FilePath, dialect: Dialect, notes: list[str]) -> pd.DatetimeIndex:
    grid = choose_sheet(read_grids(path, dialect.encoding, notes), dialect)
    grid = grid.turned() if len(grid) == 1 else grid
    if dialect.column is not None:
        found = [picked(grid.row(0), dialect.column)]
    else:
        found = [0] if grid.width == 1 else np.flatnonzero(grid.matches(ANY_DATE).any(axis=0)).tolist()
    if len(found) != 1:
        raise unclear(grid.row(0), f"It has {len(found)} columns of dates, and one is needed.")
    grid = grid.columns(found)
    has_heading = grid.matches(r"\D*")[0, 0]
    return dates_in(grid.rows(slice(int(has_heading), None)), dialect, notes).dropna()
