"""The weights of single portfolios."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxrsmv.errors import InputError
from jaxrsmv.plots.canvas import new_figure
from jaxrsmv.results.solves import Result

LONG, SHORT = "#2166ac", "#b2182b"
# More names than this along an axis cannot be read.
MAX_NAMES = 40
LONGEST_NAME = 28


def _name_rows(axes: Axes, names: Sequence[Any]) -> None:
    short = [name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…" for name in map(str, names)]
    # A name such as "$AAPL$" is text, not a formula.
    axes.set_yticks(range(len(short)), short, parse_math=False, usetex=False)


def _series(result: Result) -> pd.Series:
    series = pd.Series(result.weights)
    if series.isna().any():
        raise InputError(f"There is no portfolio to plot: the status is {result.status}. {result.message}")
    return series


def weights(result: Result) -> Figure:
    """The positions held, by name. A large book shows its largest positions, and beside them all in order.

    Args:
        result: that of a solve.

    >>> from jaxrsmv import plots, solve
    >>> figure = plots.weights(solve([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]]))
    """
    everything = _series(result)
    held = everything[everything != 0].sort_values()
    largest = held.iloc[np.sort(np.argsort(-held.abs().to_numpy())[:MAX_NAMES])]
    crowded = len(held) > MAX_NAMES
    figure = new_figure(11 if crowded else 7, 1.6 + 0.2 * max(len(largest), 5))
    axes, *others = figure.subplots(1, 1 + crowded, squeeze=False)[0]
    axes.barh(range(len(largest)), largest, color=np.where(largest > 0, LONG, SHORT))
    axes.axvline(0, color="black", linewidth=0.6)
    _name_rows(axes, list(largest.index))
    axes.set(xlabel="weight", ylabel=f"the {MAX_NAMES} largest positions" if crowded else "asset")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    for other in others:
        other.bar(range(1, len(held) + 1), held[::-1], width=1, color=np.where(held[::-1] > 0, LONG, SHORT))
        other.set(xlabel="all positions, from longest to shortest", ylabel="weight")
        other.yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(f"{len(held):,} of {len(everything):,} assets held, objective {result.objective:.6g}")
    return figure


def weight_heatmap(results: Mapping[str, Result]) -> Figure:
    """Weights side by side, a column for each named result and a row for each asset that any of them holds.

    Args:
        results: by the name to show.

    >>> from jaxrsmv import plots, solve
    >>> market = [0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]]
    >>> figure = plots.weight_heatmap({"plain": solve(*market, epsilon=0), "robust": solve(*market)})
    """
    table = pd.DataFrame({name: _series(result) for name, result in results.items()}).fillna(0)
    size = table.abs().max(axis=1)
    held = int((size > 0).sum())
    if len(table) > MAX_NAMES:
        table = table.loc[size.nlargest(min(held, MAX_NAMES)).index]
    figure = new_figure(3.5 + 0.9 * len(results), 2 + 0.2 * len(table))
    axes, reach = figure.subplots(), size.max()
    image = axes.imshow(table.where(table != 0), cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto")
    _name_rows(axes, list(table.index))
    axes.set_xticks(range(len(results)), list(results), parse_math=False, rotation=30, ha="right")
    shown = f"the {MAX_NAMES} largest of {held:,} assets held" if held > MAX_NAMES else "asset"
    axes.set(ylabel=shown, xlabel="method", title="Weights (grey: not held)", facecolor="0.8")
    figure.colorbar(image, label="weight", format=PercentFormatter(1))
    return figure
