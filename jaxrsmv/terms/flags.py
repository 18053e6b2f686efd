"""How a term declares its flags. The command line and the mandate file are built from these and from its arguments."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum


class Takes(Enum):
    """The numbers that a flag takes. All but counts may be written as percent."""

    SIZES = "numbers of at least 0"
    SIGNED = "numbers of either sign"
    COUNTS = "whole numbers of at least 0"


@dataclass(frozen=True)
class Flag:
    """Each use of it makes one term.

    Its value is the `arguments` with commas between them. What each argument holds says whether a file may stand in
    its place, and one file with a column for each stands for several that all hold values by asset or by group.

    Attributes:
        name: without the dashes in front.
        arguments: those of the term that it gives.
        metavar: how the help writes its value. Brackets mark the arguments that may be left off the end.
        fixed: other arguments, which it always sets.
        grouped_by: the argument that takes each asset's group from `--groups`.
        repeatable: it may be given several times.
        heading: the entry of the readers' vocabulary by which a file's column is found, if there is one.
    """

    name: str
    arguments: tuple[str, ...]
    metavar: str
    help: str
    takes: Takes = Takes.SIZES
    fixed: Mapping[str, object] = field(default_factory=dict)
    grouped_by: str | None = None
    repeatable: bool = False
    heading: str | None = None


SIDES = ("low", "high")
