"""Faults in market data, each named by asset and date."""

import re

import numpy as np
import pandas as pd

from jaxrsmv.data.dates import day
from jaxrsmv.data.frequency import are_holes, days_between
from jaxrsmv.data.vocabulary import TOTAL_WORDS, word
from jaxrsmv.errors import NAMES_SHOWN, InputError, name_some

JUMP_RATIO = 1.8  # just short of an unadjusted two-for-one split
JUMP_MULTIPLE = 12  # of the asset's median move, so that annual and volatile series are not all flagged


def without_repeats(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Sorted by date, with each date and name once. Exact repeats go; repeats that differ stop the run."""
    if frame.index.has_duplicates:
        frame = _merge_repeats(frame, "date", notes)
    if frame.columns.has_duplicates:
        frame = _merge_repeats(frame.T, "name", notes).T
    return frame.sort_index()


def _merge_repeats(frame: pd.DataFrame, what: str, notes: list[str]) -> pd.DataFrame:
    repeated = frame.index.duplicated()
    kept, extra = frame[~repeated], frame[repeated]
    first, second = kept.loc[extra.index].to_numpy(), extra.to_numpy()
    differs = (first != second) & ~(np.isnan(first) & np.isnan(second))
    if differs.any():
        rows = np.flatnonzero(differs.any(axis=1))
        pairs = [(extra.index[row], frame.columns[differs[row].argmax()]) for row in rows]
        culprits = (f"{b} on {day(a)}" if what == "date" else f"{a} on {day(b)}" for a, b in pairs)
        other = ", or name the right columns with --date-column and --asset-column" if what == "date" else ""
        raise InputError(
            f"A {what} appears twice, with different values: {name_some(culprits)}. Change or delete one{other}."
        )
    labels = map(day, extra.index) if what == "date" else extra.index
    notes.append(f"Dropped exact repeats of a {what}: {name_some(labels)}.")
    return kept


def without_total(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Total is a company too, so a column of that name goes only if it is the sum of the others."""
    for name in frame.columns:
        if word(name) in TOTAL_WORDS and np.allclose(frame.sum(axis=1), 2 * frame[name], rtol=1e-3):
            notes.append(f"Skipped {name}, which is the sum of the others.")
            return frame.drop(columns=name)
    return frame


def refuse_cells(frame: pd.DataFrame, bad: np.ndarray, fault: str, remedy: str = "") -> None:
    """Stop if any cell is marked, naming each asset's first."""
    if bad.any():
        cells = [(bad[:, column].argmax(), column) for column in np.flatnonzero(bad.any(axis=0))]
        culprits = (f"{frame.columns[at[1]]} on {day(frame.index[at[0]])} ({frame.iat[at]:g})" for at in cells)
        raise InputError(
            f"{fault}: {name_some(culprits)}. "
            f"Correct or empty those cells, or leave the assets out with --exclude.{remedy}"
        )


def note_suspects(returns: pd.DataFrame, notes: list[str]) -> None:
    """Point out what may be right, and so is kept, but often is not."""
    values = returns.to_numpy()
    moves = np.abs(np.log1p(np.maximum(values, -0.9999)))
    rows, columns = np.nonzero(moves > np.log(JUMP_RATIO))
    size = moves[rows, columns]
    usual = np.zeros(moves.shape[1])
    usual[np.unique(columns)] = np.nanmedian(moves[:, np.unique(columns)], axis=0)
    absurd = np.flatnonzero((size > JUMP_MULTIPLE * usual[columns]) | (usual[columns] > np.log(JUMP_RATIO)))
    if len(absurd):
        worst = [(rows[at], columns[at]) for at in absurd[np.argsort(-size[absurd])][:NAMES_SHOWN]]
        listed = ", ".join(f"{returns.columns[at[1]]} {values[at]:+.0%} on {day(returns.index[at[0]])}" for at in worst)
        notes.append(f"Kept {len(absurd):,} jump(s) that may be splits or errors (see --exclude). Largest: {listed}.")
    indices = [name for name in returns.columns if re.search(r"^\^| Index$", name)]
    if 0 < len(indices) < returns.shape[1] / 2:
        notes.append(f"Kept what looks like an index among the assets (--exclude leaves it out): {name_some(indices)}.")


def note_holes(dates: pd.Index, notes: list[str]) -> None:
    """A return computed across absent rows spans several periods but counts as one."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return
    holes = np.flatnonzero(are_holes(days_between(dates)))
    if len(holes):
        spans = (f"{day(dates[at])} and {day(dates[at + 1])}" for at in holes)
        notes.append(f"There are no rows between {name_some(spans)}; each such step counts as one period.")
