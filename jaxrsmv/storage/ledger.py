"""A backtest's numbers, and its three stored formats."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.storage.as_json import named, spread
from jaxrsmv.storage.plain import FORMAT_VERSION, as_text, dump, floats, storable
from jaxrsmv.storage.report import headed_places

EQUAL_WEIGHTS, RUINED, FAILED = "equal weights", "ruined", "failed"
TRADING = {
    "status": str, "converged": bool, "turnover": float, "assets_traded": int, "cost": float, "assets_held": int,
}  # fmt: skip
BESIDE = ("rate", "benchmark_return", "chosen_return")
# The columns of a CSV file that an axis must not be taken for.
CSV_COLUMNS = {"date", "portfolio", "return", "weights", "format_version", "record", *TRADING, *BESIDE}


@dataclass(frozen=True)
class Ledger:
    """The portfolios are the settings, in the order of a sweep's cells, and after them equal weights.

    The rate and the benchmark are by period, or by period and portfolio where they differ between settings.
    """

    returns: np.ndarray  # periods x portfolios
    weights: np.ndarray  # rebalances x settings x assets
    trading: dict[str, np.ndarray]  # each rebalances x portfolios
    rate: np.ndarray | None = None  # unless it is 0
    benchmark: np.ndarray | None = None  # its returns, if there is one
    chosen: np.ndarray | None = None  # the returns of following the best setting so far, if that was asked for
    choices: dict[str, np.ndarray] | None = None  # by rebalance: its `setting`, -1 for equal weights, and its trading

    def beside(self) -> dict[str, np.ndarray]:
        """The series that it has beside the portfolios' returns, by their names in files."""
        series = zip(BESIDE, (self.rate, self.benchmark, self.chosen), strict=True)
        return {name: values for name, values in series if values is not None}


def alike(by_portfolio: np.ndarray) -> np.ndarray:
    """One column, if all are the same."""
    return by_portfolio[:, 0] if np.all(by_portfolio == by_portfolio[:, :1]) else by_portfolio


def _ledger(
    returns: np.ndarray,
    weights: np.ndarray,
    trading: dict[str, np.ndarray],
    stored: Mapping[str, Any],
    record: Mapping[str, Any],
) -> Ledger:
    rate, benchmark, chosen = (np.array(stored[name], float) if name in stored else None for name in BESIDE)
    choices = {name: np.array(values) for name, values in record.get("choices", {}).items()}
    return Ledger(returns, weights, trading, rate, benchmark, chosen, choices or None)


@dataclass(frozen=True)
class BacktestReport:
    """`record` has the preamble, the axes, the labels, the summary, and the rows on which the rebalances fell."""

    record: dict[str, Any]
    ledger: Ledger


def to_json(report: BacktestReport) -> dict[str, Any]:
    record, ledger = dict(report.record), report.ledger
    names, dates = np.array(record["assets"], dtype=object), [record["dates"][row] for row in record["rebalance_rows"]]
    portfolios = []
    for number, summary in enumerate(record.pop("summary")):
        columns = {"date": dates} | {name: values[:, number] for name, values in ledger.trading.items()}
        if number < ledger.weights.shape[1]:
            columns["weights"] = [named(row, names, row != 0) for row in ledger.weights[:, number]]
        rebalances = pd.DataFrame(columns).to_dict("records")
        portfolios.append(summary | {"returns": ledger.returns[:, number], "rebalances": rebalances})
    return {"cells": portfolios[:-1], "equal_weights": portfolios[-1]} | ledger.beside() | record


def from_json(record: dict[str, Any]) -> BacktestReport:
    portfolios = [*record["cells"], record["equal_weights"]]
    trading: dict[str, np.ndarray] = {
        name: np.array([[row[name] for row in each["rebalances"]] for each in portfolios], kind).T
        for name, kind in TRADING.items()
    }
    weights = [spread([row["weights"] for row in cell["rebalances"]], record["assets"]) for cell in record["cells"]]
    returns = np.array([each["returns"] for each in portfolios], float).T
    return BacktestReport(record, _ledger(returns, np.stack(weights, axis=1), trading, record, record))


def to_npz(report: BacktestReport) -> dict[str, Any]:
    record, ledger = dict(report.record), report.ledger
    labels = {name: storable(record.pop(name)) for name in ("assets", "dates")}
    arrays = {"returns": ledger.returns, "weights": ledger.weights} | ledger.trading | ledger.beside()
    return {"record": dump(record), **labels, **arrays}


def from_npz(arrays: dict[str, np.ndarray]) -> BacktestReport:
    record = json.loads(arrays["record"].item()) | {name: arrays[name].tolist() for name in ("assets", "dates")}
    trading = {name: arrays[name] for name in TRADING}
    return BacktestReport(record, _ledger(arrays["returns"], arrays["weights"], trading, arrays, record))


def _label(label: Any) -> Any:
    return as_text(label) if isinstance(label, str) else label


def to_csv(report: BacktestReport) -> pd.DataFrame:
    """A row for each portfolio and period. A column for each asset would be empty on all rows but the rebalances."""
    whole = to_json(report)
    record = {name: value for name, value in report.record.items() if name not in ("dates", "summary")}
    settings, dates = headed_places(record["axes"], CSV_COLUMNS), [as_text(date) for date in whole["dates"]]
    parts = []
    for number, portfolio in enumerate([*whole["cells"], whole["equal_weights"]]):
        is_setting = number < len(whole["cells"])
        place = {name: _label(values[number]) if is_setting else None for name, values in settings.items()}
        periods = {"date": dates, "portfolio": number if is_setting else EQUAL_WEIGHTS, **place}
        rebalances = pd.DataFrame(portfolio["rebalances"], record["rebalance_rows"], dtype=object).drop(columns="date")
        rebalances["weights"] = rebalances["weights"].map(dump) if is_setting else None
        table = pd.DataFrame(periods | {"return": portfolio["returns"]}, dtype=object).join(rebalances)
        beside = {name: each if each.ndim == 1 else each[:, number] for name, each in report.ledger.beside().items()}
        parts.append(table.assign(**beside))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(format_version=FORMAT_VERSION, record=pd.Series([dump(record)]))


def from_csv(table: pd.DataFrame) -> BacktestReport:
    record, portfolios = json.loads(table["record"].iloc[0]), table["portfolio"].nunique()
    columns = {name: table[name].to_numpy(dtype=object).reshape(portfolios, -1).T for name in table}
    dates, numbers = columns["date"], columns["portfolio"]
    if (dates != dates[:, :1]).any() or (numbers != [*map(str, range(portfolios - 1)), EQUAL_WEIGHTS]).any():
        raise ValueError("its rows are not in the order in which they were written")
    rows = record["rebalance_rows"]
    trading = {
        name: columns[name][rows] == "True" if kind is bool else columns[name][rows].astype(kind)
        for name, kind in TRADING.items()
    }
    weights = [spread(list(map(json.loads, cells)), record["assets"]) for cells in columns["weights"][rows, :-1]]
    record["dates"] = [date.removeprefix("'") for date in dates[:, 0]]
    beside = {name: alike(floats(columns[name])) for name in BESIDE if name in columns}
    return BacktestReport(record, _ledger(floats(columns["return"]), np.stack(weights), trading, beside, record))
