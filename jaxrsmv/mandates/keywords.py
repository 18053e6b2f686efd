"""From a statement to the keywords of `solve`: each table that it names is read in its place."""

from typing import Any

import pandas as pd

from jaxrsmv.errors import InputError, name_some
from jaxrsmv.mandates.columns import Heading
from jaxrsmv.mandates.statement import EQUAL_WEIGHTS, Source, Statement, Written
from jaxrsmv.mandates.tables import SideTables
from jaxrsmv.terms.flags import SIDES, Takes
from jaxrsmv.terms.term import ROLES, Holds, Term

BY_ASSET = (Holds.PER_ASSET, Holds.COEFFICIENTS, Holds.MEMBERSHIP)


def _check_names(origin: str, value: object, tables: SideTables) -> None:
    """Of values that are written out by asset."""
    if not isinstance(value, dict) or tables.assets is None:
        return
    if unknown := [name for name in value if name not in tables.assets]:
        raise InputError(
            f"{origin} names {name_some(unknown)}, not in the data or dropped from it. "
            f"Names there are such as {name_some(tables.assets)}. Correct or remove them."
        )


def _heading(kind: type[Term], argument: str) -> Heading:
    """A term with one value by asset may have its own name over that column."""
    by_asset = [name for name, holds in kind.declared().items() if holds in (Holds.PER_ASSET, Holds.COEFFICIENTS)]
    names = (kind.__name__, argument) if len(by_asset) == 1 else (argument,)
    meaning = next((flag.heading for flag in kind.flags if flag.arguments == (argument,)), None)
    return Heading(names, meaning, tuple(name for name in kind.declared() if name != argument))


def _from_table(written: Written, source: Source, names: tuple[str, ...], tables: SideTables) -> list[Any]:
    """The arguments that one table gives."""
    term, origin = written
    kind = type(term)
    holds = kind.declared()[names[0]]
    if holds is Holds.PER_GROUP:
        groups = [value for _, each, value in term.arguments() if each is Holds.MEMBERSHIP and value is not None]
        if not groups:
            raise InputError(f"{origin} has a file of limits by group, but no groups. Give each asset's group too.")
        are_counts = any(flag.takes is Takes.COUNTS for flag in kind.flags)
        return tables.sides_by_group(source, names, groups[0], are_counts=are_counts)
    if holds is Holds.MEMBERSHIP:
        return [tables.membership(source)]
    if holds is Holds.COEFFICIENTS and source.arguments:
        return list(tables.linear(source))
    if set(names) <= set(SIDES):
        return tables.sides(source, names)
    return tables.columns(source, {name: _heading(kind, name) for name in names})


def _term(written: Written, tables: SideTables) -> Term:
    term, origin = written
    read: dict[str, Any] = {}
    for name, holds, value in term.arguments():
        if holds in BY_ASSET:
            _check_names(origin, value, tables)
        if isinstance(value, Source) and name not in read:
            names = value.arguments or (name,)
            read |= zip(names, _from_table(written, value, names, tables), strict=True)
    # A column that a table lacks leaves its argument at the default.
    given = {name: read.get(name, value) for name, _, value in term.arguments()}
    return type(term)(**{name: value for name, value in given.items() if value is not None})


def _bounds(written: Written, tables: SideTables) -> tuple[Any, ...]:
    if isinstance(written.value, Source):
        return tuple(tables.sides(written.value, SIDES))
    sides = []
    for name, side in zip(SIDES, written.value, strict=True):
        _check_names(written.origin, side, tables)
        sides.append(tables.sides(side, (name,))[0] if isinstance(side, Source) else side)
    return tuple(sides)


def _keyword(keyword: str, written: Written, tables: SideTables) -> Any:
    value, origin = written
    _check_names(origin, value, tables)
    if keyword == "bounds":
        return _bounds(written, tables)
    if keyword == "benchmark" and value == EQUAL_WEIGHTS:
        if tables.assets is None:
            raise InputError(f'{origin} is "{EQUAL_WEIGHTS}", which needs the names of all assets. Pass assets too.')
        return pd.Series(1 / len(tables.assets), tables.assets)
    if not isinstance(value, Source):
        return value
    if meaning := {"phi": "phi", "trade_cost": "cost"}.get(keyword):
        return tables.columns(value, {meaning: Heading((meaning,), meaning)})[0]
    return {"holdings": tables.holdings, "benchmark": tables.benchmark, "omega": tables.omega}[keyword](value)


def read_keywords(statement: Statement, tables: SideTables) -> dict[str, Any]:
    """Only those that the statement gives."""
    keywords = {keyword: _keyword(keyword, written, tables) for keyword, written in statement.keywords.items()}
    terms = [_term(written, tables) for written in statement.terms]
    for keyword, role in ROLES.items():
        if own := [term for term in terms if isinstance(term, role)]:
            keywords[keyword] = own
    return keywords
