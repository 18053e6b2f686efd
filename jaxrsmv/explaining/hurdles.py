"""By how much the mean of an asset that is not held must rise before it is.

A solve at a high rise finds a portfolio with the asset, and the pool tells the least rise at which that one wins. The
next solve is just below that. It finds a portfolio that wins sooner, or shows that the hurdle lies in between.
"""

from collections.abc import Iterator

import numpy as np

from jaxrsmv.explaining.appraisal import active, deviation, times
from jaxrsmv.explaining.pool import Pool
from jaxrsmv.explaining.what_if import Question, WhatIf
from jaxrsmv.figures.volatility import asset_volatilities
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.status import Status
from jaxrsmv.terms.parts import Charge, Gap, Power, Range

NEAREST = 20
# The assets that an estimate ranks next are tried too, until so many in a row are not among the nearest.
PATIENCE = 16
# A solve is this factor below the rise that is known to do. One that came within the second factor of that will serve.
BELOW, NEAR = 1.03, 1.015
# Until an asset is held the rise grows by this factor, at most so many times.
GROWTH, MOST_GROWTHS = 4.0, 10
MOST_SOLVES = 40
SIZES = np.geomspace(1e-4, 2, 30)


def estimates(pool: Pool, answers: Answers) -> np.ndarray:
    """Roughly, from buying each asset out of the portfolio as a whole. Infinite if an asset cannot be bought."""
    (market, grid), x = pool.part, pool.portfolio
    away, kappa = active(grid, x), grid.value("kappa", 0)
    slope = 2 * kappa * times(market.risk, away) - answers.worst_case_mean[0] + answers.prices[0, 0]
    slope = answers.slopes[0] if answers.slopes.size else slope
    book = np.abs(x) / max(np.abs(x).sum(), 1e-12)
    exposure, variances = times(market.risk, book), asset_volatilities(market)[0] ** 2
    radius = -pool.objective[pool.best] if grid.goal == "sharpe" else np.sqrt(grid.value("epsilon", 0))
    aversion = kappa + radius / (2 * max(deviation(market.risk, away), 0.01 * np.sqrt(variances.mean()), 1e-12))
    curvature = aversion * np.maximum(variances - 2 * exposure + book @ exposure, 0)

    rest, phi = np.broadcast_to(grid.rest, x.shape), grid.value("phi", 0)
    ranges, gaps = grid.mandate.parts(Range), grid.mandate.parts(Gap)
    confining: list[Range | Gap] = [*ranges, *gaps]
    charged: list[Charge | Power] = [*grid.mandate.parts(Charge), *grid.mandate.parts(Power)]

    def cost(weights: np.ndarray) -> np.ndarray:
        return sum((part.at(weights) for part in charged), phi * (weights != rest))

    edges = [each.centre + each.high for each in ranges] + [each.centre + each.size for each in gaps]
    least, now = np.full(len(x), np.inf), cost(x)
    for size in (np.broadcast_to(each, x.shape) for each in (*SIZES, rest, *edges)):
        allowed = (size > 0) & (size < np.inf) & np.all([part.allows(size) for part in confining], axis=0)
        size = np.where(allowed, size, x)
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = np.nan_to_num(slope + curvature * size + (cost(size) - now) / size)
        least = np.where(allowed, np.minimum(least, rise), least)
    return least


class Hurdles:
    """For the pool's present best."""

    def __init__(self, pool: Pool, answers: Answers) -> None:
        self.pool, self.estimate = pool, estimates(pool, answers)
        others = np.flatnonzero((pool.portfolio == 0) & (self.estimate < np.inf))
        self.ranked = others[np.argsort(self.estimate[others], kind="stable")].tolist()
        self.tried: dict[int, list[float]] = {}  # by asset, the rises
        self.endless: dict[int, float] = {}  # by asset, the least rise at which there was no minimum
        self._screens = False  # whether it has gone on to the assets that the estimate ranks lower
        market = pool.part.market
        self._least = 1e-3 * (np.abs(market.mean).mean() + 0.01 * asset_volatilities(market).mean()) or 1e-6

    def known(self) -> dict[int, float]:
        """By asset, the least rise that is known to do."""
        seen = np.any(self.pool.weights > 0, axis=0) & (self.pool.portfolio == 0)
        rises = {asset: self.pool.hurdle(asset)[0] for asset in np.flatnonzero(seen).tolist()}
        return rises | {asset: min(rise, rises.get(asset, np.inf)) for asset, rise in self.endless.items()}

    def nearest(self) -> list[int]:
        known = self.known()
        return sorted((asset for asset in known if known[asset] < np.inf), key=known.__getitem__)[:NEAREST]

    def _rise(self, asset: int, enough: float, bar: float) -> float | None:
        """The next to try, if any. `enough` is known to do, and a hurdle above the `bar` is of no interest."""
        tried, wanted = self.tried.get(asset, []), min(enough / BELOW, bar)
        failed = max((rise for rise in tried if rise < enough), default=0.0)
        if failed * NEAR >= wanted or len(tried) >= (MOST_SOLVES if wanted < np.inf else MOST_GROWTHS):
            return None
        if wanted == np.inf or not (tried or bar < enough):
            return min(wanted, max(1.5 * self.estimate[asset], GROWTH * failed, self._least))
        # Where there is no minimum no portfolio tells how far to go, so the bracket is halved.
        return min(wanted, (failed + enough) / 2) if enough == self.endless.get(asset) else wanted

    def _wanted(self) -> Iterator[tuple[int, float]]:
        known, nearest = self.known(), self.nearest()
        first, bar = self.ranked[:NEAREST], np.inf
        assets = first
        # The bar means something only once the first have their hurdles.
        if all(self._rise(asset, known.get(asset, np.inf), np.inf) is None for asset in first) or self._screens:
            self._screens, bar = True, known[nearest[-1]] if len(nearest) == NEAREST else np.inf
            last = max(
                (place for place, asset in enumerate(self.ranked) if asset in nearest and asset in self.tried),
                default=0,
            )
            assets = list(dict.fromkeys([*nearest, *self.ranked[: max(last + 1, NEAREST) + PATIENCE]]))
        for asset in assets:
            if (rise := self._rise(asset, known.get(asset, np.inf), bar)) is not None:
                yield asset, rise

    def search(self, what_if: WhatIf) -> None:
        """It stops early if a better portfolio turns up."""
        mean = self.pool.part.market.mean[0]
        while self.pool.better() is None and (wanted := list(self._wanted())):
            questions = []
            for asset, rise in wanted:
                row = self.pool.hurdle(asset)[1] if asset in self.tried else self.pool.best
                questions.append(Question(self.pool.weights[row], mean + rise * (np.arange(len(mean)) == asset)))
                self.tried.setdefault(asset, []).append(rise)
            found = what_if.answers(questions)
            self.pool.add(answers.weights[0] for answers in found)
            for (asset, rise), answers in zip(wanted, found, strict=True):
                if answers.status[0] == Status.UNBOUNDED:
                    self.endless[asset] = min(rise, self.endless.get(asset, np.inf))

    def column(self) -> np.ndarray:
        """NaN but for the nearest. If they are too few, those that no rise brings in make up the number."""
        known, nearest, hurdles = self.known(), self.nearest(), np.full(len(self.estimate), np.nan)
        hurdles[nearest] = [known[asset] for asset in nearest]
        hurdles[np.flatnonzero((self.pool.portfolio == 0) & np.isnan(hurdles))[: NEAREST - len(nearest)]] = np.inf
        return hurdles
