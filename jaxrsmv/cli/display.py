"""A report laid out for reading in a terminal."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxrsmv.cli.console import printable
from jaxrsmv.data.dates import day
from jaxrsmv.report.wording import Units
from jaxrsmv.results.backtests import BacktestResult
from jaxrsmv.storage.report import Report

LARGEST_SHOWN = 3  # holdings named on each row of a sweep
# A gap is wide if it is above this share of the objective, and above this return a year.
WIDE_GAP, WIDE_YEARLY_GAP = 0.01, 10e-4
SUMMARY_HEADINGS = (
    "return/{span}", "growth/{span}", "volatility/{span}", "Sharpe", "drawdown", "turnover", "costs", "assets",
    "failures", "tracking/{span}", "information ratio",
)  # fmt: skip
SUMMARY_FORMATS = (".2%", ".2%", ".2%", ".2f", ".1%", ".1%", ".2%", ".1f", ".0f", ".2%", ".2f")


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
    gap = f"{_units(report).objective(cell.gap)} {_units(report).objective_unit}"
    bound = f"{cell.lower_bound:.6f} (gap {gap})" if math.isfinite(cell.lower_bound) else "none"
    root_of_year = math.sqrt(report.data["periods_per_year"] or math.nan)
    risks = {label: cell[figure] for label, figure in _risks(report).items()}
    summary = [
        ["status", f"{cell.status} ({report.parameters['method']})"],
        ["objective", f"{cell.objective:.6f}"],
        ["lower bound", bound],
        ["assets held", f"{cell.cardinality:,} of {len(report.assets):,}"],
        ["expected return", _per_period_and_year(cell.expected_return, cell.annual_return)],
        *([label, _per_period_and_year(risk, risk * root_of_year)] for label, risk in risks.items()),
        ["gross leverage", f"{cell.leverage:.2f}"],
    ]
    if _asks_for_ratio(report):
        year = root_of_year * cell.sharpe_ratio
        summary.append(
            [_ratio_name(report), f"{cell.sharpe_ratio:.4f} a period" + f", {year:.2f} a year" * math.isfinite(year)]
        )
    yield from _aligned(summary if math.isfinite(cell.objective) else summary[:1], left={0, 1})
    if len(report.limits):
        yield ""
        yield from _limits_table(report)


def _units(report: Report) -> Units:
    return Units(report.data["periods_per_year"], report.parameters["goal"] == "sharpe")


def _label(label: object) -> str:
    return f"{label:.4g}" if isinstance(label, float) else printable(label)


def _has_benchmark(report: Report) -> bool:
    return report.parameters["benchmark"] is not None


def _risks(report: Report) -> dict[str, str]:
    """The figures of risk to show, by their labels."""
    risks = {"volatility": "total_volatility"}
    return risks | {"tracking error": "tracking_error"} if _has_benchmark(report) else risks


def _ratio_name(report: Report) -> str:
    return "information ratio" if _has_benchmark(report) else "Sharpe ratio"


def _asks_for_ratio(report: Report) -> bool:
    return report.parameters["goal"] == "sharpe" or bool(report.parameters["rate"])


def orders_table(table: pd.DataFrame, wealth: float) -> Iterator[str]:
    rows = [["asset", "shares", "trade", "price", "value", "weight"]]
    for name, shares, trade, price, value, weight in table.itertuples():
        counts = f"{shares:,.12g}", f"{trade:+,.12g}" if trade else "none"
        rows.append([printable(name), *counts, f"{price:,.6g}", f"{value:,.2f}", f"{weight:.2%}"])
    cash = wealth - table["value"].sum()
    return _aligned([*rows, ["(cash)", "", "", "", f"{cash:,.2f}", f"{cash / wealth:.2%}"]], left={0})


def _limits_table(report: Report) -> Iterator[str]:
    rows = [["limit", "value", "low", "high", "binds", "shadow price"]]
    for limit in report.limits.itertuples():
        numbers = (_number(value, ".4g") for value in (round(limit.value, 12) + 0.0, limit.low, limit.high))
        price = _number(limit.shadow_price, ".3g") if limit.binds else ""
        caps_tracking = limit.limit == "max_volatility" and _has_benchmark(report)
        name = "max_volatility (tracking error)" if caps_tracking else printable(limit.limit)
        rows.append([name, *numbers, "yes" if limit.binds else "no", price])
    return _aligned(rows, left={0, 4})


def sweep_table(report: Report) -> Iterator[str]:
    annual = report.data["periods_per_year"] is not None
    span = "year" if annual else "period"
    units, cells = _units(report), report.cells()
    headings = [
        "objective",
        f"gap{', bp' * (not units.is_ratio)}/{span}",
        "assets",
        f"return/{span}",
        *(f"{label}/{span}" for label in _risks(report)),
    ]
    rated, scale = _asks_for_ratio(report), math.sqrt(report.data["periods_per_year"] or 1)
    rows = [
        [
            *map(printable, report.axes),
            *headings,
            *[f"{_ratio_name(report)}/{span}"] * rated,
            "status",
            "largest weights",
        ]
    ]
    all_weights = report.by_asset["weights"].reshape(-1, len(report.assets))
    for cell, weights in zip(cells.itertuples(index=False), all_weights, strict=True):
        held = np.flatnonzero(np.nan_to_num(weights))
        largest = held[np.argsort(-np.abs(weights[held]))[:LARGEST_SHOWN]]
        mean = cell.annual_return if annual else cell.expected_return
        risks = [_number(scale * getattr(cell, figure), ".2%") for figure in _risks(report).values()]
        place = list(map(_label, cell[: len(report.axes)]))
        names = ", ".join(f"{printable(report.assets[at])} {weights[at]:.0%}" for at in largest)
        figures = [
            _number(cell.objective, ".6f"),
            units.objective(cell.gap) if math.isfinite(cell.gap) else "-",
            str(cell.cardinality),
        ]
        ratio = [_number(scale * cell.sharpe_ratio, ".3f")] * rated
        rows.append([*place, *figures, _number(mean, ".2%"), *risks, *ratio, cell.status, names])
    return _aligned(rows, left={len(rows[0]) - 2, len(rows[0]) - 1})


def backtest_table(run: BacktestResult) -> Iterator[str]:
    summary, dates, span = run.summary(), run.equal_weights.index, "year" if run.periods_per_year else "period"
    rebalances = run.rebalances.index.nunique()
    yield f"{rebalances:,} rebalances; returns after costs from {day(dates[0])} to {day(dates[-1])}."
    yield ""
    rows = [[*summary.index.names, *(heading.format(span=span) for heading in SUMMARY_HEADINGS[: summary.shape[1]])]]
    for place, figures in zip(summary.index.to_frame().to_numpy(), summary.to_numpy(), strict=True):
        rows.append([*map(_label, place), *map(_number, figures, SUMMARY_FORMATS)])
    yield from _aligned(rows, left={0})
    for note in summary.attrs.values():
        yield from ("", note)


def advice(report: Report, *, has_strong_bound: bool) -> str | None:
    """How to narrow a wide gap, by the next step that this run has not taken."""
    gaps, parameters = report.figures["relative_gap"], report.parameters
    wide = gaps > max(WIDE_GAP, parameters["target_gap"] or 0)
    if (units := _units(report)).periods_per_year and not units.is_ratio:
        wide &= report.figures["gap"] * units.periods_per_year > WIDE_YEARLY_GAP
    if not wide.any() or parameters["method"] == "exact":  # whose status gives the remedy
        return None
    where = f" in {wide.sum():,} of {wide.size:,} cells" if wide.size > 1 else ""
    strong = "" if has_strong_bound else "--gap 0.5% adds a stronger bound, and "
    return (
        f"The gap is wide{where}: the bound is weak, though the portfolio may well be the best. "
        f"To narrow it, {strong}--method exact branches until --time-limit."
    )


def _number(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _per_period_and_year(period: float, year: float) -> str:
    return f"{period:.3%} a period" + (f", {year:.1%} a year" if math.isfinite(year) else "")


def _aligned(rows: Sequence[Sequence[str]], left: set[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        padded = (cell.ljust(widths[at]) if at in left else cell.rjust(widths[at]) for at, cell in enumerate(row))
        yield "  ".join(padded).rstrip()
