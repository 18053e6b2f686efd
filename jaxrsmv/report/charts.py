"""Bar charts as coordinates. The template draws them as SVG, so their names stay text."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrsmv.report.wording import number

# In the picture's own units: names end before LEFT, bars lie between it and RIGHT, and values come after.
WIDTH, LEFT, RIGHT, ROW, AXIS = 420, 118, 366, 17, 18
LONGEST_NAME = 19
MOST_TICKS = 5


class Bar(NamedTuple):
    name: str
    short_name: str
    text: str
    top: float
    start: float
    length: float
    is_negative: bool
    marks: dict[str, float]  # by the name of its kind, each one's place
    allowed: tuple[float, float] | None  # the start and the length of the range within the limits


class Chart(NamedTuple):
    title: str
    bars: list[Bar]
    ticks: list[tuple[float, str]]
    zero: float
    height: float


def _ticks(least: float, most: float) -> np.ndarray:
    """Round values that take in both."""
    rough = (most - least or 0.01) / (MOST_TICKS - 1)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    first, last = math.floor(least / step + 1e-9), math.ceil(most / step - 1e-9)
    return step * np.arange(first, max(last, first + 1) + 1)


def bar_chart(title: str, values: pd.Series, beside: pd.DataFrame | None = None) -> Chart:
    """Of shares. `beside` has marks to draw on each bar, and its limits as the columns `low` and `high`."""
    beside = pd.DataFrame(index=values.index) if beside is None else beside
    marks = beside.drop(columns=["low", "high"], errors="ignore")
    shown = np.concatenate([[0], values, marks.to_numpy().ravel()])
    # A limit far from all weights would shrink the bars to nothing.
    reach, sides = 3 * np.abs(shown).max(), beside.drop(columns=marks.columns).to_numpy().ravel()
    shown = np.concatenate([shown, sides[np.abs(sides) <= reach]])
    ticks = _ticks(shown.min(), shown.max())

    def place(value: float) -> float:
        return round(float(np.interp(value, ticks[[0, -1]], [LEFT, RIGHT])), 1)

    def span(one: float, other: float) -> tuple[float, float]:
        return place(min(one, other)), round(abs(place(one) - place(other)), 1)

    bars = []
    for row, (name, value) in enumerate(zip(map(str, values.index), values, strict=True)):
        short_name = name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        own = {kind: place(mark) for kind, mark in marks.iloc[row].items()}
        allowed = span(*beside[["low", "high"]].iloc[row]) if "low" in beside else None
        text = number(value, ".2%" if np.abs(values).max() < 0.1 else ".1%")
        bars.append(Bar(name, short_name, text, row * ROW, *span(0, value), value < 0, own, allowed))
    labels = [(place(tick), number(round(100 * tick, 8), "g") + "%") for tick in ticks]
    return Chart(title, bars, labels, place(0), len(bars) * ROW + AXIS)
