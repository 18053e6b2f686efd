"""The paper's defaults, which are severe for daily data, and a note where they have shaped an answer."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from jaxrsmv.results.solves import Result, SweepResult

DEFAULTS: dict[str, Any] = {"kappa": 1.0, "epsilon": 1.0, "phi": 1e-3, "max_assets": None}
# A term shapes the portfolio if it is at least this share of the expected return.
PHI_SHARE, EPSILON_SHARE = 0.1, 0.5


def _phi_matters(result: Result | SweepResult) -> bool:
    """Where a cap on names binds from cash, phi adds the same to every rival."""
    traded = np.maximum(np.count_nonzero(np.nan_to_num(result.trades), axis=-1), 1)
    heavy = np.ravel(DEFAULTS["phi"] * traded >= PHI_SHARE * np.abs(result.expected_return))
    binds = result.limits["binds"][result.limits.index.get_level_values("limit") == "max_assets"]
    is_capped = result.parameters["holdings"] is None and len(binds) > 0 and binds.all()
    return bool(heavy.any()) and not is_capped


def _epsilon_matters(result: Result | SweepResult) -> bool:
    doubt = np.sqrt(DEFAULTS["epsilon"]) * result.volatility
    is_plain = result.parameters["goal"] == "utility" and result.parameters["omega"] is None
    return is_plain and bool(np.any(doubt >= EPSILON_SHARE * np.abs(result.expected_return)))


def default_notes(result: Any, given: Collection[str], periods_per_year: float | None) -> Iterator[str]:
    """`given` are the keywords that the user set."""
    if "phi" not in given and _phi_matters(result):
        yearly = f", or {DEFAULTS['phi'] * periods_per_year:.0%} a year" if periods_per_year else ""
        each = "held" if result.parameters["holdings"] is None else "traded"
        yield (
            f"The default phi shaped this portfolio: it charges {DEFAULTS['phi']:.1%} of the wealth a period{yearly}, "
            f"for each asset {each}. Set --phi to your own fixed cost, or --phi 0 with --max-assets."
        )
    if "epsilon" not in given and _epsilon_matters(result):
        yield (
            "The default epsilon shaped this portfolio: it takes a whole volatility off the expected return, so the "
            "means count for little. Set a lower --epsilon, such as 1 over the number of observations, or 0."
        )
