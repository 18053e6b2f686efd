"""Whether a backtest's cap on volatility looks annual, judged once for all of its windows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxrsmv.arguments.annual_caps import annual_cap_notes
from jaxrsmv.axis import Axis
from jaxrsmv.backtesting.panel import Panel
from jaxrsmv.terms.term import Holds, Term


def cap_notes(panel: Panel, terms: Sequence[Term]) -> list[str]:
    """The terms have been checked."""
    arguments = (each for term in terms if term.axis == "max_volatility" for each in term.arguments())
    caps = [
        np.min(np.asarray(value.levels if isinstance(value, Axis) else value, float))
        for _, holds, value in arguments
        if holds is Holds.NUMBER
    ]
    if not caps:
        return []
    volatilities = pd.DataFrame(panel.values, copy=False).std().to_numpy()
    tracking = panel.index is not None or (panel.benchmarks is not None and bool(panel.benchmarks.any()))
    return annual_cap_notes(np.array(caps), volatilities, tracking=tracking)
