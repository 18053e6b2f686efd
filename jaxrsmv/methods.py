"""Which method takes which feature. Nothing here imports JAX."""

from jaxrsmv.errors import InputError

PAPER_METHODS = ("l1mv", "sn-pdca", "ac-sn-pdca")
METHODS = ("auto", "exact", *PAPER_METHODS)


def check_method(method: str, *, capped: bool, omega: bool, min_position: bool = False) -> None:
    """Refuse a combination that the method would have to ignore."""
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Choose one of {', '.join(METHODS)}.")
    for name, given in {"omega": omega, "max_assets": capped, "MinPosition": min_position}.items():
        if given and method in PAPER_METHODS:
            raise InputError(f"method {method!r} cannot take {name}. Use method 'auto' or 'exact'.")
