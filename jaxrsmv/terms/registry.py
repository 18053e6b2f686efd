"""All terms, found by their files, and lists of them as users give them."""

import pkgutil
from functools import cache
from importlib import import_module

from jaxrsmv.errors import InputError
from jaxrsmv.terms import costs, limits
from jaxrsmv.terms.term import Cost, Limit, Role, Term


@cache
def kinds() -> tuple[type[Term], ...]:
    """The public limits, and then the public costs."""
    for package in (limits, costs):
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    found = [kind for role in (Limit, Cost) for kind in sorted(role.__subclasses__(), key=lambda kind: kind.__name__)]
    return tuple(kind for kind in found if kind.__module__.startswith("jaxrsmv."))


def listed(given: object, role: Role) -> list[Term]:
    """The value of `constraints` or of `costs`, which may be None or a single term."""
    terms = [] if given is None else [given] if isinstance(given, Term) else given
    if isinstance(terms, list | tuple) and all(isinstance(term, role) for term in terms):
        return list(terms)
    keyword, other = ("constraints", "costs") if role is Limit else ("costs", "constraints")
    names = ", ".join(kind.__name__ for kind in kinds() if issubclass(kind, role))
    strays = [term for term in terms if not isinstance(term, role)] if isinstance(terms, list | tuple) else []
    hint = f" This {strays[0].title} goes in {other}." if strays and isinstance(strays[0], Term) else ""
    raise InputError(f"{keyword} must be a list of the classes in jaxrsmv.{keyword}: {names}.{hint}")
