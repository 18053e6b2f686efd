"""From a table to one column per asset, whether it is wide, long, or one of open, high, low and close."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.data.bars import MOST_COLUMNS
from jaxrsmv.data.checks import without_repeats, without_total
from jaxrsmv.data.dates import DATE, MONTH, PLAIN, read_dates, readings
from jaxrsmv.data.fields import choose_field, close_of_bars
from jaxrsmv.data.grid import Grid
from jaxrsmv.data.header import Header, read_header
from jaxrsmv.data.headings import picked, unclear
from jaxrsmv.data.history_currencies import stated_currencies
from jaxrsmv.data.long_format import find_owners, widen
from jaxrsmv.data.numbers import MISSING, NUMBER_LIKE, Numbers, read_numbers
from jaxrsmv.data.other_fields import refuse_adjusted
from jaxrsmv.data.settings import NO_COLUMN, Dialect
from jaxrsmv.data.tables import Table, refuse_unnamed
from jaxrsmv.data.undated import check_undated
from jaxrsmv.data.vocabulary import (
    ADJUSTED,
    CLOCK_WORDS,
    CLOSES,
    COUNTER_WORDS,
    DATE_WORDS,
    FIELDS,
    RETURNS,
    SIZES,
    field_word,
    word,
)
from jaxrsmv.errors import InputError, name_some

MISSING_CODES = (-99.99, -999.0)  # Ken French's, and impossible as a price or a return
REASON_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)  # CRSP's, but possible among returns in percent
REASON_LETTER = r"\.?[a-z]"  # CRSP's, SAS's and Stata's
COUNT = r"\d{1,9}(?:\.0)?"
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)?"
ROWS_JUDGED = 250


class Panel(NamedTuple):
    """Numbers by date and asset, with what the file says of their meaning."""

    values: pd.DataFrame
    kind: str | None
    units: str | None
    signed: bool  # percent signs were divided out already
    hides_formats: bool  # so that cells shown in percent may hold fractions
    currencies: dict[str, str]  # by asset, where the file states one


def read_panel(table: Table, file_name: str, dialect: Dialect, notes: list[str]) -> Panel:
    header = read_header(table, dialect.asset_column)
    body, labels = table.body, header.labels
    numeric, text = _sort_columns(table, header)
    index = _index(table, labels, numeric, text, dialect, notes)
    if clock := _clock(table, labels, index, text):
        index, numeric, text = (
            index + clock[1],
            [at for at in numeric if at != clock[0]],
            [at for at in text if at != clock[0]],
        )
        notes.append(f"Times of day from {_place(table, labels, clock[0])}.")
    owners = find_owners(table, labels, index, dialect.asset_column)
    numeric = [column for column in numeric if owners is None or column not in owners.columns]
    if not numeric:
        raise InputError("It has no column of numbers. Expected prices or returns beside the dates.")

    fields, wanted = header.fields or labels, _asked_field(dialect.column, header, numeric)
    is_asked = wanted is not None
    has_fields = bool(header.fields or owners or wanted)
    if not wanted and not header.fields and 3 <= len(numeric) <= MOST_COLUMNS:
        rows = np.flatnonzero(owners.names == owners.names[0]) if owners else np.arange(len(body))
        one_asset = body.rows(rows[index[rows].argsort()][-ROWS_JUDGED:]).columns(numeric)
        wanted = close_of_bars(one_asset, [labels[column] for column in numeric], dialect, has_fields, notes)
    field, is_close = None, wanted is not None and not is_asked
    if has_fields or wanted:
        offered = numeric
        field = choose_field([fields[column] for column in offered], wanted, notes)
        numeric = [column for column in offered if fields[column] == field]
        if header.fields and len(set(header.assets)) > 1:
            numeric = [column for column in offered if field_word(fields[column]) == field_word(field)]
        if not is_asked and field_word(field) not in ADJUSTED + RETURNS:
            unknown = [column for column in offered if field_word(fields[column]) not in FIELDS]
            refuse_adjusted(body, header, numeric, unknown, index, owners, dialect.decimal)
    elif skipped := text + table.date_columns[1:]:
        notes.append(f"Skipped columns of text or dates: {name_some(labels[at] or '(unnamed)' for at in skipped)}.")
    _refuse_own_dates(table, labels, numeric, text)

    numbers = _read_values(body.columns(numeric), [labels[column] for column in numeric], dialect.decimal, notes)
    if owners:
        frame = widen(numbers.values, index, owners, body.lines, file_name, notes)
        named_by = " by ".join(_place(table, labels, column) for column in owners.columns)
    else:
        one_ticker = field is not None and not header.fields
        names = [file_name if one_ticker else header.assets[column] or file_name for column in numeric]
        frame = pd.DataFrame(numbers.values, index, names)
        named_by = "the file's name" if names == [file_name] else header.source
    dated_by = "No dates" if table.key is None else f"Dates from {_place(table, labels, table.key)}"
    valued_by = f"column {field}" if field else f"{len(numeric):,} {'line' if body.is_turned else 'column'}(s)"
    notes.append(f"{dated_by}, names from {named_by}, values from {valued_by}.")

    signed, known = bool(numbers.percent.any()), field_word(field or "")
    is_price = numbers.currency or known in ADJUSTED + CLOSES or is_close
    kind = "returns" if signed or known in RETURNS else "prices" if is_price else None
    says_percent = signed or all("%" in header.remarks[column] for column in numeric)
    currencies = stated_currencies(body, header, numeric, text, owners, list(frame))
    frame = without_total(without_repeats(frame, notes), notes)
    return Panel(frame, kind, "percent" if says_percent else None, signed, body.hides_formats, currencies)


def _asked_field(wanted: str | None, header: Header, numeric: list[int]) -> str | None:
    """The heading that --column gives, or that of the column whose number it gives."""
    fields = header.fields or header.labels
    if wanted is None or wanted in fields or not wanted.isdecimal():
        return wanted
    if (column := picked(header.labels, wanted)) not in numeric:
        raise unclear(header.labels, f"Column {wanted} holds no values.")
    return fields[column]


def _place(table: Table, labels: list[str], column: int) -> str:
    if table.body.is_turned:
        return "the row across the top"
    return f"column {labels[column] if word(labels[column]) and len(table.header) == 1 else column + 1}"


def _sort_columns(table: Table, header: Header) -> tuple[list[int], list[int]]:
    """The columns of numbers (empty ones with a name among them) and those of text. Dates and counters are neither."""
    body, sample = table.body, table.body.sample()
    has_numbers = np.asarray(sample.matches(NUMBER_LIKE).any(axis=0))
    is_whole = np.asarray(sample.matches(COUNT).all(axis=0))
    numeric, text = [], []
    for column, label in enumerate(header.labels):
        cells = body.columns([column])
        if column in table.date_columns or (is_whole[column] and _counts(table, column, word(label))):
            continue
        if not has_numbers[column] and not cells.matches(MISSING).all() and not cells.matches(NUMBER_LIKE).any():
            text.append(column)
        elif label:
            numeric.append(column)
        elif not _is_spare_field(body, header, numeric, column):
            refuse_unnamed(body, column)
    # A date alone stands for a holiday. Without dates, nothing says what the numbers of a short line belong to.
    short = body.padding[:, max(numeric, default=0)] & (body.filled().sum(axis=1) > (table.key is not None))
    if short.any():
        raise InputError(
            f"Line {body.lines[short.argmax()]} has fewer cells than the others. Give one row per date and one column "
            "per asset, with an empty cell for each missing value. If the file was cut short, fetch it again."
        )
    return numeric, text


def _is_spare_field(body: Grid, header: Header, before: list[int], column: int) -> bool:
    """Whether a column without a heading is one more field on every row, not the rest of a split number."""
    if header.fields is None or body.padding[:, column].any():
        return False
    prices = [at for at in before if field_word(header.fields[at]) not in SIZES]
    # A comma within a number would have left a column of whole numbers in front of it.
    return body.separator != "," or bool(body.columns(prices).matches(r".*\..*").any(axis=0).all())


def _counts(table: Table, column: int, heading: str) -> bool:
    """Whether the column numbers the rows, as pandas and R do by default, or the months and years beside the dates."""
    cells = table.body.columns([column])
    if not cells.matches(COUNT).all():
        return False
    numbers = np.array(cells.column(0), dtype=float)
    steps = np.diff(numbers)
    if heading in DATE_WORDS or (column == 0 and heading in COUNTER_WORDS):
        return table.key is not None or bool((steps == 1).all())
    in_turn = (steps == 1).all() or (table.key is not None and (steps == -1).all())
    return bool(len(steps) > (1 if column == 0 else 3) and in_turn and numbers.min() <= 1)


def _index(
    table: Table, labels: list[str], numeric: list[int], text: list[int], dialect: Dialect, notes: list[str]
) -> pd.Index:
    body = table.body
    if sum(bool(re.fullmatch(MONTH, labels[column], re.IGNORECASE)) for column in numeric) == 12 > len(numeric) / 2:
        raise InputError("Its columns are the months of a year, not assets. Give one row per month.")
    if table.key is not None:
        return read_dates(body.columns([table.key]), dialect.date_order, notes)
    if dialect.date_order:
        raise InputError("--date-order does not apply: the table has no dates. Leave it out.")
    if dialect.date_column != NO_COLUMN:
        check_undated(table, labels, numeric, text)
    return pd.RangeIndex(1, len(body) + 1, name="row")


def _clock(table: Table, labels: list[str], dates: pd.Index, text: list[int]) -> tuple[int, np.ndarray] | None:
    """A column of times, and those, if they are what tells apart the rows of one date."""
    if table.key is None or dates.is_unique:
        return None
    body, sample = table.body, table.body.sample()
    named = np.array([word(label) in CLOCK_WORDS for label in labels])
    for column in np.flatnonzero(
        sample.matches(CLOCK).all(axis=0) | named & sample.matches(r"\d{1,6}").all(axis=0)
    ).tolist():
        cells, others = pd.Series(body.column(column)), {at: body.column(at) for at in text if at != column}
        if column == table.key or not pd.DataFrame(others, dates).reset_index().duplicated().any():
            continue
        if cells.str.isdigit().all():
            cells = cells.str.zfill(4 if cells.str.len().max() < 5 else 6).str.replace(
                r"(\d\d)(?=\d)", r"\1:", regex=True
            )
        stamps = pd.Series([f"2000-01-01 {cell}" for cell in cells])
        times = dict(zip(stamps.unique(), readings(list(stamps.unique()))[PLAIN], strict=True))
        if None in times.values():
            row = int(stamps.map(times).isna().argmax())
            raise InputError(f"{body.row(row)[column]!r} (line {body.lines[row]}) is no time of day. Correct it.")
        return column, (pd.DatetimeIndex(stamps.map(times)) - pd.Timestamp("2000-01-01")).to_numpy()
    return None


def _refuse_own_dates(table: Table, labels: list[str], used: list[int], text: list[int]) -> None:
    """Histories pasted side by side, each with its dates, line up only if those are the same."""
    if table.key is None:
        return
    for other in table.date_columns[1:] + [at for at in text if table.body.columns([at]).matches(DATE).any()]:
        first, last = sorted((table.key, other))
        apart = any(first < column < last for column in used) or word(labels[first]) == word(labels[last])
        if apart and max(used) > last and table.body.column(first) != table.body.column(last):
            raise InputError(
                f"Column {last + 1} holds dates of its own, so the rows do not line up. "
                "Save each asset with its dates as a file, and give all the files: they are joined by date."
            )


def _read_values(cells: Grid, labels: list[str], decimal: str | None, notes: list[str]) -> Numbers:
    """The numbers, with NaN for the codes by which vendors say that one is missing."""
    numbers = read_numbers(cells, labels, decimal, missing=REASON_LETTER)
    values = numbers.values
    coded = np.isin(values, MISSING_CODES)
    if np.isin(values[(values < -1) & ~coded], REASON_CODES).all():
        coded |= values < -1
    if (absent := coded | np.isnan(values)).any():
        written = cells.store.take(cells.positions[absent]).unique().to_pylist()
        if codes := sorted(code for code in written if not re.fullmatch(MISSING, code, re.IGNORECASE)):
            notes.append(f"Took these codes as missing values: {name_some(codes)}.")
        values = np.where(coded, np.nan, values)
    if numbers.percent.any() and (bare := ~numbers.percent & (np.nan_to_num(values) != 0).any(axis=0)).any():
        raise InputError(
            f"Some columns have percent signs, but not {name_some(labels[at] for at in np.flatnonzero(bare))}."
            " Write all in the same units."
        )
    return numbers._replace(values=values)
