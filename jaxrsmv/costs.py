"""Costs for the `costs` keyword of `solve`, `sweep`, `backtest` and `functional.solve`. All are per period.

Like the limits in `jaxrsmv.constraints`, they only hold what they were given, and are pytrees.
"""

import jaxrsmv.pytrees  # noqa: F401
from jaxrsmv.terms.costs.impact import Impact
from jaxrsmv.terms.costs.piecewise import Piecewise
from jaxrsmv.terms.costs.shorting import Shorting
from jaxrsmv.terms.costs.trading import Trading

__all__ = ["Impact", "Piecewise", "Shorting", "Trading"]
