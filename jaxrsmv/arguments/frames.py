"""Tables of any dataframe library as pandas objects, so that all later code reads labels one way.

polars and Arrow have no index. Their headings are labels, and so is a column of names, wherever it stands.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets, labels_of
from jaxrsmv.covariance import FactorCovariance

# Who gives only objects of these packages does not wait for narwhals to be imported.
FAMILIAR = ("builtins", "numpy", "pandas", "jax", "jaxlib", "jaxrsmv")


def from_any_library(value: Any) -> Any:
    """A table as a DataFrame, computed if it is lazy. A column, or a table without headings, has no labels to keep."""
    if isinstance(value, pd.Series | pd.DataFrame | Mapping) or type(value).__module__.partition(".")[0] in FAMILIAR:
        return value
    import narwhals.stable.v2 as narwhals

    table = narwhals.from_native(value, pass_through=True, allow_series=True)
    if isinstance(table, narwhals.Series):
        return table.to_numpy() if narwhals.maybe_get_index(table) is None else table.to_pandas()
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if isinstance(table, narwhals.DataFrame):
        frame = table.to_pandas()
    elif hasattr(value, "__arrow_c_stream__"):
        import pyarrow

        frame = pyarrow.table(value).to_pandas()
    else:
        return np.asarray(value) if hasattr(value, "__arrow_c_array__") else value
    return frame.to_numpy() if list(frame) == [f"column_{at}" for at in range(frame.shape[1])] else frame


def _is_stack(value: Any) -> bool:
    return type(value) in (list, tuple) and len(value) > 0 and not np.isscalar(value[0])


def _names_column(frame: pd.DataFrame, known: Mapping[str, Any], numbers_too: bool) -> Any:
    """The heading of the column that holds most of the `known` names, or else of the first that holds no numbers."""
    scores = {}
    for heading, dtype in frame.dtypes.items():
        is_code = numbers_too and dtype.kind in "iu" and frame.shape[1] > 1
        if (dtype.kind in "biuf" and not is_code) or str(heading) in known:
            continue
        column = frame[heading]
        found = column.astype(str).isin([*known, *map(str, frame)]).sum() if column.is_unique else 0
        if is_code and 2 * found > min(len(frame), len(known) or len(frame)):
            scores[heading] = found, False
        elif pd.api.types.infer_dtype(column) in ("string", "categorical", "date", "datetime", "datetime64"):
            scores[heading] = found, True
    return max(scores, key=scores.__getitem__, default=None)


def labelled(value: Any, assets: pd.Index | None = None) -> Any:
    """`value`, or each part of a stack, with a table's column of names as its index. Names and values make a Series."""
    if _is_stack(value):
        return type(value)(labelled(part, assets) for part in value)
    frame = from_any_library(value)
    if not isinstance(frame, pd.DataFrame):
        return frame
    foreign = frame is not value
    if not foreign and all(dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        return frame
    known = {} if assets is None else {str(label): label for label in assets}
    could_have_one = not _has_row_names(frame) and frame.columns.is_unique
    if could_have_one and (heading := _names_column(frame, known, foreign)) is not None:
        frame = frame.drop(columns=heading).set_axis(pd.Index(list(frame[heading])))
        if frame.shape[1] == 1 and str(frame.columns[0]) not in {*known, *map(str, frame.index)}:
            return frame.iloc[:, 0]
    # Headings there can only be text, whatever the assets' labels are.
    spelled = {str(label): label for label in frame.index if _has_row_names(frame)} | known
    return frame.rename(columns=spelled) if foreign else frame


def _has_row_names(frame: pd.DataFrame) -> bool:
    return not isinstance(frame.index, pd.RangeIndex)


def by_asset(value: Any, assets: pd.Index | None = None) -> Any:
    """One value per asset. It may be a table of one row, as the mean of a polars frame is, or of one named column."""
    value = labelled(value, assets)
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1 < len(value):
        return value.iloc[:, 0] if _has_row_names(value) else value.iloc[:, 0].to_numpy()
    return value.iloc[0] if isinstance(value, pd.DataFrame) and len(value) == 1 else value


def _square(value: Any) -> Any:
    """Rows without names are in the order of the columns."""
    if not isinstance(value, pd.DataFrame) or _has_row_names(value) or len(value) != value.shape[1]:
        return value
    return value if value.index.isin(value.columns).all() else value.set_axis(value.columns)


def _factors(cov: FactorCovariance, assets: pd.Index | None) -> FactorCovariance:
    specific, factor_cov = labelled(cov.specific_variance, assets), risk(cov.factor_cov)
    loadings = labelled(cov.loadings, labels_of(specific) if assets is None else assets)
    loadings = loadings.to_frame() if isinstance(loadings, pd.Series) else loadings
    if (
        isinstance(loadings, pd.DataFrame)
        and not isinstance(cov.loadings, pd.DataFrame)
        and not _has_row_names(loadings)
    ):
        if labels_of(factor_cov) is not None:
            factor_cov = Assets(loadings.shape[1], loadings.columns).aligned("factor_cov", factor_cov, square=True)
        loadings = loadings.to_numpy()
    is_row = isinstance(specific, pd.DataFrame) and len(specific) == 1 and specific is not cov.specific_variance
    return FactorCovariance(loadings, specific.iloc[0] if is_row else specific, factor_cov)


def risk(value: Any, assets: pd.Index | None = None) -> Any:
    """A covariance in any of its forms, or a stack of them."""
    if isinstance(value, FactorCovariance):
        return _factors(value, assets)
    if _is_stack(value):
        return type(value)(risk(part, assets) for part in value)
    return _square(labelled(value, assets))


def moments(mean: Any, cov: Any, *, stackable: bool = False) -> tuple[Any, Any]:
    """Where scenarios can be stacked, the rows of a table of means are scenarios."""
    mean = labelled(mean) if stackable else by_asset(mean)
    return mean, risk(cov, labels_of(mean))
