"""A limit or a cost as a saved record, and the way back. Both go by what its arguments hold, and know no term."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from jaxrsmv.axis import Axis, for_each_level
from jaxrsmv.errors import InputError
from jaxrsmv.storage.plain import plain, spell_labels
from jaxrsmv.terms.registry import kinds
from jaxrsmv.terms.term import ROLES, Holds, Role, Term

# What stands in the place of a function, and of values that did not fit a spreadsheet's cell.
NOT_SAVED, SEVERAL = "not saved", "several"
NO_FUNCTION: dict[Holds, Callable[[Any], Any]] = {Holds.FUNCTION: lambda _: NOT_SAVED}

Record = dict[str, Any]


def as_list(given: object) -> list[Any]:
    """The `constraints` or `costs` of a result. The pickle of an earlier release may have one limit without a list."""
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def _without_function(term: Term | Record) -> Term | Record:
    return term.mapped(NO_FUNCTION) if isinstance(term, Term) else term


def without_functions(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """For a pickle. A lambda has none, and a function's name would keep the pickle from opening in another program."""
    given = (keyword for keyword in ROLES if parameters.get(keyword) is not None)
    stripped = for_each_level(lambda terms: list(map(_without_function, as_list(terms))))
    return {**parameters, **{keyword: stripped(parameters[keyword]) for keyword in given}}


def _by_position(rows: Any) -> Any:
    """Rows that share a label would be merged in a mapping."""
    if isinstance(rows, pd.Series | pd.DataFrame) and not rows.index.is_unique:
        return rows.to_dict("records") if isinstance(rows, pd.DataFrame) else rows.tolist()
    return rows


def record_of(term: Term | Record) -> Record:
    """Its `kind` and its arguments, in built-in types. A result that was loaded has records already."""
    if not isinstance(term, Term):
        return term
    rows = dict.fromkeys((Holds.COEFFICIENTS, Holds.PER_ROW), _by_position)
    term = term.mapped(NO_FUNCTION | rows)
    return {"kind": type(term).__name__} | {name: plain(value) for name, _, value in term.arguments()}


def shortened(record: Record) -> Record:
    return {name: SEVERAL if isinstance(value, dict | list | Axis) else value for name, value in record.items()}


def _relabelled(value: Any, labels: Mapping[str, Hashable]) -> Any:
    if isinstance(value, list | tuple):
        return [_relabelled(each, labels) for each in value]
    if not isinstance(value, dict):
        return value
    by_label = {labels.get(name, name): each for name, each in value.items()}
    is_matrix = any(isinstance(each, dict) for each in value.values())
    return pd.DataFrame(by_label) if is_matrix else by_label


def relabeller(assets: pd.Index) -> Callable[[Any], Any]:
    """Files spell all labels as text. The function gives values by asset the labels of these assets again."""
    labels = dict(zip(map(str, assets), assets, strict=True))
    if len(labels) < len(assets):  # such labels cannot have been saved
        return lambda value: value
    labels |= dict(zip(spell_labels(assets)[0], assets, strict=True))
    return partial(_relabelled, labels=labels)


def _groups(term: Term) -> dict[str, Hashable]:
    memberships = (value for _, holds, value in term.arguments() if holds is Holds.MEMBERSHIP and value is not None)
    members = (each.values() if isinstance(each, dict) else each for each in memberships)
    return {str(group): group for groups in members for group in groups}


def term_of(record: Record, role: Role, assets: pd.Index) -> Term:
    """The term that a record of these assets was made from. The `role` tells a limit from a cost of the same name.

    Raises:
        InputError: if the record lacks a function or values, or is of a later release.
    """
    arguments = dict(record)
    name = arguments.pop("kind")
    kind = next((each for each in kinds() if issubclass(each, role) and each.__name__ == name), None)
    if kind is None or arguments.keys() - kind.declared().keys():
        raise InputError(f"This release does not know the saved {name}. Upgrade jaxrsmv.")
    for argument, value in arguments.items():
        holds = kind.declared()[argument]
        if holds is not Holds.TEXT and value in (NOT_SAVED, SEVERAL):
            raise InputError(f"The file lacks the {argument} of {name}. State the term again.")
        if holds is Holds.NUMBER and value is None and argument in kind.required():
            arguments[argument] = math.inf  # which JSON has no number for
    term = kind(**arguments)
    by_asset = dict.fromkeys((Holds.PER_ASSET, Holds.KNOTS, Holds.COEFFICIENTS, Holds.MEMBERSHIP), relabeller(assets))
    return term.mapped(by_asset | {Holds.PER_GROUP: partial(_relabelled, labels=_groups(term))})
