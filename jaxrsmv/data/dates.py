"""Dates in any usual spelling. A whole column is read one way, so that 13/01 settles what 02/01 means."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxrsmv.data.grid import Grid
from jaxrsmv.errors import InputError

# English, then the abbreviations that differ in German, French, Spanish, Italian and Dutch.
MONTH_NAMES = (
    "jan|ene|gen", "feb|fév", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(MONTH_NAMES)})[a-zéû]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_TIME = r"(?:(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?"
_ZONE = r" ?(?:Z|UTC|[a-z]{1,3}T)?(?:[-+]\d\d:?\d\d)?"
_SPELLINGS = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)",
    r"\d{4}[-/m]\d{1,2}|\d{1,2}[-/]\d{4}|\d{4}[- ]?q[1-4]",
    r"\d{4}年\d{1,2}月(?:\d{1,2}日)?",
    rf"(?:{_DAY}[-/ ]?)?{_MONTH}[-/, ]*(?:\d{{4}}|\d\d)",
    rf"{_MONTH}[- ]{_DAY}[-, ]+\d{{4}}|\d{{4}}[- ]{_MONTH}(?:[- ]\d\d?)?",
)
DATE = rf"{_WEEKDAY}({'|'.join(_SPELLINGS)}){_TIME}{_ZONE}"
COMPACT_DATE = r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?(?:\.0)?"
# Years, spreadsheet serial numbers and Unix times look like any other number: only the column's name vouches for them.
BARE_DATE = r"(?:1[89]|20)\d\d(?:\.0)?|[1-6]\d{4}(?:\.\d+)?|\d{9,10}|\d{12,13}"
SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_DATE = re.compile(DATE, re.IGNORECASE)


def read_dates(column: Grid, order: str | None, notes: list[str]) -> pd.DatetimeIndex:
    """Dates as the clock on the wall showed them: offsets are dropped, and so are times in data by the day."""
    encoded = column.cells().dictionary_encode()
    texts, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    needs_order = column.matches(rf"{_WEEKDAY}\d\d?[-/.]\d\d?[-/.]\d.*").any()
    if order and not needs_order:
        notes.append("--date-order has no effect: these dates can be read only one way.")
    orders = [order] if order else ["dmy", "mdy", "ymd"] if needs_order else ["ymd"]
    readings = {each: [_parse(text, each) for text in texts] for each in orders}
    valid = {each: dates for each, dates in readings.items() if None not in dates}
    if not valid:
        bad = min(readings.values(), key=lambda dates: dates.count(None)).index(None)
        raise InputError(
            f"{texts[bad]!r} (line {column.lines[np.argmax(codes == bad)]}) is not a date"
            + (f" in the order {order}. Correct it or --date-order." if order else " like the others. Correct it.")
        )
    chosen = _settle_order(valid, texts)
    if needs_order:
        notes.append(f"Read dates in the order {chosen}: {texts[0]} is {valid[chosen][0]:%Y-%m-%d}.")
    dates = pd.DatetimeIndex(valid[chosen], name="date")
    days = dates.normalize()
    return (days if days.nunique() > 0.9 * dates.nunique() else dates)[codes]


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


def _is_sorted(dates: list[dt.datetime]) -> bool:
    return sorted(dates) in (dates, dates[::-1])


def _parse(text: str, order: str) -> dt.datetime | None:
    try:
        if not (match := _DATE.fullmatch(text)):
            return _from_number(text.removesuffix(".0"))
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
    word = re.search(r"[a-zäéû]{3,}", spelled)
    if word:
        month = next(number for number, names in enumerate(MONTH_NAMES, 1) if re.match(names, word[0]))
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
    return dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(text) / (1000 if digits > 10 else 1))


def _date_of(year: str, month: int | str, day: str | None = None) -> dt.datetime:
    """A month or year stands for its last day. A two-digit year is the latest such one up to next year."""
    number = int(year)
    if len(year) <= 2:
        horizon = dt.date.today().year + 1
        number = horizon - (horizon - number) % 100
    return dt.datetime(number, int(month), int(day) if day else calendar.monthrange(number, int(month))[1])
