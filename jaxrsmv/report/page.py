"""What the report says, section by section. `page.html` lays it out, and escapes all text."""

from collections.abc import Iterator, Sequence
from functools import cache
from importlib import resources
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.report import charts, inputs
from jaxrsmv.report.charts import Chart, bar_chart
from jaxrsmv.report.wording import NOTHING, Units, number, rounded

# A chart has no more bars than this.
MOST_BARS = 24
# A name is doubtful if it is held in less than this share of the draws; without draws, if its regret is less than this
# share of the median one.
STABLE, SLIGHT = 0.5, 0.1
BOOKS = {"holdings": "Before", "portfolio": "After", "benchmark": "Benchmark"}


class Subject(NamedTuple):
    """The fields of an `Explanation`, with the orders and the strong bound."""

    result: Any
    summary: pd.DataFrame
    assets: pd.DataFrame
    limits: pd.DataFrame
    groups: list[pd.DataFrame]
    factors: pd.Series | None
    orders: pd.DataFrame | None
    notes: Sequence[str]
    observations: float | None
    periods_per_year: float | None
    bound: float

    @property
    def units(self) -> Units:
        return Units(self.periods_per_year, self.result.parameters["goal"] == "sharpe")

    @property
    def tracks(self) -> bool:
        return "benchmark" in self.summary

    @property
    def rebalances(self) -> bool:
        return "holdings" in self.summary


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)  # the columns that hold no numbers
    marked: Sequence[bool] = ()


def _table(index: pd.Index, first: str, columns: dict[str, Sequence[str]], marked: Sequence[bool] = ()) -> Table:
    rows = [[str(name), *cells] for name, *cells in zip(index, *columns.values(), strict=True)]
    words = (0, *(place for place, heading in enumerate(columns, 1) if heading in ("At limit", "Kind")))
    return Table([first, *columns], rows, words, marked)


def _each(values: pd.Series, form: str) -> list[str]:
    return [number(value, form) for value in values]


def _summary(subject: Subject) -> Table:
    table, units = subject.summary.T, subject.units
    form = ".2%" if units.periods_per_year else ".3%"
    rows = {
        f"Expected return {units.span}": _each(table["expected_return"].map(units.rate), form),
        f"Volatility {units.span}": _each(table["volatility"].map(units.risk), form),
        f"Tracking error {units.span}": _each(table["tracking_error"].map(units.risk), form),
        "Names": _each(table["assets_held"], ",.0f"),
        f"Turnover{'' if subject.rebalances else ', from cash'}": _each(table["turnover"], ".1%"),
        "Costs charged, bp of the wealth": [rounded(1e4 * cost) for cost in table["costs"]],
    }
    if not subject.tracks:
        del rows[f"Tracking error {units.span}"]
    if units.is_ratio:
        rows[f"{'Information' if subject.tracks else 'Sharpe'} ratio {units.span}"] = _each(
            -table["objective"].map(units.risk), ".2f"
        )
    else:
        rows[f"Objective, {units.objective_unit} (lower is better)"] = list(map(units.objective, table["objective"]))
    return Table(["", *(BOOKS[name] for name in table.index)], [[name, *cells] for name, cells in rows.items()])


def _quality(subject: Subject) -> str:
    result, units = subject.result, subject.units
    gap, ending = result.objective - subject.bound, "" if result.converged else f" {result.message}"
    if gap <= 1e-9 * abs(result.objective):
        return f"It is proven that no portfolio within these limits is better.{ending}"
    if not np.isfinite(gap):
        return (
            f"It is the best portfolio that was found. No bound is known on how much better another could be.{ending}"
        )
    size = f"{units.objective(gap)} {'in ' * units.is_ratio}{units.objective_unit}".replace("<0.01", "0.01")
    return f"It is proven that no portfolio within these limits is better by more than {size}.{ending}"


def doubtful(assets: pd.DataFrame) -> pd.Series:
    if assets["stability"].notna().any():
        return (assets["weight"] != 0) & (assets["stability"] < STABLE)
    return assets["regret"] < SLIGHT * assets["regret"][np.isfinite(assets["regret"])].median()


def _trades(subject: Subject) -> Table:
    traded = subject.assets[subject.assets["trade"] != 0].sort_values("trade", ascending=False, kind="stable")
    before, after = traded["weight"] - traded["trade"], traded["weight"]
    kinds = np.select([after == 0, before == 0, traded["trade"] > 0], ["close", "new", "buy"], "sell")
    columns = {"Kind": list(kinds), "Before": _each(before, ".2%"), "Trade": _each(traded["trade"], "+.2%")}
    return _table(
        traded.index, "Asset", columns | {"After": _each(after, ".2%")}, list(doubtful(subject.assets)[traded.index])
    )


def _orders(orders: pd.DataFrame) -> Table:
    orders = orders[orders["trade"] != 0]
    forms = {"trade": ("Order", "+,.12g"), "price": ("Price", ",.6g"), "shares": ("Shares after", ",.12g")}
    forms["value"] = "Value after", ",.2f"
    return _table(
        orders.index,
        "Asset",
        {label: _each(orders[name], form) for name, (label, form) in forms.items() if name in orders},
    )


def _largest(values: pd.Series, what: str) -> tuple[pd.Series, str]:
    """Those that a chart has room for, in order, and a title that says so."""
    values = values[values.fillna(0) != 0]
    shown = values.iloc[np.argsort(-values.abs().to_numpy(), kind="stable")[:MOST_BARS]]
    title = what if len(shown) == len(values) else f"{what}: the {len(shown)} largest of {len(values):,}"
    return shown.sort_values(ascending=False, kind="stable"), title


def _charts(subject: Subject) -> Iterator[Chart]:
    assets, risk = subject.assets, "tracking variance" if subject.tracks else "variance"
    for values, what in (
        (assets["active"], "Active weights" if subject.tracks else "Weights"),
        (assets["risk_share"], f"Share of the {risk}"),
        (subject.factors, f"Share of the {risk} by factor"),
    ):
        if values is not None and values.fillna(0).any():
            shown, title = _largest(values, what)
            yield bar_chart(title, shown)
    for table in subject.groups:
        yield bar_chart("Groups against their limits", table["portfolio"], table.drop(columns="portfolio"))


def _limits(subject: Subject) -> Table:
    limits, units = subject.limits, subject.units

    def side(name: str, value: float) -> str:
        yearly = {"max_volatility": units.risk, "min_return": units.rate}.get(name)
        return number(value, ".4g") if yearly is None else f"{number(yearly(value), '.2%')} {units.span}"

    columns: dict[str, Sequence[str]] = {
        "Limit at": list(map(side, limits.index, limits["side"])),
        "Loosened to": list(map(side, limits.index, limits["loosened"])),
        f"Gain, {units.objective_unit}": list(map(units.objective, limits["gain"])),
    }
    return _table(limits.index, "Limit", columns)


def _stability(assets: pd.DataFrame) -> dict[str, Sequence[str]]:
    return {"Stability": _each(assets["stability"], ".0%")} if assets["stability"].notna().any() else {}


def _held(subject: Subject) -> Table:
    held, units = subject.assets[subject.assets["weight"] != 0], subject.units
    held = held.sort_values("weight", ascending=False, kind="stable")
    columns: dict[str, Sequence[str]] = {"Weight": _each(held["weight"], ".2%")}
    if subject.rebalances:
        columns["Trade"] = [number(trade, "+.2%") if trade else NOTHING for trade in held["trade"]]
    if subject.tracks:
        columns["Active"] = _each(held["active"], "+.2%")
    columns["Risk share"] = _each(held["risk_share"], ".1%")
    columns[f"Regret, {units.objective_unit}"] = list(map(units.objective, held["regret"]))
    columns |= _stability(held) | {"At limit": [limit or "" for limit in held["limit"]]}
    return _table(held.index, "Asset", columns, list(doubtful(subject.assets)[held.index]))


def _outside(subject: Subject) -> Table:
    near, units = subject.assets.dropna(subset="hurdle").sort_values("hurdle", kind="stable"), subject.units
    columns: dict[str, Sequence[str]] = {
        f"Hurdle, bp {units.span}": [rounded(1e4 * units.rate(rise)) for rise in near["hurdle"]]
    }
    if subject.tracks:
        columns["Active"] = _each(near["active"], "+.2%")
    return _table(near.index, "Asset", columns | _stability(near))


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))


def _rendered(subject: Subject, *, whole: bool) -> str:
    result, assets = subject.result, subject.assets
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    data = inputs.data(result.data, len(assets), subject.observations, subject.periods_per_year)
    return _template().render(
        whole=whole,
        style=style,
        subject=subject,
        layout=charts,
        version=version("jaxrsmv"),
        date=result.data.get("end"),
        doubtful=int(doubtful(assets).sum()),
        quality=_quality(subject),
        summary=_summary(subject),
        trades=_trades(subject),
        orders=None if subject.orders is None else _orders(subject.orders),
        charts=list(_charts(subject)),
        limits=_limits(subject),
        held=_held(subject),
        outside=_outside(subject),
        inputs={
            "Data": list(data),
            "Model": list(inputs.settings(result.parameters)),
            "Limits and costs": list(inputs.mandate(result.parameters)),
        },
        notes=list(dict.fromkeys([*subject.notes, *(result.data.get("notes") or ())])),
    )


def page(subject: Subject) -> str:
    return _rendered(subject, whole=True)


def article(subject: Subject) -> str:
    """The same, to stand inside another page."""
    return _rendered(subject, whole=False)
