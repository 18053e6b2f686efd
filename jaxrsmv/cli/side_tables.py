"""What each kind of table beside a market must hold, and what becomes of the names that it has or lacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.cli.weights import read_weights
from jaxrsmv.data.by_asset import ByAsset, as_square, read_by_asset
from jaxrsmv.data.files import reading
from jaxrsmv.data.numbers import MISSING
from jaxrsmv.data.settings import Dialect
from jaxrsmv.errors import InputError, name_some

SIDES = {"low": "low|lower|min|minimum|floor|lb", "high": "high|upper|max|maximum|cap|ub"}
NO_LIMIT = {"low": -np.inf, "high": np.inf}
GROUP_HEADINGS = ("^group$", "^(?:gics)?sector$", "^industry$")  # in order of preference
LARGEST_USUAL_LIMIT = 2.0


@dataclass(frozen=True)
class SideTables:
    """Reads tables by asset for one market. Each method takes a path, and says in `notes` how it read the file."""

    assets: pd.Index
    dialect: Dialect
    notes: list[str]

    def vector(self, source: str | float, what: str, heading: str) -> pd.Series | float:
        """A value for every asset, or else the one number that was given in place of a path."""
        if not isinstance(source, str):
            return source
        with reading(source, self.notes) as said:
            table = read_by_asset(source, self.assets, self.dialect, said)
            return self._all_of(table.vector(table.column(what, heading), what), said)

    def omega(self, path: str) -> pd.Series | pd.DataFrame:
        with reading(path, self.notes) as said:
            table = read_by_asset(path, self.assets, self.dialect, said)
            if len(table.numeric) <= 1 or table.headed("^omega$"):
                return self._all_of(table.vector(table.column("omega", "omega"), "omega", scaled=False), said)
            return self._all_of(as_square(table), said)[self.assets]

    def holdings(self, path: str, wealth: float | None) -> pd.Series:
        return self._weights(
            path,
            wealth,
            "Give each position's weight, or its market value with the portfolio's total as --wealth. "
            "--wealth 1 takes weights as they are.",
            "To sell them, delete their rows and leave the other weights as they are: the proceeds then count as cash "
            "to invest, with no cost charged for the sale. To keep them, add them to the data.",
        )

    def benchmark(self, path: str) -> pd.Series:
        return self._weights(
            path,
            None,
            "Give each asset's market value divided by the total.",
            "Add them to the data, or delete their rows and scale the other weights to sum to 1.",
            of_benchmark=True,
        )

    def bounds(self, path: str) -> tuple[pd.Series, pd.Series]:
        with reading(path, self.notes) as said:
            limits = _limits(read_by_asset(path, self.assets, self.dialect, said))
            limits = _some_of(limits, self.assets, "Remove those rows.").fillna(NO_LIMIT)
        return limits["low"], limits["high"]

    def groups(self, path: str, limits: str | tuple[float, float]) -> tuple[pd.Series, Any, Any]:
        """Each asset's group, and the two sides: numbers, or mappings by group. None is no limit."""
        with reading(path, self.notes) as said:
            table = read_by_asset(path, self.assets, self.dialect, said)
            listed = table.words(_group_column(table))
            membership = self._all_of(listed, said)
            said.append(f"There are {membership.nunique():,} groups: {name_some(membership.unique())}.")
        if not isinstance(limits, str):
            low, high = limits
            return membership, None if low == -np.inf else low, None if high == np.inf else high
        with reading(limits, self.notes) as said:
            known = pd.Index(listed.unique())
            sides = _some_of(_limits(read_by_asset(limits, known, self.dialect, said)), known, "Remove those rows.")
            empty = sides.drop(membership.unique()).dropna(how="all")
            if len(unmet := empty.index[(empty["low"] > 0) | (empty["high"] < 0)]):
                raise InputError(f"No asset of the data is in {name_some(unmet)}. Add some, or remove the limit.")
            sides = sides.drop(empty.index)
        lows, highs = (sides[side].replace(NO_LIMIT[side], np.nan).dropna().to_dict() for side in SIDES)
        return membership, lows or None, highs or None

    def linear(self, path: str) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
        """The coefficients, with a row for each limit, and the two sides."""
        with reading(path, self.notes) as said:
            table = read_by_asset(path, self.assets, self.dialect, said, across=True)
            sides = _linear_sides(table)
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

    def _weights(
        self, path: str, wealth: float | None, for_units: str, for_unknown: str, of_benchmark: bool = False
    ) -> pd.Series:
        with reading(path, self.notes) as said:
            weights = read_weights(path, self.assets, self.dialect, said, wealth, for_units, of_benchmark=of_benchmark)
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


def _limits(table: ByAsset) -> pd.DataFrame:
    """The columns low and high, with NaN where there is no limit."""
    affix = "(?:weight|bound|limit|position|pct|percent)*"
    found = {side: table.headed(f"^{affix}(?:{names}){affix}$") for side, names in SIDES.items()}
    if table.labels[:2] == ["1", "2"] and set(table.numeric) <= {0, 1}:
        found = {"low": [0], "high": [1]}
    columns = {side: each[0] for side, each in found.items() if len(each) == 1}
    # Beside one side alone, other numbers may be the other side under a heading that is not known.
    if len(columns) < 2 and (not columns or set(table.numeric) - set(columns.values())):
        raise InputError(f"Its columns are {name_some(table.labels)}. Call them low and high.")
    limits = table.numbers(list(columns.values())).set_axis(list(columns), axis=1).reindex(columns=list(SIDES))
    largest = limits.abs().replace(np.inf, 0).max(axis=None)
    if largest > LARGEST_USUAL_LIMIT:
        table.notes.append(f"A limit of {largest:g} is {largest:.0%} of the wealth. For percent, put % in the heading.")
    return limits


def _linear_sides(table: ByAsset) -> dict[str, int]:
    """LOW and MAX are tickers too, so among coefficients a side is only a heading that is no asset's name."""
    found = {side: table.headed(f"^(?:{names})$") for side, names in SIDES.items()}
    sides = {side: at for side, columns in found.items() for at in columns if table.labels[at] not in table.known.exact}
    doubtful = any(found[side] for side in SIDES.keys() - sides) and all(
        table.labels[at].isupper() for at in sides.values()
    )
    if not sides or doubtful:
        raise InputError(f"Its columns are {name_some(table.labels)}. Give name, low, high, then the assets.")
    return sides


def _group_column(table: ByAsset) -> int:
    """The one so called, or else the only one in which values repeat."""
    columns = [at for at in range(len(table.labels)) if table.cells.columns([at]).filled().any()]
    repeating = [at for at in columns if len(set(table.cells.column(at))) < len(table.names)]
    called = next(filter(None, map(table.headed, GROUP_HEADINGS)), [])
    found = called or (columns if len(columns) == 1 else repeating) or columns
    if len(found) != 1:
        listed = name_some(table.labels[at] for at in found)
        raise InputError(f"It has {len(found)} columns that could hold the groups: {listed}. Call one group.")
    return found[0]
