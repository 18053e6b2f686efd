"""The accounts: what rebalancing costs, and what the weights earn as they drift."""

from typing import Any, NamedTuple

import numpy as np

from jaxrsmv.backtesting.panel import Panel
from jaxrsmv.storage.ledger import FAILED, RUINED, TRADING, Ledger

# A share of the wealth this small is rounding: it is no trade, and no wealth.
DUST = 1e-12


class Decision(NamedTuple):
    """What the optimiser made of one window, with a row for each setting."""

    weights: np.ndarray  # over all assets of the panel; NaN where there is no portfolio
    status: np.ndarray
    converged: np.ndarray
    reason: str = ""  # why the window as a whole was refused
    eased: bool = False  # whether `MaxTurnover` gave way to a forced sale, in some setting


class Position(NamedTuple):
    done: int  # rebalances so far
    drifted: np.ndarray  # portfolios x assets
    solvent: np.ndarray


class Book:
    """All settings side by side, and after them equal weights."""

    def __init__(self, panel: Panel, settings: int, fee: float, spread: float, start: np.ndarray) -> None:
        self.panel, self.fee, self.spread = panel, fee, spread
        self.position = Position(0, np.tile(start, (settings + 1, 1)), np.ones(settings + 1, bool))
        self.reasons, self.eased = [""] * panel.rebalances, np.zeros(panel.rebalances, bool)
        self.traded = np.zeros((panel.rebalances, len(panel.assets)), bool)  # by some setting
        shape = panel.rebalances, settings + 1
        self._ledger = Ledger(
            returns=np.zeros((len(panel.values), settings + 1)),
            weights=np.zeros((panel.rebalances, settings, len(panel.assets))),
            trading={name: np.zeros(shape, object if kind is str else kind) for name, kind in TRADING.items()},
        )

    def previous(self) -> np.ndarray | None:
        """The settings' weights just after the last rebalance."""
        return self._ledger.weights[self.position.done - 1] if self.position.done else None

    def enter(self, decision: Decision) -> None:
        """Make the next rebalance, and hold until the one after."""
        now, drifted, solvent = self.position
        universe, rows = self.panel.universe(now), self.panel.ahead(now)
        equal = universe / universe.sum() if universe.any() else np.full(len(universe), np.nan)
        targets = np.vstack([decision.weights, equal])
        weights = np.where((solvent & np.isfinite(targets).all(axis=1))[:, None], targets, drifted)

        trades = np.abs(weights - drifted)
        traded, turnover = (trades > DUST).sum(axis=1), trades.sum(axis=1)
        cost = np.minimum(self.fee * traded + self.spread * turnover, 1)

        # Whatever the weights leave of the wealth is cash, which earns nothing.
        growth = np.cumprod(1 + np.nan_to_num(self.panel.values[rows]), axis=0)
        gross = 1 + (growth - 1) @ weights.T
        alive = solvent & np.logical_and.accumulate(gross * (1 - cost) > DUST, axis=0)
        wealth = np.vstack([solvent, np.where(alive, gross * (1 - cost), 0)])
        ratio = np.divide(wealth[1:], wealth[:-1], out=np.ones_like(gross), where=wealth[:-1] > 0)

        status = np.where(solvent, [*decision.status, "converged" if universe.any() else FAILED], RUINED)
        converged = solvent & [*decision.converged, universe.any()]
        figures = status, converged, turnover, traded, cost, np.count_nonzero(weights, axis=1)
        for name, values in zip(TRADING, figures, strict=True):
            self._ledger.trading[name][now] = values
        self._ledger.returns[rows], self._ledger.weights[now] = ratio - 1, weights[:-1]
        self.reasons[now], self.eased[now] = decision.reason, decision.eased
        self.traded[now] = (trades[:-1] > DUST).any(axis=0)
        scale = np.divide(1, gross[-1], out=np.zeros(len(weights)), where=alive[-1])
        # One assignment, so that Ctrl-C finds this rebalance either made or not begun.
        self.position = Position(now + 1, weights * growth[-1] * scale[:, None], alive[-1])

    def ledger(self) -> Ledger:
        """Of the rebalances made so far."""
        done, whole = self.position.done, self._ledger
        trading: Any = {name: values[:done].astype(TRADING[name]) for name, values in whole.trading.items()}
        return Ledger(whole.returns[self.panel.window : self.panel.ahead(done).start], whole.weights[:done], trading)
