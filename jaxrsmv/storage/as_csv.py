"""A report as a plain rectangle, so the settings are columns that repeat on each row and not comments above it."""

import json
import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.axis import LISTED, Axis
from jaxrsmv.errors import InputError
from jaxrsmv.nested_axes import axes_in
from jaxrsmv.storage.origin import DATA, PARAMETERS
from jaxrsmv.storage.plain import FORMAT_VERSION, TEXT, UNLABELLED, as_text, dump, floats, from_text, with_axes
from jaxrsmv.storage.records import shortened
from jaxrsmv.storage.report import BY_ASSET, FIGURES, LIMIT_COLUMNS, PHI_LEVEL, Report, headings, limit_table
from jaxrsmv.terms.flags import SIDES
from jaxrsmv.terms.term import ROLES

TOO_LARGE, BY_AXIS = "by asset", "by axis"
# The column whose first row has the names of the axes, and the parameters that hold an `Axis`.
AXES_IN_FULL = "axes_in_full"
IN_FULL = "_in_full"
# Excel keeps no more characters than this in a cell.
LONGEST_CELL = 32_767
TEXT_SETTINGS = ("files", "start", "end")
# By these a reader knows what kind of file it has.
OWN_COLUMNS = ("asset", "assets", "portfolio")
ALWAYS_BY_ASSET = ("holdings", "omega", "benchmark")


def _setting(name: str, value: Any, has_asset_rows: bool) -> Any:
    if isinstance(value, Axis):
        return BY_AXIS
    if isinstance(value, pd.Series) and has_asset_rows:
        return value.to_numpy()
    if name in ROLES and value:
        return dump(list(map(shortened, value)))
    if name == "files" and value is not None:
        value = "; ".join(map(str, value))
    if isinstance(value, str):
        return as_text(value)
    return value if not isinstance(value, dict | tuple) and np.ndim(value) == 0 else TOO_LARGE


def _is_axis(name: str, report: Report) -> bool:
    """Whether a parameter is itself the axis of its name, so that the axis's column stands for it."""
    value = report.parameters.get(name)
    return name in report.axes and (value.name == name if isinstance(value, Axis) else name in LISTED)


def _settings(report: Report) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name, value in (report.parameters | report.data).items():
        if name == "bounds":
            settings |= dict(
                zip(SIDES, (value, value) if isinstance(value, Axis) else value or (None, None), strict=True)
            )
        elif name not in ("notes", "reading") and not _is_axis(name, report):
            settings[name] = value
    columns = {name: _setting(name, value, report.command == "solve") for name, value in settings.items()}
    return columns | {"asset_type": report.asset_type, "format_version": FORMAT_VERSION}


def _limit_columns(report: Report, cells: int) -> pd.DataFrame:
    limits = report.limits
    columns: dict[str, pd.Series] = {}
    for (name, repeat), rows in limits.groupby(["limit", limits.groupby(["cell", "limit"]).cumcount()], sort=False):
        label = f"{name} ({repeat + 1})" if repeat else name
        columns |= {f"limit_{column}:{label}": rows[column].set_axis(rows["cell"]) for column in LIMIT_COLUMNS}
    return pd.DataFrame(columns, pd.RangeIndex(cells))


def _asset_columns(report: Report, field: str) -> pd.DataFrame:
    values, weights = (report.by_asset[name].reshape(-1, len(report.assets)) for name in (field, "weights"))
    listed = np.flatnonzero(np.nan_to_num(np.abs(values) + np.abs(weights)).any(axis=0))
    return pd.DataFrame(values[:, listed], columns=[f"{field.removesuffix('s')}:{report.assets[at]}" for at in listed])


def _terms_in_full(report: Report) -> pd.DataFrame:
    """One row, with the limits and the costs whose own columns leave values out."""
    columns = {}
    for keyword in ROLES:
        records = [] if isinstance(report.parameters[keyword], Axis) else report.parameters[keyword] or []
        if records != list(map(shortened, records)) and len(whole := dump(records)) <= LONGEST_CELL:
            columns[keyword + IN_FULL] = [whole]
    return pd.DataFrame(columns)


def _axes_in_full(report: Report) -> pd.DataFrame:
    """One row, if any axis is more than a plain list."""
    parameters = {name: value for name, value in report.parameters.items() if axes_in(with_axes(value))}
    if not parameters and report.axes.keys() <= set(LISTED):
        return pd.DataFrame()
    fitting = dict(parameters)
    while len(whole := dump({"names": list(report.axes), "parameters": fitting})) > LONGEST_CELL and fitting:
        del fitting[max(fitting, key=lambda name: len(dump(fitting[name])))]
    return pd.DataFrame({AXES_IN_FULL: [whole]})


def _label(label: Any) -> Any:
    """Text that looks like a number must come back as text."""
    if not isinstance(label, str):
        return label
    return as_text(label) if isinstance(_value(label), str) else f"'{label}"


def write(report: Report) -> pd.DataFrame:
    cells = report.cells()
    limits, settings = _limit_columns(report, len(cells)), _settings(report)
    if "cause" in cells:
        cells["cause"] = cells["cause"].map(as_text)
    if report.command == "solve":
        columns = {field.removesuffix("s"): values for field, values in report.by_asset.items()}
        table = pd.DataFrame({"asset": [as_text(name) for name in report.assets], **columns, **cells.iloc[0]})
        last = limits.loc[[0] * len(table)].reset_index(drop=True)
    else:
        axes = list(cells.columns[: len(report.axes)])
        for name in (name for name in axes if cells[name].dtype.kind not in "biufM"):
            cells[name] = list(map(_label, cells[name]))
        cells = cells.rename(columns=dict(zip(axes, headings(axes, {*settings, *OWN_COLUMNS}), strict=True)))
        held = (_asset_columns(report, field) for field in ("weights", "trades") if field in report.by_asset)
        table, last = pd.concat([cells, *held], axis=1), limits
        if len(everything := dump(report.assets)) <= LONGEST_CELL:
            last = pd.concat([last, pd.Series([everything], name="assets")], axis=1)
    in_full = _terms_in_full(report), _axes_in_full(report)
    return pd.concat([table, pd.DataFrame(settings, table.index), last, *in_full], axis=1)


def _value(cell: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return {"": None, "True": True, "False": False}.get(cell, from_text(cell))


def _read_settings(table: pd.DataFrame, asset_rows: list[str] | None) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name in (name for name in (*PARAMETERS, *DATA, "low", "high") if name in table):
        first = table[name].iloc[0]
        is_vector = table[name].nunique() > 1 or (name in ALWAYS_BY_ASSET and first not in ("", TOO_LARGE))
        if asset_rows and is_vector:
            settings[name] = dict(zip(asset_rows, floats(table[name]).tolist(), strict=True))
        elif first not in ("", BY_AXIS) and name in ROLES:
            settings[name] = json.loads(max(table.get(name + IN_FULL, [first])))
        else:
            settings[name] = from_text(first) or None if name in TEXT_SETTINGS else _value(first)
    bounds = settings.pop("low"), settings.pop("high")
    files = settings["files"].split("; ") if settings["files"] else []
    return settings | {"bounds": None if bounds == (None, None) else bounds, "files": files}


def _in_grid_order(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The rows may have been sorted in a spreadsheet. The columns before `status` say where each belongs."""
    names = list(table.columns[: table.columns.get_loc("status")])
    axes = {name: np.array([_value(cell) for cell in table[name].unique()]) for name in names}
    table = table.drop_duplicates(names) if names else table
    if len(table) != math.prod(map(len, axes.values())):
        raise InputError("Its rows do not fill a grid. Load the file as it was written, or read it with pandas.")
    positions = [pd.factorize(table[name])[0] for name in reversed(names)]
    return table.iloc[np.lexsort(positions)] if names else table, axes


def _prefixed(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    return table.loc[:, table.columns.str.startswith(prefix)].rename(columns=lambda name: name.removeprefix(prefix))


def _read_limits(cells: pd.DataFrame) -> pd.DataFrame:
    blocks = {column: _prefixed(cells, f"limit_{column}:") for column in LIMIT_COLUMNS}
    cell, limit = np.nonzero(blocks["binds"].to_numpy() != "")
    columns = {column: _typed(block.to_numpy()[cell, limit], LIMIT_COLUMNS[column]) for column, block in blocks.items()}
    return limit_table({"cell": cell, "limit": blocks["binds"].columns[limit], **columns})


def _typed(cells: Any, kind: type) -> np.ndarray:
    texts = np.asarray(cells, dtype=str)
    return texts if kind is str else np.char.lower(texts) == "true" if kind is bool else floats(texts).astype(kind)


def read(table: pd.DataFrame) -> Report:
    """From a table of text. What the format leaves out is missing from the report too."""
    asset_type = table["asset_type"].iloc[0] if "asset_type" in table else TEXT
    axes: dict[str, np.ndarray] = {}
    if is_solve := "asset" in table:
        cells, assets = table.iloc[:1], [from_text(name) for name in table["asset"]]
        by_asset = {field: floats(table[column]) for field in BY_ASSET if (column := field.removesuffix("s")) in table}
        if np.count_nonzero(np.nan_to_num(by_asset["weights"])) != int(cells["cardinality"].iloc[0]):
            raise ValueError("it does not list as many positions as its cardinality says")
    else:
        cells, axes = _in_grid_order(table)
        blocks = {"weights": _prefixed(cells, "weight:"), "trades": _prefixed(cells, "trade:")}
        if "assets" in table:
            assets = json.loads(max(table["assets"]))
        else:
            assets = list(blocks["weights"].columns.union(blocks["trades"].columns, sort=False))
            asset_type = "int64" if asset_type == UNLABELLED else asset_type  # the positions have gaps
        # Files of the first release have no columns of trades, whatever was traded.
        if blocks["trades"].empty:
            del blocks["trades"]
        empty = np.isnan(floats(cells[["leverage"]]))
        by_asset = {
            field: np.where(empty, np.nan, floats(block.reindex(columns=assets, fill_value="0")))
            for field, block in blocks.items()
        }
    shape = tuple(map(len, axes.values()))
    settings = _read_settings(table, assets if is_solve else None)
    settings |= {name: axes[name].tolist() for name in axes if name in LISTED}
    if AXES_IN_FULL in table:
        in_full = json.loads(max(table[AXES_IN_FULL]))
        names = [column if column == PHI_LEVEL else name for column, name in zip(axes, in_full["names"], strict=True)]
        settings |= dict.fromkeys(axes.keys() & settings.keys() - set(LISTED), BY_AXIS) | in_full["parameters"]
        axes = dict(zip(names, axes.values(), strict=True))
    if PHI_LEVEL in axes:
        unknown = np.full((len(axes[PHI_LEVEL]), len(assets)), np.nan)
        axes = dict(("phi", unknown) if name == PHI_LEVEL else (name, values) for name, values in axes.items())
    return Report(
        command="solve" if is_solve else "sweep",
        assets=assets,
        asset_type=asset_type,
        axes=axes,
        figures={name: _typed(cells[name], kind).reshape(shape) for name, kind in FIGURES.items() if name in cells},
        by_asset={field: values.reshape(*shape, len(assets)) for field, values in by_asset.items()},
        limits=_read_limits(cells),
        history=np.empty(0),
        parameters={name: settings[name] for name in PARAMETERS if name in settings},
        data={name: settings[name] for name in DATA if name in settings},
    )
