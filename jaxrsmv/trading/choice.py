"""Choose among each asset's candidate weights: the nearest that keep every limit, or else as many limits as can be."""

import time
from typing import NamedTuple

import numpy as np

from jaxrsmv.trading.program import Program, solve

# A sum may be off by this share of its terms.
ROUNDING = 2e-15
# Passing a limit that cannot be kept costs this many times as much as being so far from the weights.
FINE = 2.0
# The rows that every choice has, before those of the limits.
CASH, SPENDING, BARRED = range(3)


class Menu(NamedTuple):
    """The candidates of all assets, by asset and then by rising weight."""

    owner: np.ndarray  # the asset of each candidate
    weight: np.ndarray
    allowed: np.ndarray
    entries: np.ndarray  # rows x candidates: what each adds to each row
    low: np.ndarray  # by row
    high: np.ndarray


def _program(menu: Menu, target: np.ndarray) -> Program:
    """With every row at a fine, and the sides widened by the rounding in their sums."""
    errors = np.abs(menu.weight - target[menu.owner])
    # An asset that has no allowed candidate is no reason to give up on those of the others.
    has_allowed = np.bincount(menu.owner, menu.allowed) > 0
    barred = ~menu.allowed & has_allowed[menu.owner]
    entries = np.vstack([menu.weight, menu.weight, barred, menu.entries])
    low = np.r_[target.sum(), -np.inf, -np.inf, menu.low]
    high = np.r_[target.sum(), 1, 0, menu.high]
    program = Program(menu.owner, errors, entries, low, high, np.ones(len(low)))

    least, most = program.extremes()
    high[SPENDING] = max(1, least[SPENDING].sum())
    noise = ROUNDING * np.maximum(-least, most).sum(axis=1)
    spread = (most - least).max(axis=1)
    fine = FINE * spread[CASH] / np.where(spread > 0, spread, 1)
    fine[CASH] = 1
    fine[SPENDING] = np.inf
    return program._replace(low=low - noise, high=high + noise, fine=fine)


def _worth_trying(program: Program, menu: Menu) -> np.ndarray:
    """The rows that some choice may keep."""
    least, most = program.extremes()
    rows = (least.sum(axis=1) <= program.high) & (most.sum(axis=1) >= program.low)
    rows[CASH] = False
    if program.is_large:
        counts = (menu.entries % 1 == 0).all(axis=1)
        rows[BARRED + 1 :] &= (menu.low < menu.high) | counts
    return rows


def choose(menu: Menu, target: np.ndarray, deadline: float) -> np.ndarray:
    """The candidate of each asset. The weights sum to at most 1, unless even the lowest do not.

    The distance is the sum of the absolute errors against the `target` weights, that of cash included. After the
    `deadline` it gives up on the limits that it has not yet kept.
    """
    program = _program(menu, target)
    if len(menu.owner) == len(target):
        return program.starts

    def keeping(rows: np.ndarray) -> np.ndarray | None:
        return solve(program._replace(fine=np.where(rows, np.inf, program.fine)), deadline)

    wanted = _worth_trying(program, menu)
    if (chosen := keeping(wanted)) is not None:
        return chosen
    if (chosen := solve(program, deadline)) is None:
        chosen = _rounded_down(program, menu, target)
    for row in np.flatnonzero(wanted):
        rows = wanted & program.kept_by(chosen)
        if rows[row] or time.monotonic() > deadline:
            continue
        rows[row] = True
        if (rows != wanted).any() and (better := keeping(rows)) is not None:
            chosen = better
    return chosen


def _rounded_down(program: Program, menu: Menu, target: np.ndarray) -> np.ndarray:
    """The last resort, should the solver fail: it spends no more than the target does."""
    not_above = np.bincount(menu.owner, menu.weight <= target[menu.owner]).astype(int)
    return program.starts + np.maximum(not_above - 1, 0)
