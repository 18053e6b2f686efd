"""Where the search found no portfolio: find one by linear programming, or name a small set of limits that conflict."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.moments import Market
from jaxrsmv.errors import name_some

# For the whole inquiry into one set of limits. Each step that runs out of it leaves the explanation longer, not wrong.
SECONDS = 10.0
# SciPy gives this status to an error in the model too.
HIGHS_INFEASIBLE = 2
# A bound beyond this is too large a coefficient for a switch.
FARTHEST = 1e6


class Limit(NamedTuple):
    kind: str
    text: str
    row: np.ndarray | None = None
    side: float = 0.0
    name: str = ""


class Verdict(NamedTuple):
    conflict: str | None = None  # proven
    weights: np.ndarray | None = None


class Inquiry:
    """The limits of one cell as a mixed-integer program in x, |x|, |trades| and which assets are long or short."""

    def __init__(self, market: Market, grid: Grid, cell: int) -> None:
        self.size, self.mandate, self.deadline = market.assets.size, grid.mandate, time.monotonic() + SECONDS
        self.low = np.full(self.size, -np.inf) if grid.low is None else grid.low
        self.high = np.full(self.size, np.inf) if grid.high is None else grid.high
        holdings = np.zeros(self.size) if grid.holdings is None else grid.holdings
        self.rest, self.limits = holdings[cell] if holdings.ndim == 2 else holdings, self._limits(market, grid, cell)

    def _limits(self, market: Market, grid: Grid, cell: int) -> list[Limit]:
        mandate, level = grid.mandate, {name: grid.value(name, cell) for name in grid.levels}
        limits = [Limit("budget", f"the budget of {grid.budget:g}", np.ones(self.size), grid.budget)]
        for kind, side in (("lower", self.low), ("upper", self.high)):
            limits += [Limit(kind, f"the {kind} bounds")] * bool(np.isfinite(side).any())
        for name, row, low, high in zip(grid.row_names, *mandate[:3], strict=True):
            limits += [Limit("floor", f"{name} at least {low:g}", row, low, name)] * bool(low > -np.inf)
            limits += [Limit("ceiling", f"{name} at most {high:g}", row, high, name)] * bool(high < np.inf)
        if "min_return" in level:
            mean = market.mean[grid.index["scenario"][cell] % len(market.mean)]
            limits.append(Limit("floor", f"MinReturn({level['min_return']:g})", mean, level["min_return"]))
        for kind, limit in (("MaxLeverage", mandate.leverage), ("MaxTurnover", mandate.turnover)):
            if limit is not None and limit < np.inf:
                limits.append(Limit(kind, f"{kind}({float(limit):g})", None, float(limit)))
        if level.get("max_assets", self.size) < self.size:
            limits.append(Limit("max_assets", f"max_assets of {level['max_assets']}", None, level["max_assets"]))
        return limits + [Limit("MinPosition", "MinPosition")] * (mandate.min_position is not None)

    def _reach(self, kinds: dict[str, Limit]) -> tuple[np.ndarray, np.ndarray]:
        """The box that these limits imply."""
        far = np.full(self.size, np.inf)
        low, high = self.low if "lower" in kinds else -far, self.high if "upper" in kinds else far
        for kind, centre in (("MaxLeverage", 0), ("MaxTurnover", self.rest)):
            if kind in kinds:
                low, high = np.maximum(low, centre - kinds[kind].side), np.minimum(high, centre + kinds[kind].side)
        if "budget" in kinds and np.isfinite(low).all():
            high = np.minimum(high, kinds["budget"].side - (low.sum() - low))
        if "budget" in kinds and np.isfinite(high).all():
            low = np.maximum(low, kinds["budget"].side - (high.sum() - high))
        return low, high

    def attempt(self, limits: Sequence[Limit]) -> tuple[bool, np.ndarray | None]:
        """Whether these limits are proven infeasible, and a portfolio if one was found."""
        from scipy import optimize, sparse

        kinds, size = {limit.kind: limit for limit in limits}, self.size
        (low, high), eye, ones = self._reach(kinds), sparse.eye_array(size), np.ones((1, size))
        blocks: list[Any] = []

        def add(least: Any, most: Any, **parts: Any) -> None:
            height = next(iter(parts.values())).shape[0]
            row = [
                sparse.csr_array(parts.get(name, (height, size))) for name in ("x", "gross", "trade", "long", "short")
            ]
            blocks.append(optimize.LinearConstraint(sparse.hstack(row), least, most))

        if rows := [limit for limit in limits if limit.row is not None]:
            matrix = np.array([limit.row for limit in rows])
            units = np.where(matrix.any(axis=1), np.abs(matrix).max(axis=1), 1)
            least = [-np.inf if limit.kind == "ceiling" else limit.side for limit in rows]
            most = [np.inf if limit.kind == "floor" else limit.side for limit in rows]
            add(least / units, most / units, x=matrix / units[:, None])
        for kind, name, centre in (("MaxLeverage", "gross", 0), ("MaxTurnover", "trade", self.rest)):
            if kind in kinds:
                add(-centre, np.inf, x=-eye, **{name: eye})
                add(centre, np.inf, x=eye, **{name: eye})
                add(0, kinds[kind].side, **{name: ones})
        counted = "max_assets" in kinds or "MinPosition" in kinds
        if counted:
            # An asset that may run to infinity cannot be tied to a switch. Leaving it out keeps any proof valid.
            smallest, tied = (
                self.mandate.min_position if "MinPosition" in kinds else 0 * self.rest,
                np.maximum(-low, high) < FARTHEST,
            )
            up, down = (
                sparse.diags_array(np.where(tied, side, 0)) for side in (np.maximum(high, 0), np.minimum(low, 0))
            )
            gap = sparse.diags_array(smallest)
            add(-np.inf, np.where(tied, 0, np.inf), x=eye, long=-up, short=gap)
            add(np.where(tied, 0, -np.inf), np.inf, x=eye, long=-gap, short=-down)
            add(0, 1, long=eye, short=eye)
            add(0, kinds["max_assets"].side if "max_assets" in kinds else size, long=ones, short=ones)
        box = optimize.Bounds(np.r_[low, np.zeros(4 * size)], np.r_[high, np.full(2 * size, np.inf), np.ones(2 * size)])
        if np.any(low > high + 1e-9):
            return True, None
        whole, options = (
            np.arange(5 * size) >= (3 if counted else 5) * size,
            {"time_limit": max(self.deadline - time.monotonic(), 0.01)},
        )
        found = optimize.milp(np.zeros(5 * size), constraints=blocks, bounds=box, integrality=whole, options=options)
        return (
            found.status == HIGHS_INFEASIBLE and "Model error" not in found.message,
            None if found.x is None else np.where(abs(found.x[:size]) > 1e-7, found.x[:size], 0),
        )

    def needed(self, kept: list[Limit], suspects: list[Limit]) -> list[Limit]:
        """The suspects that must stay for `kept` and them to be infeasible, by halving (Junker's QuickXplain)."""
        if self.attempt(kept)[0]:
            return []
        if len(suspects) == 1 or time.monotonic() > self.deadline:
            return suspects
        first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
        second = self.needed(kept + first, second)
        return self.needed(kept + second, first) + second


def _sum_of_sides(conflict: list[Limit]) -> str:
    """For groups that share no asset, the sum of their floors or ceilings says it all."""
    rows = [limit for limit in conflict if limit.kind in ("floor", "ceiling")]
    members = np.array([limit.row for limit in rows])
    if (
        len(rows) < 2
        or len({row.kind for row in rows}) > 1
        or not np.isin(members, (0, 1)).all()
        or members.sum(axis=0).max() > 1
    ):
        return ""
    names = f"{name_some(row.name for row in rows[:-1])} and {rows[-1].name}"
    return f" The {rows[0].kind}s of {names} sum to {sum(row.side for row in rows):.10g}."


def _own_conflict(inquiry: Inquiry, assets: Assets) -> str | None:
    """The assets whose own limits leave them no weight, whatever the others hold."""
    if (least := inquiry.mandate.min_position) is None:
        return None
    forced_in = (inquiry.low > 0) | (inquiry.high < 0)
    stuck = forced_in & (np.maximum(inquiry.high, -inquiry.low) < least)
    if not stuck.any():
        return None
    return (
        f"The limits are infeasible. The bounds of {assets.name(stuck)} allow neither 0 nor a position as large as "
        "MinPosition. Widen those bounds, or give MinPosition a size for each asset, with a smaller one there."
    )


def inquire(market: Market, grid: Grid, cell: int) -> Verdict:
    inquiry = Inquiry(market, grid, cell)
    if own := _own_conflict(inquiry, market.assets):
        return Verdict(own)
    convex = [limit for limit in inquiry.limits if limit.kind not in ("max_assets", "MinPosition")]
    weights = None
    for limits in [convex, inquiry.limits][: 1 + (len(convex) < len(inquiry.limits))]:
        infeasible, weights = inquiry.attempt(limits)
        if infeasible:
            conflict = inquiry.needed([], limits)
            listing = "; ".join(limit.text for limit in conflict[:12]) + f"; and {len(conflict) - 12} more" * (
                len(conflict) > 12
            )
            return Verdict(
                f"The limits are infeasible. These cannot all hold: {listing}.{_sum_of_sides(conflict)} Loosen one."
            )
    return Verdict(weights=weights)
