"""A mandate as it was written, before any of its tables is read. Nothing here imports pandas."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxrsmv.data.settings import Dialect
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.term import Holds, Term

EQUAL_WEIGHTS = "equal"  # as a benchmark


@dataclass(frozen=True)
class Source:
    """A table that stands in the place of values.

    Attributes:
        wealth: the total, if it holds money and not weights.
        arguments: those that it gives together, with a column or a block each. Otherwise it gives one.
    """

    path: str
    dialect: Dialect
    wealth: float | None = None
    arguments: tuple[str, ...] = ()


class Written(NamedTuple):
    """A keyword's value or a term, which may hold a `Source`, and what messages call the place where it stands."""

    value: Any
    origin: str


@dataclass(frozen=True)
class Statement:
    keywords: dict[str, Written] = field(default_factory=dict)
    terms: list[Written] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def value(self, keyword: str) -> Any:
        return self.keywords[keyword].value if keyword in self.keywords else None

    def paths(self) -> Iterator[str]:
        values = [each.value for each in self.keywords.values()]
        values += [side for pair in values if isinstance(pair, tuple) for side in pair]
        values += [value for term, _ in self.terms for _, _, value in term.arguments()]
        return (value.path for value in values if isinstance(value, Source))


def takes_table(kind: type[Term], flag: Flag) -> bool:
    """Whether one table may give all of the flag's several arguments."""
    tabular = {Holds.PER_ASSET, Holds.COEFFICIENTS, Holds.PER_ROW} | ({Holds.PER_GROUP} if flag.grouped_by else set())
    return len(flag.arguments) > 1 and all(kind.declared()[name] in tabular for name in flag.arguments)


def as_typed(value: float) -> float:
    """0.3, and not 0.30000000000000004."""
    return float(f"{value:.14g}")
