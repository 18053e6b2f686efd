"""A report as one JSON object."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrsmv.storage.plain import TEXT
from jaxrsmv.storage.report import BY_ASSET, FIGURES, Report, limit_table


def named(values: np.ndarray, names: np.ndarray, listed: np.ndarray) -> dict[str, float]:
    return dict(zip(names[listed], values[listed].tolist(), strict=True))


def spread(rows: Sequence[dict[str, float]], names: list[str], fill: float = 0.0) -> np.ndarray:
    """The reverse of `named`, for several rows."""
    table, positions = np.full((len(rows), len(names)), fill), {name: at for at, name in enumerate(names)}
    for values, row in zip(table, rows, strict=True):
        values[[positions[name] for name in row]] = np.array(list(row.values()), float)
    return table


def _cells(report: Report) -> Iterator[dict[str, Any]]:
    names = np.array(report.assets, dtype=object)
    rows = {field: values.reshape(-1, len(names)) for field, values in report.by_asset.items()}
    limits: dict[int, list[Any]] = {}
    for limit in report.limits.to_dict("records"):
        limits.setdefault(limit.pop("cell"), []).append(limit)
    for at, cell in enumerate(report.cells().to_dict("records")):
        for field, values in rows.items():
            listed = np.nan_to_num(rows[field if field == "trades" else "weights"][at]) != 0
            cell[field] = named(values[at], names, listed)
        yield cell | {"limits": limits.get(at, [])}


def write(report: Report) -> dict[str, Any]:
    if report.command == "solve":
        names, unheld = np.array(report.assets, dtype=object), report.by_asset["weights"] == 0
        rest = {"worst_case_mean_unheld": named(report.by_asset["worst_case_mean"], names, unheld)}
        return next(_cells(report)) | report.preamble() | {"assets": report.assets, "history": report.history} | rest
    return {"axes": report.axes, "cells": list(_cells(report))} | report.preamble() | {"assets": report.assets}


def read(record: dict[str, Any]) -> Report:
    axes = {name: np.array(values) for name, values in record.get("axes", {}).items()}
    cells, names = record.get("cells", [record]), record["assets"]
    shape = tuple(len(values) for values in axes.values())
    figures: dict[str, np.ndarray] = {
        name: np.array([cell[name] for cell in cells], kind) for name, kind in FIGURES.items() if name in cells[0]
    }
    # Null stands for NaN or for an infinity, and the other figures tell which.
    empty, bottomless = np.isnan(figures["leverage"]), figures["status"] == "unbounded"
    figures["objective"][bottomless] = figures["lower_bound"][bottomless] = -np.inf
    unbounded = np.isnan(figures["lower_bound"]) & ~empty
    for name, infinity in {"lower_bound": -np.inf, "gap": np.inf, "relative_gap": np.inf}.items():
        if name in figures:
            figures[name][unbounded] = infinity
    by_asset = {}
    for field in (field for field in BY_ASSET if field in cells[0]):
        rows = [cell[field] | cell.get(f"{field}_unheld", {}) for cell in cells]
        table = spread(rows, names, np.nan if field == "worst_case_mean" else 0.0)
        by_asset[field] = np.where(empty[:, None], np.nan, table).reshape(*shape, len(names))
    return Report(
        command=record["command"],
        assets=names,
        asset_type=record.get("asset_type", TEXT),
        axes=axes,
        figures={name: values.reshape(shape) for name, values in figures.items()},
        by_asset=by_asset,
        limits=limit_table([row | {"cell": at} for at, cell in enumerate(cells) for row in cell.get("limits", [])]),
        history=np.array(record.get("history", []), float),
        parameters=record["parameters"],
        data=record["data"],
    )
