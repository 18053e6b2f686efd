"""The terms that `solve` takes as keywords: `bounds`, `max_assets` and `trade_cost`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxrsmv.errors import InputError
from jaxrsmv.terms.arrays import is_traced, surely, xp
from jaxrsmv.terms.functions import above, below
from jaxrsmv.terms.parts import Charge, Part, Range
from jaxrsmv.terms.registry import listed
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Cost, Holds, Limit, PerAsset, Term, argument


@dataclass(frozen=True, eq=False)
class Bounds(Term):
    low: PerAsset | None = argument(Holds.PER_ASSET)
    high: PerAsset | None = argument(Holds.PER_ASSET)

    in_paper = True

    @property
    def title(self) -> str:
        return "bounds"

    def parts(self, on: Scope) -> list[Part]:
        low, high = on.sides(self.title, self.low, self.high)
        return [] if surely(low == -np.inf) and surely(high == np.inf) else [Range(None, low, high)]


@dataclass(frozen=True, eq=False)
class MaxAssets(Term):
    count: ArrayLike = argument(Holds.NUMBER)

    axis = "max_assets"
    place = 6

    @property
    def title(self) -> str:
        return "max_assets"

    def parts(self, on: Scope) -> list[Part]:
        count = on.number(self.title, self.count, axis=self.axis)
        broken = count != xp.floor(count)
        if not is_traced(broken) and broken.any():  # in the pure layer too
            raise InputError(f"max_assets is {count[broken].flat[0]}. Give a whole number of assets.")
        on.refuse(broken, lambda: "max_assets is no whole number.")
        none = count < 1
        on.refuse(none, lambda: f"max_assets is {count[none].flat[0]}. Give a number above 0.", infeasible=True)
        return [on.total("max_assets", on.held, high=count, axis=self.axis)]


@dataclass(frozen=True, eq=False)
class TradeCost(Term):
    rate: PerAsset = argument(Holds.PER_ASSET)

    follows_holdings = True
    in_paper = True

    @property
    def title(self) -> str:
        return "trade_cost"

    def parts(self, on: Scope) -> list[Part]:
        rate = on.sizes(self.title, self.rate)
        return [] if surely(rate == 0) else [Charge(above(on.holdings, rate)), Charge(below(on.holdings, rate))]


def terms_of(
    *,
    bounds: tuple[PerAsset | None, PerAsset | None] | None = None,
    max_assets: ArrayLike | None = None,
    trade_cost: PerAsset | None = None,
    constraints: object = None,
    costs: object = None,
) -> list[Term]:
    """All limits and costs of a call, in the order of a result's `limits`."""
    terms = listed(constraints, Limit) + listed(costs, Cost)
    if bounds is not None:
        if isinstance(bounds, str) or hasattr(bounds, "items") or not np.iterable(bounds) or len(bounds) != 2:
            raise InputError(
                "bounds is not a pair. Give (low, high), each a number, an array or a mapping by name. "
                "For a pair for each asset, pass list(zip(*pairs))."
            )
        terms.append(Bounds(*bounds))
    if max_assets is not None:
        terms.append(MaxAssets(max_assets))
    if trade_cost is not None:
        terms.append(TradeCost(trade_cost))
    return sorted(terms, key=lambda term: term.place)
