"""The model's keywords, given for all assets, narrowed to those that can be held at one date."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets, as_pandas, labels_of
from jaxrsmv.arguments.scope import LabelledScope
from jaxrsmv.axis import for_each_level
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.terms.term import Holds, Term

WeightFunction = Callable[[np.ndarray], object]


def barring(bounds: Any, labels: pd.Index, allowed: np.ndarray) -> tuple[np.ndarray, ...]:
    """The bounds, with 0 on both sides for the assets that are not allowed."""
    assets, sides = (
        Assets(len(labels), labels),
        zip((None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True),
    )
    return tuple(
        np.where(allowed, assets.vector("bounds", edge if side is None else side, default=edge), 0)
        for side, edge in sides
    )


def _groups_of(term: Term) -> set[Hashable]:
    memberships = (value for _, holds, value in term.arguments() if holds is Holds.MEMBERSHIP and value is not None)
    return {group for membership in memberships for group in np.ravel(as_pandas(membership)).tolist()}


def _without_groups(term: Term, gone: set[Hashable]) -> Term | None:
    """A group without a member sums to 0. None if the term limits no other."""
    sides = {name: side for name, holds, side in term.arguments() if holds is Holds.PER_GROUP and side is not None}
    left = dict(sides)
    for name, side in sides.items():
        if not isinstance(side, Mapping | pd.Series):
            continue
        sign = 1 if name == "low" else -1
        if needed := [group for group, level in side.items() if group in gone and sign * (level or 0) > 0]:
            raise InputError(f"No asset of {name_some(needed)} can be held here, so its limit fails. Drop that limit.")
        left[name] = {group: level for group, level in side.items() if group not in gone} or None
    if sides and (not _groups_of(term) or all(side is None for side in left.values())):
        return None
    return replace(term, **left)  # type: ignore[type-var]


class Universe:
    """The assets that `mask` keeps. Labels that are not among `assets` at all stay, for the solver to refuse.

    Args:
        open_ended: `assets` are themselves a choice from more, so other labels are absent too.
    """

    def __init__(self, assets: pd.Index, mask: np.ndarray, *, open_ended: bool = False) -> None:
        self.assets, self.mask, self.labels, self.open_ended = assets, mask, assets[mask], open_ended

    def _stays(self, labels: pd.Index) -> np.ndarray:
        stays = ~labels.isin(self.assets[~self.mask])
        if self.open_ended and not (known := labels.isin(self.assets)).all():
            stays &= known | labels.map(str).isin(self.assets.map(str))  # 7 for "7" is a slip, not another asset
        return stays

    def vector(self, value: Any) -> Any:
        """`value` without the absent assets along its last axis."""
        value = as_pandas(value)
        if isinstance(value, list | tuple) and labels_of(value) is not None:
            return [self.vector(part) for part in value]
        if isinstance(value, pd.DataFrame):
            return value.loc[:, self._stays(value.columns)]
        if isinstance(value, pd.Series):
            return value[self._stays(value.index)]
        if self.mask.all() or np.shape(value)[-1:] != self.mask.shape:
            return value
        kept = np.asarray(value)[..., self.mask]
        return kept.tolist() if kept.dtype == object else kept

    def _rows(self, table: Any) -> Any:
        return np.transpose(self.vector(np.transpose(table)))

    def risk(self, risk: Any) -> Any:
        if isinstance(risk, FactorCovariance):
            return FactorCovariance(self._rows(risk.loadings), self.vector(risk.specific_variance), risk.factor_cov)
        if isinstance(risk, pd.DataFrame) and risk.index.nlevels > risk.columns.nlevels:  # by date, as from `ewm`
            return self.vector(risk)[self._stays(risk.index.droplevel(0))]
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
            raise InputError("The assets of the benchmark lack returns here, or were left out. Give it others.")
        return kept * (whole / part)

    def _knots(self, knots: Any) -> Any:
        is_list = np.iterable(knots) and not isinstance(knots, str) and not hasattr(knots, "items")
        return [self.vector(knot) for knot in knots] if is_list else knots

    def _function(self, title: str, function: WeightFunction) -> WeightFunction:
        """A function of all weights, with the absent ones at 0. What they add goes to the first asset's value."""
        if self.mask.all() or not callable(function):
            return function
        size = len(self.mask)
        scope = LabelledScope.of(Assets(size, self.assets), np.zeros((1, size)), None)

        def narrowed(x: np.ndarray) -> np.ndarray:
            everything = np.zeros(size)
            everything[self.mask] = x
            values = scope.evaluate(title, function, everything)
            faulty = ~self.mask & ~np.isfinite(values)
            scope.refuse_assets(faulty, f"{title}'s function is not finite at 0", "An absent asset has that weight")
            kept = values[self.mask]
            kept[0] += values[~self.mask].sum()
            return kept

        return narrowed

    def _term(self, term: Term) -> Term | None:
        by_asset = dict.fromkeys((Holds.PER_ASSET, Holds.COEFFICIENTS, Holds.MEMBERSHIP), self.vector)
        kept = term.mapped({**by_asset, Holds.KNOTS: self._knots, Holds.FUNCTION: partial(self._function, term.title)})
        gone = _groups_of(term) - _groups_of(kept)
        return _without_groups(kept, gone) if gone else kept

    def _terms(self, terms: Sequence[Term]) -> list[Term]:
        return [kept for kept in map(self._term, terms) if kept is not None]

    def narrow(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Raises InputError if a limit cannot be met for want of its assets."""
        if self.mask.all() and not self.open_ended:
            return keywords
        rules = {
            "phi": for_each_level(self.vector),
            "bounds": lambda sides: tuple(map(self.vector, sides)) if np.iterable(sides) else sides,
            "holdings": self.vector,
            "trade_cost": self.vector,
            "omega": self.risk,
            "benchmark": self._benchmark,
            "constraints": self._terms,
            "costs": self._terms,
        }
        return keywords | {name: rule(keywords[name]) for name, rule in rules.items() if keywords.get(name) is not None}
