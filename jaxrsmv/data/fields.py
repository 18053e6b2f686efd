"""Which of an asset's fields, such as open, close and volume, holds its prices or returns."""

import numpy as np

from jaxrsmv.data.bars import find_bars
from jaxrsmv.data.grid import Grid
from jaxrsmv.data.headings import COLUMNS_LISTED, column_called
from jaxrsmv.data.numbers import MISSING, NUMBER_LIKE, read_numbers
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.vocabulary import ADJUSTED, CLOSES, RETURNS, VALUE_FIELDS, field_word, letters
from jaxrsmv.errors import InputError, name_some


def close_of_bars(cells: Grid, labels: list[str], dialect: Dialect, has_fields: bool, notes: list[str]) -> str | None:
    """The heading of the prices to use, if these rows hold one asset's open, high, low and close."""
    whole = np.flatnonzero(cells.matches(f"{NUMBER_LIKE}|{MISSING}").all(axis=0))
    names = [labels[column] for column in whole]
    try:
        bars = find_bars(read_numbers(cells.columns(whole), names, dialect.decimal).values) if len(names) > 2 else None
    except InputError:  # if the fault is in a column that is used, it is reported when that is read
        return None
    if bars is None:
        return None
    if any(field_word(names[column]) in ADJUSTED + CLOSES for column in bars.inner):
        return choose_field(labels, None, [])
    four = name_some(names[column] for column in sorted([bars.low, bars.high, *bars.inner]))
    sighting = f"{four} look like one asset's open, high, low and close"
    if dialect.kind == "prices" and not has_fields:
        notes.append(f"{sighting}, but --kind prices keeps them as assets. --column would pick one.")
        return None
    if bars.close is None:
        raise InputError(f"{sighting}. Name the close with --column, or add --kind prices if they are assets.")
    notes.append(f"{sighting}: each row opens near the last {names[bars.close]}. --kind prices keeps them as assets.")
    return names[bars.close]


def choose_field(fields: list[str], wanted: str | None, notes: list[str]) -> str:
    """The field that was asked for, or the only one, or the one whose heading is known best."""
    offered = list(dict.fromkeys(fields))
    if wanted is None:
        found = offered if len(offered) == 1 else _best_known(offered)
    elif wanted in offered:
        found = [wanted]
    else:
        at = None if wanted.isdecimal() else column_called(offered, wanted)
        found = [] if at is None else [offered[at]]
    if len({letters(field) for field in found}) != 1:
        fault = f"There is no column {wanted!r}" if wanted else "It is not clear which column holds the values"
        raise InputError(
            f"{fault}. Name one of {', '.join(offered[:COLUMNS_LISTED])} with --column, "
            "or set --asset-column none if each is an asset."
        )
    if len(offered) > 1:
        is_plain_close = field_word(found[0]) not in ADJUSTED + RETURNS and (not wanted or field_word(wanted) in CLOSES)
        caution = " It may not be adjusted for dividends and splits." * is_plain_close
        notes.append(f"Used the column {found[0]}; --column picks another.{caution}")
    return found[0]


def _best_known(fields: list[str]) -> list[str]:
    known = [field_word(field) for field in fields]
    best = next((name for name in VALUE_FIELDS if name in known), None)
    return [field for field, name in zip(fields, known, strict=True) if name == best]
