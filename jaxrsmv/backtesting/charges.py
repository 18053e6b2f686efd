"""What the book pays of the optimiser's own costs, by the functions that price them in the objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.scope import LabelledScope
from jaxrsmv.errors import InputError
from jaxrsmv.model.mandate import Mandate, state
from jaxrsmv.terms.term import Term


@dataclass(frozen=True)
class Charges:
    """Shares of the wealth, for portfolios x all assets of the panel."""

    on_trades: Mandate  # paid once, at a rebalance
    on_positions: Mandate  # paid in each period

    @classmethod
    def of(cls, terms: Sequence[Term], assets: Assets) -> "Charges":
        """`terms` are the costs, and the bounds within which a user's function is checked."""
        whole = state(terms, LabelledScope.of(assets, np.zeros((1, assets.size)), None))
        on_trades = tuple(each for each in whole.stated if each.term.follows_holdings)
        on_positions = tuple(each for each in whole.stated if not each.term.follows_holdings)
        return cls(replace(whole, stated=on_trades), replace(whole, stated=on_positions))

    def trading(self, drifted: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.on_trades.from_holdings(drifted).variable_cost(weights)

    def holding(self, weights: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            cost = self.on_positions.variable_cost(weights)
        if not np.isfinite(cost).all():
            raise InputError(
                "A cost's function is NaN or infinite at weights that the backtest holds. With pay_costs it must be "
                "finite outside the bounds too, since weights drift, and equal weights pay it as well."
            )
        return cost
