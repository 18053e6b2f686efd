"""One figure over the last two axes of a grid, with a panel for each cell of any axes before them."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator, PercentFormatter

from jaxrsmv.errors import InputError
from jaxrsmv.plots.canvas import level, new_figure
from jaxrsmv.results.backtests import BacktestResult
from jaxrsmv.results.solves import SweepResult
from jaxrsmv.sizes import MAX_PANELS

MAX_TICKS = 8
# Characters that fit across a panel, when each cell shows its value.
ROOM = 84
NOT_SHARES = {"sharpe_ratio": "{:.2f}", "information_ratio": "{:.2f}", "assets_held": "{:.1f}", "failures": "{:.0f}"}


def _surface(grid: dict[str, np.ndarray], values: Any, norm: Normalize, label: str, text: str, **scale: Any) -> Figure:
    names = [name for name, levels in grid.items() if len(levels) > 1] or list(grid)[-1:]
    if not names:
        raise InputError("The grid has no axis to plot. Give a parameter as a list or as an Axis.")
    values = values.reshape([len(grid[name]) for name in names] if len(names) > 1 else [1, -1])
    panels = list(np.ndindex(values.shape[:-2]))
    if len(panels) > MAX_PANELS:
        raise InputError(
            f"The plot would need {len(panels)} panels, and {MAX_PANELS} fit. Sweep fewer {names[0]} values."
        )
    across = min(len(panels), 3)
    down = -(-len(panels) // across)
    figure = new_figure(1.5 + 5.5 * across, (4.8 if len(names) > 1 else 2) * down)
    for number, panel in enumerate(panels, 1):
        axes, surface = figure.add_subplot(down, across, number), values[panel]
        image = axes.imshow(surface, origin="lower", aspect="auto", norm=norm, cmap="viridis")
        axes.set_yticks([])
        for axis, name in zip((axes.xaxis, axes.yaxis), names[::-1], strict=False):
            ticks = np.unique(np.linspace(0, len(grid[name]) - 1, MAX_TICKS).round().astype(int))
            axis.set_ticks(ticks, [level(grid[name], tick) for tick in ticks], parse_math=False, fontsize=8)
            axis.set_label_text(name, parse_math=False)
        fixed = (f"{name} = {level(grid[name], at)}" for name, at in zip(names, panel, strict=False))
        axes.set_title(", ".join(fixed) or label.capitalize(), parse_math=False)
        if max(surface.shape) * max(len(text.format(norm.vmax)), 4) <= ROOM:
            for row, column in np.argwhere(np.isfinite(surface)):
                value = surface[row, column]
                ink = "white" if norm(value) < 0.6 else "black"
                axes.text(column, row, text.format(value), ha="center", va="center", fontsize=6.5, color=ink)
    figure.colorbar(image, ax=figure.axes, label=label, **scale)
    return figure


def cardinality_surface(grid: SweepResult) -> Figure:
    """The number of assets held over a sweep's last two axes, with a panel for each cell of any axes before them.

    Args:
        grid: a sweep's result.

    >>> from jaxrsmv import plots, sweep
    >>> grid = sweep([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]], epsilon=[1, 4], phi=[0.01, 0.1])
    >>> figure = plots.cardinality_surface(grid)
    """
    counts, most = np.where(grid.cardinality > 0, grid.cardinality, np.nan), grid.cardinality.max()
    least = grid.cardinality[grid.cardinality > 0].min(initial=most)
    if most > 20 * max(least, 1):
        ticks = LogFormatter(labelOnlyBase=False)
        return _surface(grid.axes, counts, LogNorm(least, most), "assets held", "{:.0f}", format=ticks)
    norm = Normalize(least - 0.5, most + 0.5)
    return _surface(grid.axes, counts, norm, "assets held", "{:.0f}", ticks=MaxNLocator(integer=True))


def merit_surface(run: BacktestResult, merit: str = "sharpe_ratio") -> Figure:
    """A column of a backtest's summary over its last two axes, such as epsilon and phi.

    Args:
        run: a backtest's result.
        merit: the name of the column.

    >>> from jaxrsmv import backtest, plots, synthetic_market
    >>> run = backtest(synthetic_market(assets=6, periods=100), window=60, epsilon=[1, 4])
    >>> figure = plots.merit_surface(run, "turnover")
    """
    summary = run.summary()
    if merit not in summary:
        raise InputError(f"merit is {merit!r}. Choose one of {', '.join(summary)}.")
    values, text = summary[merit].to_numpy(float), NOT_SHARES.get(merit, "{:.1%}")
    values = values if run.chosen is None else np.delete(values, -2)
    known = values[:-1][np.isfinite(values[:-1])]
    norm = Normalize(known.min(), known.max()) if len(known) else Normalize(0, 1)
    scale = {} if merit in NOT_SHARES else {"format": PercentFormatter(1)}
    figure = _surface(run.axes, values[:-1], norm, merit.replace("_", " ").replace("sharpe", "Sharpe"), text, **scale)
    figure.suptitle(f"Equal weights: {text.format(values[-1])}. The best cell is an optimistic estimate.", fontsize=9)
    return figure
