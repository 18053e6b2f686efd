"""Every portfolio that a nearby solve has found, priced under the solve's own model.

A portfolio found for one question may be the better answer to another, so all figures are read from here.
"""

from collections.abc import Iterable

import numpy as np

from jaxrsmv.arguments.cells import Part
from jaxrsmv.explaining.appraisal import active, appraise, return_floors
from jaxrsmv.figures.limits import BINDS
from jaxrsmv.proving.incumbent import OPTIMALITY


class Pool:
    """All of them keep the limits, but for a floor under the return, which they may keep only under another mean.

    Attributes:
        best: the row of the one that is being explained.
        noise: objectives within this of each other are equal.
    """

    def __init__(self, part: Part, weights: np.ndarray) -> None:
        self.part, self.best = part, 0
        self.weights = np.zeros((0, len(weights)))
        self.objective, self._scale, self._shortfall = np.zeros((3, 0))
        self.add([weights])
        own = appraise(part, weights)
        earned = np.abs(part.market.mean[0]) @ np.abs(active(part.grid, weights))
        self.noise = OPTIMALITY * (abs(own.objective) + (earned + abs(own.costs)) / own.scale)

    @property
    def portfolio(self) -> np.ndarray:
        return self.weights[self.best]

    @property
    def _allowed(self) -> np.ndarray:
        return self._shortfall <= BINDS * np.abs(self.part.market.mean).max()

    def add(self, portfolios: Iterable[np.ndarray]) -> None:
        """Those without an objective are passed over."""
        priced = [(x, appraise(self.part, x)) for x in portfolios if np.isfinite(x).all()]
        priced = [(x, own) for x, own in priced if np.isfinite(own.objective)]
        floor = max((float(sums.low[0]) for sums in return_floors(self.part.grid)), default=-np.inf)
        self.weights = np.vstack([self.weights, *(x for x, _ in priced)])
        self.objective = np.append(self.objective, [own.objective for _, own in priced])
        self._scale = np.append(self._scale, [own.scale for _, own in priced])
        self._shortfall = np.append(self._shortfall, [floor - self.part.market.mean[0] @ x for x, _ in priced])

    def better(self) -> int | None:
        """The row of the best, if that beats the one being explained."""
        row = int(np.argmin(np.where(self._allowed, self.objective, np.inf)))
        return row if self.objective[row] < self.objective[self.best] - self.noise else None

    def matches(self, x: np.ndarray, row: int) -> bool:
        """Whether these weights are as good as those of a row."""
        return appraise(self.part, x).objective <= self.objective[row] + self.noise / 2

    def discard(self, row: int) -> None:
        self._shortfall[row] = np.inf

    def regret(self, asset: int) -> float:
        without = self.objective.min(where=self._allowed & (self.weights[:, asset] == 0), initial=np.inf)
        return max(float(without - self.objective[self.best]), 0.0)

    def hurdle(self, asset: int) -> tuple[float, int]:
        """The least rise in an asset's mean at which some portfolio that holds it beats all that do not; and its row.

        Each portfolio's objective falls in a straight line as that mean rises.
        """
        weight, benchmark = self.weights[:, asset], self.part.grid.benchmark
        fall = (weight - (0 if benchmark is None else benchmark[asset])) / self._scale
        holders, rivals = np.flatnonzero(weight > 0), np.flatnonzero((weight == 0) & self._allowed)
        if not len(holders):
            return np.inf, self.best
        behind = self.objective[holders, None] - self.objective[None, rivals] + self.noise
        faster = fall[holders, None] - fall[None, rivals]
        overtakes = np.divide(behind, faster, out=np.where(behind > 0, np.inf, 0), where=faster > 0).max(axis=1)
        rises = np.maximum(np.maximum(overtakes, self._shortfall[holders] / weight[holders]), 0)
        return float(rises.min()), int(holders[rises.argmin()])
