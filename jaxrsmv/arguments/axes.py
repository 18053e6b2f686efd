"""The axes of a call: their names, labels and order, and which of them one grid can hold.

The cells of a `Grid` have one mandate, and may share their sets of assets. Any other axis is an outer one: each place
on the outer axes has a grid of its own.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.frames import labelled
from jaxrsmv.arguments.labels import as_pandas, labels_of, numbers
from jaxrsmv.axis import LISTED, Axis
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.nested_axes import axes_in, with_axes_replaced
from jaxrsmv.sizes import MAX_GRID_CELLS, MAX_GRID_WEIGHTS
from jaxrsmv.terms.term import Holds, Term

Place = dict[str, int]
# These choose how to solve, or what a backtest's rows are, and are the same for all cells.
FIXED = (
    "method", "goal", "options", "every", "covariance", "from_holdings", "pay_costs", "periods_per_year", "universe",
    "index", "choose",
)  # fmt: skip


class Listed(Axis):
    """One that was given as a plain list."""


@dataclass(frozen=True)
class Axes:
    """Of a call.

    Attributes:
        keywords: in which each `Axis` has its name, and its values in the order of its labels.
        labels: by axis, in the order of the result.
        inner: by the grid's name for each axis that it holds, the result's.
    """

    keywords: dict[str, Any]
    labels: dict[str, np.ndarray]
    inner: dict[str, str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    @property
    def outer(self) -> list[str]:
        return [name for name in self.labels if name not in self.inner.values()]

    def places(self, names: Sequence[str] | None = None) -> Iterator[Place]:
        """On these axes, or on the outer ones."""
        names = self.outer if names is None else names
        for positions in product(*(range(len(self.labels[name])) for name in names)):
            yield dict(zip(names, positions, strict=True))

    def cells(self, place: Place) -> np.ndarray:
        """The result's numbers for the cells of the grid at a place."""
        strides = {name: prod(self.shape[number + 1 :]) for number, name in enumerate(self.labels)}
        cells = np.array(sum(strides[name] * position for name, position in place.items()))
        for name in (self.inner[slot] for slot in LISTED if slot in self.inner):
            cells = np.add.outer(cells, strides[name] * np.arange(len(self.labels[name])))
        return cells.ravel()

    def spelled(self, place: Place) -> str:
        """For a message."""
        return ", ".join(f"{name} {self.labels[name][position]}" for name, position in place.items())

    def with_scenarios(self, labels: np.ndarray, *, inner: bool) -> "Axes":
        first = {"scenario": "scenario"} if inner else {}
        others = {name: each for name, each in self.labels.items() if name != "scenario"}
        return replace(self, labels={"scenario": labels} | others, inner=first | self.inner)

    def with_levels(self, levels: Mapping[str, np.ndarray]) -> "Axes":
        """Plain lists are labelled by their values as a grid has read them."""
        listed = [str(axis.name) for axis, _ in axes_in(self.keywords) if isinstance(axis, Listed)]
        listed = [name for name in listed if self.inner.get(name) == name]
        return replace(self, labels=self.labels | {name: np.array(levels[name]) for name in listed})

    def as_given(self) -> dict[str, Any]:
        """The keywords, with plain lists as they came."""
        return with_axes_replaced(self.keywords, lambda axis, _: axis.values if isinstance(axis, Listed) else axis)

    def check_size(self, assets: int) -> None:
        cells = prod(self.shape)
        if cells > MAX_GRID_CELLS or cells * assets > MAX_GRID_WEIGHTS:
            lengths = " x ".join(f"{len(labels):,} of {name}" for name, labels in self.labels.items())
            raise InputError(
                f"The grid has {cells:,} cells ({lengths}) of {assets:,} assets; the limits are {MAX_GRID_CELLS:,} "
                f"cells and {MAX_GRID_WEIGHTS:,} weights. Use a coarser grid, or sweep it in parts."
            )


def _listed(name: str, value: Any, *, title: str | None = None, by_asset: bool = False) -> Any:
    """An axis, if the value is a list of levels. `title` is what messages call it."""
    if value is None or isinstance(value, Real | str) or axes_in(value):
        return value
    labels = labels_of(value)
    is_by_name = by_asset and labels is not None and not isinstance(labels, pd.RangeIndex)
    array = numbers(title or name, as_pandas(value))
    if array.ndim == 0 or (array.ndim == 1 and is_by_name):
        return value
    if array.ndim > 1 + by_asset or array.size == 0:
        raise InputError(f"{title or name} has shape {array.shape}. Give one number or a list of numbers.")
    return Listed(value, name)


def _limits_with_axes(limits: Any) -> Any:
    terms = [limits] if isinstance(limits, Term) else limits
    if not isinstance(terms, list | tuple):
        return limits

    def with_axis(term: Any) -> Any:
        if not isinstance(term, Term) or not term.axis:
            return term
        return term.mapped({Holds.NUMBER: lambda value: _listed(term.axis, value, title=term.title)})

    terms = list(map(with_axis, terms))
    listed = [term for term in terms if any(isinstance(axis, Listed) for axis, _ in axes_in(term))]
    for term in listed:
        if sum(other.axis == term.axis for other in listed) > 1:
            raise InputError(f"Two {term.title} limits are lists, and a sweep has one axis for them. Give one list.")
    return terms


def _with_lists_as_axes(keywords: dict[str, Any], assets: pd.Index | None) -> dict[str, Any]:
    plain: list[str] = [name for name in ("kappa", "epsilon", "max_assets") if name in keywords]
    lists = {name: _listed(name, keywords[name]) for name in plain}
    if "phi" in keywords:
        lists["phi"] = _listed("phi", labelled(keywords["phi"], assets), by_asset=True)
    if "constraints" in keywords:
        lists["constraints"] = _limits_with_axes(keywords["constraints"])
    return keywords | lists


def _named(keywords: dict[str, Any], assets: pd.Index | None) -> dict[str, Any]:
    """An axis without a name gets that of its place. One object in several places is one axis."""
    names: dict[int, str] = {}

    def named(axis: Axis, place: str) -> Axis:
        if axis.name is None and id(axis) not in names:
            numbered = (f"{place}_{number}" if number > 1 else place for number in count(1))
            names[id(axis)] = next(name for name in numbered if name not in names.values())
        name = axis.name or names[id(axis)]
        is_plain = isinstance(axis, Listed) or isinstance(axis.values, list | tuple | Mapping)
        values = axis.values if is_plain else labelled(axis.values, assets)
        if isinstance(values, str) or not np.iterable(values):
            raise InputError(f"The axis {name} has {values!r} for values. Give a list, or a mapping from labels.")
        return replace(axis, values=values, name=name)

    return with_axes_replaced(keywords, named)


def label_array(labels: Sequence[Hashable]) -> np.ndarray:
    return np.array(pd.Index(labels, tupleize_cols=False))


def _own_labels(axis: Axis) -> list[Hashable] | None:
    return None if isinstance(axis, Listed) else axis.labels


def _are_numbers(axis: Axis) -> bool:
    return all(isinstance(level, Real) or getattr(level, "ndim", None) == 0 for level in axis.levels)


def _labels(name: str, members: Sequence[tuple[Axis, str]]) -> list[Hashable]:
    """Those that were given; failing that the first's values, if all are numbers; failing that, positions."""
    lengths = {place: len(axis.levels) for axis, place in members}
    if not all(lengths.values()):
        raise InputError(f"The axis {name} is empty. Give it at least one value.")
    if len(set(lengths.values())) > 1:
        counts = " but ".join(f"{length:,} for {place}" for place, length in lengths.items())
        raise InputError(f"The axis {name} has unequal lengths: {counts}. Give each as many values, or its own name.")
    given = [(labels, place) for axis, place in members if (labels := _own_labels(axis)) is not None]
    for labels, place in given:
        if len(set(labels)) < len(labels):
            twice = pd.Index(labels)[pd.Index(labels).duplicated()].unique()
            raise InputError(f"The axis {name} has the label {name_some(twice)} twice. Keep one of each.")
        if odd := set(labels) ^ set(given[0][0]):
            raise InputError(
                f"The axis {name} has different labels for {given[0][1]} and {place}: only one has "
                f"{name_some(sorted(map(str, odd)))}. Give both the same labels, or each its own name."
            )
    if given:
        return given[0][0]
    first = members[0][0].levels
    by_value = all(_are_numbers(axis) for axis, _ in members) and (len(members) == 1 or len(set(first)) == len(first))
    return first if by_value else list(range(len(first)))


def _in_order(axis: Axis, labels: Sequence[Hashable]) -> Axis:
    if isinstance(axis, Listed):
        return axis
    if axis.labels is None:
        return replace(axis, values=axis.levels)
    by_label = dict(zip(axis.labels, axis.levels, strict=True))
    return replace(axis, values={label: by_label[label] for label in labels})


def read_axes(given: dict[str, Any], assets: pd.Index | None) -> Axes:
    """From keywords in the order of the signature."""
    for keyword in FIXED:
        if isinstance(given.get(keyword), Axis):
            raise InputError(f"{keyword} cannot be an Axis. Make one call for each of its values.")
    keywords = _named(_with_lists_as_axes(given, assets), assets)
    members: dict[str, list[tuple[Axis, str]]] = {}
    for axis, place in axes_in(keywords):
        members.setdefault(str(axis.name), []).append((axis, place))
    order = [name for name in LISTED if name in members] + [name for name in members if name not in LISTED]
    labels = {name: _labels(name, members[name]) for name in order}

    inner: dict[str, str] = {}
    for name in order:
        (axis, slot), *others = members[name]
        fits = slot in LISTED and slot not in inner and name != "scenario" and (slot == "phi" or _are_numbers(axis))
        if fits and not others:
            inner[slot] = name
    keywords = with_axes_replaced(keywords, lambda axis, _: _in_order(axis, labels[str(axis.name)]))
    return Axes(keywords, {name: label_array(each) for name, each in labels.items()}, inner)
