"""Dates in any usual spelling. A whole column is read one way, so that 13/01 settles what 02/01 means."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from statistics import mode

import numpy as np
import pandas as pd

from jaxrsmv.data.grid import Grid
from jaxrsmv.errors import InputError

# `months` puts other languages into English first.
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = (
    rf"(?:{'|'.join(MONTH_NAMES)}|january|february|march|april|june|july|august|sept|(?:septem|octo|novem|decem)ber)\.?"
)
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPACE = "[ \u00a0\u202f]"
_TIME = rf"(?:(?:T|,?{_SPACE}+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?{_SPACE}?([ap]m)?)?"
_ZONE = rf"{_SPACE}?(?:Z|UTC|[a-z]{{1,3}}T)?(?:[-+]\d\d:?\d\d)?"
_SPELLINGS = (
    r"\d{4}[-/.] ?\d{1,2}[-/.] ?\d{1,2}\.?",
    r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d)",
    r"\d{4}[-/m]\d{1,2}|\d{1,2}[-/]\d{4}|\d{4}[- ]?q[1-4]",
    r"\d{4}[年년] ?\d{1,2}[月월](?: ?\d{1,2}[日일])?",
    rf"(?:{_DAY}[-/ ]?)?{MONTH}[-/, ]*(?:\d{{4}}|\d\d)",
    rf"{MONTH}[- ]{_DAY}[-, ]+\d{{4}}|\d{{4}}[- ]{MONTH}(?:[- ]\d\d?)?",
)
DATE = rf"{_WEEKDAY}({'|'.join(_SPELLINGS)}){_TIME}{_ZONE}"
COMPACT_DATE = r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?"
# Years, 20240131, 31012024, spreadsheet serial numbers and Unix times look like any other number, one at a time.
_GROUPED = "\\d{1,3}(?:[,.' \u00a0\u202f]\\d{3}){2,}"  # as a spreadsheet shows any large number
NUMBER_DATE = rf"\d{{4,19}}(?:\.0+)?|\d{{5}}\.\d+|\d{{10}}\.\d+|{_GROUPED}"
YEARS = range(1600, 2200)
SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
SERIAL_1970 = 25_569
SERIAL_1904 = dt.timedelta(days=1462)
SERIAL = r"\d{5}(?:\.\d+)?"
SURELY_SWAPPED = 6  # so many dates do not fall into order by chance
PLAIN = ""  # in place of an order, for dates that need none
_DATE = re.compile(DATE, re.IGNORECASE)
_ISO = re.compile(
    r"(?:19|20)\d\d(?:-\d\d-\d\d(?: [01]\d:[0-5]\d:[0-5]\d)?|\d{4})", re.ASCII
)  # most files, and quick to read
_NEEDS_ORDER = re.compile(rf"{_WEEKDAY}\d\d?[-/.] ?\d\d?[-/.] ?\d", re.IGNORECASE)


def read_dates(column: Grid, order: str | None, notes: list[str]) -> pd.DatetimeIndex:
    """Dates as the clock on the wall showed them: offsets are dropped, and so are times in data by the day."""
    encoded = column.cells().dictionary_encode()
    texts, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    found = readings(texts, order)
    needs_order = PLAIN not in found
    if order and not needs_order:
        notes.append("--date-order has no effect: these dates can be read only one way.")
    valid = {each: dates for each, dates in found.items() if None not in dates}
    if not valid:
        bad = min(found.values(), key=lambda dates: dates.count(None)).index(None)
        raise InputError(
            f"{texts[bad]!r} (line {column.lines[np.argmax(codes == bad)]}) is not a date"
            + (f" in the order {order}. Correct it or --date-order." if order else " like the others. Correct it.")
        )
    chosen = _settle_order(valid, texts)
    if needs_order:
        notes.append(f"Read dates in the order {chosen}: {texts[0]} is {valid[chosen][0]:%Y-%m-%d}.")
    dates = pd.DatetimeIndex(_unswapped(valid[chosen], texts, notes), name="date")
    if column.counts_from_1904 and (are_serial := pd.Index(texts).str.fullmatch(SERIAL)).any():
        dates = dates.where(~are_serial, dates + SERIAL_1904)
        notes.append(f"The workbook counts days from 1904, so {texts[0]} is {dates[0]:%Y-%m-%d}.")
    days = dates.normalize()
    return (days if days.nunique() > 0.9 * dates.nunique() else dates)[codes]


def readings(texts: Sequence[str], order: str | None = None) -> dict[str, list]:
    """The dates under each order of day, month and year that could apply, with None for a text that is no date."""
    marked = _with_marks(list(map(as_digits, texts)))
    orders = [PLAIN] if not any(map(_NEEDS_ORDER.match, marked)) else [order] if order else ["dmy", "mdy", "ymd"]
    return {each: [_parse(text, each) for text in marked] for each in orders}


def as_digits(text: str) -> str:
    """A whole number without its marks. Any other text stays as it is."""
    return re.sub(r"\D", "", text) if re.fullmatch(_GROUPED, text) else re.sub(r"^(\d+)\.0+$", r"\1", text)


def _with_marks(texts: list[str]) -> list[str]:
    """Spell out digits that are run together, such as 310124 or 202401311600. The column as a whole decides."""
    if not all(map(str.isdigit, texts)):
        return texts
    width = max(map(len, texts))
    year_first = np.mean([bool(re.fullmatch(COMPACT_DATE, text[:8])) for text in texts]) > 0.9
    if width in (12, 14) and year_first:
        return [f"{text[:4]}-{text[4:6]}-{text[6:8]} {text[8:10]}:{text[10:12]}:{text[12:] or '00'}" for text in texts]
    if width in (6, 7, 8) and not year_first:
        padded = (text.zfill(width + width % 2) for text in texts)  # a spreadsheet drops the 0 of 01022024
        spelled = [f"{text[:2]}-{text[2:4]}-{text[4:]}" for text in padded]
        # One damaged date among those that start with the year is to be named as such.
        count = [sum(_parse(text, order) is not None for text in spelled) for order in ("dmy", "mdy", "ymd")]
        if max(count) > sum(_parse(text, PLAIN) is not None for text in texts):
            return spelled
    if width == 5 and int(max(texts, key=int)) < SERIAL_1970:  # days from another epoch, or 20241 for a quarter
        return [""] * len(texts)
    # A number of another length would be read as another sort of date. Only Unix times vary.
    lengths = [min(len(text), 9) for text in texts]
    usual = mode(lengths)
    return [text if length == usual else "" for text, length in zip(texts, lengths, strict=True)]


def day(label: object) -> str:
    """A row's label, for a message."""
    return str(label).removesuffix(" 00:00:00") if isinstance(label, dt.datetime) else f"row {label}"


def _settle_order(valid: dict[str, list], texts: Sequence[str]) -> str:
    if "ymd" in valid and len(valid) > 1:
        # 03-01-23 can nearly always be read from either end, but only the right end leaves a sorted file sorted.
        in_order = {order for order, dates in valid.items() if _is_sorted(dates)}
        if in_order == {"ymd"}:
            return "ymd"
        if in_order and "ymd" not in in_order:
            valid = {order: dates for order, dates in valid.items() if order != "ymd"}
    first, *others = valid
    for other in others:
        for text, one, two in zip(texts, valid[first], valid[other], strict=True):
            if one != two:
                flags = " or ".join(f"--date-order {order}" for order in valid)
                raise InputError(f"The date {text} may be {one:%d %B %Y} or {two:%d %B %Y}. Settle it with {flags}.")
    return first


def _unswapped(dates: list[dt.datetime], texts: Sequence[str], notes: list[str]) -> list[dt.datetime]:
    """A spreadsheet that expects the other order swaps day and month up to the 12th, and leaves the rest as text."""
    converted = [text[4:5] == "-" == text[7:8] for text in texts]
    if not any(converted) or (all(converted) and len({date.month for date in dates}) > 1 and _is_sorted(dates)):
        return dates
    swapped = [
        date.replace(month=date.day, day=date.month) if made and date.day < 13 else date
        for date, made in zip(dates, converted, strict=True)
    ]
    changed = [at for at, date in enumerate(dates) if date != swapped[at]]
    halved = not all(converted) and all((date.day < 13) == made for date, made in zip(dates, converted, strict=True))
    # Months that are dated by their first day all turn into one month of each year.
    bunched = (
        len({date.month for date in dates})
        == 1
        == len({date.day for date in swapped})
        < len({date.year for date in dates})
    )
    if not changed or (_is_sorted(dates) and not bunched and not (halved and _is_sorted(swapped))):
        return dates
    one, other = f"{dates[changed[0]]:%d %B %Y}", f"{swapped[changed[0]]:%d %B %Y}"
    if _is_sorted(swapped) and (bunched or not _is_sorted(dates)) and (halved or len(changed) >= SURELY_SWAPPED):
        notes.append(f"A spreadsheet had swapped day and month in {len(changed):,} dates, so {one} is read as {other}.")
        return swapped
    if halved:
        raise InputError(
            f"A spreadsheet has converted only the dates up to the 12th, and may have swapped their day and month: "
            f"{one} may be {other}. Use the file that it was made from, or write all dates as 2024-01-31."
        )
    return dates


def _is_sorted(dates: list[dt.datetime]) -> bool:
    return sorted(dates) in (dates, dates[::-1])


def _parse(text: str, order: str) -> dt.datetime | None:
    try:
        if _ISO.fullmatch(text):
            return dt.datetime.fromisoformat(text)
        if not (match := _DATE.fullmatch(text)):
            return _from_number(text)
        spelled, hour, minute, second, half = match.groups()
        hours = int(hour or 0) if not half else int(hour) % 12 + 12 * (half.lower() == "pm")
        clock = dt.timedelta(hours=hours, minutes=int(minute or 0), seconds=float(second or 0))
        return _from_fields(spelled.lower(), order) + clock
    except (ValueError, OverflowError):
        return None


def _from_fields(spelled: str, order: str) -> dt.datetime:
    fields = re.findall(r"\d+", spelled)
    if "q" in spelled:
        return _date_of(fields[0], 3 * int(fields[1]))
    if word := re.search("[a-z]{3}", spelled):
        month = MONTH_NAMES.index(word[0]) + 1
        year = fields.pop(0 if len(fields[0]) == 4 else -1)
        return _date_of(year, month, *fields)
    if len(fields[0]) == 4:
        return _date_of(*fields)
    if len(fields) == 2:
        return _date_of(fields[1], fields[0])
    named = dict(zip(order, fields, strict=True))
    return _date_of(named["y"], named["m"], named["d"])


def _from_number(text: str) -> dt.datetime:
    digits = len(text.partition(".")[0])
    if digits in (4, 6, 8):
        return _date_of(text[:4], text[4:6] or 12, text[6:] or None)
    if digits == 5:
        return SPREADSHEET_EPOCH + dt.timedelta(seconds=round(float(text) * 86400))
    if digits < 9:
        raise ValueError(text)
    ticks = 1000 ** ((digits - 8) // 3)  # in a second: Unix times come in four units
    return dt.datetime(1970, 1, 1) + dt.timedelta(seconds=float(text) / ticks)


def _date_of(year: str, month: int | str, day: str | None = None) -> dt.datetime:
    """A month or year stands for its last day. A two-digit year is the latest such one up to next year."""
    number = int(year)
    if len(year) <= 2:
        horizon = dt.date.today().year + 1
        number = horizon - (horizon - number) % 100
    if number not in YEARS:
        raise ValueError(year)
    return dt.datetime(number, int(month), int(day) if day else calendar.monthrange(number, int(month))[1])
