"""The accounts: what rebalancing costs, and what the weights earn as they drift."""

from typing import Any, NamedTuple

import numpy as np

from jaxrsmv.backtesting.charges import Charges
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
    eased: tuple[str, ...] = ()  # which limits gave way in some setting, and to what


class Costs(NamedTuple):
    fee: float
    spread: float
    short_fee: float


def _gross(weights: np.ndarray, growth: np.ndarray, rates: np.ndarray, short_fee: float) -> np.ndarray:
    """Periods x portfolios: what 1 grows to. Whatever the weights leave of it is cash, which also pays for shorts."""
    gross, cash, interest = 1 + (growth - 1) @ weights.T, 1 - weights.sum(axis=1), np.cumprod(1 + rates)[:, None]
    if short_fee:  # each period's is on what is short at its start
        short = np.vstack([np.ones(growth.shape[1]), growth[:-1]]) @ np.maximum(-weights, 0).T
        gross -= short_fee * interest * np.cumsum(short / interest, axis=0)
    return gross + (interest - 1) * cash[None, :]


def _after_holding_costs(
    gross: np.ndarray, weights: np.ndarray, growth: np.ndarray, rates: np.ndarray, charges: Charges
) -> np.ndarray:
    """Each period's costs are on the weights at its start, and are paid out of cash at its end."""
    net, wealth, owed, positions = np.empty_like(gross), np.ones(len(weights)), np.zeros(len(weights)), weights
    for period, rate in enumerate(rates):
        solvent = wealth > DUST
        owed *= 1 + rate
        if solvent.any():
            owed[solvent] += wealth[solvent] * charges.holding(positions[solvent] / wealth[solvent, None])
        net[period] = wealth = gross[period] - owed
        positions = weights * growth[period][None, :]
    return net


def _benchmark(panel: Panel) -> np.ndarray | None:
    """An index's returns are known at once. Those of weights are filled in."""
    if panel.index is not None:
        return panel.index.to_numpy()
    return None if panel.benchmarks is None else np.zeros(len(panel.values))


def equal_weights(universe: np.ndarray) -> np.ndarray:
    return universe / universe.sum() if universe.any() else np.full(len(universe), np.nan)


class Position(NamedTuple):
    done: int  # rebalances so far
    drifted: np.ndarray  # portfolios x assets
    solvent: np.ndarray


class Book:
    """All settings side by side, and after them equal weights."""

    def __init__(self, panel: Panel, settings: int, costs: Costs, charges: Charges | None, start: np.ndarray) -> None:
        self.panel, self.costs, self.charges, self.start = panel, costs, charges, start
        self.position = Position(0, np.tile(start, (settings + 1, 1)), np.ones(settings + 1, bool))
        self.reasons = [""] * panel.rebalances
        self.eased: list[tuple[str, ...]] = [()] * panel.rebalances
        self.traded = np.zeros((panel.rebalances, len(panel.assets)), bool)  # by some setting
        shape = panel.rebalances, settings + 1
        self._ledger = Ledger(
            returns=np.zeros((len(panel.values), settings + 1)),
            weights=np.zeros((panel.rebalances, settings, len(panel.assets))),
            trading={name: np.zeros(shape, object if kind is str else kind) for name, kind in TRADING.items()},
            rate=panel.rates if panel.rates.any() else None,
            benchmark=_benchmark(panel),
        )

    def previous(self) -> np.ndarray | None:
        """The settings' weights just after the last rebalance."""
        return self._ledger.weights[self.position.done - 1] if self.position.done else None

    def _benchmark_returns(self, now: int, growth: np.ndarray) -> np.ndarray:
        """It drifts like a fund and pays nothing. The weight of what has no price goes to its other assets."""
        panel, rows = self.panel, self.panel.ahead(now)
        assert panel.benchmarks is not None
        whole = panel.benchmarks[now]
        weights = np.where(np.isnan(panel.values[rows.start - 1]), 0, whole)
        weights = weights * (whole.sum() / weights.sum() if whole.sum() * weights.sum() > DUST else 1)
        gross = np.append(1, _gross(weights[None], growth, panel.rates[rows], 0))
        return np.divide(gross[1:], gross[:-1], out=np.ones(len(growth)), where=gross[:-1] > 0) - 1

    def enter(self, decision: Decision) -> None:
        """Make the next rebalance, and hold until the one after."""
        now, drifted, solvent = self.position
        universe, rows = self.panel.universe(now), self.panel.ahead(now)
        targets = np.vstack([decision.weights, equal_weights(universe)])
        kept = drifted if self.panel.members is None else drifted * self.panel.members[now]
        weights = np.where((solvent & np.isfinite(targets).all(axis=1))[:, None], targets, kept)

        trades = np.abs(weights - drifted)
        traded, turnover = (trades > DUST).sum(axis=1), trades.sum(axis=1)
        charged = 0 if self.charges is None else self.charges.trading(drifted, weights)
        cost = np.minimum(self.costs.fee * traded + self.costs.spread * turnover + charged, 1)

        growth = np.cumprod(1 + np.nan_to_num(self.panel.values[rows]), axis=0)
        gross = _gross(weights, growth, self.panel.rates[rows], self.costs.short_fee)
        if self.charges is not None:
            gross = _after_holding_costs(gross, weights, growth, self.panel.rates[rows], self.charges)
        alive = solvent & np.logical_and.accumulate(gross * (1 - cost) > DUST, axis=0)
        wealth = np.vstack([solvent, np.where(alive, gross * (1 - cost), 0)])
        ratio = np.divide(wealth[1:], wealth[:-1], out=np.ones_like(gross), where=wealth[:-1] > 0)

        status = np.where(solvent, [*decision.status, "converged" if universe.any() else FAILED], RUINED)
        converged = solvent & [*decision.converged, universe.any()]
        figures = status, converged, turnover, traded, cost, np.count_nonzero(weights, axis=1)
        for name, values in zip(TRADING, figures, strict=True):
            self._ledger.trading[name][now] = values
        self._ledger.returns[rows], self._ledger.weights[now] = ratio - 1, weights[:-1]
        if self.panel.benchmarks is not None and self._ledger.benchmark is not None:
            self._ledger.benchmark[rows] = self._benchmark_returns(now, growth)
        self.reasons[now], self.eased[now] = decision.reason, decision.eased
        self.traded[now] = (trades[:-1] > DUST).any(axis=0)
        scale = np.divide(1, gross[-1], out=np.zeros(len(weights)), where=alive[-1])
        # One assignment, so that Ctrl-C finds this rebalance either made or not begun.
        self.position = Position(now + 1, weights * growth[-1] * scale[:, None], alive[-1])

    def ledger(self, done: int) -> Ledger:
        """Of so many rebalances, which have been made."""
        whole = self._ledger
        trading: Any = {name: values[:done].astype(TRADING[name]) for name, values in whole.trading.items()}
        rows = slice(self.panel.rows[0], self.panel.ahead(done).start if done < self.panel.rebalances else None)
        rate, benchmark = (None if values is None else values[rows] for values in (whole.rate, whole.benchmark))
        return Ledger(whole.returns[rows], whole.weights[:done], trading, rate, benchmark)
