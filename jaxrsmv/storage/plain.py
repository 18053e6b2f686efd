"""Values and labels in the forms that files can hold, and the way back."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jaxrsmv.axis import Axis
from jaxrsmv.errors import InputError, name_some

FORMAT_VERSION = 1  # fields may be added under one number; none is removed, renamed or given another meaning
TEXT, UNLABELLED = "text", "none"
# Labels of these pandas types come back as they were. Any others come back as text.
RESTORED_LABELS = ("int64", "float64", "datetime64[", "period[")
AXIS_KEYS = ("axis", "levels")
ZONE_DEPTH = 3  # America/Argentina/Salta


def plain(value: Any) -> Any:
    """Built-in types only, and null for what JSON has no number for."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Axis):
        value = dict(zip(AXIS_KEYS, (value.name, value.levels), strict=True))
    elif isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_dict()
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    return plain(storable(value).tolist()) if hasattr(value, "__array__") else str(value)


def with_axes(value: Any) -> Any:
    """What `plain` has made of each `Axis` in a value is one again."""
    if isinstance(value, list):
        return list(map(with_axes, value))
    if not isinstance(value, dict):
        return value
    if tuple(value) == AXIS_KEYS and isinstance(value["axis"], str) and isinstance(value["levels"], list):
        return Axis(value["levels"], value["axis"])
    return {key: with_axes(each) for key, each in value.items()}


def storable(values: Any) -> np.ndarray:
    """An array of numbers or of text, which needs no pickle."""
    array = np.asarray(values)
    return array if array.dtype.kind in "biuf" else array.astype(str)


def dump(record: Any, indent: int | None = None) -> str:
    return json.dumps(plain(record), indent=indent, allow_nan=False)


def preamble(command: str, parameters: dict[str, Any], data: dict[str, Any]) -> dict[str, Any]:
    from importlib.metadata import version

    versions = {"format_version": FORMAT_VERSION, "jaxrsmv_version": version("jaxrsmv")}
    return versions | {"command": command, "parameters": parameters, "data": data}


def check_version(version: Any) -> None:
    if int(version) != FORMAT_VERSION:
        raise InputError(f"It has format {version}, and this release reads format {FORMAT_VERSION}. Upgrade jaxrsmv.")


def spell_labels(labels: pd.Index) -> tuple[list[str], str]:
    """The labels as text, and the type that `restore_labels` needs."""
    if labels.dtype.kind == "M" and not isinstance(labels, pd.DatetimeIndex):  # Arrow's
        labels = pd.DatetimeIndex(list(labels))
    names = pd.Index([str(label) for label in labels] if isinstance(labels, pd.MultiIndex) else labels.astype(str))
    if not names.is_unique:
        raise InputError(f"Several labels would be saved as {name_some(names[names.duplicated()])}. Rename them.")
    kind = str(labels.dtype)
    if getattr(labels, "tz", None) is not None:
        kind = str(restore_labels(list(names), kind).dtype)  # a name for the zone that any machine knows
    return list(names), kind if kind.startswith(RESTORED_LABELS) else TEXT


def _zones(spelled: str, first: str) -> Iterator[tzinfo]:
    """The zones that a type's name may mean. dateutil's have the path of a file, or no name at all."""
    parts = re.sub(r"^tzfile\(.(.*).\)$", r"\1", spelled).replace("\\\\", "/").split("/")
    if spelled == "UTC":
        yield UTC
    for start in range(max(len(parts) - ZONE_DEPTH, 0), len(parts)):
        with suppress(KeyError, ValueError, OSError):
            yield ZoneInfo("/".join(parts[start:]))
    yield timezone(pd.Timestamp(first).utcoffset())


def restore_labels(names: Sequence[str], kind: str) -> pd.Index:
    labels = pd.Index(list(names))
    if not (zoned := re.fullmatch(r"datetime64\[(\w+), (.*)\]", kind)):
        return labels.astype(kind) if kind.startswith(RESTORED_LABELS) else labels
    # Each time has its offset, so the instants are safe even if no zone shows them as they were written.
    instants = pd.to_datetime(labels, utc=True, format="ISO8601").as_unit(zoned[1])
    shown = (instants.tz_convert(zone) for zone in _zones(zoned[2], labels[0]))
    return next((times for times in shown if list(times.astype(str)) == list(labels)), instants)


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return "'" + name if name.startswith(("=", "+", "-", "@", "'", "\t", "\r")) else name


def from_text(cell: str) -> str:
    return cell.removeprefix("'")


def floats(cells: Any) -> np.ndarray:
    """Text to numbers, to the last bit. An empty cell is NaN."""
    texts = np.asarray(cells, dtype=object)
    return np.where(texts == "", "nan", texts).astype(float)
