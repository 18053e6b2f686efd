"""What must not be read as a table without dates, whose rows are taken as they come, with a column for each asset."""

from itertools import pairwise

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import YEARS
from jaxrsmv.data.grid import TOP_ROWS, Grid
from jaxrsmv.data.long_format import REPEATING
from jaxrsmv.data.numbers import read_numbers
from jaxrsmv.data.tables import Table
from jaxrsmv.data.vocabulary import DATE_WORDS, TIME_UNITS, word
from jaxrsmv.errors import InputError

FEWEST_EVEN_STEPS = 8  # fewer prices than this may all rise by chance


def check_undated(table: Table, labels: list[str], numeric: list[int], text: list[int]) -> None:
    _refuse_unread_dates(table.body, labels, numeric, text)
    _refuse_repeated_names(table.body, labels, text)
    if not len(table.header):
        _refuse_wrapped(table.body.columns(numeric).rows(slice(TOP_ROWS)))


def _refuse_unread_dates(body: Grid, labels: list[str], numeric: list[int], text: list[int]) -> None:
    """A table may go without dates only if nothing in it looks like them: its rows could run backwards."""
    year = r".*(?:19|20)\d\d.*"
    dated_text = body.sample().matches(rf"{year}|\d\d?\D+\d\d.*").mean(axis=0) > 0.5
    plain = np.asarray(body.matches(r"\d+(?:\.\d+)?(?:e\+?\d+)?").all(axis=0))
    for column in sorted(numeric + text):
        heading = word(labels[column])
        if column in text:
            suspect = dated_text[column] or heading in DATE_WORDS
        else:
            suspect = heading in DATE_WORDS and (column == 0 or heading not in TIME_UNITS)  # DAY is a ticker too
            suspect = suspect or (plain[column] and _counts_time(np.array(body.column(column), float)))
        if suspect:
            raise InputError(
                f"{body.row(0)[column]!r} (line {body.lines[0]}) is not a date, but its column looks like dates. "
                "Write them as 2024-01-31, or set --date-column none if the rows are undated and oldest first."
            )
    if text and len(numeric) > 2 and pd.Series(labels)[numeric].str.fullmatch(year).all():
        raise InputError(
            f"Headings such as {labels[numeric[0]]!r} look like dates across the top. "
            "Write them as 2024 or 2024-01-31, or set --date-column none if they are assets."
        )


def _counts_time(values: np.ndarray) -> bool:
    """Whether the numbers go one way, in whole or equal steps."""
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) < FEWEST_EVEN_STEPS or abs(np.sign(steps).mean()) < 0.9:
        return False
    usual = np.median(steps)
    even = np.mean(np.abs(steps - usual) < 0.05 * abs(usual)) > 0.6
    return bool((steps == steps.round()).all() or (even and values.min() > YEARS.start))  # cash grows evenly too


def _refuse_repeated_names(body: Grid, labels: list[str], text: list[int]) -> None:
    """Read without its dates, a long table would be one asset, and years and months would be two."""
    is_whole = np.flatnonzero(body.sample().matches(r"\d+").all(axis=0)).tolist()
    for column in sorted({*text, *is_whole}):
        cells = [cell for cell in body.column(column) if cell]
        distinct = len(set(cells))
        if column in text:
            repeats = len(cells) > len(body) / 2 and distinct < REPEATING * len(cells)
        else:  # codes come in runs or in turn, while a whole price may be followed by any other
            repeats = 4 * distinct <= len(cells) and len(set(pairwise(cells))) <= 2 * distinct
        if repeats and distinct > 1:
            raise InputError(
                f"Column {labels[column] or column + 1} repeats its values, like names or parts of a date, but no "
                "dates were found. Put whole dates in one column and name it with --date-column, or set that to none."
            )


def _refuse_wrapped(block: Grid) -> None:
    """Prices that are nearer to the next on their line than to the one below are one series, broken into lines."""
    wrapped = block.width == 1
    if not wrapped and len(block) > 3 and block.matches(r"[1-9]\d*\.?\d*").all():
        logs = np.log(read_numbers(block, [""] * block.width, "point").values)
        wrapped = 1.5 * np.median(np.abs(np.diff(logs.ravel()))) < np.median(np.abs(np.diff(logs, axis=0)))
    if wrapped:
        raise InputError(
            "It is one run of numbers, with no columns to say where an asset ends. Give one row per date and one "
            "column per asset. If it is such a table, add a row of names."
        )
