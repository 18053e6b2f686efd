"""Read the `constraints` keyword: align each limit with the assets, check it, and name its rows."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets, as_pandas, labels_of, numbers
from jaxrsmv.constraints import Groups, Linear, MaxVolatility, MinPosition, MinReturn
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.model.mandate import AXIS_LIMITS, Mandate, check_rows, group_rows, listed, merged


def sizes(name: str, value: Any, assets: Assets) -> np.ndarray:
    """A number of at least 0 for each asset."""
    array = assets.vector(name, value)
    assets.refuse(
        ~np.isfinite(array) | (array < 0), f"{name} is negative, NaN or infinite", "Give finite numbers of at least 0"
    )
    return array


def _side(name: str, value: Any, rows: Assets, edge: float) -> np.ndarray:
    if value is None:
        return np.full(rows.size, edge)
    value = [edge if each is None else each for each in value] if isinstance(value, list | tuple) else value
    side = rows.aligned(name, value, default=edge) if rows.labels is not None else numbers(name, as_pandas(value))
    if side.shape not in ((), (rows.size,)):
        raise InputError(f"{name} has shape {side.shape}. Give one number, or one for each of the {rows.size} rows.")
    return np.broadcast_to(side, rows.size)


def _linear(limit: Linear, title: str, assets: Assets) -> tuple[Linear, list[str]]:
    given = limit.coefficients
    if np.ndim(as_pandas(given)) == 2:
        check_rows(len(given))
    matrix = assets.aligned(f"{title}'s coefficients", given, default=0.0)
    if matrix.ndim not in (1, 2) or matrix.shape[-1] != assets.size:
        raise InputError(
            f"{title}'s coefficients have shape {matrix.shape}. Give one for each of the {assets.size} assets, "
            "or a matrix with such a row for each limit."
        )
    single, matrix = matrix.ndim == 1, np.atleast_2d(matrix)
    assets.refuse(~np.isfinite(matrix).all(axis=0), f"{title} has a NaN or infinite coefficient", "Write 0 for none")
    if limit.low is None and limit.high is None:
        raise InputError(f"{title} has no side. Give low, high or both.")
    rows = Assets(len(matrix), given.index if isinstance(given, pd.DataFrame) else None)
    own = rows.labels is not None and limit.name is None and not isinstance(rows.labels, pd.RangeIndex)
    names = [title] if single else [str(row) if own else f"{title} {row}" for row in rows.index]
    low, high = _side(f"{title}'s low", limit.low, rows, -np.inf), _side(f"{title}'s high", limit.high, rows, np.inf)
    return Linear(matrix, low, high), names


def _groups(limit: Groups, assets: Assets) -> tuple[Linear, list[str]]:
    given = limit.membership
    given = (
        pd.Series(dict(given)) if hasattr(given, "items") and not isinstance(given, pd.Series | pd.DataFrame) else given
    )
    if np.ndim(given) != 1 or (labels_of(given) is None and len(given) != assets.size):
        raise InputError(
            f"Groups' membership has shape {np.shape(given)}. Give one group for each of the {assets.size} assets."
        )
    members = pd.Series(list(given), dtype=object)
    if isinstance(given, pd.Series):
        members = members.iloc[assets.positions("Groups' membership", given.index, partial=False)]
    assets.refuse(members.isna().to_numpy(), "Groups' membership is missing", 'Give each a group, such as "other"')
    if limit.low is None and limit.high is None:
        raise InputError("Groups has no side. Give low, high or both.")
    rows, names = group_rows(limit, [each.item() if isinstance(each, np.generic) else each for each in members], np)
    low, high = (numbers("A side of Groups", side) for side in (rows.low, rows.high))
    return Linear(rows.coefficients, low, high), [name if isinstance(name, str) else f"group {name}" for name in names]


def _check_sides(rows: Linear, names: list[str]) -> None:
    def refuse(faulty: np.ndarray, what: str, remedy: str) -> None:
        if faulty.any():
            raise InputError(f"The limit on {name_some(np.array(names)[faulty])} {what}. {remedy}.")

    refuse(np.isnan(rows.low) | np.isnan(rows.high), "has a side that is NaN", "Write None or an infinity for no limit")
    empty = (rows.low > rows.high) | (rows.low == np.inf) | (rows.high == -np.inf)
    refuse(empty, "is infeasible: no value lies between low and high", "Give them in that order")


def _level(limit: Any, listable: bool) -> Any:
    floor, axis = isinstance(limit, MinReturn), type(limit) in AXIS_LIMITS.values()
    name, value = type(limit).__name__, numbers(type(limit).__name__, limit.level if floor else limit.limit)
    if value.ndim > (axis and listable) or value.size == 0:
        raise InputError(f"{name} has shape {value.shape}. Give one number{'; only sweep takes a list' * axis}.")
    if isinstance(limit, MaxVolatility) and not (value > 0).all():
        raise InputError(f"{name} is {value}. Give a volatility above 0, per period of the data.")
    if np.isnan(value).any() or (value == np.inf if floor else value < 0).any():
        raise InputError(f"{name} is {value}. Give a {'finite number' if floor else 'number of at least 0'}.")
    return type(limit)(value)


def read_mandate(constraints: Any, assets: Assets, *, listable: bool) -> tuple[Mandate, list[str]]:
    """The merged limits, and a distinct name for each row."""
    limits: list[Any] = []
    names: list[str] = []
    for limit in listed(constraints):
        if isinstance(limit, Linear | Groups):
            rows, own = (
                _groups(limit, assets) if isinstance(limit, Groups) else _linear(limit, limit.name or "Linear", assets)
            )
            _check_sides(rows, own)
            limits, names = [*limits, rows], names + own
            check_rows(len(names))
        elif isinstance(limit, MinPosition):
            limits.append(MinPosition(sizes("MinPosition", limit.size, assets)))
        else:
            limits.append(_level(limit, listable))
    for kind in AXIS_LIMITS.values():
        if sum(np.ndim(*vars(limit).values()) for limit in limits if isinstance(limit, kind)) > 1:
            raise InputError(f"Two {kind.__name__} limits are lists, and a sweep has one axis for them. Give one list.")
    repeats = pd.Series(names, dtype=object).groupby(names).cumcount() if names else []
    names = [f"{name} ({repeat + 1})" if repeat else str(name) for name, repeat in zip(names, repeats, strict=True)]
    return merged(limits, np.zeros((0, assets.size)), np), names
