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
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxrsmv
from jaxrsmv.axis import Axis
from jaxrsmv.backtesting.schedule import WINDOW
from jaxrsmv.cli.accounts import Accounts, read_accounts
from jaxrsmv.cli.conflicts import NEEDS_ACCOUNTS, NEEDS_LIST, given, grid_shape, input_paths, spelled
from jaxrsmv.cli.console import printable, show, tell
from jaxrsmv.cli.dated_files import read_dated
from jaxrsmv.cli.defaults import DEFAULTS, default_notes
from jaxrsmv.cli.destination import check_destination, deliver
from jaxrsmv.cli.display import advice, backtest_table, orders_table, solve_table, sweep_table
from jaxrsmv.cli.order_list import Account, order_table, read_account, write_orders
from jaxrsmv.cli.side_files import read_model
from jaxrsmv.cli.source import Market, covariance, describe, load_market, shrunk_if_singular
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.options import Options
from jaxrsmv.results.explanations import PAGES, Explanation
from jaxrsmv.sizes import MAX_GRID_WEIGHTS
from jaxrsmv.storage import files

TUNING = ("effort", "seed", "time_limit", "gap", "checkpoint", "warm_start", "thorough")
REBALANCING = ("window", "lag", "fee", "spread", "short_fee", "from_holdings", "pay_costs", "factors", "choose")
PICTURES = (".png", ".svg", ".pdf")


class Destinations(NamedTuple):
    out: Path | None
    plot: Path | None
    orders: Path | None
    report: Path | None


def run(args: Namespace) -> bool:
    """Whether every problem was solved. Everything that can be refused cheaply is refused first."""
    options = Options(**given(args, TUNING))
    to = _destinations(args)
    if args.command == "backtest":
        args.window = args.window or WINDOW
    market = load_market(args)
    try:
        accounts = _accounts(args, market)
        known = {} if accounts is None else {"holdings": accounts.axis}
        model = read_model(args, market.mean.index, market.notes, known) | read_dated(args, market)
        account = read_account(args, market) if (to.orders or args.shares) and accounts is None else None
        model |= account.holdings(market.mean.index) if account else {}
    finally:  # a note on dropped assets may be what explains a name that is not found
        for note in market.notes:
            tell("note", note)
    if math.prod(grid_shape(args)) * len(market.mean) > MAX_GRID_WEIGHTS:
        raise InputError(
            f"Cells times assets is past the limit of {MAX_GRID_WEIGHTS:,}. Split the grid over several runs."
        )

    model |= _epsilon(args, market)
    keywords: dict[str, Any] = DEFAULTS | model | {"method": args.method, "t": args.t, "options": options}
    tell("note", _settings(keywords, market))
    result, explanation, solved = (_backtest if args.command == "backtest" else _solve)(args, market, keywords)
    report, shaped = result._report(), []
    try:
        if to.out:
            deliver(to.out, partial(files.write, report), solved)
    finally:  # a full disk should not cost the answer, nor a closed terminal the file
        show([files.json_text(report)] if args.json else _table(args.command, result, report))
    if args.command != "backtest":
        shaped = list(default_notes(result, model, market.periods_per_year))
        has_strong_bound = args.gap is not None or explanation is not None
        for note in filter(None, (*shaped, advice(report, has_strong_bound=has_strong_bound))):
            tell("note", note)
    orders = _order(args, result, account, to.orders, solved) if to.orders and account else None
    if to.orders and accounts:
        _order_for_each(args, result, accounts, to.orders, solved)
    if to.report and explanation is None:
        tell("note", f"There is no portfolio to explain, so {to.report} was not written.")
    elif to.report and explanation is not None:
        explanation = replace(explanation, result=result, notes=(*shaped, *explanation.notes), _later_bound=None)
        deliver(to.report, partial(explanation.save, orders=orders), solved)
    if to.plot:
        _draw(args.command, result, to.plot, solved)
    return solved


def _destinations(args: Namespace) -> Destinations:
    suffixes = {"out": files.SUFFIXES, "plot": PICTURES, "orders": (".csv",), "report": PAGES}
    named = given(args, suffixes).items()
    paths = {flag: check_destination(f"--{flag}", name, suffixes[flag], input_paths(args)) for flag, name in named}
    if args.plot is not None and find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib. Install it with: pip install matplotlib")
    written = list(map(os.path.realpath, paths.values()))
    if len(set(written)) < len(written):
        raise InputError(f"--orders {args.orders} is also where --out goes. Give it a name of its own.")
    if args.checkpoint and os.path.realpath(os.path.expanduser(args.checkpoint)) in written:
        raise InputError(f"--checkpoint {args.checkpoint} is also where a result goes. Give it a name of its own.")
    return Destinations(*map(paths.get, Destinations._fields))


def _accounts(args: Namespace, market: Market) -> Accounts | None:
    """Some flags of a sweep need them, which only the file can tell."""
    if (accounts := read_accounts(args, market)) is None and args.command == "sweep":
        needy = given(args, ("orders", "prices", "account_column")) | (
            {"wealth": 1} if isinstance(args.wealth, str) else {}
        )
        if needy:
            raise InputError(f"{spelled(next(iter(needy)))} {NEEDS_ACCOUNTS}")
        if not grid_shape(args):
            raise InputError(NEEDS_LIST)
    return accounts


def _order(args: Namespace, result: Any, account: Account, path: Path, solved: bool) -> pd.DataFrame | None:
    if not np.isfinite(result.objective):
        tell("note", f"There is no portfolio to buy, so {path} was not written.")
        return None
    with _warnings_as_notes():
        warnings.simplefilter("always", UserWarning)
        table = order_table(result, account)
    deliver(path, partial(write_orders, table), solved)
    if not args.json:
        show(["", *orders_table(table, account.wealth)])
    return table


def _order_for_each(args: Namespace, grid: Any, accounts: Accounts, path: Path, solved: bool) -> None:
    """One file, with the lists one after the other. An account that fails has none, and costs no other its own."""
    lists = {}
    for name in accounts.holdings:
        try:
            with _warnings_as_notes(f"For account {name}: "):
                warnings.simplefilter("always", UserWarning)
                if not np.isfinite((result := grid.cell(account=name)).objective):
                    raise InputError(result.message)
                lists[name] = order_table(result, accounts.for_orders[name])
        except InputError as error:
            tell("warning", f"Account {name} gets no orders. {error}")
    if lists:
        deliver(
            path,
            partial(write_orders, pd.concat(lists, names=["account", "asset"])),
            solved and len(lists) == len(accounts.holdings),
        )
    for name, table in {} if args.json else lists.items():
        show(["", f"account {printable(name)}", *orders_table(table, accounts.for_orders[name].wealth)])


def _explained(market: Market, cov: Any, keywords: dict[str, Any]) -> Explanation | None:
    """With the strong bound in its result. None if there is no portfolio, for a reason that `solve` then gives."""
    known = {"observations": market.observations, "periods_per_year": market.periods_per_year}
    try:
        explanation = jaxrsmv.explain(market.mean, cov, **known, **keywords)
    except InputError:
        return None
    result = explanation.result
    gap = result.objective - explanation._bound
    size = result.gap / result.relative_gap if 0 < result.relative_gap < np.inf else abs(result.objective)
    bounded = replace(result, lower_bound=explanation._bound, gap=gap, relative_gap=gap and gap / (size or np.nan))
    return replace(explanation, result=bounded)


def _solve(args: Namespace, market: Market, keywords: dict[str, Any]) -> tuple[Any, Explanation | None, bool]:
    with _warnings_as_notes():
        cov = covariance(market, args.factors)
        explanation = None if args.report is None else _explained(market, cov, keywords)
        solve = jaxrsmv.sweep if args.command == "sweep" else jaxrsmv.solve
        result = solve(market.mean, cov, **keywords) if explanation is None else explanation.result
    result = replace(
        result, parameters=result.parameters | {"confidence": args.confidence}, data=describe(market, cov, args)
    )
    return result, explanation, bool(np.all(result.converged))


def _backtest(args: Namespace, market: Market, keywords: dict[str, Any]) -> tuple[Any, None, bool]:
    plan = given(args, REBALANCING)
    plan |= {"covariance": market.estimator, "periods_per_year": market.periods_per_year, "index": market.index}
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
    return result, None, not result.interrupted and result.failures.empty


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

    def epsilon(level: float, window: int | None) -> float:
        if window is None:
            return jaxrsmv.epsilon_from_confidence(level, len(market.mean), market.observations or 0)
        # A backtest goes by its first window, which knows nothing of later listings.
        assets = max(int(market.source.iloc[:window].notna().all().sum()), 1)
        return jaxrsmv.epsilon_from_confidence(level, assets, window)

    if isinstance(args.window, Axis):
        return {"epsilon": Axis({window: epsilon(args.confidence, window) for window in args.window.levels}, "window")}
    found = [epsilon(level, args.window) for level in np.atleast_1d(args.confidence).tolist()]
    return {"epsilon": found if isinstance(args.confidence, list) else found[0]}


def _settings(keywords: dict[str, Any], market: Market) -> str:
    def shown(value: Any) -> str:
        value = value.levels if isinstance(value, Axis) else value
        if isinstance(value, list):
            return f"{min(value):.4g} to {max(value):.4g}"
        return f"{value:.4g}" if isinstance(value, float) else "by asset"

    kappa, epsilon, phi = (shown(keywords[name]) for name in ("kappa", "epsilon", "phi"))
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
def _warnings_as_notes(prefix: str = "") -> Iterator[list[str]]:
    told: list[str] = []

    def pass_on(message: object, *_: Any, **__: Any) -> None:
        told.append(str(message))
        tell("warning", f"{prefix}{message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        for category in (ConvergenceWarning, LeverageWarning):
            warnings.simplefilter("always", category)
        # A full disk or a damaged entry only means compiling again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = pass_on
        yield told
