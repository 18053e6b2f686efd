"""Costs and limits. A feature that is None is absent, and nothing is compiled for it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding

NO_CAP = 2**30
# Holdings that miss the budget or a bound by less than this were rounded to float32, and are no reason to trade.
DUST = 1e-6


class Rows(NamedTuple):
    """low <= matrix @ x <= high, with each row scaled to a largest coefficient of 1."""

    matrix: Array
    low: Array
    high: Array


class Kinks(NamedTuple):
    """What bends at 0 or at the holding: the cost of |trades|, and the limits on sum |x| and on sum |trades|."""

    trade_cost: Array
    leverage: Array
    turnover: Array


class Rules(NamedTuple):
    """With `min_position`, `rows` or `kinks` there is always a box, if only an infinite one."""

    phi: Array
    real: Array  # False for the assets that only pad the market to a compiled size
    budget: Array
    low: Array | None = None
    high: Array | None = None
    holdings: Array | None = None
    max_assets: Array | None = None  # NO_CAP where it cannot bind
    min_position: Array | None = None
    rows: Rows | None = None
    kinks: Kinks | None = None
    risk_cap: Array | None = None  # on sqrt(a'Σa). Only `model.risk_cap` can tell whether a portfolio keeps it

    @property
    def rest(self) -> Array:
        """The weight at which an asset costs nothing."""
        return jnp.zeros_like(self.phi) if self.holdings is None else self.holdings

    @property
    def least(self) -> Array:
        return jnp.zeros_like(self.phi) if self.min_position is None else self.min_position

    @property
    def box(self) -> tuple[Array, Array]:
        if self.low is None or self.high is None:
            reach = jnp.where(self.real, jnp.inf, jnp.zeros_like(self.phi))
            return -reach, reach
        return self.low, self.high

    @property
    def bounded(self) -> bool:
        return self.low is not None

    @property
    def row_count(self) -> int:
        """The rows beside the budget. Leverage and turnover are the last two."""
        return (0 if self.rows is None else self.rows.matrix.shape[0]) + 2 * (self.kinks is not None)

    def unlimited(self) -> Array:
        """Whether every portfolio that meets the budget is allowed, at no more than its fixed costs."""
        low, high = self.box
        simple = self.row_count == 0 and (self.risk_cap is None or self.risk_cap == jnp.inf)
        return simple & jnp.all(~self.real | (jnp.isinf(low) & jnp.isinf(high))) & ~self.capped()

    def capped(self) -> Array:
        """Whether the cap on names can bind."""
        return jnp.asarray(False) if self.max_assets is None else self.max_assets < NO_CAP

    def convex(self) -> Array:
        return jnp.all((self.phi == 0) & (self.least == 0)) & ~self.capped()

    def take(self, assets: Array) -> "Rules":
        def part(field: Array | None) -> Any:
            return None if field is None else field[assets]

        rows = None if self.rows is None else self.rows._replace(matrix=self.rows.matrix[:, assets])
        kinks = None if self.kinks is None else self.kinks._replace(trade_cost=part(self.kinks.trade_cost))
        names = ("phi", "real", "low", "high", "holdings", "min_position")
        return self._replace(rows=rows, kinks=kinks, **{name: part(getattr(self, name)) for name in names})

    def fixed_cost(self, x: Array) -> Array:
        return jnp.sum(jnp.where(x != self.rest, self.phi, 0))

    def sides(self) -> tuple[Array, Array]:
        """The least and the most that the budget and each row may be."""
        low, high = [self.budget[None]], [self.budget[None]]
        if self.rows is not None:
            low, high = [*low, self.rows.low], [*high, self.rows.high]
        if self.kinks is not None:
            limits = jnp.stack([self.kinks.leverage, self.kinks.turnover])
            low, high = [*low, jnp.full_like(limits, -jnp.inf)], [*high, limits]
        return jnp.concatenate(low), jnp.concatenate(high)

    def facing(self, prices: Array) -> tuple[Array, Array]:
        """Prices on the budget and the rows, less any that faces an infinite side; and the side that each faces."""
        low, high = (jnp.broadcast_to(side, prices.shape) for side in self.sides())
        side = jnp.where(prices > 0, high, low)
        return jnp.where(jnp.isfinite(side), prices, 0), jnp.where(jnp.isfinite(side), side, 0)

    def lines(self, lean: Array | None) -> tuple[Array, Array]:
        """The budget and the rows as `matrix @ x + constant`, while x and its trades have the signs in `lean`."""
        parts = [jnp.ones_like(self.phi)[None], None if self.rows is None else self.rows.matrix, lean]
        matrix = jnp.concatenate([part for part in parts if part is not None])
        constant = jnp.zeros_like(matrix[:, 0])
        return matrix, constant if lean is None else constant.at[-1].set(-lean[1] @ self.rest)

    def row_values(self, x: Array) -> Array:
        """The budget and the rows at a portfolio."""
        matrix, constant = self.lines(None if self.kinks is None else jnp.sign(jnp.stack([x, x - self.rest])))
        return matrix @ x + constant

    def items(self) -> "Rules":
        """The assets and then the rows, each row as an asset that costs nothing and has its sides for a box."""
        if not self.row_count:
            return self

        def longer(field: Array | None) -> Any:
            return None if field is None else jnp.pad(field, (0, self.row_count))

        low, high = (jnp.concatenate([box, side[1:]]) for box, side in zip(self.box, self.sides(), strict=True))
        kinks = None if self.kinks is None else self.kinks._replace(trade_cost=longer(self.kinks.trade_cost))
        names = ("phi", "real", "holdings", "min_position")
        longest = {name: longer(getattr(self, name)) for name in names}
        return self._replace(low=low, high=high, rows=None, kinks=kinks, **longest)

    def excess_names(self, names: Array) -> Array:
        return jnp.zeros_like(names) if self.max_assets is None else jnp.maximum(names - self.max_assets, 0)

    def breach(self, x: Array) -> Array:
        """By how much a portfolio breaks the limit that it breaks most; 0 if it keeps all."""
        (low, high), (floor, ceiling), values = self.box, self.sides(), self.row_values(x)
        small = jnp.where(x != 0, self.least - jnp.abs(x), 0)
        worst = jnp.maximum(jnp.maximum(low - x, x - high), small).max()
        worst = jnp.maximum(worst, jnp.maximum(floor - values, values - ceiling).max())
        return jnp.maximum(worst, self.excess_names(jnp.sum(x != 0, dtype=x.dtype)))

    def allows(self, x: Array) -> Array:
        """Whether a portfolio keeps every limit, to within the rounding of its sums."""
        return self.breach(x) <= rounding(x) ** 0.58


def without_dust(holdings: Any, budget: Any, edges: list[Any], within: Any, xp: Any) -> Any:
    """Move holdings onto the `edges` and the budget where they miss them by no more than rounding `within`.

    `xp` is NumPy or `jax.numpy`.
    """
    share = xp.abs(holdings)
    for edge in edges:
        near = (xp.abs(holdings - edge) <= DUST) & (holdings != 0)
        holdings, share = xp.where(near, edge, holdings), xp.where(near, 0, share)
    missing, total = budget - holdings.sum(), share.sum()
    # A sum that is right to its own last digits needs no mending, and the holdings then stay as they were given.
    dust = (xp.abs(missing) <= within) & (xp.abs(missing) > 100 * xp.finfo(holdings.dtype).eps) & (total > 0)
    return holdings + xp.where(dust, missing, 0) * share / xp.where(dust, total, 1)
