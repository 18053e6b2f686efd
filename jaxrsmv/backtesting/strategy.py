"""One window's decision: estimate, narrow the mandate to the assets at hand, and sweep."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.backtesting.book import Decision
from jaxrsmv.backtesting.estimates import Moments, by_function, by_name
from jaxrsmv.backtesting.mandate import Universe, barring
from jaxrsmv.backtesting.panel import Panel
from jaxrsmv.backtesting.turnover import eased, forbids_first_purchase, from_cash
from jaxrsmv.calls.api import sweep_from
from jaxrsmv.errors import InputError
from jaxrsmv.model.mandate import AXIS_LIMITS
from jaxrsmv.options import Options
from jaxrsmv.storage.ledger import FAILED


@dataclass(frozen=True)
class Strategy:
    panel: Panel
    covariance: str | Callable[[pd.DataFrame], Any]
    factors: int | None
    model: dict[str, Any]  # the keywords of `sweep`, for all assets of the panel
    axes: dict[str, np.ndarray]
    options: Options  # of each window's sweep
    stop: threading.Event  # set once no more decisions are wanted

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def settings(self) -> int:
        return int(np.prod(self.shape))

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
        if isinstance(self.covariance, str):
            return partial(by_name, window, self.covariance, self.factors)
        moments = by_function(window, self.covariance, Universe(self.panel.assets, mask, open_ended=True))
        return lambda: moments

    def decide(self, rebalance: int, moments: Moments, held: np.ndarray | None, start: np.ndarray | None) -> Decision:
        """`held` and `start` are settings x all assets: the holdings, and where the search may begin."""
        panel, model = self.panel, self.model | {"rate": self.panel.rates[self.panel.past(rebalance).stop - 1]}
        universe, allowed = Universe(panel.assets, panel.estimated(rebalance)), panel.universe(rebalance)
        if panel.benchmarks is not None:
            model["benchmark"] = panel.benchmarks[rebalance]
        if (universe.mask & ~allowed).any():
            model["bounds"] = barring(model.get("bounds"), panel.assets, allowed)
        return replace(self, model=model)._decide(universe, allowed, moments, held, start)

    def _decide(
        self,
        universe: Universe,
        allowed: np.ndarray,
        moments: Moments,
        held: np.ndarray | None,
        start: np.ndarray | None,
    ) -> Decision:
        if held is None:
            return self._sweep(universe, moments, held, start, self.model)
        decision = self._sweep(
            universe, moments, held * allowed, start, self.model if held.any() else from_cash(self.model)
        )
        for setting in np.flatnonzero(np.isnan(decision.weights).any(axis=1) & held.any()).tolist():
            alone, own = self._alone(setting), held[setting]
            models: Iterable[dict[str, Any]] = eased(alone.model, own[allowed], np.abs(own[~allowed]).sum())
            if not own.any() and forbids_first_purchase(alone.model):
                models = [from_cash(alone.model)]
            for model in models:
                found = alone._sweep(universe, moments, own[None] * allowed, None, model)
                if np.isfinite(found.weights).all():
                    decision.weights[setting], decision.converged[setting] = found.weights[0], found.converged[0]
                    status = np.where(np.arange(self.settings) == setting, found.status[0], decision.status)
                    decision = decision._replace(status=status, eased=decision.eased or bool(own.any()))
                    break
                decision = decision._replace(reason=decision.reason and (found.reason or decision.reason))
        return decision if (decision.status == FAILED).any() else decision._replace(reason="")

    def _alone(self, setting: int) -> "Strategy":
        """For one setting of the grid, which needs limits of its own."""
        places = zip(self.axes.items(), np.unravel_index(setting, self.shape or 1), strict=False)
        axes = {name: values[[at]] for (name, values), at in places}
        model = self.model | axes
        for name, kind in AXIS_LIMITS.items():
            if name in axes:
                others = [limit for limit in model["constraints"] if not isinstance(limit, kind)]
                model["constraints"] = [*others, kind(model.pop(name))]
        return replace(self, model=model, axes=axes)

    def _sweep(
        self, universe: Universe, moments: Moments, held: np.ndarray | None, start: np.ndarray | None, model: Any
    ) -> Decision:
        try:
            keywords = universe.narrow(model, phi_is_list="phi" in self.axes and self.axes["phi"].ndim == 1)
            if held is not None:
                keywords = keywords | {"holdings": held[:, universe.mask]}
            start = None if start is None else start[:, universe.mask].reshape(*self.shape, -1)
            grid = sweep_from(*moments, start=start, stop=self.stop, options=self.options, **keywords)
        except InputError as error:
            return self.refusal(error)
        if (grid.status == "interrupted").any():
            raise KeyboardInterrupt
        weights = np.zeros((self.settings, len(universe.mask)))
        weights[:, universe.mask] = grid.weights.reshape(self.settings, -1)
        return Decision(weights, grid.status.ravel(), grid.converged.ravel())
