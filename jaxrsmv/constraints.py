"""Limits for the `constraints` keyword of `solve`, `sweep`, `backtest` and `functional.solve`.

Each class only holds what it was given: it is checked and aligned with the market when it is used. All are pytrees
whose leaves are their numbers, so they pass through `jit`, `vmap` and `grad`.
"""

import jaxrsmv.pytrees  # noqa: F401
from jaxrsmv.terms.limits.active import Active
from jaxrsmv.terms.limits.concentration import Concentration
from jaxrsmv.terms.limits.groups import Groups
from jaxrsmv.terms.limits.linear import Linear
from jaxrsmv.terms.limits.max_leverage import MaxLeverage
from jaxrsmv.terms.limits.max_trades import MaxTrades
from jaxrsmv.terms.limits.max_turnover import MaxTurnover
from jaxrsmv.terms.limits.max_volatility import MaxVolatility
from jaxrsmv.terms.limits.min_position import MinPosition
from jaxrsmv.terms.limits.min_return import MinReturn
from jaxrsmv.terms.limits.min_trade import MinTrade
from jaxrsmv.terms.limits.names import Names
from jaxrsmv.terms.limits.piecewise import Piecewise
from jaxrsmv.terms.limits.trades import Trades

__all__ = [
    "Active",
    "Concentration",
    "Groups",
    "Linear",
    "MaxLeverage",
    "MaxTrades",
    "MaxTurnover",
    "MaxVolatility",
    "MinPosition",
    "MinReturn",
    "MinTrade",
    "Names",
    "Piecewise",
    "Trades",
]
