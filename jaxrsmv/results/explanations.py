"""What `explain` returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.errors import InputError
from jaxrsmv.report.page import Subject, article, page
from jaxrsmv.results.solves import Result
from jaxrsmv.storage.atomic import write_atomically

PAGES = (".html", ".htm")


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation:
    """A portfolio, and why it is as it is. A notebook shows it as the report. Figures are per period of the data.

    Attributes:
        result: the portfolio.
        summary: a column each for the `holdings`, the `portfolio` and the `benchmark`, as far as there are any. Where
            the period is known, rows that begin with `annual_` are per year.
        assets: a row for each. `weight`, `trade` and `active` are x, d and a, and `risk_share` is its part of a'Σa.
            `limit` names a limit on this asset alone at which it stands, or is None. For an asset held, `regret` is
            how much higher the objective is if it may not be held, and infinite if it cannot be spared. For the 20
            nearest of the others, `hurdle` is by how much its mean must rise before it is held, within 5%. With
            `observations`, `stability` is the share of 100 seeded draws of the mean in which it is held.
        limits: a row for each that binds: its `side`, that side `loosened` by a tenth or a count by 1, the `gain` in
            the objective from a solve with that, and its `shadow_price`, which is the gain's rate for a small step.
        notes: what a reader should know about the inputs and these figures.
        observations: as given.
        periods_per_year: as given.
    """

    result: Result
    summary: pd.DataFrame = field(repr=False)
    assets: pd.DataFrame = field(repr=False)
    limits: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    observations: float | None = field(repr=False)
    periods_per_year: float | None = field(repr=False)
    _groups: list[pd.DataFrame] = field(repr=False)
    _factors: pd.Series | None = field(repr=False)
    _later_bound: Callable[[], float] | None = field(repr=False)

    @cached_property
    def _bound(self) -> float:
        strong = -np.inf if self._later_bound is None or self.result.gap == 0 else self._later_bound()
        return float(min(np.fmax(self.result.lower_bound, strong), self.result.objective))

    def _subject(self, orders: pd.DataFrame | None = None) -> Subject:
        tables = self.summary, self.assets, self.limits, self._groups, self._factors, orders
        return Subject(self.result, *tables, self.notes, self.observations, self.periods_per_year, self._bound)

    def save(self, path: str | os.PathLike[str], *, orders: pd.DataFrame | None = None) -> None:
        """Write the report: one .html file that loads nothing else. It is written whole or not at all.

        Args:
            path: where.
            orders: what `jaxrsmv.orders` returned, to be listed after the trades.
        """
        target = Path(os.path.expanduser(path))
        if target.suffix.lower() not in PAGES:
            raise InputError(f"{path} is no name for a page. End it in .html, or save the figures with result.save.")
        if orders is not None and not (
            isinstance(orders, pd.DataFrame) and {"shares", "trade", "value"} <= set(orders)
        ):
            raise InputError("orders is not a list of orders. Give what jaxrsmv.orders returns.")
        content = page(self._subject(orders)).encode(errors="backslashreplace")
        write_atomically(target, lambda draft: draft.write_bytes(content))

    def _repr_html_(self) -> str:
        return article(self._subject())

    def __getstate__(self) -> dict[str, Any]:
        return {"_bound": self._bound} | self.__dict__ | {"_later_bound": None}
