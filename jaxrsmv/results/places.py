"""One cell of a grid: where its labels put it, and the parameters that it was solved with."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.errors import InputError, name_some
from jaxrsmv.nested_axes import at_place
from jaxrsmv.storage.records import SEVERAL, as_list
from jaxrsmv.terms.registry import kinds
from jaxrsmv.terms.term import Holds, Term

# 0.3 is to find 0.1 + 0.2.
SAME_NUMBER = 1e-12


def _position(name: str, known: np.ndarray, label: Any) -> int:
    known = known if known.ndim == 1 else np.arange(len(known))
    if known.dtype.kind in "iuf" and isinstance(label, Real):
        same = np.isclose(known, float(label), rtol=SAME_NUMBER, atol=0)
    elif known.dtype.kind == "M":
        same = np.asarray(known == pd.to_datetime(label, errors="coerce"))
    else:  # a file spells every label that is no number as text
        same = np.array([str(each) == str(label) for each in known.tolist()])
    if not same.any():
        raise InputError(f"The axis {name} has no label {label!r}. Choose one of {name_some(known)}.")
    return int(same.argmax())


def place_of(axes: Mapping[str, np.ndarray], labels: Mapping[str, Any]) -> dict[str, int]:
    """The position on each axis, in their order."""
    if unknown := [name for name in labels if name not in axes]:
        raise InputError(f"There is no axis {name_some(unknown)}. The axes are: {', '.join(axes) or 'none'}.")
    if missing := [name for name, known in axes.items() if name not in labels and len(known) > 1]:
        raise InputError(f"A cell needs a label on each axis. Give one for {', '.join(missing)} too.")
    return {name: _position(name, known, labels[name]) if name in labels else 0 for name, known in axes.items()}


def _level(given: Any, position: int, label: Any) -> Any:
    """Of a plain list. A CSV file has only the labels, which are then the levels."""
    if isinstance(given, str) and given == SEVERAL:
        return label.item()
    return np.asarray(given)[position].item() if np.ndim(given) else given


def _limit_at(limit: Any, axes: Mapping[str, np.ndarray], place: Mapping[str, int]) -> Any:
    """A term or a saved record, with one level in the place of a plain list."""
    if isinstance(limit, str):  # a CSV file had no room for it
        return limit
    name = type(limit).__name__ if isinstance(limit, Term) else limit["kind"]
    kind = next((each for each in kinds() if each.__name__ == name), Term)
    if kind.axis not in axes:
        return limit
    level = partial(_level, position=place[kind.axis], label=axes[kind.axis][place[kind.axis]])
    if isinstance(limit, Term):
        return limit.mapped({Holds.NUMBER: level})
    return limit | {name: level(limit[name]) for name in kind.declared()}


def parameters_at(
    parameters: dict[str, Any], axes: Mapping[str, np.ndarray], place: dict[str, int], assets: pd.Index | None
) -> dict[str, Any]:
    """As `solve` would have recorded them."""
    own = dict(at_place(parameters, place))
    for name in axes.keys() & {"kappa", "epsilon", "phi", "max_assets"}:
        label = axes[name][place[name]]
        if np.ndim(label):  # costs by asset
            own[name] = label if assets is None else pd.Series(label, assets)
        elif own.get(name) is parameters.get(name):
            own[name] = _level(own.get(name), place[name], label)
    if own.get("constraints") is not None:
        own["constraints"] = [_limit_at(limit, axes, place) for limit in as_list(own["constraints"])]
    return own
