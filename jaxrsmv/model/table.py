"""All limits and costs of a problem, as the solvers see them. What is None is absent, and is not compiled."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import fold
from jaxrsmv.model.curves import Curves
from jaxrsmv.model.segments import Interval, Segments
from jaxrsmv.model.tolerances import feasibility
from jaxrsmv.terms.arrays import Numbers
from jaxrsmv.terms.parts import Line

# A product with so few rows is faster as a chain, which XLA fuses with what reads it.
FEW_ROWS = 4


class Rows(NamedTuple):
    """low <= coefficients @ function(x) <= high, with each row scaled so that its largest slope or step is about 1."""

    coefficients: Numbers  # rows x assets
    low: Numbers
    high: Numbers
    function: Numbers | None  # the number of each row's function among the segments'. None for x itself
    convex: Numbers  # whether it is a convex limit on the assets' whole ranges

    @property
    def binding(self) -> Array:
        """Whether each has a side at all."""
        return (self.low > -jnp.inf) | (self.high < jnp.inf)

    def excess(self, values: Array) -> Array:
        return jnp.maximum(jnp.maximum(self.low - values, values - self.high), 0)

    def shares(self, functions: Array) -> Array:
        """What each asset adds to each row, from the values of the functions. Rows take their place as first axis."""
        assert self.function is not None
        spread = (slice(None), *[None] * (functions.ndim - 2))
        own = functions[:1]
        for number in range(1, len(functions)):
            own = jnp.where(self.function[(*spread, None)] == number, functions[number][None], own)
        return self.coefficients[spread] * own

    def sums(self, functions: Array) -> Array:
        """The same, summed over the assets."""
        assert self.function is not None
        return sum(
            jnp.where(self.function == number, self.coefficients @ own, 0) for number, own in enumerate(functions)
        )  # type: ignore[return-value]

    def by_function(self, prices: Array, functions: int) -> Array:
        """Prices on the rows, as what a unit of each function costs each asset."""
        assert self.function is not None
        own = jnp.where(self.function[None, :] == jnp.arange(functions)[:, None], prices[None, :], 0)
        if len(prices) > FEW_ROWS:
            return own @ self.coefficients
        return fold(jnp.add, own.T[:, :, None] * self.coefficients[:, None, :])


class Sides(NamedTuple):
    low: Numbers
    high: Numbers
    convex: Numbers


class Table(NamedTuple):
    """The objective gains phi for each asset that is not at rest, the segments' cost, and the curves."""

    phi: Numbers
    real: Numbers  # False for the assets that only pad the market to a compiled size
    budget: Numbers
    segments: Segments
    # The hull of each asset's segments. None if every asset may take any weight and nothing but counts limits them.
    low: Numbers | None
    high: Numbers | None
    holdings: Numbers | None
    linear: Rows | None
    bent: Rows | None  # rows of the segments' functions
    counts: Rows | None  # rows that are constant on every segment
    curves: Curves | None
    convex_cost: Numbers
    valid: Numbers  # whether the terms' arguments were

    @property
    def rest(self) -> Array:
        """The weight at which an asset pays no phi."""
        return jnp.zeros_like(self.phi) if self.holdings is None else self.holdings

    @property
    def bounded(self) -> bool:
        return self.low is not None

    @property
    def box(self) -> Interval:
        if self.low is None or self.high is None:
            reach = jnp.where(self.real, jnp.inf, jnp.zeros_like(self.phi))
            return -reach, reach
        return self.low, self.high

    @property
    def row_count(self) -> int:
        """The rows beside the budget, with any that only pad. The search's work and estimates depend on it."""
        return sum(len(block.low) for block in (self.linear, self.bent) if block is not None)

    @property
    def rows(self) -> Sides | None:
        """Those of the linear rows and then of the bent ones. Prices are in this order, after the budget's."""
        blocks = [Sides(block.low, block.high, block.convex) for block in (self.linear, self.bent) if block is not None]
        return jax.tree.map(lambda *fields: jnp.concatenate(fields), *blocks) if blocks else None

    def without_rows(self) -> "Table":
        return self._replace(linear=None, bent=None)

    @property
    def bends(self) -> bool:
        """Whether any slope differs from one segment to another."""
        return self.segments.cost is not None or self.segments.functions is not None

    def is_counted(self) -> Array:
        """Whether some count has a side."""
        return jnp.asarray(False) if self.counts is None else self.counts.binding.any()

    def has_gaps(self) -> Array:
        return jnp.any(self.segments.tile & ~self.segments.allowed)

    def is_simple(self) -> Array | bool:
        """Whether it has nothing but bounds, phi and one count."""
        few = self.counts is None or len(self.counts.low) == 1
        return self.row_count == 0 and not self.bends and self.curves is None and few and ~self.has_gaps()

    def is_unlimited(self) -> Array:
        """Whether every portfolio that meets the budget is allowed, at no more than its phi."""
        low, high = self.box
        return self.is_simple() & jnp.all(~self.real | (jnp.isinf(low) & jnp.isinf(high))) & ~self.is_counted()

    def is_convex(self) -> Array:
        """Whether no asset has a choice of pieces."""
        segments = self.segments
        first = segments.allowed & (segments.piece == jnp.arange(len(segments.piece))[:, None])
        return jnp.all(fold(jnp.add, first.astype(jnp.int32)) <= 1)

    def most_names(self) -> Array:
        """A cap on the assets that are off their points, if one count of all of them implies it; or else infinity."""
        counts, segments = self.counts, self.segments
        if counts is None or segments.steps is None:
            return jnp.asarray(jnp.inf, self.phi.dtype)
        movable = segments.allowed & segments.wide
        steps = fold(jnp.minimum, jnp.where(movable[:, None], segments.steps.swapaxes(0, 1), jnp.inf))
        shares = counts.shares(steps)
        least = jnp.min(jnp.where(jnp.isfinite(steps[:1]), shares, jnp.inf), axis=1)
        return jnp.min(jnp.where((least > 0) & (least < jnp.inf), counts.high / least, jnp.inf))

    def take(self, assets: Array) -> "Table":
        def part(field: Array) -> Array:
            return field[..., assets]

        def columns(rows: Rows | None) -> Rows | None:
            return rows and rows._replace(coefficients=part(rows.coefficients))

        by_asset = ("phi", "real", "segments", "low", "high", "holdings")
        return self._replace(
            linear=columns(self.linear),
            bent=columns(self.bent),
            counts=columns(self.counts),
            curves=self.curves and self.curves._replace(coefficient=part(self.curves.coefficient)),
            **{name: jax.tree.map(part, getattr(self, name)) for name in by_asset},
        )

    def sides(self) -> Interval:
        """The least and the most that the budget and each row may be."""
        budget, rows = self.budget[None], self.rows
        return (budget, budget) if rows is None else (jnp.append(budget, rows.low), jnp.append(budget, rows.high))

    def facing(self, prices: Array) -> tuple[Array, Array]:
        """Prices on the budget and the rows, less any that faces an infinite side; and the side that each faces."""
        low, high = (jnp.broadcast_to(side, prices.shape) for side in self.sides())
        side = jnp.where(prices > 0, high, low)
        return jnp.where(jnp.isfinite(side), prices, 0), jnp.where(jnp.isfinite(side), side, 0)

    def lines_of(self, functions: Line | None) -> tuple[Array, Array]:
        """The budget and the rows as `matrix @ x + constant`, where each asset's functions follow these lines."""
        blocks = [jnp.ones_like(self.phi)[None]] + ([] if self.linear is None else [self.linear.coefficients])
        constant = jnp.zeros(sum(map(len, blocks)), self.phi.dtype)
        if self.bent is not None and functions is not None:
            blocks.append(self.bent.shares(functions.slope))
            constant = jnp.append(constant, self.bent.sums(functions.intercept))
        return jnp.concatenate(blocks), constant

    def lines(self, segment: Array) -> tuple[Array, Array]:
        return self.lines_of(self.segments.at(segment).functions)

    def row_values(self, x: Array, segment: Array) -> Array:
        matrix, constant = self.lines(segment)
        return matrix @ x + constant

    def count_values(self, own: Segments) -> Array | None:
        """With one segment for each asset."""
        return None if self.counts is None or own.steps is None else self.counts.sums(own.steps)

    def count_excess(self, segment: Array) -> Array:
        """By how much these segments break the counts, in all; 0 if that is rounding."""
        values = self.count_values(self.segments.at(segment))
        if self.counts is None or values is None:
            return jnp.zeros_like(self.budget)
        excess = self.counts.excess(values).sum()
        return jnp.where(excess > feasibility(excess), excess, 0)

    def asset_prices(self, prices: Array) -> tuple[Array, Array | None]:
        """Prices on the budget and the rows, as each asset's price for a unit of weight, and of each function."""
        own, first_bent = jnp.broadcast_to(prices[0], self.phi.shape), 1
        if self.linear is not None:
            first_bent += len(self.linear.low)
            own = own + prices[1:first_bent] @ self.linear.coefficients
        if self.bent is None or self.segments.functions is None:
            return own, None
        return own, self.bent.by_function(prices[first_bent:], len(self.segments.functions.slope))

    def fees(self, segments: Segments) -> Array:
        """What each of these segments pays of phi."""
        phi, rest = (jnp.broadcast_to(field, segments.low.shape) for field in (self.phi * self.real, self.rest))
        return jnp.where((segments.low != rest) | (segments.high != rest), phi, 0)

    def fixed_cost(self, x: Array) -> Array:
        return jnp.sum(jnp.where(x != self.rest, self.phi, 0))

    def variable_cost(self, x: Array, segment: Array) -> Array:
        """All costs but phi."""
        line = self.segments.at(segment).cost
        cost = jnp.zeros_like(self.budget) if line is None else line.at(x).sum()
        return cost if self.curves is None else cost + self.curves.value(x - self.rest).sum()

    def breach(self, x: Array) -> Array:
        """By how much a portfolio breaks the limit that it breaks most; 0 if it keeps all."""
        there, segment = self.segments.nearest(x)
        segment = self.segments.owners(segment, there)
        floor, ceiling = self.sides()
        values = self.row_values(x, segment)
        worst = jnp.maximum(jnp.abs(there - x).max(), jnp.maximum(floor - values, values - ceiling).max())
        return jnp.maximum(worst, self.count_excess(segment))

    def allows(self, x: Array) -> Array:
        """Whether a portfolio keeps every limit, to within the rounding of its sums."""
        return self.breach(x) <= feasibility(x)


def charges(segments: Segments, function_prices: Array | None, cost_share: Array | float) -> Line:
    """What a weight pays on each segment: this share of its cost, and its functions at their prices."""
    if segments.cost is None:
        intercept = slope = jnp.zeros_like(segments.low)
    else:
        intercept, slope = cost_share * segments.cost.intercept, cost_share * segments.cost.slope
    if segments.functions is not None and function_prices is not None:
        for own_intercept, own_slope, price in zip(*segments.functions, function_prices, strict=True):
            price = jnp.broadcast_to(price, slope.shape)
            intercept, slope = intercept + price * own_intercept, slope + price * own_slope
    return Line(intercept, slope)
