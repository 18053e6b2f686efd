"""What each kind of table beside a market must hold, and what becomes of the names that it has or lacks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.data.by_asset import ByAsset, as_square, read_by_asset
from jaxrsmv.data.files import reading
from jaxrsmv.data.numbers import MISSING
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.mandates.columns import Heading, group_column, linear_sides, side_columns, value_column, value_columns
from jaxrsmv.mandates.statement import Source
from jaxrsmv.mandates.weights import read_weights
from jaxrsmv.terms.flags import SIDES

NO_LIMIT = {"low": -np.inf, "high": np.inf}
LARGEST_USUAL_LIMIT = 2.0


@dataclass(frozen=True)
class SideTables:
    """Reads tables for one market, and says in `notes` how it read each. Without `assets`, names stay as written."""

    assets: pd.Index | None
    notes: list[str]
    # Several limits may share one file of groups. Each entry has all that it lists, and then the market's assets.
    _groups: dict[Source, tuple[pd.Series, pd.Series]] = field(default_factory=dict)

    @property
    def _known(self) -> pd.Index:
        return pd.Index([], dtype=str) if self.assets is None else self.assets

    @contextmanager
    def table(self, source: Source, names: pd.Index | None = None, across: bool = False) -> Iterator[ByAsset]:
        """A table of the assets or of other `names`. Complaints within get the file's name and flags."""
        with reading(source.path, source.dialect, self.notes) as said:
            yield read_by_asset(source.path, self._known if names is None else names, source.dialect, said, across)

    def columns(self, source: Source, wanted: Mapping[str, Heading]) -> list[pd.Series | None]:
        """A value for every asset, from each column. Of several, one that the table lacks is None."""
        with self.table(source) as table:
            if len(wanted) == 1:
                places = {name: value_column(table, heading) for name, heading in wanted.items()}
            else:
                places = value_columns(table, wanted)
            found = pd.DataFrame({name: table.vector(place, name) for name, place in places.items()})
            found = self._all_of(found, table.notes)
        return [found.get(name) for name in wanted]

    def omega(self, source: Source) -> pd.Series | pd.DataFrame:
        with self.table(source) as table:
            if len(table.numeric) <= 1 or table.candidates("omega"):
                return self._all_of(table.vector(table.parameter("omega"), "omega", scaled=False), table.notes)
            if len(table.numeric) < min(len(table.names), len(self._known) or np.inf):
                raise table.unclear("It is no square matrix, and no column is certainly omega's diagonal.")
            matrix = self._all_of(as_square(table), table.notes)
            return matrix[matrix.index]

    def holdings(self, source: Source) -> pd.Series:
        return self._weights(
            source,
            "Give each position's weight, or its market value with the portfolio's total as --wealth. "
            "--wealth 1 takes weights as they are.",
            "To sell them, delete their rows and leave the other weights as they are: the proceeds then count as cash "
            "to invest, with no cost charged for the sale. To keep them, add them to the data.",
            of_benchmark=False,
        )

    def benchmark(self, source: Source) -> pd.Series:
        return self._weights(
            source,
            "Give each asset's market value divided by the total.",
            "Add them to the data, or delete their rows and scale the other weights to sum to 1.",
            of_benchmark=True,
        )

    def sides(self, source: Source, sides: tuple[str, ...]) -> list[pd.Series]:
        """By asset, and infinite where there is no limit."""
        with self.table(source) as table:
            limits = _some_of(_limits(table, sides), self.assets, "Remove those rows.").fillna(NO_LIMIT)
        return [limits[side] for side in sides]

    def _listed_groups(self, source: Source) -> tuple[pd.Series, pd.Series]:
        if source not in self._groups:
            with self.table(source) as table:
                listed = table.words(group_column(table))
                membership = self._all_of(listed, table.notes)
                table.notes.append(f"There are {membership.nunique():,} groups: {name_some(membership.unique())}.")
            self._groups[source] = listed, membership
        return self._groups[source]

    def membership(self, source: Source) -> pd.Series:
        return self._listed_groups(source)[1]

    def sides_by_group(
        self, source: Source, sides: tuple[str, ...], groups: Source | Mapping[str, str], *, are_counts: bool
    ) -> list[dict[str, float] | None]:
        """Only the groups that have a limit, or None if none has."""
        listed, membership = self._listed_groups(groups) if isinstance(groups, Source) else [pd.Series(groups)] * 2
        known = pd.Index(listed.unique())
        with self.table(source, known) as table:
            limits = _some_of(_limits(table, sides, are_counts=are_counts), known, "Remove those rows.")
            empty = limits.drop(membership.unique()).dropna(how="all")
            if len(unmet := empty.index[(empty["low"] > 0) | (empty["high"] < 0)]):
                raise InputError(f"No asset of the data is in {name_some(unmet)}. Add some, or remove the limit.")
            limits = limits.drop(empty.index)
        return [limits[side].replace(NO_LIMIT[side], np.nan).dropna().to_dict() or None for side in sides]

    def linear(self, source: Source) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
        """The coefficients, with a row for each limit, and the two sides."""
        with self.table(source, across=True) as table:
            sides = linear_sides(table, knows_assets=self.assets is not None)
            assets = [at for at, label in enumerate(table.labels) if at in table.numeric or label in table.known]
            assets = [at for at in assets if at not in sides.values()]
            numbers = table.numbers([*sides.values(), *assets], scaled=False)
            limits = numbers.iloc[:, : len(sides)].set_axis(list(sides), axis=1).reindex(columns=list(SIDES))
            rows = numbers.iloc[:, len(sides) :].fillna(0.0)
            cells = table.cells.columns(assets)
            # An empty cell is 0, but a lookup that failed is not.
            if not assets or (cells.filled() & cells.matches(f"{MISSING}|.*inf.*")).any():
                raise InputError(
                    "A coefficient is missing or infinite. Give numbers, with 0 or an empty cell for none."
                )
            by_asset = rows.loc[:, rows.any()].T.rename(table.known.spelled).groupby(level=0).sum()
            coefficients = _some_of(by_asset, self.assets, "Remove those columns.").T.fillna(0.0)
        return coefficients, limits["low"].fillna(-np.inf), limits["high"].fillna(np.inf)

    def _weights(self, source: Source, for_units: str, for_unknown: str, *, of_benchmark: bool) -> pd.Series:
        path, dialect = source.path, source.dialect
        with reading(path, dialect, self.notes) as said:
            if dialect.date_column is not None or dialect.date_order is not None:
                raise InputError("It goes by date, which only `jaxrsmv backtest` reads. Give one date's weights.")
            weights = read_weights(
                path, self._known, dialect, said, source.wealth, for_units, of_benchmark=of_benchmark
            )
            said.append(f"It has {len(weights):,} positions that sum to {weights.sum():.6g} of the wealth.")
            return _some_of(weights, self.assets, for_unknown).fillna(0.0)

    def _all_of(self, table: Any, notes: list[str]) -> Any:
        if self.assets is None:
            return table
        if len(absent := self.assets.difference(table.index)):
            raise InputError(f"It has no value for {name_some(absent)}. Add them, or leave them out with --exclude.")
        if len(extra := table.index.difference(self.assets)):
            notes.append(f"Passed over assets that are not in the data: {name_some(extra)}.")
        return table.loc[self.assets]


def _some_of(table: Any, known: pd.Index | None, remedy: str) -> Any:
    """Spread over all names. One that is not among them may be a typing error, or a position left unpriced."""
    if known is None:
        return table
    if len(unknown := table.index.difference(known)):
        raise InputError(
            f"It names {name_some(unknown)}, not in the data or dropped from it. "
            f"Names there are such as {name_some(known)}. {remedy}"
        )
    return table.reindex(known)


def _limits(table: ByAsset, sides: tuple[str, ...], *, are_counts: bool = False) -> pd.DataFrame:
    """The columns low and high, with NaN where there is no limit."""
    columns = side_columns(table, sides)
    limits = table.numbers(list(columns.values())).set_axis(list(columns), axis=1).reindex(columns=list(SIDES))
    largest = limits.abs().replace(np.inf, 0).max(axis=None)
    if largest > LARGEST_USUAL_LIMIT and not are_counts:
        table.notes.append(f"A limit of {largest:g} is {largest:.0%} of the wealth. For percent, put % in the heading.")
    return limits
