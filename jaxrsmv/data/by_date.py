"""Files beside a history that go by date too: rates, weights, membership, and lists of dates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxrsmv.data.date_column import date_pattern, find_dates
from jaxrsmv.data.dates import DATE, read_dates
from jaxrsmv.data.files import FilePath, read_grids
from jaxrsmv.data.grid import TOP_ROWS, Grid
from jaxrsmv.data.layouts import Panel, read_panel
from jaxrsmv.data.membership import from_spells
from jaxrsmv.data.numbers import MISSING
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.tables import choose_table
from jaxrsmv.data.vocabulary import TICKER_WORDS, word
from jaxrsmv.errors import InputError

YES, NO = "true|t|yes|y|x|1(?:[.,]0+)?", "false|f|no|n|0(?:[.,]0+)?"
ANY_DATE = rf"{DATE}|\d{{8}}(?:\.0)?"
ENDS = (r"^(?:date.)?(?:first|start|from|begin|added|joined|entry)", r"^(?:date.)?(?:last|end|to\b|thru|through|until)")
STILL_IN = "present|current|now|today"


def _panel(grids: dict[str, Grid], dialect: Dialect, notes: list[str]) -> Panel:
    panel = read_panel(choose_table(grids, dialect, notes), "value", dialect, notes)
    if not isinstance(panel.values.index, pd.DatetimeIndex):
        raise InputError("It has no dates. Give a row for each date.")
    return panel


def read_by_date(path: FilePath, dialect: Dialect, notes: list[str]) -> Panel:
    """Numbers, in any layout that a history may have."""
    return _panel(read_grids(path, dialect.encoding, notes), dialect, notes)


def _dates_in(cells: Grid, dialect: Dialect, notes: list[str]) -> pd.DatetimeIndex:
    """Row by row, all in one order of day and month. NaT where there is none."""
    column = replace(cells, positions=cells.positions.reshape(-1, 1), lines=cells.lines.repeat(cells.width))
    given = ~column.matches(f"{MISSING}|{STILL_IN}")[:, 0]
    dates = pd.Series(pd.NaT, range(len(given)), "datetime64[us]")
    if given.any():
        dates[given] = read_dates(column.rows(given), dialect.date_order, notes)
    return pd.DatetimeIndex(dates)


def read_date_list(path: FilePath, dialect: Dialect, notes: list[str]) -> pd.DatetimeIndex:
    grid = next(iter(read_grids(path, dialect.encoding, notes).values())).trimmed()
    grid = grid.turned() if len(grid) == 1 else grid
    if grid.width != 1:
        raise InputError(f"It has {grid.width} columns. Give one date on each line.")
    return _dates_in(grid.rows(slice(int(grid.matches(r"\D*")[0, 0]), None)), dialect, notes).dropna()


def _ends(labels: list[str]) -> list[int]:
    """The columns that are called first and last date."""
    found = (next((at for at, label in enumerate(labels) if re.search(end, label, re.I)), None) for end in ENDS)
    return list(dict.fromkeys(at for at in found if at is not None))


def _spells(grid: Grid, dialect: Dialect, notes: list[str]) -> pd.DataFrame | None:
    """From rows of name, first date and last date; or of date and name, with a row for each member on each date."""
    top = grid.rows(slice(TOP_ROWS))
    undated = np.flatnonzero(~top.matches(ANY_DATE).any(axis=1)).tolist()
    header = next((row for row in reversed(undated) if len(_ends(top.row(row))) == 2), 0 if 0 in undated else None)
    labels, body = (
        ([""] * grid.width, grid) if header is None else (grid.row(header), grid.rows(slice(header + 1, None)))
    )
    words, body = list(map(word, labels)), body.rows(body.filled().sum(axis=1) > 1)
    ends = _ends(labels) if len(_ends(labels)) == 2 else np.flatnonzero(body.matches(ANY_DATE).any(axis=0)).tolist()
    others = [at for at in range(grid.width) if at not in ends]
    named = [at for at in others if words[at] in TICKER_WORDS] or others
    if len(ends) not in (1, 2) or not named or body.columns(named[:1]).matches(f"{YES}|{NO}|{MISSING}").all():
        return None
    names = pd.Index([name.removeprefix("'") for name in body.column(named[0])])
    if len(ends) == 1 and grid.width > 2:
        return None
    dates = _dates_in(body.columns(ends), dialect, notes)
    if len(ends) == 1:
        notes.append("Each date's rows are all its members.")
        return pd.crosstab(dates, names) > 0
    notes.append(f"Names from column {named[0] + 1}, first dates from column {ends[0] + 1}, last from {ends[1] + 1}.")
    return from_spells(names, dates[::2], dates[1::2])


def _with_digits(grid: Grid) -> Grid:
    """Words for yes and no as 1 and 0, in the columns that have nothing else beside their dates."""
    grid, dated = find_dates(grid, None)
    if not dated:
        return grid
    body = grid.columns(dated[:1]).matches(date_pattern(grid, dated[0]))
    yes, no = grid.matches(YES) & body, grid.matches(f"{NO}|{MISSING}") & body
    flags = (yes | no | ~body).all(axis=0)[None, :]
    places = np.nonzero(flags & (yes | no))
    return grid.rewritten(places, np.where(yes[places], "1", "0").tolist())


def read_membership(path: FilePath, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    grids = {
        name: grid.trimmed() for name, grid in read_grids(path, dialect.encoding, notes).items() if grid.filled().any()
    }
    if grids and (table := _spells(next(iter(grids.values())), dialect, notes)) is not None:
        return table
    return _panel({name: _with_digits(grid) for name, grid in grids.items()}, dialect, notes).values
