"""Where the search found no portfolio: find one by linear programming, or name a small set of limits that conflict."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.labels import Assets
from jaxrsmv.conflicts.feasibility import Program
from jaxrsmv.conflicts.suspects import Suspect, Suspects
from jaxrsmv.errors import NAMES_SHOWN, InputError, name_some
from jaxrsmv.model.table import Table
from jaxrsmv.terms.parts import Gap, Sums

# For the whole inquiry into one set of limits. Each step that runs out of it leaves the explanation longer, not wrong.
SECONDS = 10.0
# Of those, for finding the assets at fault.
SECONDS_FOR_ASSETS = 2.0
LIMITS_SHOWN = 12

Member = TypeVar("Member")


class Verdict(NamedTuple):
    conflict: str | None = None  # proven
    weights: np.ndarray | None = None


def _needed(kept: list[Member], members: list[Member], conflict: Callable[[list[Member]], bool]) -> Iterator[Member]:
    """The members that must stay for `kept` and them to conflict, by halving (Junker's QuickXplain); the last first."""
    if conflict(kept):
        return
    if len(members) <= 1:
        yield from members
        return
    first, second = members[: len(members) // 2], members[len(members) // 2 :]
    found = []
    for member in _needed(kept + first, second, conflict):
        found.append(member)
        yield member
    yield from _needed(kept + found, first, conflict)


def _fewest(members: list[Member], conflict: Callable[[list[Member]], bool]) -> list[Member]:
    return list(_needed([], members, conflict))[::-1]


def _listing(texts: Sequence[str]) -> str:
    rest = len(texts) - LIMITS_SHOWN
    return "; ".join(texts[:LIMITS_SHOWN]) + f"; and {rest} more" * (rest > 0)


def without_weight(table: Table) -> np.ndarray:
    """The assets whose own limits leave them no weight, whatever the others hold."""
    return ~np.any(table.segments.allowed, axis=0)


def own_conflict(grid: Grid, cell: int, assets: Assets) -> str:
    """For a cell with assets `without_weight`: the limits at fault for the first, and all that they rule out."""
    suspects = Suspects(grid, cell)
    first = np.argmax(without_weight(grid.tables.of(cell)))
    own = [suspect for suspect in suspects.listed if suspect.is_on_each_asset]
    conflict = _fewest(own, lambda chosen: without_weight(suspects.table(chosen))[first])
    stuck = assets.name(without_weight(suspects.table(conflict)))
    others = [suspect for suspect in conflict if not suspect.is_bound]
    if len(others) == 1 and isinstance(gap := others[0].part, Gap) and gap.centre is suspects.scope.zero:
        title = others[0].text
        return (
            f"The limits are infeasible. The bounds of {stuck} allow neither 0 nor a position as large as {title}. "
            f"Widen those bounds, or give {title} a size for each asset, with a smaller one there."
        )
    listing = _listing([suspect.text for suspect in conflict])
    return f"The limits are infeasible. These leave no weight for {stuck}: {listing}. Loosen one there."


def _sum_of_sides(conflict: list[Suspect]) -> str:
    """For groups that share no asset, the sum of their floors or ceilings says it all."""
    rows = [(each.part, each) for each in conflict if isinstance(each.part, Sums)]
    if len(rows) < 2:
        return ""
    kinds = {(each.is_floor, id(sums.function), sums.centre is None) for sums, each in rows}
    members = np.array([sums.coefficients[each.row] for sums, each in rows])
    if len(kinds) > 1 or not np.isin(members, (0, 1)).all() or members.sum(axis=0).max() > 1:
        return ""
    *names, last = (sums.names[each.row] for sums, each in rows)
    total = sum((sums.low if each.is_floor else sums.high)[each.row] for sums, each in rows)
    return (
        f" The {'floor' if rows[0][1].is_floor else 'ceiling'}s of {name_some(names)} and {last} sum to {total:.10g}."
    )


class Inquiry:
    def __init__(self, grid: Grid, cell: int, assets: Assets) -> None:
        self.suspects, self.assets = Suspects(grid, cell), assets
        self.bounds = {suspect for suspect in self.suspects.listed if suspect.is_bound}
        self.deadline = time.monotonic() + SECONDS

    def _program(self, chosen: list[Suspect]) -> Program:
        return Program(self.suspects.table(chosen), with_budget=any(suspect.is_budget for suspect in chosen))

    def _conflict(self, chosen: list[Suspect]) -> bool:
        """Whether these are proven to conflict."""
        if not chosen or time.monotonic() > self.deadline:
            return False
        if any(suspect.needs_bounds for suspect in chosen) and not self.bounds.issubset(chosen):
            return False
        try:
            return self._program(chosen).is_infeasible(self.deadline)
        except InputError:  # without its bounds an asset may have too many segments
            return False

    def _shortest(self, chosen: list[Suspect]) -> list[Suspect]:
        """By way of the budget, a limit on some assets conflicts with those on all others. A direct clash says more."""
        conflict = _fewest(chosen, self._conflict)
        direct = [suspect for suspect in chosen if not suspect.is_budget]
        if any(suspect.is_budget for suspect in conflict) and self._conflict(direct):
            return min(conflict, _fewest(direct, self._conflict), key=len)
        return conflict

    def _at_fault(self, suspect: Suspect, others: list[Suspect]) -> np.ndarray | None:
        """The assets for which a limit on each is needed in a conflict, as a mask; None unless they are few."""
        size = self.assets.size
        few = min(NAMES_SHOWN, size // 2)

        def mask(assets: list[int]) -> np.ndarray:
            return np.isin(np.arange(size), assets)

        def conflict(assets: list[int]) -> bool:
            return bool(assets) and self._conflict([*others, suspect.only_for(mask(assets))])

        found = list(islice(_needed([], list(range(size)), conflict), few + 1))
        return mask(found) if len(found) <= few else None

    def _explanation(self, conflict: list[Suspect]) -> str:
        self.deadline = min(self.deadline, time.monotonic() + SECONDS_FOR_ASSETS)
        texts, narrowed = [suspect.text for suspect in conflict], list(conflict)
        for place, suspect in enumerate(conflict):
            others = narrowed[:place] + narrowed[place + 1 :]
            if suspect.is_on_each_asset and (assets := self._at_fault(suspect, others)) is not None:
                narrowed[place] = suspect.only_for(assets)
                texts[place] += f" for {self.assets.name(assets)}"
        listing = _listing(texts)
        return f"The limits are infeasible. These cannot all hold: {listing}.{_sum_of_sides(conflict)} Loosen one."

    def verdict(self) -> Verdict:
        """The convex limits are tried alone first, since a conflict among them is quick to explain."""
        chosen = self.suspects.listed
        convex = [suspect for suspect in chosen if suspect.is_convex and not suspect.needs_bounds]
        if len(convex) < len(chosen) and self._conflict(convex):
            chosen = convex
        elif not (finding := self._program(chosen).search(self.deadline)).infeasible:
            return Verdict(weights=finding.weights)
        return Verdict(self._explanation(self._shortest(chosen)))


def inquire(grid: Grid, cell: int, assets: Assets) -> Verdict:
    return Inquiry(grid, cell, assets).verdict()
