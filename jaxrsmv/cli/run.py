"""One run, from checked flags to printed and saved results."""

import math
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import jaxrsmv
from jaxrsmv.cli.conflicts import given, grid_shape, input_paths
from jaxrsmv.cli.console import show, tell
from jaxrsmv.cli.destination import check_destination, write_atomically
from jaxrsmv.cli.display import solve_table, sweep_table
from jaxrsmv.cli.report import WRITERS, Report, figures_of, to_json
from jaxrsmv.cli.side_files import read_constraints
from jaxrsmv.cli.source import Market, covariance, describe, load_market
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.options import Options
from jaxrsmv.sizes import MAX_GRID_WEIGHTS

DEFAULTS = {"kappa": 1.0, "epsilon": 1.0, "phi": 1e-3, "max_assets": None}  # in the order of a sweep's axes
PICTURES = (".png", ".svg", ".pdf")


def run(args: Namespace) -> bool:
    """Whether every problem was solved. Everything that can be refused cheaply is refused first."""
    options = Options(**given(args, ("effort", "seed", "time_limit")))
    out = None if args.out is None else check_destination("--out", args.out, WRITERS, input_paths(args))
    plot = None if args.plot is None else check_destination("--plot", args.plot, PICTURES, input_paths(args))
    if plot and find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib. Install it with: pip install matplotlib")
    market = load_market(args)
    try:
        constraints = read_constraints(args, market.mean.index, market.notes)
    finally:  # a note on dropped assets may be what explains a name that is not found
        for note in market.notes:
            tell("note", note)
    if math.prod(grid_shape(args)) * len(market.mean) > MAX_GRID_WEIGHTS:
        raise InputError(
            f"Cells times assets is past the limit of {MAX_GRID_WEIGHTS:,}. Split the grid over several runs."
        )

    from jaxrsmv.cli.cache import keep_compilations  # the first import of JAX

    keep_compilations()
    keywords: dict[str, Any] = DEFAULTS | given(args, DEFAULTS) | _epsilon(args, market) | constraints
    axes = {name: keywords[name] for name in DEFAULTS if isinstance(keywords[name], list)}
    tell("note", _settings(keywords, market))
    with _warnings_as_notes():
        cov = covariance(market, args.factors)
        solver = jaxrsmv.sweep if axes else jaxrsmv.solve
        result = solver(market.mean, cov, **keywords, method=args.method, t=args.t, options=options)

    fields = ["weights", *(["trades"] if args.holdings else []), *(["worst_case_mean"] if not axes else [])]
    parameters = dict.fromkeys([*DEFAULTS, "bounds", "holdings", "omega"]) | keywords | _tuning(args, options)
    by_asset = {field: np.asarray(getattr(result, field)) for field in fields}
    figures = figures_of(result, market.periods_per_year)
    report = Report(
        args.command, list(market.mean.index), axes, figures, by_asset, parameters, describe(market, cov, args)
    )
    solved = bool(figures["converged"].all())
    try:
        if out:
            _save(out, partial(WRITERS[out.suffix.lower()], report), solved)
    finally:  # a full disk should not cost the answer, nor a closed terminal the file
        show([to_json(report)] if args.json else sweep_table(report) if axes else solve_table(report))
    if plot and np.isfinite(figures["objective"]).any():
        plots = import_module("jaxrsmv.plots")
        with _warnings_as_notes():
            _save(plot, (plots.cardinality_surface if axes else plots.weights)(result).savefig, solved)
    elif plot:
        tell("note", f"There is no portfolio to draw, so {plot} was not written.")
    return solved


def _epsilon(args: Namespace, market: Market) -> dict[str, Any]:
    if args.confidence is None:
        return {}
    levels = np.atleast_1d(args.confidence).tolist()
    found = [jaxrsmv.epsilon_from_confidence(level, len(market.mean), market.observations or 0) for level in levels]
    return {"epsilon": found if isinstance(args.confidence, list) else found[0]}


def _tuning(args: Namespace, options: Options) -> dict[str, Any]:
    tuning = {name: getattr(options, name) for name in ("effort", "seed", "time_limit")}
    return {"confidence": args.confidence, "method": args.method, "t": args.t, **tuning}


def _settings(keywords: dict[str, Any], market: Market) -> str:
    def spelled(value: Any) -> str:
        if isinstance(value, list):
            return f"{min(value):.4g} to {max(value):.4g}"
        return f"{value:.4g}" if isinstance(value, float) else "by asset"

    kappa, epsilon, phi = (spelled(keywords[name]) for name in ("kappa", "epsilon", "phi"))
    year = "" if market.periods_per_year else " For annual figures, set --periods-per-year."
    return (
        f"kappa ({kappa}), epsilon ({epsilon}) and phi ({phi}) are per period of the data. "
        f"Covariance: {market.estimator}.{year}"
    )


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, LeverageWarning):
            warnings.simplefilter("always", category)
        # A full disk or a damaged entry only means compiling again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = lambda message, *_, **__: tell("warning", message)
        yield


def _save(path: Path, write: Any, solved: bool) -> None:
    if not solved and path.exists():
        tell("note", f"Kept the earlier {path}, since this run did not solve everything.")
        path = path.with_suffix(f".unsolved{path.suffix}")
    write_atomically(path, write)
    tell("note", f"Wrote {path}.")
