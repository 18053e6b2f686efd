"""From target weights to shares: list the candidates, measure each by the limits, and choose."""

import time
from collections.abc import Sequence

import numpy as np

from jaxrsmv.trading.choice import Menu, choose
from jaxrsmv.trading.limits import Convex, Limits, Rows, broken_rows, is_past, one_row
from jaxrsmv.trading.lots import Account, candidates

# For all tries at keeping the limits. The usual rounding takes one try, and a small part of this.
SECONDS = 5.0
# A convex limit is no sum over assets. Each rounding that breaks it adds a tangent as a row, up to this many.
MAX_TANGENTS = 10
# The first few are exact. Each later one cuts deeper by this share, so that a large book is done in few rounds.
EXACT_TANGENTS, DEEPENING = 2, 0.5


def _chosen(account: Account, table: np.ndarray, target: np.ndarray, limits: Limits, deadline: float) -> np.ndarray:
    """Shares, from a table of candidates x assets."""
    owner, place = np.nonzero(~np.isnan(table.T))
    weights = account.weights(np.nan_to_num(table))
    judged = weights + limits.offset
    allowed = np.ones(len(owner), bool)
    for limit in limits.allowed:
        allowed &= limit.test(judged)[place, owner]
    entries = [rows.matrix[:, owner] * rows.function(judged)[place, owner] for rows in limits.rows]
    menu = Menu(
        owner=owner,
        weight=weights[place, owner],
        allowed=allowed,
        entries=np.vstack([np.empty((0, len(owner))), *entries]),
        low=np.concatenate([[], *(rows.low for rows in limits.rows)]),
        high=np.concatenate([[], *(rows.high for rows in limits.rows)]),
    )
    return table[place, owner][choose(menu, account.weights(target), deadline)]


def _tangents(limits: Sequence[Convex], x: np.ndarray, depth: float) -> list[Rows]:
    """A row for each limit that x breaks. At a `depth` of 1 it bars no weights that keep the limit."""
    rows = []
    for name, measure, high in limits:
        value, gradient = measure(x)
        if is_past(value, -np.inf, high):
            side = gradient @ x - depth * (value - high)
            rows.append(one_row(name, gradient, np.positive, high=side))
    return rows


def rounded(account: Account, target: np.ndarray, free: np.ndarray, limits: Limits) -> np.ndarray:
    """The shares to hold. `target` is in shares too, and the assets that are not `free` end on it."""
    table = candidates(account, target, free)
    deadline = time.monotonic() + SECONDS
    nearest = shares = _chosen(account, table, target, limits, deadline)
    tangents: list[Rows] = []
    for count in range(MAX_TANGENTS + 1):
        x = account.weights(shares) + limits.offset
        depth = 1 + DEEPENING * max(count + 1 - EXACT_TANGENTS, 0)
        if not (more := _tangents(limits.convex, x, depth)):
            return shares
        if count == MAX_TANGENTS or any(broken_rows(tangents, x)) or time.monotonic() > deadline:
            break
        tangents += more
        shares = _chosen(account, table, target, limits._replace(rows=[*limits.rows, *tangents]), deadline)
    return nearest
