"""Which method takes which feature. Nothing here imports JAX."""

from collections.abc import Iterable

from jaxrsmv.errors import InputError
from jaxrsmv.terms.term import Term

PAPER_METHODS = ("l1mv", "sn-pdca", "ac-sn-pdca")
METHODS = ("auto", "exact", *PAPER_METHODS)
GOALS = ("utility", "sharpe")


def beyond_paper(terms: Iterable[Term], *, omega: bool = False, goal: str = "utility") -> list[str]:
    """What the paper's methods would have to ignore. The other methods take everything."""
    features = ["omega"] * omega + [term.title for term in terms if not term.in_paper]
    return features + [f"goal {goal!r}"] * (goal != "utility")


def check_method(method: str, terms: Iterable[Term], *, omega: bool = False, goal: str = "utility") -> None:
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Choose one of {', '.join(METHODS)}.")
    if method in PAPER_METHODS and (refused := beyond_paper(terms, omega=omega, goal=goal)):
        raise InputError(f"method {method!r} cannot take {refused[0]}. Use method 'auto' or 'exact'.")
