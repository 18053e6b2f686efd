"""`Axis`. Nothing here imports JAX or pandas."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxrsmv.errors import InputError

# A plain list makes an axis of these, and they come first in a result.
LISTED = ("scenario", "kappa", "epsilon", "phi", "max_assets", "min_return", "max_volatility")


@dataclass(frozen=True, eq=False)
class Axis:
    """Several values in the place of one, for `sweep` and `backtest`, which then solve for each.

    It stands for any number or value per asset, also inside a limit, a cost or `bounds`. Axes of one name move
    together, and axes of different names make a grid.

    Args:
        values: a list, or a mapping from labels. The rows of a table count as a mapping.
        name: what results call the axis. By default it is named after the argument that it stands for.

    >>> from jaxrsmv import sweep
    >>> cap = Axis({"tight": 0.55, "loose": 0.9}, name="cap")
    >>> grid = sweep([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]], bounds=(0, cap))
    >>> grid.cell(cap="tight").weights.round(3)
    array([0.55, 0.45])
    """

    values: Iterable[Any] | Mapping[Any, Any]
    name: str | None = None

    def __post_init__(self) -> None:
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise InputError(f"An axis has the name {self.name!r}. Give it text, or leave the name out.")
        if isinstance(self.values, Iterator):
            object.__setattr__(self, "values", list(self.values))

    @property
    def labels(self) -> list[Hashable] | None:
        """Those that it was given, if any."""
        if isinstance(self.values, Mapping):
            return list(self.values)
        index = self.values.index if hasattr(self.values, "iloc") else None  # type: ignore[attr-defined]
        return None if index is None or type(index).__name__ == "RangeIndex" else list(index)

    @property
    def levels(self) -> list[Any]:
        """Its values, in order."""
        if isinstance(self.values, Mapping):
            return list(self.values.values())
        if hasattr(self.values, "iterrows"):
            return [row for _, row in self.values.iterrows()]
        return list(np.asarray(self.values) if hasattr(self.values, "__array__") else self.values)


def for_each_level(change: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The same function, but given an axis it changes each of its values."""

    def changed(value: Any) -> Any:
        if not isinstance(value, Axis):
            return change(value)
        levels, labels = [change(level) for level in value.levels], value.labels
        return replace(value, values=levels if labels is None else dict(zip(labels, levels, strict=True)))

    return changed
