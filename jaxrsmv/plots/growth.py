"""A backtest's wealth over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from jaxrsmv.plots.canvas import legend, level, new_figure
from jaxrsmv.results.backtests import BacktestResult

# More curves than this cannot be told apart by colour.
MAX_NAMED = 8
# Past this ratio of greatest to least wealth, a linear scale hides the early years.
WIDE = 4


def _names(run: BacktestResult) -> list[str]:
    cells = np.ndindex(*map(len, run.axes.values()))
    places = (zip(run.axes.items(), cell, strict=True) for cell in cells)
    return [", ".join(f"{name} = {level(values, at)}" for (name, values), at in place) or "model" for place in places]


def wealth(run: BacktestResult) -> Figure:
    """What 1 grew to after costs, beside equal weights and any benchmark.

    A large grid names only its best and worst Sharpe ratios.

    Args:
        run: a backtest's result.

    >>> from jaxrsmv import backtest, plots, synthetic_market
    >>> run = backtest(synthetic_market(assets=6, periods=100), window=60, epsilon=[1, 4])
    >>> figure = plots.wealth(run)
    """
    curves, equal = pd.DataFrame(run.wealth).to_numpy(), (1 + run.equal_weights).cumprod()
    dates = equal.index.to_timestamp() if isinstance(equal.index, pd.PeriodIndex) else equal.index
    dated = isinstance(dates, pd.DatetimeIndex)
    times: Any = dates.tz_localize(None) if dated else np.arange(1, len(dates) + 1)
    names = dict(enumerate(_names(run)))
    figure = new_figure(9, 4.8)
    axes = figure.subplots()
    if len(names) > MAX_NAMED:
        axes.plot(times, curves, color="0.75", linewidth=0.5)
        sharpe = np.nan_to_num(run.summary()["sharpe_ratio"].to_numpy()[: len(names)], nan=-np.inf)
        ends = {int(sharpe.argmax()): "best Sharpe ratio, in hindsight", int(sharpe.argmin()): "worst"}
        names = {number: f"{rank}: {names[number]}" for number, rank in ends.items()}
    for number, name in names.items():
        axes.plot(times, curves[:, number], linewidth=1.3, label=name)
    axes.plot(times, equal.to_numpy(), color="black", linestyle="--", linewidth=1.1, label=equal.name)
    if run.chosen is not None:
        axes.plot(times, (1 + run.chosen).cumprod().to_numpy(), color="black", linewidth=1.8, label="chosen")
    if run.benchmark is not None:
        benchmarks = (1 + pd.DataFrame(run.benchmark)).cumprod().to_numpy()
        axes.plot(times, np.unique(benchmarks, axis=1), color="black", linestyle=":")[0].set_label("benchmark")
    least, most = axes.dataLim.intervaly
    if most > WIDE * least > 0:
        axes.set_yscale("log", subs=(2, 3, 5))
        number_format = FuncFormatter(lambda value, _: f"{value:g}")
        axes.yaxis.set_major_formatter(number_format)
        axes.yaxis.set_minor_formatter(number_format if most < 1000 * least else NullFormatter())
    if dated:
        axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set(xlabel="date" if dated else "period", ylabel="wealth, from 1", title="Wealth out of sample, after costs")
    legend(axes, fontsize=8)
    return figure
