"""Dates with the months in another language, put into English. Babel has the names, and is loaded only for these."""

import re
from collections.abc import Callable, Collection
from functools import cache

import numpy as np

from jaxrsmv.data.dates import MONTH, MONTH_NAMES
from jaxrsmv.data.grid import TOP_ROWS, Grid
from jaxrsmv.data.vocabulary import word
from jaxrsmv.errors import InputError, name_some

# Arrow and Python both read these: a letter is anything but a digit, a space or a mark in ASCII.
_NAME = r"[^\x00-@\[-`{-\x7f]{2,}"
_FILLER = r"[-/, ]*(?:del? |d')?"
_END = "(?:[ \u00a0\u202f]?[гrр][.])?((?:T|,? +)[0-9]{1,2}:.*)?"
SPELLED = (
    rf"(?:{_NAME}\.?,? )?(\d{{1,4}})\.?{_FILLER}({_NAME})\.?{_FILLER}(\d{{1,4}})?\.?(){_END}"
    rf"|()({_NAME})[-/,. ]{_FILLER}(\d\d?(?:\d\d)?)(?:[-, ]+(\d{{4}}))?{_END}"
)
# Loading every language takes half a second, so these are tried first. No word is two months among them.
USUAL = ("de", "es", "fr", "it", "nl", "pt")
# How a word may stand for a month's name, from the surest way down: the same, cut short, or with letters left out.
LIKENESSES: tuple[Callable[[str, str], object], ...] = (
    lambda written, name: written == name,
    lambda written, name: len(written) > 2 and name.startswith(written),
    lambda written, name: len(written) > 2 and re.match(".*".join(written), name),
)


@cache
def _names(language: str) -> dict[str, int]:
    """The number of the month that each word names."""
    from babel import Locale

    forms = (each[width] for each in Locale(language).months.values() for width in ("wide", "abbreviated"))
    return {word(re.sub("^d(?:e |’)", "", name)): number for form in forms for number, name in form.items()}


def _reading(words: Collection[str], language: str, depth: int) -> dict[str, int]:
    """Those that are one month of a language, in one of the first few `LIKENESSES`."""
    names, reading = _names(language), {}
    for written, plain in zip(words, map(word, words), strict=True):
        ways = ({number for name, number in names.items() if like(plain, name)} for like in LIKENESSES[:depth])
        if len(found := next(filter(None, ways), set())) == 1:
            reading[written] = found.pop()
    return reading


def _numbers(words: Collection[str], least: float) -> dict[str, int]:
    """By the language that knows most of the words. It is empty unless that makes `least` different months."""
    from babel.localedata import locale_identifiers

    languages = [code for code in sorted(locale_identifiers()) if len(code) == 2]
    for tried, depth in ((USUAL, 2), (languages, 1), (USUAL, 3), (languages, 2)):
        readings = [_reading(words, language, depth) for language in tried]
        if len(best := max(readings, key=len)) == len(words):
            break
    if len(set(best.values())) < least:
        return {}
    rivals = [reading for reading in readings if len(reading) == len(best)]
    if doubtful := [each for each in best if any(rival.get(each, best[each]) != best[each] for rival in rivals)]:
        raise InputError(f"{name_some(doubtful)} is another month in some languages. Write the dates as 2024-01-31.")
    return best


def _translated(grid: Grid, places: tuple[np.ndarray, np.ndarray]) -> Grid:
    texts = grid.store.take(grid.positions[places]).to_pylist()
    matches = {text: match for text in set(texts) if (match := re.fullmatch(SPELLED, text, re.IGNORECASE))}
    parts = {text: match.groups("")[:5] if match[2] else match.groups("")[5:] for text, match in matches.items()}
    # A word and a number may as well be a fund or an index, so without a day it takes several months to make dates.
    words, whole = (
        {name for _, name, *_ in parts.values()},
        all(sum(map(bool, part[:4])) == 3 for part in parts.values()),
    )
    least = 0.8 * min(len(words), 12)
    numbers, english = _numbers(words, least if whole else max(least, 3)) if whole or len(words) > 2 else {}, {}
    for text, (first, name, second, third, time) in parts.items():
        if name in numbers:
            english[text] = " ".join(filter(None, (first, MONTH_NAMES[numbers[name] - 1], second, third))) + time
    return grid.rewritten(places, [english.get(text, text) for text in texts])


def with_english_months(grid: Grid) -> Grid:
    """In the columns, and the rows at the top, that are mostly such dates."""
    if not len(grid):
        return grid
    for part, axis in ((grid.sample(), 0), (grid.rows(slice(TOP_ROWS)).turned().sample().turned(), 1)):
        # Compiling the full pattern takes longer than reading a small file.
        if (spelled := part.matches(r".*\d.*[^\x00-@]{2}.*|.*[^\x00-@]{2}.*\d.*")).sum(axis=axis).max() < 2:
            continue
        spelled = part.matches(SPELLED) if (spelled.mean(axis=axis) > 0.25).any() else np.zeros_like(spelled)
        for line in np.flatnonzero(spelled.sum(axis=axis) > np.maximum(1, part.filled().sum(axis=axis) / 2)).tolist():
            cells = (grid.turned() if axis else grid).columns([line])
            dated = cells.matches(SPELLED)[:, 0]
            if (dated & ~cells.matches(rf"(?:.*[^a-z])?{MONTH}(?:[^a-z].*)?")[:, 0]).any() or (
                dated & cells.matches(".* del? .*")[:, 0]
            ).any():
                along = np.flatnonzero(dated)
                grid = _translated(
                    grid, (np.full(len(along), line), along) if axis else (along, np.full(len(along), line))
                )
    return grid
