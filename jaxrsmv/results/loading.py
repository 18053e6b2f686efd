"""`load`. It makes results, so unlike the rest of this package it lies above their classes."""

import os
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.errors import InputError
from jaxrsmv.nested_axes import axes_in
from jaxrsmv.results.backtests import BacktestResult
from jaxrsmv.results.solves import FIGURES, LATER_FIGURES, Result, SweepResult
from jaxrsmv.storage.as_json import spread
from jaxrsmv.storage.files import MALFORMED, read
from jaxrsmv.storage.ledger import BacktestReport
from jaxrsmv.storage.origin import restored
from jaxrsmv.storage.plain import UNLABELLED, restore_labels, with_axes
from jaxrsmv.storage.report import Report


def load(path: str | os.PathLike[str]) -> Result | SweepResult | BacktestResult:
    """The result in a .csv, .json or .npz file, as written by `save` or by the command line's `--out`.

    What the file does not hold is NaN. Nothing is unpickled, so a file cannot run code.

    Args:
        path: the file.

    Raises:
        InputError: if the file cannot be read, or is not a saved result.

    >>> import jaxrsmv, pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> jaxrsmv.solve([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]]).save(folder / "portfolio.json")
    >>> jaxrsmv.load(folder / "portfolio.json").weights.round(3)
    array([0.683, 0.317])
    """
    try:
        report = read(path)
        return _result(report) if isinstance(report, Report) else _backtest(report)
    except InputError as error:
        raise InputError(f"Cannot load {path}. {error}") from None
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror or error}. Check the name.") from None
    except MALFORMED as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is damaged, or is not a saved result ({cause}). Give a file that `save` or `--out` wrote."
        ) from error


def _holdings(report: Report) -> np.ndarray | float:
    given = report.parameters.get("holdings")
    if isinstance(given, dict) and not axes_in(with_axes(given)):
        return spread([given], report.assets)[0]
    if "trades" in report.by_asset:
        return report.by_asset["weights"] - report.by_asset["trades"]
    return 0.0 if given is None else np.nan


def _result(report: Report) -> Result | SweepResult:
    labels = None if report.asset_type == UNLABELLED else restore_labels(report.assets, report.asset_type)
    weights, unknown = report.by_asset["weights"], np.full(report.figures["objective"].shape, np.nan)
    figures: dict[str, Any] = {name: report.figures[name] for name in FIGURES}
    figures |= {name: report.figures.get(name, unknown) for name in LATER_FIGURES}
    figures["cause"] = report.figures.get("cause", np.full(unknown.shape, "")).astype(object)
    figures["t"] = report.figures.get("t_used", unknown)
    per_asset: dict[str, Any] = {
        "weights": weights,
        "worst_case_mean": report.by_asset.get("worst_case_mean", np.full(weights.shape, np.nan)),
    }
    origin: dict[str, Any] = {"parameters": restored(report.parameters), "data": report.data}
    if report.command == "sweep":
        origin |= {"limits": report.limits.set_index(["cell", "limit"]), "_holdings": _holdings(report)}
        return SweepResult(axes=report.axes, assets=labels, **per_asset | figures | origin)
    per_asset["trades"] = report.by_asset.get("trades", weights.copy())
    if labels is not None:
        per_asset = {name: pd.Series(values, labels, name=name) for name, values in per_asset.items()}
    origin |= {"limits": report.limits.drop(columns="cell").set_index("limit"), "history": report.history}
    return Result(**per_asset | {name: values.item() for name, values in figures.items()} | origin)


def _backtest(report: BacktestReport) -> BacktestResult:
    record = report.record
    return BacktestResult(
        axes={name: np.array(values) for name, values in record["axes"].items()},
        assets=restore_labels(record["assets"], record["asset_type"]),
        periods_per_year=record["data"]["periods_per_year"],
        notes=tuple(record["notes"]),
        interrupted=record["interrupted"],
        parameters=restored(record["parameters"]),
        data=record["data"],
        _dates=restore_labels(record["dates"], record["date_type"]).rename(record["date_name"]),
        _rows=np.array(record["rebalance_rows"]),
        _reasons=tuple(record["reasons"]),
        _ledger=report.ledger,
    )
