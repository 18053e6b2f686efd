"""A mandate file as a statement. The keys of a limit or a cost are its arguments, and are read by what they hold."""

import codecs
import math
import os
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from jaxrsmv.errors import InputError
from jaxrsmv.mandates import toml_values as values
from jaxrsmv.mandates.statement import EQUAL_WEIGHTS, Source, Statement, Written, takes_table
from jaxrsmv.methods import GOALS
from jaxrsmv.terms.flags import SIDES
from jaxrsmv.terms.registry import kinds
from jaxrsmv.terms.term import ROLES, Holds, Term

# Values for 20,000 assets take under 1 MB. A larger file was given by mistake.
MAX_BYTES = 2**24

Reader = Callable[[str, Any], Any]


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot open it: {error.strerror}. Give the path of a TOML file.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"It is past the limit of {MAX_BYTES >> 20} MiB. Put values by asset in files of their own.")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        # With the newline, a fault on the last line is told by its number too.
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig") + "\n")
    except UnicodeDecodeError:
        raise InputError("It is not text in UTF-8. Save it in that encoding.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'It is not valid TOML: {error}. Write each key once, as key = value, with percentages ("5%") and text in '
            "straight quotes, a decimal point in numbers, and / in paths."
        ) from None


def _goal(key: str, value: object) -> object:
    if value not in GOALS:
        values.refuse(key, value, " or ".join(f'"{goal}"' for goal in GOALS))
    return value


def _bounds(key: str, value: object, folder: Path) -> Source | tuple[object, ...]:
    if values.names_file(value):
        return replace(values.source(key, value, folder), arguments=SIDES)
    if isinstance(value, list) and len(value) == len(SIDES):
        value = dict(zip(SIDES, value, strict=True))
    if not isinstance(value, dict) or not value:
        values.refuse(key, value, '[low, high], one side such as {high = "10%"}, or a file of asset, low, high')
    values.check_known(key, value, SIDES)
    sides = {"low": -math.inf, "high": math.inf} | value
    return tuple(values.per_name(f"{key}.{side}", sides[side], folder) for side in SIDES)


def _keyword_readers(folder: Path) -> dict[str, Reader]:
    per_asset = partial(values.per_name, folder=folder)
    each_asset = partial(values.each_name, folder=folder)

    def phi(key: str, value: object) -> object:
        return values.levels(key, value) if isinstance(value, list) else per_asset(key, value)

    def benchmark(key: str, value: object) -> object:
        more = ("side_column", "date_column", "date_order")
        return value if value == EQUAL_WEIGHTS else each_asset(key, value, more=more)

    return {
        "goal": _goal,
        "rate": values.number,
        "kappa": values.levels,
        "epsilon": values.levels,
        "phi": phi,
        "max_assets": partial(values.levels, one=values.count),
        "bounds": partial(_bounds, folder=folder),
        "budget": values.number,
        "trade_cost": per_asset,
        "holdings": partial(each_asset, more=("side_column", "wealth")),
        "benchmark": benchmark,
        "omega": each_asset,
    }


def _argument_readers(kind: type[Term], folder: Path) -> dict[Holds, Reader]:
    return {
        Holds.NUMBER: values.levels if kind.axis else values.number,
        Holds.PER_ASSET: partial(values.per_name, folder=folder),
        Holds.PER_GROUP: partial(values.per_name, folder=folder),
        Holds.PER_ROW: values.number,
        Holds.COEFFICIENTS: partial(values.each_name, folder=folder),
        Holds.MEMBERSHIP: partial(values.each_name, folder=folder, one=values.label),
        Holds.TEXT: values.text,
        Holds.SWITCH: values.switch,
    }


def _kind(place: str, keyword: str, entry: dict[str, Any]) -> type[Term]:
    known = {kind.__name__: kind for kind in kinds() if issubclass(kind, ROLES[keyword])}
    if "kind" not in entry:
        raise InputError(f'{place} has no kind. Add kind = "...", with one of {", ".join(known)}.')
    name = values.text(f"The kind of {place}", entry["kind"])
    if name not in known and name in (kind.__name__ for kind in kinds()):
        other = next(each for each in ROLES if each != keyword)
        raise InputError(f"{place} is of the kind {name}, which goes under [[{other}]]. Move it there.")
    values.check_known(place, [name], known, "kind")
    if Holds.FUNCTION in known[name].declared().values():
        raise InputError(f"{place} is a {name}, whose function no file can hold. Add it to {keyword} in Python.")
    return known[name]


def _from_table(place: str, entry: dict[str, Any], arguments: tuple[str, ...], folder: Path) -> dict[str, Source]:
    """The arguments that the entry's own `file` gives."""
    reading = {key: entry[key] for key in ("file", *values.READING) if key in entry}
    if not reading:
        return {}
    if "file" not in reading:
        raise InputError(f"{place} has {next(iter(reading))}, but no file. Add file, or put the key beside its own.")
    if twice := [name for name in arguments if name in entry]:
        raise InputError(f"{place} has {twice[0]}, and a file that gives {', '.join(arguments)}. Keep one of them.")
    return dict.fromkeys(arguments, replace(values.source(place, reading, folder), arguments=arguments))


def _term(place: str, keyword: str, entry: dict[str, Any], folder: Path) -> Written:
    kind = _kind(place, keyword, entry)
    place = f"{place} ({kind.__name__})"
    declared = kind.declared()
    tabular = next((flag.arguments for flag in kind.flags if takes_table(kind, flag)), ())
    if misplaced := [key for key in entry if key in _keyword_readers(folder) and key not in declared]:
        raise InputError(f"{place} has {misplaced[0]}, which is of the whole model. Move it above the first [[...]].")
    values.check_known(place, entry, ("kind", *declared, *(("file", *values.READING) if tabular else ())))

    readers = _argument_readers(kind, folder)
    arguments = {name: readers[declared[name]](f"{place}.{name}", entry[name]) for name in declared if name in entry}
    arguments |= _from_table(place, entry, tabular, folder)
    if missing := [name for name in kind.required() if name not in arguments]:
        raise InputError(f"{place} lacks {missing[0]}. Add it, as {declared[missing[0]].value}.")
    if not arguments or (set(SIDES) <= declared.keys() and not arguments.keys() & SIDES):
        raise InputError(f"{place} would have no effect. Give any of {', '.join(tabular or declared)}, or delete it.")
    return Written(kind(**arguments), place)


def _terms(keyword: str, entries: object, folder: Path) -> Iterator[Written]:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        values.refuse(keyword, entries, f"each entry under a line [[{keyword}]], with two brackets")
    for number, entry in enumerate(entries, 1):
        yield _term(f"{keyword}[{number}]", keyword, entry, folder)


def read_statement(name: str | os.PathLike[str]) -> Statement:
    """Everything in the file is checked for its form. The tables that it names are not opened yet."""
    name = os.fspath(name)
    path = Path(os.path.expanduser(name))
    readers = _keyword_readers(path.parent)
    try:
        document = _parsed(path)
        if not document:
            raise InputError("It has no keys. Write the mandate in it, or leave it out.")
        values.check_known("It", document, (*readers, *ROLES))
        keywords = {key: readers[key](key, value) for key, value in document.items() if key in readers}
        terms = [term for keyword in ROLES for term in _terms(keyword, document.get(keyword, []), path.parent)]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Statement(
        {key: Written(value, f"{key} in {name}") for key, value in keywords.items()},
        [Written(term, f"{place} in {name}") for term, place in terms],
    )
