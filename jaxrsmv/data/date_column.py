"""Where a table's dates are, told from the values: a heading can vouch for a column, but none is needed."""

import re
from enum import IntEnum
from statistics import mode

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import COMPACT_DATE, DATE, NUMBER_DATE, as_digits, readings
from jaxrsmv.data.grid import TOP_ROWS, Grid
from jaxrsmv.data.headings import column_under
from jaxrsmv.data.numbers import NUMBER_LIKE
from jaxrsmv.data.settings import NO_COLUMN
from jaxrsmv.data.vocabulary import DATE_WORDS, TICKER_WORDS, TIME_UNITS, word

DATES_JUDGED = 60
# Days from one row to the next: days and weeks, months, quarters, half-years and years.
CALENDAR_STEPS = ((0.9, 4.1), (6, 8), (13, 15), (27, 34), (88, 94), (180, 186), (360, 370))


class Evidence(IntEnum):
    NONE = 0
    UNNAMED = 1  # numbers that can be dates, at the edge of the table under an empty heading
    SPACED = 2  # years or serial numbers that step like a calendar, as a row of codes might too
    CLEAR = 3


def find_dates(grid: Grid, wanted: str | None) -> tuple[Grid, list[int]]:
    """The grid with its dates running down, and the columns that hold dates. The first of them dates the rows."""
    if wanted == NO_COLUMN:
        return grid, []
    found = list(date_columns(grid))
    if wanted is not None:
        if (column := column_under(grid, wanted)) is None:
            return grid.rows(slice(0)), []
        return grid, [column, *(other for other in found if other != column)]
    if found[:1] != [0]:  # a table by asset, with a column of founding dates, still has its history across the top
        top = grid.rows(slice(TOP_ROWS)).turned()
        least = max(3, grid.width / 2 if found else 0)
        for row in date_columns(top):
            if (dated := top.columns([row]).matches(date_pattern(top, row))[:, 0]).sum() >= least:
                below = grid.rows(slice(row, None))
                below = below.rows(below.filled().sum(axis=1) > 1)
                valued = dated | below.sample().matches(NUMBER_LIKE).any(axis=0)
                return below.columns(np.argsort(valued, kind="stable")).turned(), [0]  # the names come first
    return grid, found


def date_pattern(grid: Grid, column: int) -> str:
    """What a cell of this column must match for its row to be data."""
    cells = grid.columns([column]).sample()
    return NUMBER_DATE if cells.matches(NUMBER_DATE).sum() > cells.matches(DATE).sum() else DATE


def date_columns(grid: Grid) -> dict[int, Evidence]:
    """Best first: the clearest, then one called Date, then the finest."""
    sample = grid.sample()
    enough = max(1, sample.matches(NUMBER_LIKE).any(axis=1).sum() / 2)
    spelled = sample.matches(DATE).sum(axis=0) >= enough
    ranks = {}
    for column in np.flatnonzero(spelled | (sample.matches(NUMBER_DATE).sum(axis=0) >= enough)).tolist():
        cells, pattern = grid.columns([column]), DATE if spelled[column] else NUMBER_DATE
        top = cells.rows(slice(TOP_ROWS)).column(0)
        heading_rows = next((row for row, cell in enumerate(top) if re.fullmatch(pattern, cell, re.I)), TOP_ROWS)
        above = [word(cell) for cell in top[:heading_rows]]
        at_edge = column in (0, grid.width - 1)
        if not spelled[column] and DATE_WORDS.isdisjoint(above):
            is_code = not grid.is_turned and above and above[-1] in TICKER_WORDS
            if is_code or (not at_edge and _wanders(top)):
                continue
        texts = cells.rows(cells.matches(pattern)[:, 0]).cells().unique().to_numpy(zero_copy_only=False)
        evidence = Evidence.CLEAR if spelled[column] else _evidence(texts, above, column == 0, at_edge)
        if evidence:
            named = bool(DATE_WORDS.difference(TIME_UNITS).intersection(above))
            ranks[column] = evidence, named, len(texts), spelled[column]
    best = sorted(ranks, key=ranks.__getitem__, reverse=True)
    return {column: ranks[column][0] for column in best if column == best[0] or ranks[column][0] > Evidence.UNNAMED}


def _wanders(cells: list[str]) -> bool:
    """Whether short numbers go up and down as prices do: a quick way past the thousands of columns that may."""
    steps = np.diff([float(cell) for cell in cells if re.fullmatch(r"\d{4,5}(?:\.\d+)?", cell)])
    return bool(np.count_nonzero(steps) > 10 and abs(np.sign(steps[steps != 0]).mean()) < 0.3)


def _evidence(texts: np.ndarray, above: list[str], first: bool, at_edge: bool) -> Evidence:
    """That these distinct numbers, in the file's order, are dates."""
    digits = mode(len(as_digits(text).partition(".")[0]) for text in texts[:DATES_JUDGED])
    if digits > 5:  # such numbers are too sparse to be evenly spaced by chance, so their order does not matter
        texts = np.sort(texts)
    # Stacked tables may have months in one and years in the next.
    judged = list(map(as_digits, [*texts[:DATES_JUDGED], *texts[DATES_JUDGED:][-1:]]))
    judged = [text for text in judged if len(text.partition(".")[0]) == digits] or judged
    found = [[date for date in dates if date] for dates in readings(judged).values()]
    if max(map(len, found)) <= len(judged) / 2:
        return Evidence.NONE
    compact = pd.Series(judged).str.fullmatch(COMPACT_DATE).mean() > 0.5
    if not DATE_WORDS.isdisjoint(above) or (compact and (first or digits == 8)):
        return Evidence.CLEAR
    sound = (sorted(dates) if digits > 5 else dates for dates in found if len(dates) > 0.9 * len(judged))
    if any(map(_steps_like_a_calendar, sound)):
        return Evidence.CLEAR if digits > 5 else Evidence.SPACED
    return Evidence.UNNAMED if at_edge and above[-1:] == [""] else Evidence.NONE


def _steps_like_a_calendar(dates: list) -> bool:
    days = np.diff(np.array(dates, "datetime64[us]")) / np.timedelta64(1, "D")
    if len(days) < 2:
        return False
    usual = np.sort(days)[len(days) // 2]
    minutes = abs(usual) * 1440
    intraday = 0.5 < minutes < 1440 and abs(minutes - round(minutes)) < 0.01
    even = np.mean(np.abs(days - usual) <= 0.15 * abs(usual)) >= 0.6  # weekends and holidays are the rest
    return bool(even and (intraday or any(low <= abs(usual) <= high for low, high in CALENDAR_STEPS)))
