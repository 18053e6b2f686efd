"""Files with one row per asset: a mean, a covariance, holdings, costs or bounds."""

import re

import numpy as np
import pandas as pd

from jaxrsmv.data.files import FilePath, blaming, read_grids
from jaxrsmv.data.grid import Grid
from jaxrsmv.data.numbers import NUMBER_LIKE, read_numbers
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.vocabulary import word
from jaxrsmv.errors import InputError, name_some

VALUE = rf"{NUMBER_LIKE}|[-+]?inf(?:inity)?"


def read_moments(
    mean: FilePath, cov: FilePath, *, decimal: str | None = None, encoding: str | None = None
) -> tuple[pd.Series, pd.DataFrame]:
    """Read a mean and a covariance, both per period and in fractions, from tables such as pandas writes.

    Args:
        mean: A file with a name and a number on each row, or a row of names above a row of numbers.
        cov: A square table with names across the top, and optionally down the side. It is put in the mean's order.
        decimal, encoding: As for `read_returns`.
    """
    dialect = Dialect(decimal=decimal, encoding=encoding)
    vector = read_vector(mean, "mean", dialect)
    matrix = read_by_asset(cov, dialect)
    with blaming(cov):
        matrix = as_square(matrix)
        if odd := sorted(set(vector.index) ^ set(matrix.index)):
            raise InputError(f"Only one of the mean and the covariance has {name_some(odd)}. Give both the same names.")
    return vector, matrix.loc[vector.index, vector.index]


def read_vector(path: FilePath, column: str, dialect: Dialect) -> pd.Series:
    """One number per asset: the only column or row, or the column with this name."""
    frame = read_by_asset(path, dialect, (column,))
    with blaming(path):
        if len(frame) == 1 and (frame.shape[1] > 1 or frame.index[0] == "1"):
            frame = frame.T
        if frame.shape[1] != 1:
            raise InputError(f"It has {frame.shape[1]} columns of numbers. Keep one, or call the right one {column}.")
        vector = frame.iloc[:, 0].rename(column)
        if vector.isna().any():
            raise InputError(f"There is no {column} for {name_some(vector.index[vector.isna()])}. Fill it in.")
    return vector


def as_square(frame: pd.DataFrame) -> pd.DataFrame:
    """The matrix with the same names, in the same order, on both sides."""
    if frame.shape[0] != frame.shape[1]:
        raise InputError(f"It has {frame.shape[0]} rows and {frame.shape[1]} columns of numbers. Give a square table.")
    if list(frame.index) == _numbered(len(frame)) and set(frame.index) != set(frame.columns):
        return frame.set_axis(frame.columns)
    if list(frame.columns) == _numbered(len(frame)) and set(frame.index) != set(frame.columns):
        return frame.set_axis(frame.index, axis=1)
    if odd := sorted(set(frame.index) ^ set(frame.columns)):
        raise InputError(f"Only its rows or only its columns name {name_some(odd)}. Use the same names for both.")
    return frame[frame.index]


def read_by_asset(path: FilePath, dialect: Dialect, preferred: tuple[str, ...] = ()) -> pd.DataFrame:
    """The file's numbers, or just its `preferred` columns if it has any. Unnamed rows and columns count from 1."""
    with blaming(path):
        grids = [grid for grid in read_grids(path, dialect.encoding, []).values() if grid.filled().any()]
        if len(grids) != 1:
            raise InputError(f"It holds {len(grids)} tables. Give a file with just one.")
        header, body = _split_header(grids[0])
        has_names = not body.columns([0]).matches(f"{VALUE}|").all() or (header is not None and _heads_names(header[0]))
        columns = list(range(has_names, body.width))
        labels = _numbered(len(columns)) if header is None else [header[column] for column in columns]
        if chosen := [at for at, label in enumerate(labels) if word(label) in preferred]:
            columns, labels = [columns[at] for at in chosen], [labels[at] for at in chosen]
        # Our own CSV output puts an apostrophe before a name that a spreadsheet would take for a formula.
        names = [re.sub(r"^'(?=[=+\-@'])", "", name) for name in body.column(0)] if has_names else _numbered(len(body))
        for side in (pd.Index(names), pd.Index(labels)):
            if side.has_duplicates:
                raise InputError(f"It names {name_some(map(repr, side[side.duplicated()]))} twice. Keep one of each.")
        return pd.DataFrame(read_numbers(body.columns(columns), labels, dialect.decimal).values, names, labels)


def _split_header(grid: Grid) -> tuple[list[str] | None, Grid]:
    filled = grid.filled()
    grid = grid.rows(filled.any(axis=1)).columns(filled.any(axis=0))
    beside_names = grid.columns(slice(min(1, grid.width - 1), None))
    has_values = beside_names.matches(VALUE).any(axis=1)
    if not has_values.any():
        raise InputError("It holds no numbers. Expected a name and its values on each row.")
    first = int(has_values.argmax())
    if first + 1 < len(grid) and grid.width > 1 and _heads_names(grid.row(first)[0]):
        above = first > 0 and beside_names.rows([first - 1]).filled().all()
        first += not above  # the names are numbers themselves, as in the ",0" that pandas writes above a Series
    header = grid.row(first - 1) if first and beside_names.rows([first - 1]).filled().any() else None
    return header, grid.rows(np.arange(first, len(grid)))


def _heads_names(cell: str) -> bool:
    return word(cell) in ("", "asset", "ticker", "symbol", "name")


def _numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]
