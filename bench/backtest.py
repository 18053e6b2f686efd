"""A backtest beside skfolio's: python -m bench backtest. The S&P panel with its late listings, monthly, long only."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

import jaxrsmv
from bench.markets import PANELS, data_folder
from bench.measure import duration, in_turn, memory, print_table, seconds

KAPPA = 5.0
ONE = {"epsilon": 0.1, "phi": 1e-5}
GRID = {"epsilon": np.geomspace(0.01, 1, 8), "phi": np.geomspace(1e-6, 3e-5, 8)}
# Seconds between looks at the memory.
GLANCE = 0.01


def peer(returns: pd.DataFrame, window: int, every: int) -> Any:
    """The convex problem, with no robustness and no fixed costs, on the same windows and assets."""
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk, ObjectiveFunction
    from skfolio.pre_selection import SelectComplete
    from sklearn import config_context
    from sklearn.pipeline import make_pipeline

    model = make_pipeline(
        SelectComplete(drop_assets_with_internal_nan=True),
        MeanRisk(objective_function=ObjectiveFunction.MAXIMIZE_UTILITY, risk_aversion=KAPPA),
    )
    with config_context(transform_output="pandas"):
        return cross_val_predict(model, returns, cv=WalkForward(every, window, reduce_test=True))


def ours(returns: pd.DataFrame, window: int, every: int, **model: Any) -> jaxrsmv.BacktestResult:
    run = jaxrsmv.backtest(returns, window, every, kappa=KAPPA, bounds=(0, 1), **model)
    if not run.failures.empty:
        raise RuntimeError(f"A benchmark did not converge: {run.notes}")
    return run


def watched(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the seconds, and the most bytes that the process had meanwhile."""
    results, sizes, done = [], [memory("VmRSS")], threading.Event()

    def watch() -> None:
        while not done.wait(GLANCE):
            sizes.append(memory("VmRSS"))

    threading.Thread(target=watch, daemon=True).start()
    try:
        elapsed = seconds(lambda: results.append(function()))
    finally:
        done.set()
    return results[0], elapsed, max(sizes)


def rows(returns: pd.DataFrame, window: int, every: int) -> Iterator[list[object]]:
    peer(returns.iloc[: window + every], window, every)  # for the imports
    path, unit, _ = watched(partial(peer, returns, window, every))
    yield ["skfolio, convex", len(path), duration(unit), "1", "", ""]

    # The same problem gives the same weights, which shows that like is compared with like.
    convex = ours(returns, window, every, epsilon=0, phi=0).weights
    theirs = pd.DataFrame([pd.Series(each.weights, each.assets) for each in path], convex.index, convex.columns)
    difference = (convex - theirs.fillna(0)).abs().max(axis=None)
    warm = {"options": jaxrsmv.Options(warm_start=True)}
    cases = {
        f"convex; no weight is more than {difference:.1g} from skfolio's": (every, {"epsilon": 0, "phi": 0}),
        "one setting": (every, ONE),
        "one setting, three times as often": (max(every // 3, 1), ONE),
        "8 x 8 grid": (every, GRID),
        "8 x 8 grid, `warm_start`": (every, GRID | warm),
    }
    for name, (step, model) in cases.items():
        ours(returns, window, 36 * every, **model)  # a few windows fill the cache
        run, elapsed, peak = watched(partial(ours, returns, window, step, **model))
        sizes = (f"{size / 2**20:,.0f} MB" for size in (peak, run.weights.to_numpy().nbytes))
        yield [name, len(run.weights), duration(elapsed), f"{elapsed / unit:.2g}", *sizes]


def universes(returns: pd.DataFrame, window: int, every: int) -> Iterator[list[object]]:
    """Four fifths of the assets without gaps: the same ones throughout, or drawn afresh for each rebalance."""
    returns, rng = returns.dropna(axis=1), np.random.default_rng(0)
    dates, members = returns.index[::every], np.arange(returns.shape[1]) % 5 > 0
    drawn = pd.DataFrame(rng.permuted(np.tile(members, (len(dates), 1)), axis=1), dates, returns.columns)
    runs = [partial(ours, returns, window, every, **ONE, universe=table) for table in (drawn[:1], drawn)]
    times = in_turn(runs, 5)
    for name, took in zip(("fixed", "changed at every rebalance"), times, strict=True):
        yield [name, members.sum(), duration(took), f"{took / times[0]:.2f}"]


def report(returns: pd.DataFrame | None = None, window: int = 750, every: int = 21) -> None:
    if returns is None:
        returns = jaxrsmv.read_returns(data_folder() / PANELS["spx"], missing="keep", max_gap=0).returns
    print(
        f"\n{returns.shape[1]} assets, windows of {window}, every {every}; skfolio {version('skfolio')}, one process."
    )
    header = ["run", "windows", "time", "share of skfolio's", "peak memory", "of which weights"]
    print_table(header, rows(returns, window, every))
    print_table(["universe", "assets", "time", "share of the fixed one's"], universes(returns, window, every))
