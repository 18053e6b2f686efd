"""What `solve` and `sweep` warn of: input that looks amiss, and cells that fell short."""

import warnings
from collections import Counter
from collections.abc import Iterable

import numpy as np

from jaxrsmv.arguments.annual_caps import annual_cap_notes
from jaxrsmv.arguments.cells import Part
from jaxrsmv.arguments.outsiders import outsiders_of
from jaxrsmv.errors import ConvergenceWarning, LeverageWarning
from jaxrsmv.figures.volatility import asset_volatilities
from jaxrsmv.results.solves import Result, SweepResult
from jaxrsmv.status import Status

# Few brokers lend more than this. Past it the answer mostly reflects errors in the estimates.
EXTREME_LEVERAGE = 10.0
CAUSES_SHOWN = 3


def doubts(part: Part) -> list[str]:
    """About the input."""
    market, grid = part
    notes = [note] if (note := outsiders_of(market.mean, market.risk, market.assets)) else []
    if (caps := grid.levels.get("max_volatility")) is not None:
        tracking = grid.benchmark is not None and bool(grid.benchmark.any())
        notes += annual_cap_notes(caps, asset_volatilities(market), tracking=tracking)
    return notes


def warn_of_result(result: Result | SweepResult, causes: Iterable[str]) -> None:
    status, leverage = np.ravel(result.status), np.nan_to_num(np.ravel(result.leverage))
    cells, causes = len(status), list(dict.fromkeys(causes))
    notes = []
    for name, count in Counter(status[~np.ravel(result.converged)].tolist()).items():
        notes.append(f"{f'{count} of {cells} cells' if cells > 1 else 'The solve'} ended as {name}.")
        # The message of bad input lists all that it might be.
        if not (causes and Status[name.upper()] == Status.INVALID_INPUT):
            notes.append(Status[name.upper()].message)
    if notes:
        more = ["The result's `cause` has the others."] * (len(causes) > CAUSES_SHOWN)
        warnings.warn(" ".join(notes + causes[:CAUSES_SHOWN] + more), ConvergenceWarning, stacklevel=3)
    if leverage.max() > EXTREME_LEVERAGE:
        where = f" in {(leverage > EXTREME_LEVERAGE).sum()} of {cells} cells, up to" if cells > 1 else ":"
        warnings.warn(
            f"Gross leverage is extreme{where} {leverage.max():,.0f} times the wealth. "
            "Raise epsilon or kappa, set bounds, or shrink the covariance.",
            LeverageWarning,
            stacklevel=3,
        )
