"""A report laid out for reading in a terminal."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxrsmv.cli.console import printable
from jaxrsmv.cli.report import Report

LARGEST_SHOWN = 3  # holdings named on each row of a sweep


def solve_table(report: Report) -> Iterator[str]:
    weights = report.by_asset["weights"]
    trades = report.by_asset.get("trades")
    listed = np.flatnonzero(np.nan_to_num(np.abs(weights) + (0 if trades is None else np.abs(trades))))
    rows = [["asset", "weight"] + ([] if trades is None else ["trade"])]
    for at in listed[np.argsort(-weights[listed], kind="stable")]:
        trade = [] if trades is None else [f"{trades[at]:+.2%}" if trades[at] else "none"]
        rows.append([printable(report.assets[at]), f"{weights[at]:.2%}", *trade])
    if len(listed):
        yield from _aligned(rows, left={0})
        yield ""

    cell = report.cells().iloc[0]
    bound = f"{cell.lower_bound:.6f} (gap {cell.gap:.2g})" if math.isfinite(cell.lower_bound) else "none"
    summary = [
        ["status", f"{cell.status} ({report.parameters['method']})"],
        ["objective", f"{cell.objective:.6f}"],
        ["lower bound", bound],
        ["assets held", f"{cell.cardinality:,} of {len(report.assets):,}"],
        ["expected return", _per_period_and_year(cell.expected_return, cell.annual_return)],
        ["volatility", _per_period_and_year(cell.volatility, cell.annual_volatility)],
        ["gross leverage", f"{cell.leverage:.2f}"],
    ]
    yield from _aligned(summary if len(listed) else summary[:1], left={0, 1})


def sweep_table(report: Report) -> Iterator[str]:
    annual = report.data["periods_per_year"] is not None
    span = "year" if annual else "period"
    rows = [[*report.axes, "objective", "assets", f"return/{span}", f"volatility/{span}", "status", "largest weights"]]
    all_weights = report.by_asset["weights"].reshape(-1, len(report.assets))
    for cell, weights in zip(report.cells().itertuples(), all_weights, strict=True):
        held = np.flatnonzero(np.nan_to_num(weights))
        largest = held[np.argsort(-np.abs(weights[held]))[:LARGEST_SHOWN]]
        mean, risk = (cell.annual_return, cell.annual_volatility) if annual else (cell.expected_return, cell.volatility)
        place = [f"{getattr(cell, name):.4g}" for name in report.axes]
        names = ", ".join(f"{printable(report.assets[at])} {weights[at]:.0%}" for at in largest)
        rows.append(
            [*place, f"{cell.objective:.6f}", str(cell.cardinality), f"{mean:.2%}", f"{risk:.2%}", cell.status, names]
        )
    return _aligned(rows, left={len(rows[0]) - 2, len(rows[0]) - 1})


def _per_period_and_year(period: float, year: float) -> str:
    return f"{period:.3%} a period" + (f", {year:.1%} a year" if math.isfinite(year) else "")


def _aligned(rows: Sequence[Sequence[str]], left: set[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        padded = (cell.ljust(widths[at]) if at in left else cell.rjust(widths[at]) for at, cell in enumerate(row))
        yield "  ".join(padded).rstrip()
