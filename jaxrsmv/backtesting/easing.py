"""Where limits on trading give way, so that they cannot lock a fund: the first purchase, and after a forced sale."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.scope import LabelledScope
from jaxrsmv.errors import InputError
from jaxrsmv.terms.term import Easing, Limit

# The limits give way by these factors in turn, and after the last as far as they can.
FACTORS = tuple(2.0**doublings for doublings in range(10))

Outcome = TypeVar("Outcome")


class Eased(NamedTuple, Generic[Outcome]):
    outcome: Outcome
    titles: list[str]  # of the limits that gave way


def refuse_without_holdings(limits: Sequence[Limit], budget: float) -> None:
    if titles := [limit.title for limit in limits if not limit.allows_first_purchase(budget)]:
        raise InputError(
            f"{titles[0]} would count from an empty portfolio in every window. Set from_holdings=True, "
            "or give holdings as a fixed point of reference."
        )


def from_cash(limits: Sequence[Limit], budget: float) -> list[Limit]:
    """Without those that are known to forbid a first purchase."""
    return [limit for limit in limits if limit.allows_first_purchase(budget) is not False]


def limits_trading(limits: Sequence[Limit]) -> bool:
    return any(limit.follows_holdings for limit in limits)


def ease(
    attempt: Callable[[list[Limit]], Outcome],
    has_portfolio: Callable[[Outcome], bool],
    limits: Sequence[Limit],
    held: pd.Series,
    *,
    sold: float,
    budget: float,
) -> Eased[Outcome]:
    """Widen limits under which no portfolio was found, until one is. Those that need not give way stay as they are.

    Args:
        attempt: solves under a list of limits.
        held: the holdings that are left, by the assets at hand.
        sold: the gross weight of the forced sales. It is 0 at a first purchase, for which limits give way in one step.
    """
    scope = LabelledScope.of(Assets(len(held), held.index), np.zeros((1, len(held))), None)
    cash = abs(budget - float(held.sum()))

    def widened(factor: float) -> list[Limit]:
        return [limit.eased(scope, Easing(cash, sold, factor)) for limit in limits]

    # If the widest limits fail too, the cause lies elsewhere, and that failure names it.
    chosen = widened(np.inf)
    if not has_portfolio(outcome := attempt(chosen)):
        return Eased(outcome, [])
    for wider in map(widened, FACTORS if sold else ()):
        if has_portfolio(found := attempt(wider)):
            chosen, outcome = wider, found
            break

    changed = [place for place, limit in enumerate(limits) if chosen[place] is not limit]
    for place in list(changed):
        restored = [*chosen[:place], limits[place], *chosen[place + 1 :]]
        if len(changed) > 1 and has_portfolio(found := attempt(restored)):
            chosen, outcome = restored, found
            changed.remove(place)
    return Eased(outcome, [limits[place].title for place in changed])
