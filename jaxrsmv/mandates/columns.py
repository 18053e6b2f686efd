"""Which columns of a table hold a term's values. A column is taken only where its meaning is certain."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxrsmv.data.by_asset import BASIS_POINTS, ByAsset
from jaxrsmv.data.headings import listing, picked_pair
from jaxrsmv.data.vocabulary import PERCENT, letters, word
from jaxrsmv.errors import InputError
from jaxrsmv.terms.flags import SIDES

NAME_THE_SIDES = "Name them with --column LOW,HIGH, leaving out a side that has no limits."


class Heading(NamedTuple):
    """What may stand over a column of values."""

    names: tuple[str, ...]  # the preferred first
    meaning: str | None = None  # in the readers' vocabulary, which then decides
    others: tuple[str, ...] = ()  # these stand over other values


def _headed(table: ByAsset, name: str) -> list[int]:
    bare = (word(BASIS_POINTS.sub("", PERCENT.sub("", label)).replace("()", "")) for label in table.labels)
    return [at for at, label in enumerate(bare) if label == letters(name)]


def _called(table: ByAsset, heading: Heading) -> list[int]:
    return next(filter(None, (_headed(table, name) for name in heading.names)), [])


def value_column(table: ByAsset, heading: Heading) -> int:
    """The one that was picked or is so called, or else the only one unless it is called something else."""
    if table.dialect.column is not None:
        return table.picked(table.dialect.column)
    if heading.meaning is not None:
        return table.parameter(heading.meaning)
    taken = table.called("price") + table.called("shares")
    taken += [at for name in heading.others for at in _headed(table, name)]
    return table.only(_called(table, heading) or [at for at in table.sole() if at not in taken], heading.names[-1])


def value_columns(table: ByAsset, wanted: Mapping[str, Heading]) -> dict[str, int]:
    """Of several arguments, of which the table may lack some."""
    form = ",".join(wanted).upper()
    if table.dialect.column is not None:
        parts = [part.strip() for part in table.dialect.column.split(",")]
        if not any(parts) or not 1 < len(parts) <= len(wanted):
            raise InputError(
                f"--column {table.dialect.column} is not {form}. Give headings or numbers with commas between them, "
                f"and leave out those that the table lacks: {listing(table.all_labels)}."
            )
        return {name: table.picked(part) for name, part in zip(wanted, parts, strict=False) if part}
    found = {name: _called(table, heading) for name, heading in wanted.items()}
    columns = {name: table.only(places, name) for name, places in found.items() if places}
    # Other numbers may be a missing argument under a heading that is not known.
    if not columns or (len(columns) < len(wanted) and set(table.numeric) - set(columns.values())):
        remedy = f"Name them with --column {form}, leaving out those that it lacks."
        raise table.unclear(f"It is not certain which columns are {', '.join(wanted)}.", remedy)
    return columns


def _picked_sides(table: ByAsset) -> dict[str, int]:
    if table.dialect.column is None:
        return {}
    places = picked_pair(table.all_labels, table.dialect.column, "LOW,HIGH")
    return {side: table.beside_names(place) for side, place in zip(SIDES, places, strict=True) if place is not None}


def _called_sides(table: ByAsset) -> dict[str, int]:
    found = {side: table.called(side) for side in SIDES}
    if table.labels[:2] == ["1", "2"] and set(table.numeric) <= {0, 1}:
        found = {"low": [0], "high": [1]}
    columns = {side: each[0] for side, each in found.items() if len(each) == 1}
    # Beside one side alone, other numbers may be the other side under a heading that is not known.
    if len(columns) < 2 and (not columns or set(table.numeric) - set(columns.values())):
        raise table.unclear("It is not certain which columns are the limits low and high.", NAME_THE_SIDES)
    return columns


def side_columns(table: ByAsset, sides: tuple[str, ...]) -> dict[str, int]:
    """Of both sides, of which the table may lack one; or of the one side that is asked for."""
    if sides == SIDES:
        return _picked_sides(table) or _called_sides(table)
    [side] = sides
    named = [at for each in SIDES for at in table.called(each)]
    found = table.candidates(side) or [at for at in table.sole() if at not in named]
    return {side: table.only(found, f"{side} side")}


def linear_sides(table: ByAsset, *, knows_assets: bool) -> dict[str, int]:
    """LOW and MAX are tickers too, so among coefficients a side is only a heading that is no asset's name."""
    if picked := _picked_sides(table):
        return picked
    tickers = table.known.exact if knows_assets else [label for label in table.labels if label.isupper()]
    found = {side: table.called(side) for side in SIDES}
    sides = {side: at for side, columns in found.items() for at in columns if table.labels[at] not in tickers}
    doubtful = any(found[side] for side in set(SIDES) - sides.keys()) and all(
        table.labels[at].isupper() for at in sides.values()
    )
    if not sides or doubtful:
        raise table.unclear("Give name, low, high, then the assets.", NAME_THE_SIDES)
    return sides


def group_column(table: ByAsset) -> int:
    """The one so called, or else the only one beside the names."""
    if table.dialect.column is not None:
        return table.picked(table.dialect.column)
    filled = np.flatnonzero(table.cells.filled().any(axis=0)).tolist()
    return table.only(table.called("group") or (filled if len(filled) == 1 else []), "group")
