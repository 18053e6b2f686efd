"""The markets of a sweep, whose mean and covariances may be stacks, axes or iterators of scenarios."""

from collections.abc import Iterator
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.axes import Axes, Place
from jaxrsmv.arguments.labels import as_pandas, numbers
from jaxrsmv.arguments.moments import Market, asset_labels, read_market, with_moments
from jaxrsmv.axis import Axis
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError
from jaxrsmv.nested_axes import at_place, axes_in

# The market's field for each argument.
FIELDS = {"mean": "mean", "cov": "risk", "omega": "omega"}
END = object()


def _with_first(name: str, value: Any) -> tuple[Any, Any]:
    """The value, and its first scenario if it is an iterator or an axis."""
    if isinstance(value, Iterator):
        if (first := next(value, END)) is END:
            raise InputError(f"The axis scenario is empty: the iterator given as {name} has no values left.")
        return chain([first], value), first
    if isinstance(value, Axis) and np.iterable(value.values) and not isinstance(value.values, str):
        if not (levels := Axis(frames.labelled(value.values)).levels):
            raise InputError(f"The axis {value.name or name} is empty. Give it at least one value.")
        return value, levels[0]
    return value, value


class Markets:
    """What is the same in all of them is read once.

    Attributes:
        given: `mean` and `cov`, with their tables read unless they are axes or iterators.
        labels: those of the assets, if they have any.
    """

    def __init__(self, mean: Any, cov: Any) -> None:
        (mean, first_mean), (cov, first_cov) = _with_first("mean", mean), _with_first("cov", cov)
        self._first = frames.moments(first_mean, first_cov, stackable=mean is first_mean)
        self.given = {
            "mean": self._first[0] if mean is first_mean else mean,
            "cov": self._first[1] if cov is first_cov else cov,
        }
        self.labels = asset_labels(*self._first)
        self.streams = {name: value for name, value in self.given.items() if isinstance(value, Iterator)}

    @property
    def on_axes(self) -> dict[str, Any]:
        """Each of the two if it is an axis. A long list of numbers is not searched for one."""
        return {name: value for name, value in self.given.items() if isinstance(value, Axis)}

    def read(self, axes: Axes, omega: Any) -> None:
        """Read what is constant. `axes` has any axis of `mean` and `cov` among its keywords."""
        inputs = self.given | {name: axes.keywords[name] for name in self.on_axes} | {"omega": omega}
        self._changing = {name: inputs[name] for name in (*self.on_axes, *["omega"] * bool(axes_in(omega)))}
        self._on = {str(axis.name) for axis, _ in axes_in(self._changing)}
        varying = self._changing.keys() | self.streams.keys()
        if varying:
            shape = numbers("mean", as_pandas(self._first[0])).shape
            size = len(self.labels) if self.labels is not None else shape[-1] if shape else 0
            stand_ins = {
                "mean": np.zeros(size) if self.labels is None else pd.Series(0.0, self.labels),
                "cov": FactorCovariance(np.zeros((size, 1)), np.ones(size)),
                "omega": None,
            }
            inputs |= {name: stand_ins[name] for name in varying}
        del self._first
        self.base = read_market(**inputs, stackable=True)
        # A stack is taken apart if other inputs move along with its scenarios.
        self.one_by_one = bool(self.streams) or "scenario" in axes.labels
        stacked = {"mean": len(self.base.mean) > 1, "cov": max(map(len, self.base.risk)) > 1}
        varying |= {name for name in stacked if stacked[name] and self.one_by_one}
        self.varying = frozenset(FIELDS[name] for name in varying)

    def scenario_labels(self, axes: Axes) -> np.ndarray | None:
        """Those of a stack or of an axis of that name. An iterator has none."""
        own, theirs = self.base.scenarios, axes.labels.get("scenario")
        if own is None or theirs is None:
            return theirs if own is None else np.array(own)
        if len(own) != len(theirs):
            raise _unequal(f"{len(own):,} in the market but {len(theirs):,} in an Axis")
        has_labels = any(axis.name == "scenario" and axis.labels for axis, _ in axes_in(axes.keywords))
        if has_labels and not isinstance(own, pd.RangeIndex) and not own.equals(pd.Index(theirs)):
            raise InputError("The axis scenario has other labels than the market. Give the same ones, in one order.")
        return theirs if has_labels else np.array(own)

    def scenarios(self, known: int | None) -> Iterator[dict[str, Any]]:
        """For each scenario in turn, what the iterators give. `known` is their number, if other inputs tell it."""
        for number in count():
            values = {name: next(stream, END) for name, stream in self.streams.items()}
            ended = {name: value is END for name, value in values.items()}
            if known is not None:
                ended["the other inputs"] = number == known
            if all(ended.values()):
                return
            if any(ended.values()):
                first, other = (next(name for name in ended if ended[name] is flag) for flag in (True, False))
                raise _unequal(f"{number:,} for {first} but more for {other}")
            yield values

    def key(self, place: Place) -> tuple[int, ...]:
        """Places with the same key have the same market."""
        return tuple(position for name, position in place.items() if name in self._on or name == "scenario")

    def at(self, place: Place, streamed: dict[str, Any]) -> Market:
        market = self.base
        if self.one_by_one and market.scenarios is not None:
            market = market.scenario(place["scenario"])
        if not (given := at_place(self._changing, place) | streamed):
            return market
        readers = {"mean": frames.by_asset, "cov": frames.risk, "omega": lambda omega, _: omega}
        return with_moments(market, {name: readers[name](value, self.labels) for name, value in given.items()})


def _unequal(counts: str) -> InputError:
    return InputError(f"The axis scenario has unequal lengths: {counts}. Give each as many scenarios.")
