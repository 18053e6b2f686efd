"""Which method takes which feature. Nothing here imports JAX."""

from jaxrsmv.errors import InputError

PAPER_METHODS = ("l1mv", "sn-pdca", "ac-sn-pdca")
METHODS = ("auto", "exact", *PAPER_METHODS)


def check_method(method: str, *, capped: bool, holdings: bool, omega: bool) -> None:
    """Refuse a combination that the method would have to ignore."""
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Choose one of {', '.join(METHODS)}.")
    if omega and method != "auto":
        raise InputError(f"method {method!r} cannot take omega. Use method 'auto'.")
    if capped and method in PAPER_METHODS:
        raise InputError(f"method {method!r} cannot take max_assets. Use method 'auto' or 'exact'.")
    if capped and holdings and method == "exact":
        raise InputError("method 'exact' cannot take max_assets together with holdings. Use method 'auto'.")
