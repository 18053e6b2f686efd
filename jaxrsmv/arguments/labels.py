"""Read arrays, pandas objects and mappings as float64 arrays in one order of assets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.axis import Axis
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.tensors import refuse_tensor


def numbers(name: str, value: Any) -> np.ndarray:
    if isinstance(value, InputError):  # in the place of a level of an axis that could not be read from its file
        raise value
    if isinstance(value, Axis):
        raise InputError(
            f"{name} is an Axis, which is for sweep and backtest, and cannot hold another. Give one value."
        )
    refuse_tensor(name, value, unless_plain=True)
    is_table = isinstance(value, pd.DataFrame)
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError("they must be real")
        if isinstance(value, pd.Series | pd.DataFrame):
            return value.to_numpy(dtype=float, na_value=np.nan)
        return np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value, float)
    except (TypeError, ValueError) as error:
        words = [at for at, kind in value.dtypes.items() if kind.kind not in "biuf"] if is_table else []
        where = f" Look at column {name_some(words)}." if words else ""
        raise InputError(f"{name} cannot be read as an array of numbers ({error}). Give numbers only.{where}") from None


def as_pandas(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    has_none = any(each is None for each in value.values())  # which stands for a default, and must not become NaN
    return pd.Series(dict(value), dtype=object if has_none else None if value else float)


def labels_of(value: Any) -> pd.Index | None:
    """The labels along the last axis, looking into a stack of labelled objects."""
    value = as_pandas(value)
    if isinstance(value, list | tuple) and value:
        return labels_of(value[0])
    if isinstance(value, pd.DataFrame):
        return value.columns
    return value.index if isinstance(value, pd.Series) else None


def check_unique(name: str, labels: pd.Index) -> None:
    if not labels.is_unique:
        raise InputError(f"{name} lists {name_some(labels[labels.duplicated()].unique())} twice. Keep one of each.")


@dataclass(frozen=True)
class Assets:
    """The assets of a market. Without labels they are known by position."""

    size: int
    labels: pd.Index | None

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(self.size) if self.labels is None else self.labels

    def name(self, mask: np.ndarray) -> str:
        """The assets at fault, for a message."""
        listed = name_some(self.index[mask])
        return listed if self.labels is not None else f"asset{'s' * (int(mask.sum()) > 1)} {listed}"

    def positions(self, name: str, labels: pd.Index, *, partial: bool) -> np.ndarray:
        check_unique(name, labels)
        positions, unknown = labels.get_indexer(self.index), labels[~labels.isin(self.index)]
        faults = [f"has {name_some(unknown)}, which the market lacks"] if len(unknown) else []
        if not partial and (positions < 0).any():
            faults.append(f"lacks {self.name(positions < 0)}")
        if len(unknown) and (alike := unknown[unknown.map(str).isin(self.index.map(str))]).size:
            ours = self.index[self.index.map(str) == str(alike[0])].tolist()[0]
            raise InputError(
                f"The labels differ in type: {name} has {alike.tolist()[0]!r} where the market has {ours!r}. "
                "Make all labels text, as with .rename(index=str, columns=str)."
            )
        if faults:
            remedy = (
                "Use the same labels everywhere" if self.labels is not None else "Label mean too, or drop the labels"
            )
            raise InputError(f"The labels differ: {name} {' and '.join(faults)}. {remedy}.")
        return positions

    def aligned(self, name: str, value: Any, *, square: bool = False, default: float | None = None) -> np.ndarray:
        """`value` with its last axis, or its last two if `square`, in this order. `default` fills names left out."""
        value = as_pandas(value)
        if default is not None and isinstance(value, pd.Series) and value.dtype == object:
            value = value.where([each is not None for each in value], default)
        if default is not None and isinstance(value, list | tuple):
            value = [default if each is None else each for each in value]
        if isinstance(value, list | tuple) and labels_of(value) is not None:
            return numbers(name, [self.aligned(name, part, square=square, default=default) for part in value])
        array, labels = numbers(name, value), labels_of(value)
        if labels is not None and not labels.equals(self.index):
            positions = self.positions(name, labels, partial=default is not None)
            # A name left out has position -1, which picks the appended default.
            array = np.concatenate([array, np.full((*array.shape[:-1], 1), default or 0.0)], axis=-1)[..., positions]
        if square and isinstance(value, pd.DataFrame) and not value.index.equals(self.index):
            array = array[self.positions(f"the index of {name}", value.index, partial=False)]
        return array

    def vector(self, name: str, value: Any, *, default: float | None = None, scalar: bool = True) -> np.ndarray:
        """One number per asset, from a scalar, an array or a mapping by name."""
        array = self.aligned(name, value, default=default)
        if array.shape != (self.size,) and not (scalar and array.ndim == 0):
            either = "one number, or " if scalar else ""
            raise InputError(f"{name} has shape {array.shape}. Give {either}one for each of the {self.size} assets.")
        return np.broadcast_to(array, (self.size,)).copy()

    def refuse(self, faulty: np.ndarray, what: str, remedy: str) -> None:
        if faulty.any():
            raise InputError(f"{what} for {self.name(faulty)}. {remedy}.")
