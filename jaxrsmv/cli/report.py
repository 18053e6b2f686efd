"""A result with what produced it, in the one shape that the table and every stored format are made from."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FORMAT_VERSION = 1  # fields may be added under one number; none is removed, renamed or given another meaning
FIGURES = (
    "status", "converged", "objective", "cardinality", "expected_return", "volatility", "leverage", "lower_bound",
    "gap",
)  # fmt: skip


@dataclass(frozen=True)
class Report:
    """A solve is a grid with no axes."""

    command: str
    assets: list[str]
    axes: dict[str, list]
    figures: dict[str, np.ndarray]  # each of the grid's shape
    by_asset: dict[str, np.ndarray]  # the same, with assets last
    parameters: dict[str, Any]
    data: dict[str, Any]

    def cells(self) -> pd.DataFrame:
        """One row per cell: its place on the axes, then its figures."""
        places = (mesh.ravel() for mesh in np.meshgrid(*self.axes.values(), indexing="ij"))
        return pd.DataFrame(dict(zip(self.axes, places, strict=True)) | {k: v.ravel() for k, v in self.figures.items()})

    def preamble(self) -> dict[str, Any]:
        from importlib.metadata import version

        return {
            "format_version": FORMAT_VERSION,
            "jaxrsmv_version": version("jaxrsmv"),
            "command": self.command,
            "parameters": self.parameters,
            "data": self.data,
        }


def figures_of(result: Any, periods_per_year: float | None) -> dict[str, np.ndarray]:
    figures = {name: np.asarray(getattr(result, name)) for name in FIGURES}
    periods = periods_per_year or math.nan
    return figures | {
        "status": figures["status"].astype(str),
        "annual_return": np.asarray(figures["expected_return"] * periods),
        "annual_volatility": np.asarray(figures["volatility"] * math.sqrt(periods)),
    }


def to_json(report: Report) -> str:
    if report.command == "solve":
        record = next(_json_cells(report))
    else:
        record = {"axes": report.axes, "cells": list(_json_cells(report))}
    return _dump(record | report.preamble() | {"assets": report.assets}, indent=2)


def _json_cells(report: Report) -> Iterator[dict[str, Any]]:
    names = np.array(report.assets, dtype=object)
    rows = {field: values.reshape(-1, len(names)) for field, values in report.by_asset.items()}
    for at, cell in enumerate(report.cells().to_dict("records")):
        listed = {
            field: np.flatnonzero(np.nan_to_num(rows[field if field == "trades" else "weights"][at])) for field in rows
        }
        yield cell | {
            field: dict(zip(names[kept], rows[field][at, kept].tolist(), strict=True)) for field, kept in listed.items()
        }


def _dump(record: dict[str, Any], indent: int | None = None) -> str:
    return json.dumps(_plain(record), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    """Built-in types only, and null for what JSON has no number for."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_dict()
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_json(report: Report, path: Path) -> None:
    path.write_text(to_json(report) + "\n", encoding="utf-8")


def _write_npz(report: Report, path: Path) -> None:
    arrays: dict[str, Any] = {**report.figures, **report.by_asset, **report.axes}
    labels: dict[str, Any] = {
        "assets": np.array(report.assets, dtype=str),
        "axes": np.array(list(report.axes), dtype=str),
    }
    np.savez_compressed(path, format_version=FORMAT_VERSION, record=_dump(report.preamble()), **labels, **arrays)


def _write_csv(report: Report, path: Path) -> None:
    """A plain rectangle, so the settings are columns that repeat on each row and not comments above it."""
    cells = report.cells()
    settings: dict[str, Any] = {}
    for name, value in (report.parameters | report.data).items():
        if name == "bounds":
            settings |= dict(zip(("low", "high"), value or (None, None), strict=True))
        elif name not in (*report.axes, "notes", "reading"):
            settings[name] = "; ".join(map(str, value)) if isinstance(value, list) else value
    if report.command == "solve":
        columns = {field.removesuffix("s"): values for field, values in report.by_asset.items()}
        table = pd.DataFrame({"asset": [_as_text(name) for name in report.assets], **columns, **cells.iloc[0]})
    else:
        weights = report.by_asset["weights"].reshape(len(cells), -1)
        held = np.flatnonzero(np.nan_to_num(weights).any(axis=0))
        table = pd.concat(
            [cells, pd.DataFrame(weights[:, held], columns=[f"weight:{report.assets[at]}" for at in held])], axis=1
        )
    for name, value in settings.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            settings[name] = value.to_numpy() if value.ndim == 1 and report.command == "solve" else "by asset"
        elif isinstance(value, str):
            settings[name] = _as_text(value)
    table = pd.concat([table, pd.DataFrame(settings | {"format_version": FORMAT_VERSION}, table.index)], axis=1)
    # Excel takes UTF-8 for the local code page unless a mark says otherwise; other readers are happier without one.
    encoding = "utf-8" if "".join(report.assets).isascii() else "utf-8-sig"
    table.to_csv(path, index=False, encoding=encoding, errors="backslashreplace")


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return "'" + name if name.startswith(("=", "+", "-", "@", "'", "\t", "\r")) else name


WRITERS = {".csv": _write_csv, ".json": _write_json, ".npz": _write_npz}
