"""The mandate that a result records, stated again for an account. Only its parts are looked at."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxrsmv.arguments.holdings import weights_by_asset
from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.scope import LabelledScope
from jaxrsmv.errors import InputError
from jaxrsmv.model.mandate import Mandate, state
from jaxrsmv.results.solves import Nearby, Result
from jaxrsmv.storage.records import as_list, relabeller, term_of
from jaxrsmv.terms.keywords import terms_of
from jaxrsmv.terms.parts import Gap, Range, Sums
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Limit, Term
from jaxrsmv.trading.limits import Limits, Risk
from jaxrsmv.trading.targets import DRIFT


def _scope(result: Result, assets: Assets, held: np.ndarray) -> Scope:
    """A rounding holds no asset that the result does not, so only those need a mean. No file has it."""
    solved = np.asarray(result.weights)
    mean = np.zeros(assets.size)
    mean[solved != 0] = np.nan if result._nearby is None else result._nearby.mean
    benchmark = relabeller(assets.index)(result.parameters.get("benchmark"))
    if isinstance(benchmark, str):  # a sweep's CSV file says only that there was one
        benchmark = np.full(assets.size, np.nan)
    elif benchmark is not None:
        benchmark = weights_by_asset("benchmark", benchmark, assets, "Order from the result as it was solved")
    # Prices move after a solve, and a position that gets no order must still count as not traded.
    holdings = solved - np.asarray(result.trades)
    is_same_position = np.abs(held - holdings) <= DRIFT * np.abs(holdings)
    scope = LabelledScope.of(assets, mean[None], benchmark)
    return replace(scope, holdings=np.where(is_same_position, held, holdings))


def _can_be_stated(term: Term, scope: Scope) -> bool:
    try:
        term.parts(scope)
    except InputError:
        return False
    return True


def _mandate(result: Result, assets: Assets, scope: Scope) -> tuple[Mandate, list[str]]:
    """The limits that the result has the data for, and the titles of the others."""
    limits, lost = [], []
    for each in as_list(result.parameters.get("constraints")):
        if isinstance(each, str):  # a CSV file had no room for them
            lost.append("constraints")
            continue
        try:
            limits.append(each if isinstance(each, Term) else term_of(each, Limit, assets.index))
        except InputError:
            lost.append(each.get("name") or each["kind"])
    bounds = terms_of(bounds=relabeller(assets.index)(result.parameters.get("bounds")))
    terms = [*terms_of(constraints=limits), *bounds]
    within_bounds = state([each for each in bounds if _can_be_stated(each, scope)], scope).scope
    among_all = replace(within_bounds, terms=terms)
    whole = [term for term in terms if _can_be_stated(term, among_all)]
    return state(whole, scope), lost + [term.title for term in terms if term not in whole]


def _volatility(nearby: Nearby, solved: np.ndarray, volatility: float, x: np.ndarray) -> tuple[float, np.ndarray]:
    """The volatility at x, which holds no other assets than the `solved` weights do, and its gradient."""
    held = solved != 0
    added, exposure = nearby.risk_after((x - solved)[held])
    value = float(np.sqrt(max(volatility**2 + added, 0)))
    gradient = np.zeros(len(x))
    gradient[held] = exposure / (value or 1)
    return value, gradient


def _by_row(sums: Sums) -> Sums:
    rows = len(sums.names)
    low, high = (np.broadcast_to(side, rows) for side in (sums.low, sums.high))
    return sums._replace(coefficients=sums.coefficients.reshape(rows, -1), low=low, high=high)


def _lacks_centre(part: Sums | Range | Gap) -> bool:
    return part.centre is not None and bool(np.isnan(part.centre).any())


def limits_of(result: Result, assets: Assets, held: np.ndarray) -> Limits:
    """All but two: what rounding leaves of the budget is cash, and it adds no name to those of `max_assets`.

    `held` are the weights of the account's shares.
    """
    mandate, unknown = _mandate(result, assets, _scope(result, assets, held))
    sums = []
    for part in mandate.parts(Sums):
        if np.isnan(part.coefficients).any() or _lacks_centre(part):
            unknown += part.names
        elif part.shown and part.names:
            sums.append(_by_row(part))
    on_each = [(term.title, part) for term, part in mandate if isinstance(part, Range | Gap)]
    unknown += [title for title, part in on_each if _lacks_centre(part)]
    on_each = [(title, part) for title, part in on_each if not _lacks_centre(part)]

    risk, cap = None, mandate.risk_cap
    if cap is not None and result._nearby is None:
        unknown.append(cap.name)
    elif cap is not None and result._nearby is not None:
        name = cap.name if result.parameters.get("benchmark") is None else "the cap on tracking error"
        measure = partial(_volatility, result._nearby, np.asarray(result.weights), result.volatility)
        risk = Risk(name, measure, float(cap.limit))
    return Limits(sums, on_each, risk, unknown)
