"""Where a limit on turnover gives way, so that it cannot lock a fund: the first purchase, and after a forced sale."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxrsmv.constraints import MaxTurnover


def _limit(model: dict[str, Any]) -> float:
    limits = (float(each.limit) for each in model.get("constraints") or () if isinstance(each, MaxTurnover))
    return min(limits, default=np.inf)


def _under(model: dict[str, Any], limit: float | None) -> dict[str, Any]:
    others = [each for each in model["constraints"] if not isinstance(each, MaxTurnover)]
    return model | {"constraints": others if limit is None else [*others, MaxTurnover(limit)]}


def forbids_first_purchase(model: dict[str, Any]) -> bool:
    return _limit(model) < abs(model.get("budget", 1.0))


def from_cash(model: dict[str, Any]) -> dict[str, Any]:
    return _under(model, None) if forbids_first_purchase(model) else model


def eased(model: dict[str, Any], kept: np.ndarray, sold: float) -> Iterator[dict[str, Any]]:
    """The model under ever wider limits, for a fund that finds no portfolio after a forced sale of the gross `sold`.

    First comes just what reinvesting needs. Other limits may need more, as when the sale upsets a sector's weight.
    """
    limit, budget = _limit(model), model.get("budget", 1.0)
    if not sold or limit == np.inf:
        return
    if (cash := abs(budget - kept.sum())) > limit:
        yield _under(model, float(cash))
    limit, everything = limit + max(sold, cash), 2 * max(np.abs(kept).sum() + sold, abs(budget))
    while limit < 2 * everything:
        yield _under(model, float(limit))
        limit *= 2
