"""How the host reads a term's arguments: by label or by position, in float64, with an error for a bad value."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets, as_pandas, labels_of, numbers
from jaxrsmv.axis import Axis
from jaxrsmv.errors import InputError, refusal
from jaxrsmv.status import Status
from jaxrsmv.terms.rows import check_rows
from jaxrsmv.terms.scope import Matrix, Scope


@dataclass(kw_only=True)
class LabelledScope(Scope):
    assets: Assets

    @classmethod
    def of(cls, assets: Assets, mean: np.ndarray, benchmark: np.ndarray | None) -> "LabelledScope":
        """`mean` is scenarios x assets."""
        zero = np.zeros(())
        benchmarked = zero if benchmark is None else benchmark
        return cls(size=assets.size, mean=mean, zero=zero, holdings=zero, benchmark=benchmarked, assets=assets)

    def number(self, name: str, value: object, *, axis: str | None = None) -> np.ndarray:
        if axis is not None and isinstance(value, Axis):
            return numbers(name, value.levels)
        array = numbers(name, value)
        if array.ndim:
            hint = "; only sweep takes a list" if axis else ", or in a sweep an Axis of them"
            raise InputError(f"{name} has shape {array.shape}. Give one number{hint}.")
        return array

    def per_asset(self, name: str, value: object, *, default: float | None = None) -> np.ndarray:
        value = default if value is None else value
        if isinstance(value, int | float | np.generic) or getattr(value, "ndim", None) == 0:
            return numbers(name, value)
        return self.assets.vector(name, value, default=default)

    def matrix(self, name: str, value: Any) -> Matrix:
        if np.ndim(as_pandas(value)) == 2:
            check_rows(len(value))
        matrix = self.assets.aligned(name, value, default=0.0)
        if matrix.ndim not in (1, 2) or matrix.shape[-1] != self.size:
            raise InputError(
                f"{name} have shape {matrix.shape}. Give one for each of the {self.size} assets, "
                "or a matrix with such a row for each limit."
            )
        labelled = isinstance(value, pd.DataFrame) and not isinstance(value.index, pd.RangeIndex)
        return Matrix(np.atleast_2d(matrix), matrix.ndim == 1, value.index if labelled else None)

    def per_row(self, name: str, value: object, matrix: Matrix, default: float) -> np.ndarray:
        rows = Assets(len(matrix.values), None if matrix.labels is None else pd.Index(matrix.labels))
        if value is None:
            return np.full(rows.size, default)
        if isinstance(value, list | tuple):
            value = [default if each is None else each for each in value]
        by_label = rows.labels is not None or (not matrix.single and isinstance(value, dict))
        side = rows.aligned(name, value, default=default) if by_label else numbers(name, as_pandas(value))
        if side.shape not in ((), (rows.size,)):
            raise InputError(
                f"{name} has shape {side.shape}. Give one number, or one for each of the {rows.size} rows."
            )
        return np.broadcast_to(side, rows.size)

    def membership(self, name: str, value: Any) -> list[Hashable | None]:
        if hasattr(value, "items") and not isinstance(value, pd.Series | pd.DataFrame):
            value = pd.Series(dict(value), dtype=object)
        if np.ndim(value) != 1 or (labels_of(value) is None and len(value) != self.size):
            raise InputError(f"{name} has shape {np.shape(value)}. Give one group for each of the {self.size} assets.")
        given = [each.item() if isinstance(each, np.generic) else each for each in value]
        places = np.arange(self.size)
        if isinstance(value, pd.Series):
            places = self.assets.positions(name, value.index, partial=True)
        missing = np.append(pd.Series(given, dtype=object).isna(), False)[places]
        self.assets.refuse(missing, f"{name} is missing", 'Give each a group, such as "other"')
        return [None if place < 0 else given[place] for place in places]

    def evaluate(self, name: str, function: Callable[[np.ndarray], object], x: np.ndarray) -> np.ndarray:
        with jax.enable_x64():
            values = function(np.array(x))
        labels = values.index if isinstance(values, pd.Series) else None
        is_labelled = labels is not None and not isinstance(labels, pd.RangeIndex)
        if is_labelled and not self.assets.index.equals(labels):
            raise InputError(
                f"{name}'s function mixes the weights, which come in the market's order, with a Series in another. "
                "Reindex that Series like the mean."
            )
        array = numbers(f"What {name}'s function returns", values)
        if array.shape != x.shape:
            raise InputError(
                f"{name}'s function returns shape {array.shape}. Return one value for each asset, unsummed."
            )
        return array

    def refuse(self, faulty: np.ndarray, message: Callable[[], str], *, infeasible: bool = False) -> None:
        if np.any(faulty):
            raise refusal(Status.INFEASIBLE if infeasible else Status.INVALID_INPUT, message())

    def name(self, assets: np.ndarray) -> str:
        return self.assets.name(assets)
