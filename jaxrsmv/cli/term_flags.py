"""The flags that the limits and costs declare, and the syntax of their values. No term is known here by name."""

import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from jaxrsmv.cli import values
from jaxrsmv.mandates.statement import takes_table
from jaxrsmv.terms.flags import SIDES, Flag, Takes
from jaxrsmv.terms.registry import kinds
from jaxrsmv.terms.term import Holds, Term

NUMBERS: dict[Takes, Callable[[str], float]] = {
    Takes.SIZES: values.share,
    Takes.SIGNED: values.signed_share,
    Takes.COUNTS: values.count_or_zero,
}


class TermFlag(NamedTuple):
    kind: type[Term]
    flag: Flag

    @property
    def dest(self) -> str:
        return self.flag.name.replace("-", "_")

    @property
    def holds(self) -> list[Holds]:
        return [self.kind.declared()[name] for name in self.flag.arguments]

    @property
    def takes_table(self) -> bool:
        return takes_table(self.kind, self.flag)

    @property
    def takes_file(self) -> bool:
        return self.takes_table or Holds.PER_ASSET in self.holds

    @property
    def takes_several(self) -> bool:
        """Whether its value may be numbers with spaces between them, or begin with a minus sign."""
        return bool(self.kind.axis) or self.flag.arguments == SIDES or self.flag.takes is Takes.SIGNED

    @property
    def columns(self) -> str:
        """How the help writes the value of the flag that picks its columns."""
        if not self.takes_table:
            return "NAME"
        picked = SIDES if Holds.COEFFICIENTS in self.holds else self.flag.arguments
        return ",".join(picked).upper()

    @property
    def help(self) -> str:
        if not self.takes_file or Holds.COEFFICIENTS in self.holds:
            return self.flag.help
        if self.takes_table:
            rows = "group" if self.flag.grouped_by else "asset"
            return f"{self.flag.help}; or a file of {', '.join((rows, *self.flag.arguments))}"
        field = re.findall(r"\w+", self.flag.metavar)[self.holds.index(Holds.PER_ASSET)]
        return f"{self.flag.help}; {field} may be a file by asset"

    def parse(self, text: str, grid: bool) -> Any:
        """A number, a list of levels or a path; or for several arguments a tuple of them, with None for a gap."""
        if Holds.COEFFICIENTS in self.holds:
            return text
        if self.takes_table and not values.is_numeric(text):
            if any(map(values.is_numeric, text.split(","))) and not os.path.exists(os.path.expanduser(text)):
                raise ArgumentTypeError(f"{text!r} is neither {self.flag.metavar} in numbers nor one file with them.")
            return text
        if len(self.holds) == 1:
            return self._field(text, self.holds[0], grid)
        if self.flag.arguments == SIDES:
            return values.sides(text, values.levels(NUMBERS[self.flag.takes], grid))
        return tuple(self._split(text, grid))

    def _field(self, text: str, holds: Holds, grid: bool) -> Any:
        one = NUMBERS[self.flag.takes]
        if holds is Holds.PER_ASSET and not values.is_numeric(text):
            return text
        return values.numbers(text, one) if grid and self.kind.axis else values.levels(one, grid)(text)

    def _split(self, text: str, grid: bool) -> Iterator[Any]:
        fields = [field.strip() for field in text.split(",")]
        least = self.flag.metavar.partition("[")[0].count(",") + 1
        given = {name for name, field in zip(self.flag.arguments, fields, strict=False) if field}
        lacking = set(self.flag.arguments) & set(self.kind.required()) - given
        if lacking or not least <= len(fields) <= len(self.holds):
            raise ArgumentTypeError(f"{text!r} is not {self.flag.metavar}. Give them with commas between them.")
        for field, holds in zip(fields, self.holds, strict=False):
            yield self._field(field, holds, grid) if field else None


TERM_FLAGS = tuple(TermFlag(kind, flag) for kind in kinds() for flag in kind.flags)
