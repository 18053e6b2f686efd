"""From target weights to shares: list the candidates, measure each by the limits, and choose."""

import time

import numpy as np

from jaxrsmv.terms.parts import Sums
from jaxrsmv.trading.choice import Menu, choose
from jaxrsmv.trading.limits import Limits, Risk, broken_rows, is_past
from jaxrsmv.trading.lots import Account, candidates

# For all tries at keeping the limits. The usual rounding takes one try, and a small part of this.
SECONDS = 5.0
# A cap on risk is no sum over assets. Each rounding that breaks it adds a tangent as a row, up to this many.
MAX_TANGENTS = 10
# The first few are exact. Each later one cuts deeper by this share, so that a large book is done in few rounds.
EXACT_TANGENTS, DEEPENING = 2, 0.5


def _chosen(account: Account, table: np.ndarray, target: np.ndarray, limits: Limits, deadline: float) -> np.ndarray:
    """Shares, from a table of candidates x assets."""
    owner, place = np.nonzero(~np.isnan(table.T))
    weights = account.weights(np.nan_to_num(table))
    judged = weights + limits.offset
    allowed = np.ones(len(owner), bool)
    for _, part in limits.on_each:
        allowed &= part.allows(judged)[place, owner]
    entries = []
    for sums in limits.sums:
        # A user's function need not have a value outside the bounds, which bar those candidates already.
        contributions = np.nan_to_num(sums.contributions(judged)[place, owner], posinf=0, neginf=0)
        entries.append(sums.coefficients[:, owner] * contributions)
    menu = Menu(
        owner=owner,
        weight=weights[place, owner],
        allowed=allowed,
        entries=np.vstack([np.empty((0, len(owner))), *entries]),
        low=np.concatenate([[], *(sums.low for sums in limits.sums)]),
        high=np.concatenate([[], *(sums.high for sums in limits.sums)]),
    )
    return table[place, owner][choose(menu, account.weights(target), deadline)]


def _tangent(risk: Risk, x: np.ndarray, depth: float) -> Sums | None:
    """A row that bars x, if x breaks the cap. At a `depth` of 1 it bars no weights that keep it."""
    value, gradient = risk.measure(x)
    if not is_past(value, -np.inf, risk.high):
        return None
    side = gradient @ x - depth * (value - risk.high)
    return Sums((risk.name,), gradient[None], np.array([-np.inf]), np.array([side]))


def rounded(account: Account, target: np.ndarray, free: np.ndarray, limits: Limits) -> np.ndarray:
    """The shares to hold. `target` is in shares too, and the assets that are not `free` end on it."""
    table = candidates(account, target, free)
    deadline = time.monotonic() + SECONDS
    nearest = shares = _chosen(account, table, target, limits, deadline)
    tangents: list[Sums] = []
    for count in range(MAX_TANGENTS + 1):
        x = account.weights(shares) + limits.offset
        depth = 1 + DEEPENING * max(count + 1 - EXACT_TANGENTS, 0)
        if limits.risk is None or (tangent := _tangent(limits.risk, x, depth)) is None:
            return shares
        if count == MAX_TANGENTS or any(broken_rows(tangents, x)) or time.monotonic() > deadline:
            break
        tangents.append(tangent)
        shares = _chosen(account, table, target, limits._replace(sums=[*limits.sums, *tangents]), deadline)
    return nearest
