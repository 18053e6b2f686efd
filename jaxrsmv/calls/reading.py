"""From the arguments of a call without outer axes to its one part."""

from typing import Any

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.cells import Part, parameter, read_grid
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.moments import Market, asset_labels, read_market
from jaxrsmv.calls.pipeline import Call
from jaxrsmv.errors import InputError
from jaxrsmv.nested_axes import axes_in
from jaxrsmv.options import Options


def read_options(options: object) -> Options:
    if not isinstance(options, Options | None):
        raise InputError(f"options is a {type(options).__name__}. Give a jaxrsmv.Options.")
    return options or Options()


def acting_omega(keywords: dict[str, Any]) -> Any:
    """Ω acts only through epsilon, which plays no part in a Sharpe ratio."""
    return None if str(keywords.get("goal")) == "sharpe" else keywords.get("omega")


def read_part(market: Market, keywords: dict[str, Any]) -> tuple[Part, Call]:
    """The keywords have their tables read."""
    model = {name: value for name, value in keywords.items() if name not in ("omega", "t", "options")}
    part, t = Part(market, read_grid(market, **model)), keywords.get("t")
    width = None if t is None else float(parameter("t", t, positive=True))
    return part, Call(keywords.get("method", "auto"), width, read_options(keywords.get("options")))


def read_solve(mean: object, cov: object, given: dict[str, Any]) -> tuple[Part, Call, dict[str, Any]]:
    """Also returns the keywords, with tables as pandas objects."""
    for _, place in axes_in(given):
        raise InputError(f"{place} is an Axis, which is for sweep and backtest. Give one value.")
    mean, cov = frames.moments(mean, cov)
    keywords = read_tables(given, asset_labels(mean, cov))
    return *read_part(read_market(mean, cov, acting_omega(keywords), stackable=False), keywords), keywords
