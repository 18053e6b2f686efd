"""A problem's terms, stated as parts: what the table is built from, and what prices and checks any portfolio."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.keywords import Bounds
from jaxrsmv.terms.parts import Charge, Gap, Part, Power, Range, RiskCap, Sums
from jaxrsmv.terms.rows import check_rows
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Term

# Holdings that miss the budget or a bound by less than this were rounded to float32, and are no reason to trade.
ROUNDED = 1e-6

Kind = TypeVar("Kind", Range, Gap, Sums, Charge, Power, RiskCap)


class Stated(NamedTuple):
    term: Term
    parts: list[Part]


@dataclass(frozen=True)
class Mandate:
    """Every row and every range or gap that has a name has one of its own."""

    scope: Scope
    stated: tuple[Stated, ...]

    def __iter__(self) -> Iterator[tuple[Term, Part]]:
        return ((term, part) for term, parts in self.stated for part in parts)

    def parts(self, kind: type[Kind]) -> list[Kind]:
        return [part for _, part in self if isinstance(part, kind)]

    @property
    def risk_cap(self) -> RiskCap | None:
        return next(iter(self.parts(RiskCap)), None)

    def from_holdings(self, holdings: Numbers) -> "Mandate":
        """For other holdings, which on the host may be a stack."""
        scope = replace(self.scope, holdings=holdings)
        stated = [Stated(term, term.parts(scope) if term.follows_holdings else parts) for term, parts in self.stated]
        return Mandate(scope, _named_apart(stated))

    def variable_cost(self, x: Numbers) -> Numbers:
        """All costs but phi, for a portfolio or a stack of them."""
        charged: list[Charge | Power] = [*self.parts(Charge), *self.parts(Power)]
        return sum((xp.sum(part.at(x), axis=-1) for part in charged), np.zeros(x.shape[:-1]))


def _named_apart(stated: Sequence[Stated]) -> tuple[Stated, ...]:
    taken = {"budget"}

    def fresh(name: str) -> str:
        unused, repeat = name, 1
        while unused in taken:
            repeat += 1
            unused = f"{name} ({repeat})"
        taken.add(unused)
        return unused

    def renamed(part: Part) -> Part:
        if isinstance(part, Sums):
            return part._replace(names=tuple(map(fresh, part.names))) if part.shown else part
        if isinstance(part, Range | Gap | RiskCap) and part.name is not None:
            return part._replace(name=fresh(part.name))
        return part

    return tuple(Stated(term, list(map(renamed, parts))) for term, parts in stated)


def _edges(stated: Sequence[Stated]) -> list[Numbers]:
    parts = [part for _, own in stated for part in own]
    edges = [part.centre + side for part in parts if isinstance(part, Range) for side in (part.low, part.high)]
    return edges + [part.centre + way * part.size for part in parts if isinstance(part, Gap) for way in (1, -1)]


def without_rounding(holdings: Numbers, budget: Numbers, edges: Sequence[Numbers], within: Numbers) -> Numbers:
    """Move holdings onto the `edges` and the budget where they miss them by no more than rounding `within`."""
    share = xp.abs(holdings)
    for edge in edges:
        near = (xp.abs(holdings - edge) <= ROUNDED) & (holdings != 0)
        holdings, share = xp.where(near, edge, holdings), xp.where(near, 0, share)
    missing, total = budget - holdings.sum(), share.sum()
    # A sum that is right to its own last digits needs no mending, and the holdings then stay as they were given.
    mends = (xp.abs(missing) <= within) & (xp.abs(missing) > 100 * np.finfo(holdings.dtype).eps) & (total > 0)
    return holdings + xp.where(mends, missing, 0) * share / xp.where(mends, total, 1)


def state(terms: Sequence[Term], scope: Scope, holdings: Callable[[list[Numbers]], Numbers] | None = None) -> Mandate:
    """`holdings` reads them, given the limits on single weights that rounding must not put a holding past."""
    scope = replace(scope, terms=terms)
    for bounds in scope.of_kind(Bounds):
        scope = replace(scope, bounds=scope.sides(bounds.title, bounds.low, bounds.high))
    stated, rows = list[Stated](), 0
    for term in terms:
        if term.merged and any(type(earlier) is type(term) for earlier, _ in stated):
            continue
        stated.append(Stated(term, [] if term.follows_holdings else term.parts(scope)))
        if not term.merged:
            rows += sum(len(part.names) for part in stated[-1].parts if isinstance(part, Sums) and part.axis is None)
            check_rows(rows)
    return Mandate(scope, tuple(stated)).from_holdings(scope.holdings if holdings is None else holdings(_edges(stated)))
