"""What the rounding aims at: which assets are left alone, and the shares that the others would have without lots."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.arguments.labels import Assets
from jaxrsmv.model.mandate import ROUNDED
from jaxrsmv.trading.lots import Account

# A position that is within this share of its target is on it.
ON_TARGET = 1e-12
# Prices move between a solve and its orders, but a position that is off by this share is of another account.
DRIFT = 0.2


class Targets(NamedTuple):
    shares: np.ndarray
    free: np.ndarray  # the assets whose trades are to be rounded. The others are left alone or closed
    offset: np.ndarray  # the weight of an asset left alone, as the optimiser knew it, less the true one
    notes: list[str]


def targets(account: Account, wanted: np.ndarray, untraded: np.ndarray, assets: Assets) -> Targets:
    """`untraded` marks the assets that the optimiser kept at their holdings."""
    notes = []
    held = account.weights(account.held)
    alone = untraded & (held * wanted > 0)
    if (drifted := alone & (np.abs(held - wanted) > DRIFT * np.abs(wanted))).any():
        notes.append(
            f"The result leaves {assets.name(drifted)} alone, so there is no order, but the shares held are far from "
            "the holdings that it was solved with. Solve again with today's holdings, or give result.weights."
        )
    offset = np.where(alone & (np.abs(wanted - held) <= ROUNDED), wanted - held, 0)
    if wanted.sum() > 1 + ROUNDED:
        notes.append(f"The weights sum to {wanted.sum():.6g} and were scaled to 1, since orders never overspend.")
        wanted = wanted / wanted.sum()
    alone |= (held != 0) & (np.abs(held - wanted) <= ON_TARGET * np.abs(wanted))
    free = (wanted != 0) & ~alone

    weights = np.where(alone, held, wanted)
    long = free & (weights > 0)
    excess = weights.sum() - 1
    if excess > 0 and long.any():
        weights[long] *= max(1 - excess / weights[long].sum(), 0)
    if weights.sum() > 1 + ROUNDED:
        notes.append(
            f"What the result leaves alone is worth {weights.sum():.6g} times the wealth, and none of it is sold. "
            "Check wealth, which is the value of the cash and all shares."
        )
    shares = np.where(alone, account.held, 0.0)
    shares[free] = weights[free] * account.wealth / account.price[free]
    return Targets(shares, free & (shares != 0), offset, notes)
