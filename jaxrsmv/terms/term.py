"""The base of every limit and cost, and the kinds of argument that one can have."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import MISSING, field, fields, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias, Union

from numpy.typing import ArrayLike

from jaxrsmv.axis import Axis
from jaxrsmv.terms.flags import Flag
from jaxrsmv.terms.parts import Part
from jaxrsmv.terms.scope import Scope

if TYPE_CHECKING:
    from jax import Array

Number: TypeAlias = Union[float, "Array", Axis]
# A Series, and a table of names and values from any dataframe library, count as mappings.
PerAsset: TypeAlias = ArrayLike | Mapping[Any, float | Axis | None] | Axis
PerGroup: TypeAlias = Union[float, "Array", Mapping[Any, float | Axis | None], Axis]
Membership: TypeAlias = ArrayLike | Sequence[Hashable] | Mapping[Any, Hashable]


class Holds(Enum):
    """What an argument holds. Code that reads tables, narrows a universe or saves a term goes by this alone."""

    NUMBER = "one number"
    PER_ASSET = "one number, or one for each asset"
    KNOTS = "a list, of which each entry is one number or one for each asset"
    COEFFICIENTS = "one number for each asset, or a matrix with such a row for each limit"
    PER_ROW = "one number, or one for each row"
    PER_GROUP = "one number, or a mapping by group"
    MEMBERSHIP = "a group for each asset"
    FUNCTION = "a function of the weights"
    TEXT = "text"
    SWITCH = "true or false"


# JAX carries these as structure, and the others as leaves.
STATIC = (Holds.MEMBERSHIP, Holds.FUNCTION, Holds.TEXT, Holds.SWITCH)


def argument(holds: Holds, default: object = MISSING) -> Any:
    """Declares a field of a term."""
    return field(default=default, metadata={"holds": holds})


class Term(ABC):
    """A frozen dataclass that only holds what it was given. It is checked and aligned when it is used.

    Attributes:
        follows_holdings: it is about the trades, and is stated anew for other holdings.
        merged: the first of its kind stands for all, and takes the tightest of their values.
        in_paper: the paper's methods take it.
        axis: the name of the axis that a list of its one number makes in a sweep.
        place: rows of a result's `limits` are in this order, and then in the order given.
        flags: how the command line states it.
        home: the public module that exports it.
    """

    follows_holdings: ClassVar[bool] = False
    merged: ClassVar[bool] = False
    in_paper: ClassVar[bool] = False
    axis: ClassVar[str] = ""
    place: ClassVar[int] = 100
    flags: ClassVar[Sequence[Flag]] = ()
    home: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        # Pickles name a class by its module, and must still open after its file has moved.
        if cls.home is not None and cls.__module__.startswith("jaxrsmv.") and "home" not in vars(cls):
            cls.__module__ = cls.home

    @abstractmethod
    def parts(self, on: Scope) -> list[Part]:
        """Read and check the arguments, and state the term in the one form."""

    @property
    def title(self) -> str:
        """What messages call it."""
        return getattr(self, "name", None) or type(self).__name__

    @classmethod
    def declared(cls) -> dict[str, Holds]:
        """What each argument holds."""
        return {each.name: each.metadata["holds"] for each in fields(cls)}  # type: ignore[arg-type]

    @classmethod
    def required(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.default is MISSING]  # type: ignore[arg-type]

    def arguments(self) -> Iterator[tuple[str, Holds, Any]]:
        for name, holds in self.declared().items():
            yield name, holds, getattr(self, name)

    def mapped(self, changes: Mapping[Holds, Callable[[Any], Any]]) -> Self:
        """The same term, with each argument that is given passed through the function for what it holds."""
        changed = {
            name: changes[holds](value)
            for name, holds, value in self.arguments()
            if holds in changes and value is not None
        }
        return replace(self, **changed) if changed else self  # type: ignore[type-var]


class Easing(NamedTuple):
    """How far the limits on trading give way for a fund that must trade."""

    cash: float  # what must be invested
    sold: float  # the gross weight of the forced sales
    factor: float  # 1 at the first try, and doubled at each further one. Infinity asks for all that a limit can give


class Limit(Term):
    """A term for the `constraints` keyword."""

    def allows_first_purchase(self, budget: float) -> bool | None:
        """Whether it lets a fund invest its budget out of cash. None if that depends on the other limits."""
        return None if self.follows_holdings else True

    def eased(self, on: Scope, easing: Easing) -> "Limit":
        """A wider limit, if this is one on trading."""
        return self

    home = "jaxrsmv.constraints"


class Cost(Term):
    """A term for the `costs` keyword."""

    home = "jaxrsmv.costs"


Role: TypeAlias = type[Limit] | type[Cost]
# By the keyword that takes them.
ROLES: dict[str, Role] = {"constraints": Limit, "costs": Cost}
