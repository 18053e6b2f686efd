"""Whether a backtest's cap on volatility looks annual, judged once for all of its windows."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.annual_caps import annual_cap_notes
from jaxrsmv.backtesting.panel import Panel
from jaxrsmv.constraints import MaxVolatility
from jaxrsmv.model.mandate import listed


def cap_notes(panel: Panel, model: dict[str, Any]) -> list[str]:
    """`model` has been checked."""
    limits = listed(model.get("constraints"))
    caps = [np.min(np.asarray(limit.limit, float)) for limit in limits if isinstance(limit, MaxVolatility)]
    if not caps:
        return []
    volatilities = pd.DataFrame(panel.values, copy=False).std().to_numpy()
    tracking = panel.benchmarks is not None and bool(panel.benchmarks.any())
    return annual_cap_notes(np.array(caps), volatilities, tracking=tracking)
