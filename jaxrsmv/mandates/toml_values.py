"""The forms that a value may have in a mandate file. Each function is told the key, for its messages."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from jaxrsmv.data.settings import OWN_SETTINGS, Dialect
from jaxrsmv.errors import InputError
from jaxrsmv.mandates.statement import Source, as_typed

INTEGER_BITS = 64  # TOML promises no more
NUMERAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The keys beside `file` that say how to read it.
READING = ("column", "asset_column", "table", "decimal", "encoding")
NUMBER = 'a number such as 0.05, or a percentage in quotes such as "5%"'
FILE = 'a file such as "x.csv" or {file = "x.csv", column = "name"}'


@dataclass(frozen=True)
class KeyDialect(Dialect):
    """Of a table that a mandate file names, where keys do what flags do on the command line."""

    def respelled(self, message: str) -> str:
        settings = "|".join((*OWN_SETTINGS, "decimal", "encoding", "wealth")).replace("_", "-")
        return re.sub(rf"--({settings})\b", lambda flag: f"the key `{flag[1].replace('-', '_')}`", message)


def refuse(key: str, value: object, wanted: str) -> NoReturn:
    nouns = {dict: "a table", list: "a list", bool: str(value).lower(), str: f'"{value}"'}
    raise InputError(f"{key} is {nouns.get(type(value), value)}. Give {wanted}.")


def check_known(what: str, given: Collection[str], known: Collection[str], noun: str = "key") -> None:
    for name in given:
        if name not in known:
            spelled = {each.casefold(): each for each in known}
            near = get_close_matches(name.casefold().replace("-", "_"), spelled, n=1)
            guess = f" Did you mean {spelled[near[0]]}?" if near else ""
            raise InputError(f"{what} has the unknown {noun} {name!r}.{guess} Choose from {', '.join(known)}.")


def number(key: str, value: object, wanted: str = NUMBER) -> float:
    if isinstance(value, str) and (percent := re.fullmatch(rf"\s*({NUMERAL})\s*%\s*", value)):
        return as_typed(float(percent[1]) / 100)
    if isinstance(value, str) and re.fullmatch(NUMERAL, value.strip()):
        refuse(key, value, "the number without quotes, or with a percent sign if it is one")
    is_integer = type(value) is int and value.bit_length() <= INTEGER_BITS
    if not isinstance(value, int | float) or not (is_integer or (isinstance(value, float) and not math.isnan(value))):
        refuse(key, value, wanted)
    return float(value)


def count(key: str, value: object) -> int:
    if isinstance(value, str) or not number(key, value, "a whole number").is_integer():
        refuse(key, value, "a whole number")
    return int(number(key, value))


def levels(key: str, value: object, one: Callable[[str, object], float] = number) -> float | list[float]:
    """One number, or a list of them for an axis."""
    if not isinstance(value, list):
        return one(key, value)
    if not value:
        raise InputError(f"{key} is an empty list. Give a number, or leave the key out.")
    return [one(f"An entry of {key}", each) for each in value]


def text(key: str, value: object) -> str:
    if not isinstance(value, str):
        refuse(key, value, "text in quotes")
    return value


def switch(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        refuse(key, value, "true or false, without quotes")
    return value


def label(key: str, value: object) -> str:
    """The name of a group, a column or a sheet. Keys are always text, so a code becomes text too."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        refuse(key, value, "a name in quotes, or a whole number")
    return str(value)


def by_name(key: str, table: Mapping[str, object], one: Callable[[str, object], Any]) -> dict[str, Any]:
    if not table:
        raise InputError(f"{key} is an empty table. Give names and values, or leave the key out.")
    for name, value in table.items():
        if isinstance(value, dict):
            dotted = ".".join([name, *list(value)[:1]])
            raise InputError(f'{key}.{name} is a table. Put a name that has a dot in quotes: "{dotted}".')
    return {name: one(f"{key}.{name}", value) for name, value in table.items()}


def names_file(value: object) -> bool:
    if isinstance(value, str):
        return any(map(str.isalpha, value)) and not re.fullmatch(rf"{NUMERAL}\s*(%|bps?)?", value.strip())
    return isinstance(value, dict) and "file" in value


def source(key: str, value: Any, folder: Path, more: Collection[str] = ()) -> Source:
    """A path, or a table of `file` and how to read it. `more` are the keys that only this kind of table has."""
    given = dict(value) if isinstance(value, dict) else {"file": value}
    check_known(key, given, ("file", *READING, *more))
    path = folder / os.path.expanduser(text(f"{key}.file", given.pop("file")))
    if not os.path.exists(path):
        raise InputError(f"{key} names the file {path}, which does not exist. A path starts at the mandate's folder.")
    wealth = number(f"{key}.wealth", given.pop("wealth")) if "wealth" in given else None
    if wealth is not None and not 0 < wealth < math.inf:
        refuse(f"{key}.wealth", wealth, "the total of all money, above 0")
    settings: dict[str, Any] = {name: label(f"{key}.{name}", each) for name, each in given.items()}
    try:
        return Source(str(path), KeyDialect(**settings), wealth)
    except InputError as error:
        raise InputError(f"{key}.{error}") from None


def per_name(key: str, value: object, folder: Path) -> float | dict[str, float] | Source:
    """One number for all assets or groups, or one for each."""
    if names_file(value):
        return source(key, value, folder)
    if isinstance(value, dict):
        return by_name(key, value, number)
    return number(key, value, f"{NUMBER}; values by name such as {{AAPL = 0.05}}; or {FILE}")


def each_name(
    key: str, value: object, folder: Path, one: Callable[[str, object], Any] = number, more: Collection[str] = ()
) -> dict[str, Any] | Source:
    """Where one value for all would make no sense."""
    if names_file(value):
        return source(key, value, folder, more)
    if not isinstance(value, dict):
        refuse(key, value, f"a table of names and values such as {{AAPL = ...}}, or {FILE}")
    return by_name(key, value, one)
