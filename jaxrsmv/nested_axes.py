"""Find and replace the axes inside a call's keywords: in its lists and mappings, and in its limits and costs."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from jaxrsmv.axis import Axis
from jaxrsmv.terms.flags import SIDES
from jaxrsmv.terms.term import STATIC, Term


def _inner_name(term: Term, argument: str) -> str:
    kind = re.sub(r"(?<=.)([A-Z])", r"_\1", type(term).__name__).lower()
    numeric = [name for name, holds in term.declared().items() if holds not in STATIC]
    return term.axis or (kind if numeric == [argument] else f"{kind}_{argument}")


def with_axes_replaced(value: Any, change: Callable[[Axis, str], Any], place: str = "") -> Any:
    """`change` gets each axis in a value, and a name for its place there. What holds no axis is not copied."""
    if isinstance(value, Axis):
        return change(value, place)
    parts: dict[Any, Any]
    if isinstance(value, Term):
        parts = {name: each for name, _, each in value.arguments()}
    elif isinstance(value, dict):
        parts = value
    elif type(value) in (list, tuple):
        is_pair = place == "bounds" and len(value) == len(SIDES)
        parts = dict(zip(SIDES if is_pair else range(len(value)), value, strict=True))
    else:
        return value
    changed = {}
    for key, part in parts.items():
        if not isinstance(part, float | int | str):
            inner = _inner_name(value, key) if isinstance(value, Term) else f"{place}_{key}".removeprefix("_")
            if (new := with_axes_replaced(part, change, inner)) is not part:
                changed[key] = new
    if not changed:
        return value
    if isinstance(value, Term):
        return replace(value, **changed)  # type: ignore[type-var]
    return parts | changed if isinstance(value, dict) else type(value)((parts | changed).values())


def axes_in(value: Any) -> list[tuple[Axis, str]]:
    """Each with the name of its place."""
    found: list[tuple[Axis, str]] = []

    def note(axis: Axis, place: str) -> Axis:
        found.append((axis, place))
        return axis

    with_axes_replaced(value, note)
    return found


def at_place(value: Any, place: Mapping[str, int]) -> Any:
    """With one level in the stead of each of these axes. Other axes stay."""

    def level(axis: Axis, _: str) -> Any:
        return axis if axis.name is None or axis.name not in place else axis.levels[place[axis.name]]

    return with_axes_replaced(value, level)
