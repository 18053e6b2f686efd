"""What each kind of table beside a market must hold, and what becomes of the names that it has or lacks."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.cli.conflicts import dialect_of
from jaxrsmv.cli.weights import read_weights
from jaxrsmv.data.by_asset import ByAsset, as_square, read_by_asset
from jaxrsmv.data.files import reading
from jaxrsmv.data.headings import picked_pair
from jaxrsmv.data.numbers import MISSING
from jaxrsmv.errors import InputError, name_some

SIDES = ("low", "high")
NO_LIMIT = {"low": -np.inf, "high": np.inf}
NAME_THE_SIDES = "Name them with --column LOW,HIGH, leaving out a side that has no limits."
LARGEST_USUAL_LIMIT = 2.0


@dataclass(frozen=True)
class SideTables:
    """Reads the tables by asset that the flags give for one market, and says in `notes` how it read each file."""

    assets: pd.Index
    args: Namespace
    notes: list[str]

    @contextmanager
    def table(self, flag: str, names: pd.Index | None = None, across: bool = False) -> Iterator[ByAsset]:
        """The flag's table, of the assets or of other `names`. Complaints within get the file's name and flags."""
        path, dialect = getattr(self.args, flag), dialect_of(self.args, flag)
        with reading(path, dialect, self.notes) as said:
            yield read_by_asset(path, self.assets if names is None else names, dialect, said, across)

    def vector(self, flag: str, meaning: str) -> pd.Series | float:
        """A value for every asset, or else the one number that was given in place of a path."""
        if not isinstance(source := getattr(self.args, flag), str):
            return source
        with self.table(flag) as table:
            return self._all_of(table.vector(table.parameter(meaning), meaning), table.notes)

    def omega(self) -> pd.Series | pd.DataFrame:
        with self.table("omega") as table:
            if len(table.numeric) <= 1 or table.candidates("omega"):
                return self._all_of(table.vector(table.parameter("omega"), "omega", scaled=False), table.notes)
            if len(table.numeric) < min(len(table.names), len(self.assets)):
                raise table.unclear("It is no square matrix, and no column is certainly omega's diagonal.")
            return self._all_of(as_square(table), table.notes)[self.assets]

    def holdings(self) -> pd.Series:
        return self._weights(
            "holdings",
            self.args.wealth,
            "Give each position's weight, or its market value with the portfolio's total as --wealth. "
            "--wealth 1 takes weights as they are.",
            "To sell them, delete their rows and leave the other weights as they are: the proceeds then count as cash "
            "to invest, with no cost charged for the sale. To keep them, add them to the data.",
        )

    def benchmark(self) -> pd.Series:
        return self._weights(
            "benchmark",
            None,
            "Give each asset's market value divided by the total.",
            "Add them to the data, or delete their rows and scale the other weights to sum to 1.",
        )

    def bounds(self) -> tuple[pd.Series, pd.Series]:
        with self.table("bounds") as table:
            limits = _some_of(_limits(table), self.assets, "Remove those rows.").fillna(NO_LIMIT)
        return limits["low"], limits["high"]

    def groups(self) -> tuple[pd.Series, Any, Any]:
        """Each asset's group, and the two sides: numbers, or mappings by group. None is no limit."""
        with self.table("groups") as table:
            listed = table.words(_group_column(table))
            membership = self._all_of(listed, table.notes)
            table.notes.append(f"There are {membership.nunique():,} groups: {name_some(membership.unique())}.")
        if not isinstance(self.args.group_limits, str):
            low, high = self.args.group_limits
            return membership, None if low == -np.inf else low, None if high == np.inf else high
        known = pd.Index(listed.unique())
        with self.table("group_limits", known) as table:
            sides = _some_of(_limits(table), known, "Remove those rows.")
            empty = sides.drop(membership.unique()).dropna(how="all")
            if len(unmet := empty.index[(empty["low"] > 0) | (empty["high"] < 0)]):
                raise InputError(f"No asset of the data is in {name_some(unmet)}. Add some, or remove the limit.")
            sides = sides.drop(empty.index)
        lows, highs = (sides[side].replace(NO_LIMIT[side], np.nan).dropna().to_dict() for side in SIDES)
        return membership, lows or None, highs or None

    def linear(self) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
        """The coefficients, with a row for each limit, and the two sides."""
        with self.table("linear", across=True) as table:
            sides = _picked_sides(table) or _linear_sides(table)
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

    def _weights(self, flag: str, wealth: float | None, for_units: str, for_unknown: str) -> pd.Series:
        path, dialect = getattr(self.args, flag), dialect_of(self.args, flag)
        with reading(path, dialect, self.notes) as said:
            weights = read_weights(
                path, self.assets, dialect, said, wealth, for_units, of_benchmark=flag == "benchmark"
            )
            said.append(f"It has {len(weights):,} positions that sum to {weights.sum():.6g} of the wealth.")
            return _some_of(weights, self.assets, for_unknown).fillna(0.0)

    def _all_of(self, table: Any, notes: list[str]) -> Any:
        if len(absent := self.assets.difference(table.index)):
            raise InputError(f"It has no value for {name_some(absent)}. Add them, or leave them out with --exclude.")
        if len(extra := table.index.difference(self.assets)):
            notes.append(f"Passed over assets that are not in the data: {name_some(extra)}.")
        return table.loc[self.assets]


def _some_of(table: Any, known: pd.Index, remedy: str) -> Any:
    """Spread over all names. One that is not among them may be a typing error, or a position left unpriced."""
    if len(unknown := table.index.difference(known)):
        raise InputError(
            f"It names {name_some(unknown)}, not in the data or dropped from it. "
            f"Names there are such as {name_some(known)}. {remedy}"
        )
    return table.reindex(known)


def _picked_sides(table: ByAsset) -> dict[str, int]:
    if table.dialect.column is None:
        return {}
    places = picked_pair(table.all_labels, table.dialect.column, "LOW,HIGH")
    return {side: table.beside_names(place) for side, place in zip(SIDES, places, strict=True) if place is not None}


def _called_sides(table: ByAsset) -> dict[str, int]:
    found = {side: table.called(side) for side in SIDES}
    if table.labels[:2] == ["1", "2"] and set(table.numeric) <= {0, 1}:
        found = {"low": [0], "high": [1]}
    columns = {side: each[0] for side, each in found.items() if len(each) == 1}
    # Beside one side alone, other numbers may be the other side under a heading that is not known.
    if len(columns) < 2 and (not columns or set(table.numeric) - set(columns.values())):
        raise table.unclear("It is not certain which columns are the limits low and high.", NAME_THE_SIDES)
    return columns


def _limits(table: ByAsset) -> pd.DataFrame:
    """The columns low and high, with NaN where there is no limit."""
    columns = _picked_sides(table) or _called_sides(table)
    limits = table.numbers(list(columns.values())).set_axis(list(columns), axis=1).reindex(columns=list(SIDES))
    largest = limits.abs().replace(np.inf, 0).max(axis=None)
    if largest > LARGEST_USUAL_LIMIT:
        table.notes.append(f"A limit of {largest:g} is {largest:.0%} of the wealth. For percent, put % in the heading.")
    return limits


def _linear_sides(table: ByAsset) -> dict[str, int]:
    """LOW and MAX are tickers too, so among coefficients a side is only a heading that is no asset's name."""
    found = {side: table.called(side) for side in SIDES}
    sides = {side: at for side, columns in found.items() for at in columns if table.labels[at] not in table.known.exact}
    doubtful = any(found[side] for side in set(SIDES) - sides.keys()) and all(
        table.labels[at].isupper() for at in sides.values()
    )
    if not sides or doubtful:
        raise table.unclear("Give name, low, high, then the assets.", NAME_THE_SIDES)
    return sides


def _group_column(table: ByAsset) -> int:
    """The one so called, or else the only one beside the names."""
    if table.dialect.column is not None:
        return table.picked(table.dialect.column)
    filled = np.flatnonzero(table.cells.filled().any(axis=0)).tolist()
    return table.only(table.called("group") or (filled if len(filled) == 1 else []), "group")
