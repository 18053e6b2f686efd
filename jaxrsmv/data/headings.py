"""What a heading certainly means. One word that the vocabulary lacks leaves it without a meaning."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from jaxrsmv.data.currencies import MARK
from jaxrsmv.data.grid import TOP_ROWS, Grid
from jaxrsmv.data.vocabulary import PERCENT, VOCABULARY, letters, word
from jaxrsmv.errors import InputError

COLUMNS_LISTED = 40
DATE_IN_HEADING = r"(?i)(?:\b(?:as of|as at|on|at|per|am) )?\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"


class Meaning(NamedTuple):
    whole: re.Pattern[str]  # any run of its words
    ranks: list[list[list[str]]]  # its names, the preferred first, each as the parts that it needs


@cache
def _meaning(name: str) -> Meaning:
    entry = VOCABULARY["columns"][name]
    ranks = [[list(map(letters, each.split("+"))) for each in names.split()] for names in entry["names"]]
    parts = {part for names in ranks for each in names for part in each}
    parts |= set(map(letters, entry.get("with", "").split()))
    return Meaning(re.compile(f"(?:{'|'.join(sorted(parts))})+"), ranks)


def _phrase(heading: str) -> str:
    """Its letters, without a currency or a date."""
    plain = MARK.sub(" ", re.sub(DATE_IN_HEADING, " ", unicodedata.normalize("NFKC", heading)))
    return letters(PERCENT.sub("pct", plain))


def rank(heading: str, meaning: str) -> int | None:
    """0 for the names that are preferred for this meaning, more for the others, and None if it has another."""
    whole, ranks = _meaning(meaning)
    phrase = _phrase(heading)
    if not whole.fullmatch(phrase):
        return None
    fits = (any(all(part in phrase for part in parts) for parts in names) for names in ranks)
    return next((at for at, fit in enumerate(fits) if fit), None)


def called(headings: Sequence[str], meaning: str, among: Iterable[int] | None = None) -> list[int]:
    """The columns that have this meaning, under the best name that any has."""
    ranks = {at: rank(headings[at], meaning) for at in (range(len(headings)) if among is None else among)}
    best = min((each for each in ranks.values() if each is not None), default=None)
    return [at for at, each in ranks.items() if each is not None and each == best]


def says_nothing(heading: str) -> bool:
    """Whether it is empty, a number, a date or a currency."""
    return not any(map(str.isalpha, _phrase(heading)))


def column_called(headings: list[str], wanted: str) -> int | None:
    """The column with this number from 1, or else the one column with this heading."""
    if wanted.isdecimal() and 0 < int(wanted) <= len(headings):
        return int(wanted) - 1
    for spelling in (str, str.casefold, letters, word):
        found = [at for at, heading in enumerate(headings) if spelling(heading) == spelling(wanted) != ""]
        if len(found) > 1 and spelling is not str:
            raise InputError(f"{wanted!r} fits several columns. Give the number of one: {listing(headings)}.")
        if found:
            return found[0]
    return None


def column_under(grid: Grid, wanted: str) -> int | None:
    """`column_called`, where it is not yet known which row has the headings."""
    found = (column_called(grid.row(row), wanted) for row in range(min(len(grid), TOP_ROWS)))
    return next((column for column in found if column is not None), None)


def listing(headings: Sequence[str]) -> str:
    """The columns, with the numbers by which a flag may name them."""
    shown = [f"{number} {heading or '(no heading)'}" for number, heading in enumerate(headings[:COLUMNS_LISTED], 1)]
    rest = len(headings) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest else "")


def picked(headings: list[str], wanted: str, flag: str = "--column") -> int:
    """The column that a flag names."""
    if (column := column_called(headings, wanted)) is None:
        raise InputError(f"{flag} {wanted} names no column. Give a heading or a number: {listing(headings)}.")
    return column


def picked_pair(headings: list[str], wanted: str, form: str) -> list[int | None]:
    """The two columns that --column names, with a comma between them. Either may be left empty."""
    parts = [part.strip() for part in wanted.split(",")]
    if len(parts) != 2 or not any(parts) or parts[0] == parts[1]:
        raise InputError(
            f"--column {wanted} is not {form}. Give two headings or numbers with a comma between them, "
            f"and leave out one that the table lacks: {listing(headings)}."
        )
    return [picked(headings, part) if part else None for part in parts]


def unclear(headings: Sequence[str], fault: str, remedy: str = "Name the right one with --column.") -> InputError:
    """The refusal of a table in which no column is certainly the one wanted."""
    return InputError(f"{fault} Its columns are {listing(headings)}. {remedy}")
