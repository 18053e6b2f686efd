"""Figures of results. They need matplotlib, the `plot` extra. Each function returns a Figure and shows nothing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.errors import InputError
from jaxrsmv.host.api import sweep
from jaxrsmv.host.result import Result, SweepResult
from jaxrsmv.sizes import MAX_PANELS

try:
    from matplotlib.axes import Axes
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter, MaxNLocator, PercentFormatter
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install it, or jaxrsmv's `plot` extra.") from error

__all__ = ["cardinality_surface", "frontier", "weight_heatmap", "weights"]

LONG, SHORT = "#2166ac", "#b2182b"
# More names than this along an axis cannot be read.
MAX_NAMES = 40
MAX_TICKS = 8
LONGEST_NAME = 28


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=120, layout="constrained")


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
    """The positions held, by name. A large book shows its largest positions, and beside them all in order."""
    everything = _series(result)
    held = everything[everything != 0].sort_values()
    largest = held.iloc[np.sort(np.argsort(-held.abs().to_numpy())[:MAX_NAMES])]
    crowded = len(held) > MAX_NAMES
    figure = _figure(11 if crowded else 7, 1.6 + 0.2 * max(len(largest), 5))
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


def frontier(
    mean: Any, cov: Any, *, kappa: Any = None, epsilon: Any = (0.0,), phi: float = 0.0, **limits: Any
) -> Figure:
    """Expected return against volatility as kappa varies, one curve for each epsilon. `limits` go to `sweep`."""
    kappa = np.geomspace(1, 1000, 25) if kappa is None else np.atleast_1d(kappa)
    grid = sweep(mean, cov, kappa=np.sort(kappa), epsilon=np.atleast_1d(epsilon), phi=phi, **limits)
    if list(grid.axes) != ["kappa", "epsilon"]:
        raise InputError(
            f"A frontier varies kappa and epsilon only, not {', '.join(grid.axes)}. Give one value for the rest."
        )
    figure = _figure(7, 4.5)
    axes = figure.subplots()
    for column, level in enumerate(grid.axes["epsilon"]):
        curve = grid.volatility[:, column], grid.expected_return[:, column]
        # Robust frontiers lie on the plain one, so each is drawn thinner than the last.
        axes.plot(
            *curve,
            marker="o",
            markersize=7 / (1 + column / 2),
            linewidth=3 / (1 + column),
            label=f"epsilon = {level:g}",
        )
    axes.set(xlabel="volatility per period", ylabel="expected return per period")
    axes.set_title(f"Efficient frontier, kappa from {kappa.min():g} to {kappa.max():g}, phi = {phi:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.legend()
    return figure


def weight_heatmap(results: Mapping[str, Result]) -> Figure:
    """Weights side by side, a column for each named result and a row for each asset that any of them holds."""
    table = pd.DataFrame({name: _series(result) for name, result in results.items()}).fillna(0)
    size = table.abs().max(axis=1)
    held = int((size > 0).sum())
    if len(table) > MAX_NAMES:
        table = table.loc[size.nlargest(min(held, MAX_NAMES)).index]
    figure = _figure(3.5 + 0.9 * len(results), 2 + 0.2 * len(table))
    axes, reach = figure.subplots(), size.max()
    image = axes.imshow(table.where(table != 0), cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto")
    _name_rows(axes, list(table.index))
    axes.set_xticks(range(len(results)), list(results), parse_math=False, rotation=30, ha="right")
    shown = f"the {MAX_NAMES} largest of {held:,} assets held" if held > MAX_NAMES else "asset"
    axes.set(ylabel=shown, xlabel="method", title="Weights (grey: not held)", facecolor="0.8")
    figure.colorbar(image, label="weight", format=PercentFormatter(1))
    return figure


def _level(values: np.ndarray, position: int) -> str:
    if values.ndim > 1:
        return f"level {position}"
    return f"{values[position]:.3g}" if values.dtype.kind == "f" else str(values[position])


def cardinality_surface(grid: SweepResult) -> Figure:
    """The number of assets held over a sweep's last two axes, with a panel for each cell of any axes before them."""
    names = [name for name, values in grid.axes.items() if len(values) > 1] or list(grid.axes)[-1:]
    if not names:
        raise InputError("The sweep has no axis to plot. Give kappa, epsilon, phi or max_assets as a list.")
    lengths = [len(grid.axes[name]) for name in names]
    counts = np.where(grid.cardinality > 0, grid.cardinality, np.nan).reshape(lengths if len(names) > 1 else [1, -1])
    panels = list(np.ndindex(counts.shape[:-2]))
    if len(panels) > MAX_PANELS:
        raise InputError(
            f"The plot would need {len(panels)} panels, and {MAX_PANELS} fit. Sweep fewer {names[0]} values."
        )
    least, most = (grid.cardinality[grid.cardinality > 0].min(initial=grid.cardinality.max()), grid.cardinality.max())
    wide = most > 20 * max(least, 1)
    norm = LogNorm(least, most) if wide else Normalize(least - 0.5, most + 0.5)
    across = min(len(panels), 3)
    down = -(-len(panels) // across)
    figure = _figure(1.5 + 5.5 * across, (4.8 if len(names) > 1 else 2) * down)
    for number, panel in enumerate(panels, 1):
        axes, surface = figure.add_subplot(down, across, number), counts[panel]
        image = axes.imshow(surface, origin="lower", aspect="auto", norm=norm, cmap="viridis")
        axes.set_yticks([])
        for axis, name in zip((axes.xaxis, axes.yaxis), names[::-1], strict=False):
            ticks = np.unique(np.linspace(0, len(grid.axes[name]) - 1, MAX_TICKS).round().astype(int))
            axis.set_ticks(ticks, [_level(grid.axes[name], tick) for tick in ticks], parse_math=False, fontsize=8)
            axis.set_label_text(name)
        fixed = (f"{name} = {_level(grid.axes[name], at)}" for name, at in zip(names, panel, strict=False))
        axes.set_title(", ".join(fixed) or "Assets held", parse_math=False)
        if max(surface.shape) <= 21:
            for row, column in np.argwhere(surface > 0):
                ink = "white" if norm(surface[row, column]) < 0.6 else "black"
                axes.text(column, row, f"{surface[row, column]:.0f}", ha="center", va="center", fontsize=6.5, color=ink)
    scale: dict[str, Any] = (
        {"format": LogFormatter(labelOnlyBase=False)} if wide else {"ticks": MaxNLocator(integer=True)}
    )
    figure.colorbar(image, ax=figure.axes, label="assets held", **scale)
    return figure
