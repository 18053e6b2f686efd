"""Tables with one row per asset: a mean, a covariance, holdings, costs, bounds or sectors."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxrsmv.data import headings
from jaxrsmv.data.files import FilePath, read_grids, reading
from jaxrsmv.data.grid import Grid
from jaxrsmv.data.name_column import Names, choose_named_table, loosely, numbers_and_words
from jaxrsmv.data.numbers import ERROR, read_numbers
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.tables import note_skipped, refuse_unnamed
from jaxrsmv.data.vocabulary import COUNTER_WORDS, PERCENT, TOTAL_WORDS, mentions_total, pattern, word
from jaxrsmv.errors import InputError, name_some

BASIS_POINTS = re.compile(r"(?<![a-z])bps?(?![a-z])|basis point", re.IGNORECASE)


@dataclass(frozen=True)
class ByAsset:
    """A table whose cells are still text. Rows and columns that have no names count from 1."""

    cells: Grid
    names: list[str]
    written: list[str]  # as the file spells them
    labels: list[str]
    headings: list[str]  # each label with the units below it
    places: list[int]  # of each column among `all_labels`
    all_labels: list[str]  # of the file's columns, that of the names too
    numeric: list[int]  # the columns that hold numbers
    known: Names
    named_by: str
    dialect: Dialect
    notes: list[str]

    def quietly(self) -> Self:
        """For a look at a column that is not the one read."""
        return replace(self, notes=[])

    def as_written(self, column: int) -> pd.Series:
        """A column's numbers by row, whatever its heading says of units; none if any cell is faulty."""
        try:
            return self.quietly().lines([column], scaled=False).iloc[:, 0]
        except InputError:
            return pd.Series([], dtype=float)

    def called(self, meaning: str, among: Iterable[int] | None = None) -> list[int]:
        """The columns whose heading certainly means this."""
        return headings.called(self.headings, meaning, among)

    def mentioning(self, name: str) -> list[int]:
        """The columns whose heading has this pattern of the vocabulary in it."""
        sought = re.compile(pattern(name), re.IGNORECASE)
        return [at for at, heading in enumerate(self.headings) if sought.search(heading)]

    def unclear(self, fault: str, *remedy: str) -> InputError:
        return headings.unclear(self.all_labels, fault, *remedy)

    def picked(self, wanted: str, flag: str = "--column") -> int:
        return self.beside_names(headings.picked(self.all_labels, wanted, flag))

    def beside_names(self, place: int) -> int:
        """The column that has this place in the file."""
        if place not in self.places:
            raise self.unclear(f"Column {place + 1} holds the names or numbers the rows.", "Name another.")
        return self.places.index(place)

    def candidates(self, meaning: str) -> list[int]:
        """The column that was asked for, or those that are called so, or the only one if it has no heading."""
        if self.dialect.column is not None:
            return [self.picked(self.dialect.column)]
        bare = [at for at in self.sole() if headings.says_nothing(self.headings[at])]
        return self.called(meaning, self.numeric) or self.called(meaning) or bare

    def sole(self) -> list[int]:
        """The only column that could hold values, if there is just one."""
        found = self.numeric or list(range(len(self.labels)))
        return found if len(found) == 1 else []

    def parameter(self, meaning: str) -> int:
        """The column of a model's parameter. Users write such files, so a lone column may have a heading of theirs."""
        exported = self.called("price") + self.called("shares")
        return self.only(self.candidates(meaning) or [at for at in self.sole() if at not in exported], meaning)

    def only(self, found: list[int], what: str) -> int:
        if not found:
            raise self.unclear(f"No column is certainly the {what}.")
        if len({tuple(self.cells.column(column)) for column in found}) > 1:
            raise self.unclear(f"Each of {name_some(self.labels[column] for column in found)} could be the {what}.")
        return found[0]

    def vector(self, column: int, what: str, scaled: bool = True) -> pd.Series:
        vector = self.numbers([column], scaled).iloc[:, 0].rename(what)
        if not np.isfinite(vector).all():
            raise InputError(f"There is no {what} for {name_some(vector.index[~np.isfinite(vector)])}. Fill it in.")
        return vector

    def respelled(self, rows: Iterable[int]) -> dict[int, str]:
        return {
            row: f"{self.written[row]} for {self.names[row]}"
            for row in rows
            if self.names[row] not in self.written[row]
        }

    def _by_name(self, table: Any) -> Any:
        if respelled := self.respelled(table.index):
            self.notes.append(f"Took {name_some(respelled.values())}.")
        return _once_each(table.set_axis([self.names[row] for row in table.index]))

    def numbers(self, columns: Sequence[int], scaled: bool = True) -> pd.DataFrame:
        """`lines` by name."""
        lines = self.lines(columns, scaled)
        names = pd.Index([self.names[row] for row in lines.index])
        if (unnamed := names == "").any():
            raise InputError(
                f"Line {self.cells.lines[lines.index[unnamed][0]]} has no name. Fill it in or delete the line."
            )
        idle = names.duplicated(keep=False) & ~lines.fillna(0).any(axis=1).to_numpy()  # a fund's cash lines, say
        idle[idle] = [name not in self.known for name in names[idle]]
        return self._by_name(lines[~idle])

    def lines(self, columns: Sequence[int], scaled: bool = True) -> pd.DataFrame:
        """By row, without totals. If `scaled`, a heading that says percent or basis points gives fractions."""
        cells, labels = self.cells.columns(list(columns)), [self.labels[column] for column in columns]
        values, signed, _ = read_numbers(cells, labels, self.dialect.decimal)
        units = np.array([self.unit(column) if scaled else 1.0 for column in columns])
        if signed.any() or (units != 1).any():
            bare = ~cells.matches(".*[%％].*")
            values = np.where(bare, values / units, values)
            if (odd := bare & signed & (units == 1) & (np.abs(values) > 1) & np.isfinite(values)).any():
                line = cells.lines[odd.any(axis=1).argmax()]
                raise InputError(f"Line {line} lacks the percent sign of the others. Write all in the same units.")
        said = [
            label + {1: "", 100: " as percent", 10_000: " as basis points"}[unit]
            for label, unit in zip(labels, units, strict=True)
        ]
        self.notes.append(f"Names from {self.named_by}, values from column {name_some(said)}.")
        totals, failed = self._totals(values), cells.matches(ERROR)
        if (failed := failed & ~totals[:, None]).any():
            row, at = np.argwhere(failed)[0]
            raise InputError(
                f"Line {cells.lines[row]} has the spreadsheet error {cells.row(row)[at]} for {self.names[row]}, under "
                f"{labels[at]}. Correct the formula, or calculate the workbook and save it."
            )
        if totals.any():
            self.notes.append(f"Skipped the total on line {name_some(cells.lines[totals])}.")
        if cells.hides_formats and not cells.filled().all():
            self.notes.append(
                "In this format an error such as #N/A reads as an empty cell. Save it as .xlsx to be sure."
            )
        return pd.DataFrame(values, columns=labels)[~totals]

    def words(self, column: int) -> pd.Series:
        """The column's text where it has any, with one spelling for each value."""
        self.notes.append(f"Names from {self.named_by}, values from column {self.labels[column]}.")
        cells = self.cells.columns([column])
        absent = cells.matches(r"|[-–—.?]+|#[^0-9].*|nan|null|n/a")[:, 0]  # not NA, which may be North America
        written = pd.Series(cells.column(0))[~absent]
        usual = {loosely(text): text for text in reversed(written.value_counts().index)}
        if rare := [f"{text} for {usual[loosely(text)]}" for text in written.unique() if text not in usual.values()]:
            self.notes.append(f"Took {name_some(rare)}.")
        # Lines that are no asset's, such as those for cash in a fund's export, may well share a name.
        names = pd.Index(self.names)[written.index]
        stray = np.array([name not in self.known for name in names], bool)
        return self._by_name(written[~(stray & names.duplicated())].map(loosely).map(usual))

    def unit(self, column: int) -> float:
        heading = self.headings[column]
        return 100.0 if PERCENT.search(heading) else 10_000.0 if BASIS_POINTS.search(heading) else 1.0

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """A row that is called a total, or has the sum of those above and no asset's name; and footers after."""
        empty = np.isnan(values).all(axis=1) & ~self.cells.matches(ERROR).any(axis=1)
        values = np.nan_to_num(values, posinf=0, neginf=0)
        totals, start = np.zeros(len(values), bool), 0
        by_name = any(name in self.known for name in self.names)  # otherwise a row may have any name
        for row, name in enumerate(self.names):
            if name in self.known or name in self.labels:
                continue
            hinted = not name or mentions_total(name)
            if (by_name and word(name) in TOTAL_WORDS) or (hinted and not values[row].any()):
                totals[row] = True
            elif row and (
                hinted or (row == len(values) - 1 > 1 and by_name and np.isclose(values[row], [[1], [100]]).any())
            ):
                sums = values[start:row].sum(axis=0), values[:row][~totals[:row]].sum(axis=0)
                totals[row] = any(np.allclose(values[row], each, rtol=0.005, atol=0) for each in sums)
            start = row + 1 if totals[row] else start
        below = np.arange(len(totals)) > max(
            (row for row, name in enumerate(self.names) if name in self.known), default=len(totals)
        )
        return totals | below & empty & (np.cumsum(totals & below) > 0)


def _once_each(table: Any) -> Any:
    for side in table.axes:
        if side.has_duplicates:
            raise InputError(f"It names {name_some(map(repr, side[side.duplicated()]))} twice. Keep one of each.")
    return table


def read_by_asset(
    path: FilePath, known: Collection[str], dialect: Dialect, notes: list[str], across: bool = False
) -> ByAsset:
    """The file's table. The `known` names show where it is, unless they run `across` its top as headings."""
    names = Names(known)
    down = Names(()) if across else names
    table = choose_named_table(read_grids(path, dialect.encoding, notes, names), down, dialect, notes)
    note_skipped(table.skipped, notes)
    body, key = table.body, table.key
    rows = [table.header.row(row) for row in range(len(table.header))]
    columns = [column for column in range(body.width) if column != key]
    if not columns:
        raise InputError("It has names but no values. Give a name and its values on each row.")
    if rows and key and word(rows[0][0]) in COUNTER_WORDS and body.columns([0]).matches(r"\d+").all():
        columns.remove(0)
    numbers, words = (each.sum(axis=0) for each in numbers_and_words(body.columns(columns)))
    numeric = np.flatnonzero((numbers > 0) & (numbers >= words)).tolist()
    all_labels = rows[0] if rows else [""] * body.width
    headed = np.flatnonzero(all_labels)
    for column in (columns[at] for at in numeric if rows and not all_labels[columns[at]]):
        # Between two headings it is the second half of a merged cell, such as an amount after its currency.
        is_inside = len(headed) and headed[0] < column < headed[-1]
        if not is_inside and (len(numeric) > 1 or table.header.padding[0, column]):
            refuse_unnamed(body, column)
    labels = [rows[0][column] for column in columns] if rows else _numbered(len(columns))
    with_units = [" ".join(row[column] for row in rows) for column in columns]
    written = _numbered(len(body)) if key is None else body.column(key)
    spelled = [down.spelled(name) for name in written]
    named_by = "the rows' numbers" if key is None else f"column {rows[0][key] if rows and rows[0][key] else key + 1}"
    named_by = "the row across the top" if body.is_turned else named_by
    return ByAsset(
        cells=body.columns(columns),
        names=spelled,
        written=written,
        labels=labels,
        headings=with_units,
        places=columns,
        all_labels=all_labels,
        numeric=numeric,
        known=names,
        named_by=named_by,
        dialect=dialect,
        notes=notes,
    )


def read_moments(
    mean: FilePath,
    cov: FilePath,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    notes: list[str] | None = None,
    mean_column: int | str | None = None,
) -> tuple[pd.Series, pd.DataFrame]:
    """Read a mean and a covariance, both per period and in fractions, from tables such as pandas writes.

    Args:
        mean: A file with a name and a number on each row, or a row of names above a row of numbers.
        cov: A square table with names across the top, and optionally down the side. It is put in the mean's order.
        decimal, encoding: As for `read_returns`.
        notes: A list that gets a sentence on how each file was read.
        mean_column: The heading of the means, or their column's number from 1, where the file has several.

    >>> import jaxrsmv, pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = (folder / "mean.csv").write_text("asset,mean\\nA,0.01\\nB,0.02")
    >>> _ = (folder / "cov.csv").write_text(",A,B\\nA,0.04,0\\nB,0,0.09")
    >>> mean, cov = jaxrsmv.read_moments(folder / "mean.csv", folder / "cov.csv")
    >>> mean.to_dict()
    {'A': 0.01, 'B': 0.02}
    """
    dialect = Dialect(decimal=decimal, encoding=encoding)
    of_mean = replace(dialect, flag="mean", column=None if mean_column is None else str(mean_column))
    return moments_from(mean, of_mean, cov, replace(dialect, flag="cov"), [] if notes is None else notes)


def moments_from(
    mean: FilePath, of_mean: Dialect, cov: FilePath, of_cov: Dialect, notes: list[str]
) -> tuple[pd.Series, pd.DataFrame]:
    with reading(cov, of_cov, notes) as said:
        matrix = as_square(read_by_asset(cov, (), of_cov, said))
    with reading(mean, of_mean, notes) as said:
        table = read_by_asset(mean, () if list(matrix) == _numbered(len(matrix)) else matrix.index, of_mean, said)
        if table.names == ["1"] and len(table.numeric) > 1:
            vector = table.numbers(table.numeric).iloc[0].rename("mean")
        else:
            vector = table.vector(table.parameter("mean"), "mean")
        if odd := sorted(set(vector.index) ^ set(matrix.index)):
            raise InputError(f"Only one of the mean and the covariance has {name_some(odd)}. Give both the same names.")
    return vector, matrix.loc[vector.index, vector.index]


def as_square(table: ByAsset) -> pd.DataFrame:
    """The matrix with the same names, in the same order, on both sides."""
    rows = Names(table.names)
    frame = table.numbers([at for at, label in enumerate(table.labels) if at in table.numeric or label in rows], False)
    if frame.shape[0] != frame.shape[1]:
        raise InputError(f"It has {frame.shape[0]} rows and {frame.shape[1]} columns of numbers. Give a square table.")
    if list(frame.index) == _numbered(len(frame)) and set(frame.index) != set(frame.columns):
        frame = frame.set_axis(frame.columns)
    elif list(frame.columns) == _numbered(len(frame)) and set(frame.index) != set(frame.columns):
        frame = frame.set_axis(frame.index, axis=1)
    else:
        frame = frame.rename(columns=rows.spelled)
    if odd := sorted(set(frame.index) ^ set(frame.columns)):
        raise InputError(f"Only its rows or only its columns name {name_some(odd)}. Use the same names for both.")
    if (absent := np.argwhere(~np.isfinite(frame.to_numpy()))).size:
        raise InputError(
            f"It has no value for {frame.index[absent[0, 0]]} and {frame.columns[absent[0, 1]]}. Fill it in."
        )
    return frame[frame.index]


def _numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]
