"""The inputs and settings that a result rests on, as lines of text."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import name_some
from jaxrsmv.report.wording import number
from jaxrsmv.storage.records import as_list
from jaxrsmv.terms.term import ROLES, Holds, Term

SETTINGS = {
    "goal": "Goal",
    "kappa": "Risk aversion (kappa)",
    "epsilon": "Doubt about the mean (epsilon)",
    "confidence": "Confidence level",
    "omega": "Error in the mean (omega)",
    "phi": "Fixed cost for each name (phi)",
    "trade_cost": "Cost for each unit traded",
    "rate": "Riskless rate",
    "budget": "Budget",
    "max_assets": "Most names",
    "method": "Method",
    "effort": "Effort",
    "seed": "Seed",
}
NOT_IN_A_RATIO = ("kappa", "epsilon", "omega")
DATA = {"start": "First date", "end": "Last date", "covariance": "Covariance", "factors": "Factors"}


def _spelled(value: Any) -> str:
    """A number as it is, and many by their range."""
    if isinstance(value, str):
        return value
    if isinstance(value, FactorCovariance):
        return "a factor model"
    if isinstance(value, Real) or getattr(value, "ndim", None) == 0:
        return number(float(value), ".6g")
    entries = pd.Series(np.ravel(np.array(list(value.values()) if isinstance(value, Mapping) else value, object)))
    known = pd.to_numeric(entries, errors="coerce").dropna()
    if known.empty:
        return f"{len(entries):,} values"
    ends = dict.fromkeys(number(end, ".4g") for end in (known.min(), known.max()))
    return " to ".join(ends) + f" ({len(entries):,} values)" * (len(entries) > 1)


def _term(term: Term) -> str:
    words = []
    for name, holds, value in term.arguments():
        if holds is Holds.MEMBERSHIP and value is not None:
            words.append(f"{pd.Series(dict(value) if isinstance(value, Mapping) else value).nunique():,} groups")
        elif holds is Holds.SWITCH:
            words += [name] * bool(value)
        elif holds not in (Holds.FUNCTION, Holds.TEXT) and value is not None:
            words.append(f"{name} {_spelled(value)}")
    return ", ".join(words)


def settings(parameters: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, label in SETTINGS.items():
        is_idle = name in NOT_IN_A_RATIO and parameters["goal"] == "sharpe"
        if parameters.get(name) is not None and not is_idle:
            yield label, _spelled(parameters[name])


def mandate(parameters: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if parameters["bounds"] is not None:
        sides = zip(("low", "high"), parameters["bounds"], strict=True)
        yield "Bounds", ", ".join(f"{word} {_spelled(side)}" for word, side in sides if side is not None)
    for keyword in ROLES:
        yield from ((term.title, _term(term)) for term in as_list(parameters[keyword]))


def data(
    recorded: Mapping[str, Any], assets: int, observations: float | None, periods_per_year: float | None
) -> Iterator[tuple[str, str]]:
    """`recorded` is what the command line knows of its files."""
    if recorded.get("files") or recorded.get("synthetic"):
        yield "Source", name_some(recorded["files"]) or "a synthetic market"
    yield "Assets", f"{assets:,}"
    yield from ((label, str(recorded[name])) for name, label in DATA.items() if recorded.get(name) is not None)
    if observations is not None:
        yield "Observations", f"{observations:,g}"
    yield "Periods in a year", "not known" if periods_per_year is None else f"{periods_per_year:g}"
