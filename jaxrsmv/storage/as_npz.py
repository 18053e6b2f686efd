"""A report as named arrays. This format loses nothing."""

import json
from typing import Any

import numpy as np

from jaxrsmv.axis import LISTED
from jaxrsmv.storage.plain import TEXT, dump, storable
from jaxrsmv.storage.report import BY_ASSET, FIGURES, Report, limit_table

LIMITS = "limits_"


def _key(axis: str) -> str:
    """The user's own name for an axis might be that of another array."""
    return axis if axis in LISTED else f"axis_{axis}"


def write(report: Report) -> dict[str, Any]:
    labels = {"assets": np.array(report.assets, dtype=str), "axes": np.array(list(report.axes), dtype=str)}
    limits = {LIMITS + name: storable(column) for name, column in report.limits.items()}
    arrays = report.figures | report.by_asset | {_key(name): storable(each) for name, each in report.axes.items()}
    return {"record": dump(report.preamble()), **labels, **arrays, **limits, "history": report.history}


def read(arrays: dict[str, np.ndarray]) -> Report:
    record = json.loads(arrays["record"].item())
    return Report(
        command=record["command"],
        assets=arrays["assets"].tolist(),
        asset_type=record.get("asset_type", TEXT),
        axes={name: arrays[_key(name)] for name in arrays["axes"].tolist()},
        figures={name: arrays[name] for name in FIGURES if name in arrays},
        by_asset={name: arrays[name] for name in BY_ASSET if name in arrays},
        limits=limit_table({name.removeprefix(LIMITS): arrays[name] for name in arrays if name.startswith(LIMITS)}),
        history=arrays.get("history", np.empty(0)),
        parameters=record["parameters"],
        data=record["data"],
    )
