"""From a table to one column per asset, whether it is wide, long, or one of open, high, low and close."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.data.checks import without_repeats
from jaxrsmv.data.dates import DATE, read_dates
from jaxrsmv.data.header import Header, read_header
from jaxrsmv.data.long_format import widen
from jaxrsmv.data.numbers import MISSING, NUMBER_LIKE, read_numbers
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.tables import Table
from jaxrsmv.data.vocabulary import (
    ADJUSTED,
    CLOSES,
    COUNTER_WORDS,
    DATE_WORDS,
    RETURNS,
    TICKER_WORDS,
    VALUE_FIELDS,
    word,
)
from jaxrsmv.errors import InputError, name_some

MISSING_CODES = (-99.99, -999.0)  # Ken French's, and impossible as a price or a return


class Panel(NamedTuple):
    """Numbers by date and asset, with what the file says of their meaning."""

    values: pd.DataFrame
    kind: str | None
    units: str | None
    signed: bool  # percent signs were divided out already


def read_panel(table: Table, file_name: str, dialect: Dialect, notes: list[str]) -> Panel:
    header = read_header(table, notes)
    body, labels = table.body, header.labels
    numeric, text = _sort_columns(table, labels)
    index: pd.Index = pd.RangeIndex(1, len(body) + 1, name="row")
    if table.date_column is not None:
        index = read_dates(body.columns([table.date_column]), dialect.date_order, notes)
    elif dialect.date_order:
        raise InputError("--date-order does not apply: the table has no dates. Leave it out.")

    ticker = _ticker_column(table, header, index, text)
    numeric = [column for column in numeric if column != ticker]
    if not numeric:
        raise InputError("It has no column of numbers. Expected prices or returns beside the dates.")
    field = None
    if header.fields or ticker is not None or dialect.column:
        fields = header.fields or labels
        field = _choose_field([fields[column] for column in numeric], dialect.column, notes)
        numeric = [column for column in numeric if word(fields[column]) == word(field)]
    elif text:
        notes.append(f"Skipped columns of text: {name_some(labels[column] or '(unnamed)' for column in text)}.")

    numbers = read_numbers(body.columns(numeric), [labels[column] for column in numeric], dialect.decimal)
    values = numbers.values
    if (coded := np.isin(values, MISSING_CODES)).any():
        notes.append(f"Took {coded.sum():,} cells of -99.99 or -999 as missing.")
        values = np.where(coded, np.nan, values)
    if numbers.percent.any() and (bare := ~numbers.percent & (np.nan_to_num(values) != 0).any(axis=0)).any():
        raise InputError(
            f"Some columns have percent signs, but not {name_some(labels[numeric[at]] for at in np.flatnonzero(bare))}."
            " Write all in the same units."
        )
    if ticker is not None:
        frame = widen(values, index, np.array(body.column(ticker), dtype=object), body.lines, notes)
    else:
        one_ticker = field is not None and not header.fields
        names = [file_name if one_ticker else header.assets[column] or file_name for column in numeric]
        frame = pd.DataFrame(values, index, names)

    signed, known = bool(numbers.percent.any()), word(field or "")
    is_price = numbers.currency or known in ADJUSTED + CLOSES
    kind = "returns" if signed or known in RETURNS else "prices" if is_price else None
    says_percent = signed or all("%" in header.remarks[column] for column in numeric)
    return Panel(without_repeats(frame, notes), kind, "percent" if says_percent else None, signed)


def _sort_columns(table: Table, labels: list[str]) -> tuple[list[int], list[int]]:
    """The columns of numbers (empty ones with a name among them) and those of text."""
    body, sample = table.body, table.body.sample()
    filled, has_numbers = body.filled(), np.asarray(sample.matches(NUMBER_LIKE).any(axis=0))
    numeric, text = [], []
    for column, label in enumerate(labels):
        cells, about_time = body.columns([column]), word(label) in DATE_WORDS
        if column == table.date_column or (
            (about_time or (column == 0 and word(label) in COUNTER_WORDS)) and _counts(table, column)
        ):
            continue
        if table.date_column is None and about_time and (column == 0 or not has_numbers[column]):
            raise InputError(f"{body.row(0)[column]!r} (line {body.lines[0]}) is not a date. Write it as 2024-01-31.")
        if not has_numbers[column] and not cells.matches(MISSING).all() and not cells.matches(NUMBER_LIKE).any():
            if cells.matches(DATE).any() and word(label) in DATE_WORDS | {""}:
                _check_same_dates(table, column)
            text.append(column)
        elif label:
            numeric.append(column)
        elif filled[:, column].any():
            raise InputError(
                f"Line {body.lines[filled[:, column].argmax()]} has a value in column {column + 1}, which has no name. "
                "Name the column, or quote numbers that contain the separator."
            )
    short = body.padding[:, max(numeric, default=0)] & (filled.sum(axis=1) > 1)
    if short.any():
        raise InputError(
            f"Line {body.lines[short.argmax()]} has fewer cells than the header. If the file was cut short, fetch it "
            "again; otherwise give each missing value an empty cell."
        )
    return numeric, text


def _counts(table: Table, column: int) -> bool:
    """Whether the column numbers the rows, as pandas and R do by default, or the months and years beside the dates."""
    cells = table.body.columns([column])
    if not cells.matches(r"\d{1,9}").all():
        return False
    return table.date_column is not None or bool((np.diff(np.array(cells.column(0), dtype=int)) == 1).all())


def _check_same_dates(table: Table, column: int) -> None:
    if table.date_column is None or table.body.column(column) != table.body.column(table.date_column):
        raise InputError(
            f"Column {column + 1} holds dates of its own, so the rows do not line up. "
            "Save each asset with its dates as a file, and give all the files: they are joined by date."
        )


def _ticker_column(table: Table, header: Header, index: pd.Index, text: list[int]) -> int | None:
    """The column that names each row's asset, if the table is long."""
    if table.date_column is None:
        return None
    words = [word(label) for label in header.labels]
    repeats = index.nunique() < 0.75 * len(index)
    for name in TICKER_WORDS:
        if name in words and (repeats or (words.index(name) in text and header.fields)):
            return words.index(name)
    return text[0] if repeats and len(text) == 1 else None


def _choose_field(fields: list[str], wanted: str | None, notes: list[str]) -> str:
    offered = {word(field): field for field in fields}
    preferred = [word(wanted)] if wanted else list(offered) if len(offered) == 1 else VALUE_FIELDS
    chosen = next((name for name in preferred if name in offered), None)
    if chosen is None:
        fault = f"There is no column {wanted!r}" if wanted else "It is not clear which column holds the prices"
        raise InputError(f"{fault}. Name one of {name_some(offered.values())} with --column.")
    if len(offered) > 1:
        caution = " It may not be adjusted for dividends and splits." if chosen in CLOSES else ""
        notes.append(f"Used the column {offered[chosen]}; --column picks another.{caution}")
    return offered[chosen]
