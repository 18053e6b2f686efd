"""The sweep of one window. Its keywords have their tables read, and only the axes that one grid can hold."""

import threading
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.cells import ByCell, Grid
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.calls.pipeline import run_alone
from jaxrsmv.calls.reading import acting_omega, read_part
from jaxrsmv.calls.sheet import Sheet, check
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.runtime.sharing import shared_call


def checked_grid(assets: pd.Index, keywords: dict[str, Any]) -> Grid:
    """That of a sweep over these assets. It refuses bad arguments, but solves nothing and tests no limit."""
    stand_in = FactorCovariance(np.zeros((len(assets), 1)), np.ones(len(assets)))
    market = read_market(pd.Series(0.0, assets), stand_in, acting_omega(keywords), stackable=False)
    part, call = read_part(market, keywords)
    check(part, call.method, call.options)
    return part.grid


def sweep_from(mean: Any, cov: Any, *, start: np.ndarray | None, stop: threading.Event, **keywords: Any) -> Answers:
    """It warns of no status, and `holdings` may be by cell.

    Args:
        start: weights by cell that the search may begin from. They need not be feasible.
        stop: setting it has the effect of Ctrl-C.
    """
    if np.ndim(holdings := keywords.get("holdings", 0)) == 2:
        keywords["holdings"] = ByCell(np.asarray(holdings))
    part, call = read_part(read_market(mean, cov, acting_omega(keywords), stackable=False), keywords)
    sheet = Sheet(part, call.method, call.options)
    with shared_call((*part, call.method, call.t, call.options), None, starts=start, timed=call.method == "exact"):
        run_alone(call._replace(spread=True, stop=stop), sheet, start)
    return sheet.answers
