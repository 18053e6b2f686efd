"""What a term is stated on: the market's assets, the holdings and the benchmark; and how its arguments are read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.functions import differs
from jaxrsmv.terms.parts import Function, Sums

Kind = TypeVar("Kind")


class Matrix(NamedTuple):
    """Coefficients, as rows x assets."""

    values: Numbers
    single: bool  # it was given as a vector
    labels: Sequence[Hashable] | None  # of the rows


@dataclass(kw_only=True)
class Scope(ABC):
    """The host reads labels and raises on bad values. The pure layer reads positions, and turns them into a status.

    Attributes:
        mean: by asset, or in a sweep by scenario and asset.
        zero: the weight 0. It stands for `holdings` and `benchmark` where there are none.
        bounds: the sides of the `bounds` keyword.
        terms: all terms of the problem.
    """

    size: int
    mean: Numbers
    zero: Numbers
    holdings: Numbers
    benchmark: Numbers
    bounds: tuple[Numbers, Numbers] = (-np.inf, np.inf)
    terms: Sequence[object] = ()

    @abstractmethod
    def number(self, name: str, value: object, *, axis: str | None = None) -> Numbers:
        """One number. If it has an `axis`, a sweep may give a list."""

    @abstractmethod
    def per_asset(self, name: str, value: object, *, default: float | None = None) -> Numbers:
        """One number, or one for each asset. `default` stands for None, and for names that a mapping leaves out."""

    @abstractmethod
    def matrix(self, name: str, value: object) -> Matrix: ...

    @abstractmethod
    def per_row(self, name: str, value: object, matrix: Matrix, default: float) -> Numbers: ...

    @abstractmethod
    def membership(self, name: str, value: object) -> list[Hashable | None]:
        """Each asset's group; None if it was left out."""

    @abstractmethod
    def evaluate(self, name: str, function: Callable[[Numbers], object], x: Numbers) -> Numbers:
        """A user's function at one weight for each asset."""

    @abstractmethod
    def refuse(self, faulty: Numbers, message: Callable[[], str], *, infeasible: bool = False) -> None:
        """The input is bad, or `infeasible`, if anything is `faulty`. The message is made only of known numbers."""

    @abstractmethod
    def name(self, assets: Numbers) -> str:
        """The assets in a mask, for a message."""

    def refuse_assets(self, faulty: Numbers, what: str, remedy: str) -> None:
        self.refuse(faulty, lambda: f"{what} for {self.name(np.broadcast_to(faulty, self.size))}. {remedy}.")

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    def sizes(self, name: str, value: object, *, default: float | None = None) -> Numbers:
        """A finite number of at least 0 for each asset."""
        sizes = self.per_asset(name, value, default=default)
        faulty = ~xp.isfinite(sizes) | (sizes < 0)
        self.refuse_assets(faulty, f"{name} is negative, NaN or infinite", "Give finite numbers of at least 0")
        # A traced fault must not breed NaN in the derivatives.
        return xp.where(faulty, 0, sizes)

    def sides(self, name: str, low: object, high: object) -> tuple[Numbers, Numbers]:
        """A range for each asset, in which None is no limit."""
        least = self.per_asset(f"{name} (low)", low, default=-np.inf)
        most = self.per_asset(f"{name} (high)", high, default=np.inf)
        self.refuse_assets(xp.isnan(least) | xp.isnan(most), f"{name} is NaN", "Write inf or -inf for no bound")
        empty = (least > most) | (least == np.inf) | (most == -np.inf)

        def message() -> str:
            assets = self.name(np.broadcast_to(empty, self.size))
            remedy = "Give (low, high) in that order."
            return f"{name} is infeasible: no weight lies between low and high for {assets}. {remedy}"

        self.refuse(empty, message, infeasible=True)
        return least, most

    def ceiling(self, name: str, value: object) -> Numbers:
        """One number of at least 0. Infinity is no limit."""
        limit = self.number(name, value)
        self.refuse(~(limit >= 0), lambda: f"{name} is {limit}. Give a number of at least 0.")
        return limit

    def total(
        self, name: str, function: Function, *, low: Numbers = -np.inf, high: Numbers = np.inf, axis: str | None = None
    ) -> Sums:
        """A limit on the sum of a function over all assets."""
        ones = np.ones((1, self.size), self.zero.dtype)
        return Sums((name,), ones, xp.asarray(low)[..., None], xp.asarray(high)[..., None], function, axis=axis)

    @property
    def held(self) -> Function:
        return differs(self.zero, "held")

    @property
    def traded(self) -> Function:
        return self.held if self.holdings is self.zero else differs(self.holdings, "traded")
