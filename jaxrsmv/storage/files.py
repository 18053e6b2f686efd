"""From a report to the file that its suffix names, and back."""

import json
import os
import zlib
from functools import partial
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from jaxrsmv.errors import InputError
from jaxrsmv.storage import as_csv, as_json, as_npz, ledger
from jaxrsmv.storage.atomic import write_atomically
from jaxrsmv.storage.ledger import BacktestReport
from jaxrsmv.storage.plain import FORMAT_VERSION, check_version, dump
from jaxrsmv.storage.report import Report

SUFFIXES = (".csv", ".json", ".npz")
# The ways in which json, zipfile, NumPy, pandas and the readers here reject what is not a saved result.
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, EOFError, BadZipFile, zlib.error)


def _checked(name: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(name))
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{name} does not say which format it has. End it in {' or '.join(SUFFIXES)}.")
    return path


def json_text(report: Report | BacktestReport) -> str:
    return dump(as_json.write(report) if isinstance(report, Report) else ledger.to_json(report), indent=2)


def write(report: Report | BacktestReport, path: Path) -> None:
    if path.suffix == ".json":
        path.write_text(json_text(report) + "\n", encoding="utf-8")
    elif path.suffix == ".npz":
        arrays = as_npz.write(report) if isinstance(report, Report) else ledger.to_npz(report)
        np.savez_compressed(path, format_version=FORMAT_VERSION, **arrays)
    else:
        table = as_csv.write(report) if isinstance(report, Report) else ledger.to_csv(report)
        text = table.to_csv(index=False)
        # Excel takes UTF-8 for the local code page unless a mark says otherwise; other readers are happier without one.
        path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="backslashreplace"))


def save(report: Report | BacktestReport, name: str | os.PathLike[str]) -> None:
    write_atomically(_checked(name), partial(write, report))


def read(name: str | os.PathLike[str]) -> Report | BacktestReport:
    path = _checked(name)
    with path.open("rb") as stream:
        if path.suffix.lower() == ".json":
            record = json.load(stream)
            check_version(record["format_version"])
            return ledger.from_json(record) if record["command"] == "backtest" else as_json.read(record)
        if path.suffix.lower() == ".npz":
            arrays = dict(np.lib.npyio.NpzFile(stream, allow_pickle=False))
            check_version(arrays["format_version"])
            return ledger.from_npz(arrays) if "dates" in arrays else as_npz.read(arrays)
        table = pd.read_csv(stream, dtype=str, na_filter=False, encoding="utf-8-sig")
    for version in table["format_version"].unique():  # a row that is cut short has none
        check_version(version)
    return ledger.from_csv(table) if "portfolio" in table else as_csv.read(table)
