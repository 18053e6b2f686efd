"""The model's keywords, given for all assets, narrowed to those that can be held at one date."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import as_pandas, labels_of
from jaxrsmv.constraints import Groups, Linear, MinPosition
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError, name_some


class Universe:
    """The assets that `mask` keeps. Labels that are not among `assets` at all stay, for the solver to refuse."""

    def __init__(self, assets: pd.Index, mask: np.ndarray) -> None:
        self.mask, self.labels, self.absent = mask, assets[mask], assets[~mask]

    def vector(self, value: Any) -> Any:
        """`value` without the absent assets along its last axis."""
        value = as_pandas(value)
        if isinstance(value, list | tuple) and labels_of(value) is not None:
            return [self.vector(part) for part in value]
        if isinstance(value, pd.DataFrame):
            return value.loc[:, ~value.columns.isin(self.absent)]
        if isinstance(value, pd.Series):
            kept = value[~value.index.isin(self.absent)]
            # pandas may turn whole numbers into a range, and `sweep` takes a `phi` with such an index for an axis.
            return kept.set_axis(pd.Index(kept.index.to_numpy())) if isinstance(kept.index, pd.RangeIndex) else kept
        return value if np.ndim(value) == 0 else np.asarray(value)[..., self.mask]

    def _rows(self, table: Any) -> Any:
        return self.vector(table.T if isinstance(table, pd.DataFrame) else np.transpose(table)).T

    def _risk(self, risk: Any) -> Any:
        if isinstance(risk, FactorCovariance):
            return FactorCovariance(self._rows(risk.loadings), self.vector(risk.specific_variance), risk.factor_cov)
        columns = self.vector(risk)
        return self._rows(columns) if np.ndim(columns) == 2 else columns

    def _benchmark(self, weights: Any) -> Any:
        """An index spreads the weight of a stock that leaves over those that remain."""
        kept = self.vector(weights)
        if np.ndim(kept) == 0:
            return kept
        whole, part = np.sum(as_pandas(weights)), np.sum(kept)
        if whole == part or np.isclose(whole, 0):
            return kept
        if whole * part <= 0:
            raise InputError("The assets of the benchmark lack returns in this window.")
        return kept * (whole / part)

    def _groups(self, groups: Groups) -> Groups:
        membership = self.vector(groups.membership)
        gone = set(np.asarray(as_pandas(groups.membership)).tolist()) - set(np.asarray(membership).tolist())

        def narrowed(side: Any, sign: int) -> Any:
            if not isinstance(side, Mapping | pd.Series):
                return side
            if needed := [group for group, level in side.items() if group in gone and sign * (level or 0) > 0]:
                raise InputError(f"No asset of {name_some(needed)} has all returns of this window, so its limit fails.")
            return {group: level for group, level in side.items() if group not in gone} or None

        return Groups(membership, narrowed(groups.low, 1), narrowed(groups.high, -1))

    def _limit(self, limit: Any) -> Any:
        if isinstance(limit, Linear):
            return replace(limit, coefficients=self.vector(limit.coefficients))
        if isinstance(limit, MinPosition):
            return MinPosition(self.vector(limit.size))
        return self._groups(limit) if isinstance(limit, Groups) else limit

    def narrow(self, keywords: dict[str, Any], *, phi_is_list: bool = False) -> dict[str, Any]:
        """Raises InputError if a limit cannot be met for want of its assets."""
        if self.mask.all():
            return keywords
        rules = {
            "phi": lambda phi: phi if phi_is_list else self.vector(phi),
            "bounds": lambda sides: tuple(map(self.vector, sides)),
            "holdings": self.vector,
            "trade_cost": self.vector,
            "omega": self._risk,
            "benchmark": self._benchmark,
            "constraints": lambda limits: list(map(self._limit, limits)),
        }
        return keywords | {name: rule(keywords[name]) for name, rule in rules.items() if keywords.get(name) is not None}
