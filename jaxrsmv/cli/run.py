"""One run, from checked flags to printed and saved results."""

import math
import os
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import jaxrsmv
from jaxrsmv.backtesting.schedule import WINDOW
from jaxrsmv.cli.conflicts import given, grid_shape, input_paths
from jaxrsmv.cli.console import show, tell
from jaxrsmv.cli.dated_files import read_dated
from jaxrsmv.cli.destination import check_destination, deliver
from jaxrsmv.cli.display import advice, backtest_table, orders_table, solve_table, sweep_table
from jaxrsmv.cli.order_list import Account, read_account, write_orders
from jaxrsmv.cli.side_files import read_model
from jaxrsmv.cli.source import Market, covariance, describe, load_market, shrunk_if_singular
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.options import Options
from jaxrsmv.results.solves import recorded
from jaxrsmv.sizes import MAX_GRID_WEIGHTS
from jaxrsmv.storage import files

DEFAULTS = {"kappa": 1.0, "epsilon": 1.0, "phi": 1e-3, "max_assets": None}
TUNING = ("effort", "seed", "time_limit", "gap", "checkpoint", "warm_start", "thorough")
REBALANCING = ("window", "lag", "fee", "spread", "short_fee", "from_holdings", "pay_costs", "factors")
PICTURES = (".png", ".svg", ".pdf")


def run(args: Namespace) -> bool:
    """Whether every problem was solved. Everything that can be refused cheaply is refused first."""
    options = Options(**given(args, TUNING))
    out, plot, orders = _destinations(args)
    if args.command == "backtest":
        args.window = args.window or WINDOW
    market = load_market(args)
    try:
        model = read_model(args, market.mean.index, market.notes) | read_dated(args, market)
        account = orders and read_account(args, market)
        model |= account.holdings(market.mean.index) if account else {}
    finally:  # a note on dropped assets may be what explains a name that is not found
        for note in market.notes:
            tell("note", note)
    if math.prod(grid_shape(args)) * len(market.mean) > MAX_GRID_WEIGHTS:
        raise InputError(
            f"Cells times assets is past the limit of {MAX_GRID_WEIGHTS:,}. Split the grid over several runs."
        )

    keywords: dict[str, Any] = DEFAULTS | model | _epsilon(args, market)
    keywords |= {"method": args.method, "t": args.t, "options": options}
    tell("note", _settings(keywords, market))
    result, solved = (_backtest if args.command == "backtest" else _solve)(args, market, keywords)
    report = result._report()
    try:
        if out:
            deliver(out, partial(files.write, report), solved)
    finally:  # a full disk should not cost the answer, nor a closed terminal the file
        show([files.json_text(report)] if args.json else _table(args.command, result, report))
    if args.command != "backtest" and (wide := advice(report)):
        tell("note", wide)
    if orders and account:
        _order(args, result, account, orders, solved)
    if plot:
        _draw(args.command, result, plot, solved)
    return solved


def _destinations(args: Namespace) -> tuple[Path | None, Path | None, Path | None]:
    out = None if args.out is None else check_destination("--out", args.out, files.SUFFIXES, input_paths(args))
    plot = None if args.plot is None else check_destination("--plot", args.plot, PICTURES, input_paths(args))
    if plot and find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib. Install it with: pip install matplotlib")
    orders = None if args.orders is None else check_destination("--orders", args.orders, [".csv"], input_paths(args))
    written = [os.path.realpath(path) for path in (out, plot, orders) if path]
    if len(set(written)) < len(written):
        raise InputError(f"--orders {args.orders} is also where --out goes. Give it a name of its own.")
    if args.checkpoint and os.path.realpath(os.path.expanduser(args.checkpoint)) in written:
        raise InputError(f"--checkpoint {args.checkpoint} is also where a result goes. Give it a name of its own.")
    return out, plot, orders


def _order(args: Namespace, result: Any, account: Account, path: Path, solved: bool) -> None:
    if not np.isfinite(result.objective):
        return tell("note", f"There is no portfolio to buy, so {path} was not written.")
    with _warnings_as_notes():
        warnings.simplefilter("always", UserWarning)
        table = jaxrsmv.orders(result, account.prices, account.wealth, account.shares, account.lot)
    table = table[(table["shares"] != 0) | (table["trade"] != 0)]
    table.insert(2, "price", account.prices.reindex(table.index).to_numpy())
    deliver(path, partial(write_orders, table), solved)
    if not args.json:
        show(["", *orders_table(table, account.wealth)])


def _solve(args: Namespace, market: Market, keywords: dict[str, Any]) -> tuple[Any, bool]:
    with _warnings_as_notes():
        cov = covariance(market, args.factors)
        result = (jaxrsmv.sweep if args.command == "sweep" else jaxrsmv.solve)(market.mean, cov, **keywords)
    parameters = result.parameters | recorded(**keywords, confidence=args.confidence)
    return replace(result, parameters=parameters, data=describe(market, cov, args)), bool(np.all(result.converged))


def _backtest(args: Namespace, market: Market, keywords: dict[str, Any]) -> tuple[Any, bool]:
    plan = given(args, REBALANCING)
    plan |= {"covariance": market.estimator, "periods_per_year": market.periods_per_year}
    changing = args.universe is not None or market.source.isna().any(axis=None)
    if args.covariance is None and market.estimator != "sample" and changing:
        plan["covariance"] = shrunk_if_singular
    with _warnings_as_notes() as told:
        result = jaxrsmv.backtest(market.source, **plan, **keywords)
    for note in result.notes:
        if not any(note in warning for warning in told):
            tell("note", note.replace("Set periods_per_year", "Set --periods-per-year"))
    # The number of factors may differ from window to window, so only one that was asked for is recorded.
    data = describe(replace(market, estimator="sample"), None, args)
    data |= {"covariance": market.estimator, "factors": args.factors}
    parameters = result.parameters | {"confidence": args.confidence, "covariance": market.estimator}
    result = replace(result, parameters=parameters, data=data)
    return result, not result.interrupted and result.failures.empty


def _table(command: str, result: Any, report: Any) -> Iterator[str]:
    if command == "backtest":
        return backtest_table(result)
    return sweep_table(report) if command == "sweep" else solve_table(report)


def _draw(command: str, result: Any, path: Path, solved: bool) -> None:
    if command != "backtest" and not np.isfinite(result.objective).any():
        return tell("note", f"There is no portfolio to draw, so {path} was not written.")
    plots = import_module("jaxrsmv.plots")
    drawing = {"solve": plots.weights, "sweep": plots.cardinality_surface, "backtest": plots.wealth}[command]
    if command == "sweep" and result.axes.keys() & {"min_return", "max_volatility"}:
        drawing = plots.frontier
    with _warnings_as_notes():
        deliver(path, drawing(result).savefig, solved)


def _epsilon(args: Namespace, market: Market) -> dict[str, Any]:
    if args.confidence is None:
        return {}
    assets, observations = len(market.mean), market.observations or 0
    if args.command == "backtest":  # by the first window, which knows nothing of later listings
        assets, observations = max(int(market.source.iloc[: args.window].notna().all().sum()), 1), args.window
    levels = np.atleast_1d(args.confidence).tolist()
    found = [jaxrsmv.epsilon_from_confidence(level, assets, observations) for level in levels]
    return {"epsilon": found if isinstance(args.confidence, list) else found[0]}


def _settings(keywords: dict[str, Any], market: Market) -> str:
    def spelled(value: Any) -> str:
        if isinstance(value, list):
            return f"{min(value):.4g} to {max(value):.4g}"
        return f"{value:.4g}" if isinstance(value, float) else "by asset"

    kappa, epsilon, phi = (spelled(keywords[name]) for name in ("kappa", "epsilon", "phi"))
    year = "" if market.periods_per_year else " For annual figures, set --periods-per-year."
    if keywords.get("goal") == "sharpe":
        return (
            f"phi ({phi}) and the rate come off the mean, and are per period of the "
            f"data. Covariance: {market.estimator}.{year}"
        )
    return (
        f"kappa ({kappa}), epsilon ({epsilon}) and phi ({phi}) are per period of the data. "
        f"Covariance: {market.estimator}.{year}"
    )


@contextmanager
def _warnings_as_notes() -> Iterator[list[str]]:
    told: list[str] = []

    def pass_on(message: object, *_: Any, **__: Any) -> None:
        told.append(str(message))
        tell("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        for category in (ConvergenceWarning, LeverageWarning):
            warnings.simplefilter("always", category)
        # A full disk or a damaged entry only means compiling again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = pass_on
        yield told
