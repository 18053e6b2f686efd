"""One window's decision: estimate, narrow the mandate to the assets at hand, and sweep."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.backtesting.book import Decision
from jaxrsmv.backtesting.easing import Eased, ease, from_cash, limits_trading
from jaxrsmv.backtesting.estimates import Moments, by_function, by_name
from jaxrsmv.backtesting.index import with_index
from jaxrsmv.backtesting.mandate import Universe, barring
from jaxrsmv.backtesting.panel import Panel
from jaxrsmv.backtesting.window import sweep_from
from jaxrsmv.calls.blocks import STATUS_NAMES
from jaxrsmv.errors import InputError
from jaxrsmv.nested_axes import at_place
from jaxrsmv.options import Options
from jaxrsmv.status import Status
from jaxrsmv.storage.ledger import FAILED
from jaxrsmv.terms.term import Limit


def _has_portfolio(decision: Decision) -> bool:
    return bool(np.isfinite(decision.weights).all())


@dataclass(frozen=True)
class Strategy:
    panel: Panel
    covariance: str | Callable[[pd.DataFrame], Any]
    factors: int | None
    model: dict[str, Any]  # the keywords of `sweep`, for all assets of the panel
    lengths: dict[str, int]  # of the axes that are left in the model, in the order of its grid
    options: Options  # of each window's sweep
    stop: threading.Event  # set once no more decisions are wanted

    @property
    def settings(self) -> int:
        return prod(self.lengths.values())

    @property
    def limits(self) -> list[Limit]:
        return self.model["constraints"] or []

    @property
    def budget(self) -> float:
        return float(self.model["budget"])

    def refusal(self, error: InputError) -> Decision:
        weights = np.full((self.settings, len(self.panel.assets)), np.nan)
        return Decision(weights, np.full(self.settings, FAILED), np.zeros(self.settings, bool), str(error))

    def estimator(self, rebalance: int) -> Callable[[], Moments]:
        """The window's moments, for any thread to fetch. A user's function runs at once, in the caller's thread."""
        rows, mask = self.panel.past(rebalance), self.panel.estimated(rebalance)
        if not self.panel.universe(rebalance).any():
            raise InputError(
                f"No asset{' of the universe' * (self.panel.members is not None)} has all returns of this window."
            )
        window = pd.DataFrame(
            self.panel.values[rows, mask], self.panel.dates[rows], self.panel.assets[mask], copy=False
        )
        assets, index = self.panel.assets, self.panel.index
        if index is not None:
            window = window.assign(**{index.name: index.to_numpy()[rows]})
            assets, mask = assets.append(pd.Index([index.name])), np.append(mask, True)
        if isinstance(self.covariance, str):
            return cache(partial(by_name, window, self.covariance, self.factors))
        moments = by_function(window, self.covariance, Universe(assets, mask, open_ended=True))
        return lambda: moments

    def decide(self, rebalance: int, moments: Moments, held: np.ndarray | None, start: np.ndarray | None) -> Decision:
        """`held` and `start` are settings x all assets: the holdings, and where the search may begin."""
        panel, model = self.panel, self.model | {"rate": self.panel.rates[self.panel.past(rebalance).stop - 1]}
        universe, allowed = Universe(panel.assets, panel.estimated(rebalance)), panel.universe(rebalance)
        if panel.benchmarks is not None:
            model["benchmark"] = panel.benchmarks[rebalance]
        if (universe.mask & ~allowed).any():
            model["bounds"] = barring(model.get("bounds"), panel.assets, allowed)
        try:
            return replace(self, model=universe.narrow(model))._decide(universe, allowed, moments, held, start)
        except InputError as error:
            return self.refusal(error)

    def _decide(
        self,
        universe: Universe,
        allowed: np.ndarray,
        moments: Moments,
        held: np.ndarray | None,
        start: np.ndarray | None,
    ) -> Decision:
        if held is None:
            return self._sweep(universe, moments, None, start, self.limits)
        limits = self.limits if held.any() else from_cash(self.limits, self.budget)
        decision = self._sweep(universe, moments, held * allowed, start, limits)
        must_trade = ~held.any(axis=1) | held[:, ~allowed].any(axis=1)
        stuck = must_trade & np.isnan(decision.weights).any(axis=1) & limits_trading(limits)
        for setting in np.flatnonzero(stuck).tolist():
            found, titles = self._alone(setting)._eased(universe, allowed, moments, held[setting])
            if not _has_portfolio(found):
                decision = decision._replace(reason=decision.reason and (found.reason or decision.reason))
                continue
            decision.weights[setting], decision.converged[setting] = found.weights[0], found.converged[0]
            status = np.where(np.arange(self.settings) == setting, found.status[0], decision.status)
            cause = "to make up for a forced sale" if held[setting].any() else "to the first purchase"
            eased = (*decision.eased, *(f"{title} gave way {cause}" for title in titles))
            decision = decision._replace(status=status, eased=tuple(dict.fromkeys(eased)))
        return decision if (decision.status == FAILED).any() else decision._replace(reason="")

    def _eased(self, universe: Universe, allowed: np.ndarray, moments: Moments, held: np.ndarray) -> Eased[Decision]:
        """For one setting, which has nothing yet or has had to sell."""
        kept = held * allowed
        attempt = partial(self._sweep, universe, moments, kept[None], None)
        at_hand, sold = pd.Series(kept[universe.mask], universe.labels), float(np.abs(held - kept).sum())
        return ease(attempt, _has_portfolio, self.limits, at_hand, sold=sold, budget=self.budget)

    def _alone(self, setting: int) -> "Strategy":
        """For one setting of the grid, which needs limits of its own."""
        positions = np.unravel_index(setting, tuple(self.lengths.values()) or 1)
        return replace(
            self, model=at_place(self.model, dict(zip(self.lengths, map(int, positions), strict=False))), lengths={}
        )

    def _sweep(
        self,
        universe: Universe,
        moments: Moments,
        held: np.ndarray | None,
        start: np.ndarray | None,
        limits: list[Limit],
    ) -> Decision:
        keywords = self.model | {"constraints": limits}
        if held is not None:
            keywords["holdings"] = held[:, universe.mask]
        start, index = None if start is None else start[:, universe.mask], self.panel.index
        if index is not None:
            keywords = with_index(keywords, universe.labels, index.name)
            start = None if start is None else np.pad(start, ((0, 0), (0, 1)))
        try:
            answers = sweep_from(*moments, start=start, stop=self.stop, options=self.options, **keywords)
        except InputError as error:
            return self.refusal(error)
        if (answers.status == Status.INTERRUPTED).any():
            raise KeyboardInterrupt
        weights = np.zeros((self.settings, len(universe.mask)))
        weights[:, universe.mask] = answers.weights[:, : len(universe.labels)]
        return Decision(weights, STATUS_NAMES[answers.status], answers.converged)
