"""One window's decision: estimate, narrow the mandate to the assets at hand, and sweep."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.backtesting.book import FAILED, Decision
from jaxrsmv.backtesting.estimates import Moments, by_function, by_name
from jaxrsmv.backtesting.mandate import Universe
from jaxrsmv.backtesting.panel import Panel
from jaxrsmv.constraints import MaxTurnover
from jaxrsmv.errors import InputError
from jaxrsmv.host.api import sweep_from
from jaxrsmv.options import Options


def forbids_first_purchase(limit: Any, model: dict[str, Any]) -> bool:
    return isinstance(limit, MaxTurnover) and limit.limit < abs(model.get("budget", 1.0))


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
        rows, mask = self.panel.past(rebalance), self.panel.universe(rebalance)
        if not mask.any():
            raise InputError("No asset has all returns of this window.")
        window = pd.DataFrame(
            self.panel.values[rows, mask], self.panel.dates[rows], self.panel.assets[mask], copy=False
        )
        if isinstance(self.covariance, str):
            return partial(by_name, window, self.covariance, self.factors)
        moments = by_function(window, self.covariance)
        return lambda: moments

    def decide(self, rebalance: int, moments: Moments, held: np.ndarray | None, start: np.ndarray | None) -> Decision:
        """`held` and `start` are settings x all assets: the holdings, and where the search may begin."""
        attempt = partial(
            self._sweep, Universe(self.panel.assets, self.panel.universe(rebalance)), moments, held, start
        )
        limits = self.model.get("constraints") or []
        lenient = [limit for limit in limits if not forbids_first_purchase(limit, self.model)]
        if held is None or len(lenient) == len(limits) or held.any(axis=1).all():
            return attempt(self.model)
        # Under such a limit on turnover, a setting that is still in cash would stay there for good.
        invested, first = np.asarray(held.any(axis=1)), attempt(self.model | {"constraints": lenient})
        if not invested.any():
            return first
        rest = attempt(self.model)
        return Decision(
            np.where(invested[:, None], rest.weights, first.weights),
            np.where(invested, rest.status, first.status),
            np.where(invested, rest.converged, first.converged),
            rest.reason or first.reason,
        )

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
