"""An index whose returns are known and whose weights are not.

The optimiser sees it as one more asset, which it may not hold and which is the whole benchmark. The variance of the
active weights is then that of the portfolio's returns less the index's.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.frames import from_any_library
from jaxrsmv.arguments.labels import Assets, as_pandas, check_unique, labels_of, numbers
from jaxrsmv.arguments.scope import LabelledScope
from jaxrsmv.axis import for_each_level
from jaxrsmv.backtesting.dated import by_date
from jaxrsmv.backtesting.mandate import barring
from jaxrsmv.data.history import History
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.model.mandate import Mandate
from jaxrsmv.terms.flags import SIDES
from jaxrsmv.terms.term import Holds, Term

# No index gains this much in most periods without ever losing.
LEAST_LEVEL = 0.5


def _on_rows(given: Any, history: History) -> np.ndarray:
    """NaN where it has no return. A return belongs to its own date, so none is carried to another."""
    table = by_date(given) if history.calendar is not None and isinstance(given, pd.Series | pd.DataFrame) else None
    rows = history.dates if table is None else history.calendar
    given = given if table is None else table
    values = numbers("index", given)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise InputError(f"index has shape {values.shape}. Give one Series of its returns.")
    if isinstance(given, pd.Series | pd.DataFrame):
        check_unique("index", given.index)
        return pd.Series(values.ravel(), given.index).reindex(rows).to_numpy()
    if len(values) != len(history.values):
        raise InputError(
            f"index has {len(values):,} values for {len(history.values):,} rows of returns. Give one for each row, or "
            "a Series by date."
        )
    return values.ravel()


def read_index(given: Any, history: History, first: int) -> pd.Series:
    """Its return in each row, under a name that no asset has. `first` is the first row that needs one."""
    given = as_pandas(from_any_library(given))
    values = _on_rows(given, history)
    if (absent := ~np.isfinite(values[first:])).any():
        raise InputError(
            f"index has no return for {name_some(history.dates[first:][absent].astype(str))}. Give one for each row "
            "of returns, on the same dates, or leave those rows out."
        )
    used = values[first:]
    if (used < -1).any() or ((used > 0).all() and np.median(used) > LEAST_LEVEL):
        raise InputError("index looks like levels or percent. Give simple returns as fractions: levels.pct_change().")
    name = given.name if isinstance(given, pd.Series) and isinstance(given.name, str) else "index"
    while name in history.assets.index:
        name += " (index)"
    return pd.Series(values, name=name)


def refuse_need_of_weights(mandate: Mandate, omega: object) -> None:
    """The mandate is stated on a benchmark of its own."""
    for term, part in mandate:
        if getattr(part, "centre", None) is mandate.scope.benchmark:
            raise InputError(
                f"{term.title} is relative to the benchmark's weights, which index does not tell. Give benchmark in "
                "the place of index, or state the limit on the weights themselves."
            )
    if omega is not None:
        raise InputError("omega has no entry for the index. Leave it out, or give benchmark in the place of index.")


def _extended(name: str, value: Any, *, is_size: bool = False) -> Any:
    """With an entry for the index: 0, or for a size or a cost, which may have to be above 0, the largest there is."""
    value = as_pandas(value)
    if isinstance(value, list | tuple) and labels_of(value) is not None:
        return [_extended(name, row) for row in value]
    if isinstance(value, pd.DataFrame):
        return value.assign(**{name: 0.0})
    if np.ndim(value) == 0:
        return value
    own = max((each for each in np.ravel(value) if each is not None), default=0.0) if is_size else 0.0
    if isinstance(value, pd.Series):
        return pd.Series([*value, own], [*value.index, name], object if value.dtype == object else float)
    return [*value, own] if np.ndim(value) == 1 else np.pad(numbers(name, value), ((0, 0), (0, 1)))


def _function(term: Term, assets: pd.Index, function: Callable[[np.ndarray], object]) -> Callable[[np.ndarray], object]:
    scope = LabelledScope.of(Assets(len(assets), assets), np.zeros((1, len(assets))), None)
    return lambda x: np.append(scope.evaluate(term.title, function, x[:-1]), 0)


def _term(term: Term, assets: pd.Index, name: str) -> Term:
    extended = partial(_extended, name)
    return term.mapped(
        {
            Holds.PER_ASSET: partial(extended, is_size=not term.declared().keys() & set(SIDES)),
            Holds.COEFFICIENTS: extended,
            Holds.KNOTS: lambda knots: list(map(extended, knots)),
            Holds.MEMBERSHIP: lambda groups: (
                groups if labels_of(groups) is not None else pd.Series(list(groups), assets)
            ),
            Holds.FUNCTION: partial(_function, term, assets),
        }
    )


def with_index(keywords: dict[str, Any], assets: pd.Index, name: str) -> dict[str, Any]:
    """The model's keywords for these assets and, after them, the index."""
    extended, everything = partial(_extended, name), assets.append(pd.Index([name]))
    rules: dict[str, Callable[[Any], Any]] = {
        "phi": for_each_level(partial(extended, is_size=True)),
        "holdings": extended,
        "trade_cost": extended,
        "bounds": lambda sides: tuple(map(extended, sides)),
    }
    rules |= dict.fromkeys(("constraints", "costs"), lambda terms: [_term(term, assets, name) for term in terms])
    own = keywords | {key: rule(keywords[key]) for key, rule in rules.items() if keywords.get(key) is not None}
    is_index = np.arange(len(everything)) == len(assets)
    return own | {"benchmark": is_index.astype(float), "bounds": barring(own.get("bounds"), everything, ~is_index)}
