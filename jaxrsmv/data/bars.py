"""One asset's open, high, low and close, told from the numbers, so that they do not pass for four assets."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

MOST_COLUMNS = 40
FEW_COLUMNS = 10  # among more, four assets too often keep such an order by chance, unless they are very close as well
FEWEST_ROWS, ROWS_TO_DOUBT, ROWS_TO_BE_SURE = 5, 10, 20
NEIGHBOURS = 6  # columns at the same level: the high, the low, the close before, an adjusted close and such
# A random walk's range over a period is 2.4 times its median move. Assets drift much further apart than that.
WIDEST_RANGE = 6


class Bars(NamedTuple):
    low: int
    high: int
    inner: list[int]  # the open and the close, and perhaps an average or an adjusted close
    close: int | None  # None where the numbers leave doubt


def find_bars(prices: np.ndarray) -> Bars | None:
    """Two columns that keep changing places, always between two others that stay close together. Oldest row first."""
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(prices)
    usable = np.isfinite(logs).mean(axis=0) > 0.8
    logs = logs[np.isfinite(logs[:, usable]).all(axis=1)]
    if len(logs) < FEWEST_ROWS:
        return None
    logs[:, ~usable] = np.nan
    above = (logs[:, :, None] >= logs[:, None, :]).mean(axis=0) > 0.95
    np.fill_diagonal(above, False)
    level, columns = logs.mean(axis=0), np.flatnonzero(usable).tolist()

    def narrowest(pairs: Iterable[tuple[int, int]]) -> tuple[float, int, int] | None:
        found = []
        for one, other in pairs:
            highs, lows = (np.flatnonzero(side[one] & side[other]) for side in (above.T, above))
            if len(highs) and len(lows):
                low, high = int(lows[level[lows].argmax()]), int(highs[level[highs].argmin()])
                rival = logs[:, other] if other != one else (logs[:, low] + logs[:, high]) / 2
                if _keeps_crossing(logs[:, one] - rival):
                    found.append((float(np.median(logs[:, high] - logs[:, low])), low, high))
        return min(found, default=None)

    # Where there is no open, the close keeps crossing the middle of the range instead.
    if (band := narrowest(combinations(columns, 2)) or narrowest(zip(columns, columns, strict=True))) is None:
        return None
    span, low, high = band
    inner = np.flatnonzero(above[high] & above[:, low]).tolist()
    tight = span < WIDEST_RANGE * np.median(np.abs(np.diff(logs[:, inner], axis=0)))
    close = _close(logs, inner) if tight else None
    alone = np.sum(np.abs(level - level[low]) < 2 * span) <= len(inner) + NEIGHBOURS
    if len(logs) >= ROWS_TO_BE_SURE and tight and alone:
        return Bars(low, high, inner, close)
    doubt = close is not None or (len(logs) >= ROWS_TO_DOUBT and len(inner) > 1 and span < np.log(1.25))
    return Bars(low, high, inner, None) if doubt and prices.shape[1] <= FEW_COLUMNS else None


def _keeps_crossing(difference: np.ndarray) -> bool:
    turns = np.diff(difference[difference != 0] > 0)
    return bool(turns.sum() > max(1, 0.2 * len(turns)))


def _close(logs: np.ndarray, inner: list[int]) -> int | None:
    """The close is the column from which the next row opens, if one clearly is."""
    distinct = {logs[:, column].tobytes(): column for column in inner}.values()
    if len(distinct) < 2:
        return None
    gaps = sorted(
        (min(np.abs(logs[1:, start] - logs[:-1, end]).mean() for start in distinct if start != end), end)
        for end in distinct
    )
    return gaps[0][1] if gaps[0][0] < 0.75 * gaps[1][0] else None
