"""The numbers of shares that each asset may end with: those held now, plus or minus whole lots, or none."""

from typing import NamedTuple

import numpy as np

# On each side of its target an asset has between so many candidates, and fewer the more assets share the total.
FEWEST, MOST, TOTAL = 3, 64, 1200
# A position that is left with less than this share of a lot is closed instead.
DUST = 1e-6
# A sum of shares is good to this many digits of its larger term.
DIGITS = 15


class Account(NamedTuple):
    """Each array has an entry for each asset."""

    held: np.ndarray  # shares
    price: np.ndarray
    lot: np.ndarray
    wealth: float

    def weights(self, shares: np.ndarray) -> np.ndarray:
        return shares * self.price / self.wealth


def tidy(shares: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Without the noise of binary fractions, by which 3 lots of 0.1 are not 0.3. `largest` is the largest term."""
    places = DIGITS - np.ceil(np.log10(np.maximum(np.abs(largest), 1)))
    scale = 10.0 ** np.maximum(places, 0)
    return np.where(shares % 1 == 0, shares, np.round(shares * scale) / scale) + 0.0


def _steps(cost: np.ndarray, wealth: float) -> np.ndarray:
    """By how many lots each asset may go beyond the two roundings of its trade; steps x assets.

    Each reaches far enough to pay for one of the dearest lots. Where that takes too many steps, they grow longer.
    """
    reach = np.ceil(min(cost.max(), wealth) / cost)
    count = int(np.clip(TOTAL // (2 * len(cost)), FEWEST, MOST))
    single = np.arange(count + 1)[:, None]
    growing = np.round((reach + 1) ** (single / count)) - 1
    return np.minimum(np.maximum(single, growing), reach)


def candidates(account: Account, target: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Shares, candidates x assets, in rising order and with NaN for none.

    An asset that is not `free` ends on its `target`, which is in shares too. No other ends on the far side of 0.
    """
    if not free.any():
        return target[None]
    held, lot, aim = account.held[free], account.lot[free], target[free]
    steps = _steps(account.price[free] * lot, account.wealth)
    below = np.floor((aim - held) / lot)
    trades = lot * np.concatenate([below - steps[::-1], below + 1 + steps])
    ends = np.where(trades == 0, held, tidy(held + trades, np.maximum(np.abs(held), np.abs(trades))))
    is_dust = (np.abs(ends) < DUST * lot) & (trades != 0)
    ends[is_dust | (ends * np.sign(aim) <= 0)] = 0
    ends[1:][ends[1:] == ends[:-1]] = np.nan
    table = np.full((len(ends), len(target)), np.nan)
    table[0] = target
    table[:, free] = ends
    return table
