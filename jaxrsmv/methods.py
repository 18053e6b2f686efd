"""Which method takes which feature. Nothing here imports JAX."""

from collections.abc import Mapping

from jaxrsmv.errors import InputError

PAPER_METHODS = ("l1mv", "sn-pdca", "ac-sn-pdca")
METHODS = ("auto", "exact", *PAPER_METHODS)
GOALS = ("utility", "sharpe")


def check_method(method: str, features: Mapping[str, object]) -> None:
    """Refuse a combination that the method would have to ignore. `features` are None unless they are asked for."""
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Choose one of {', '.join(METHODS)}.")
    for name, given in features.items():
        if given is not None and method in PAPER_METHODS:
            raise InputError(f"method {method!r} cannot take {name}. Use method 'auto' or 'exact'.")
