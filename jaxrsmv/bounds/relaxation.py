"""The dual of the perspective relaxation: a lower bound that lets each asset take its best segment on its own.

While sqrt(a'Ωa) lies in [s, S], it is at least its chord (a'Ωa + sS) / (s + S), so the objective is at least a
quadratic. Split that into |F'x|² and a diagonal. For any u, |F'x|² >= 2 u'F'x - |u|²; and for any prices, the budget,
the rows and the counts can be charged for instead of kept. What is left is a sum over the assets, each of which takes
the cheapest of its segments. Any u and any prices give a bound. So does any price for a cap on volatility, which adds
to kappa.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.bounds.certificate import ROUNDINGS
from jaxrsmv.model.arrays import fold, rounding
from jaxrsmv.model.lanes import when
from jaxrsmv.model.table import Rows, Table
from jaxrsmv.terms.parts import Line


class Split(NamedTuple):
    """A variance as |loadings'x|² + diagonal'x² - 2 pull'x + constant. The last two come from the benchmark."""

    loadings: Array
    diagonal: Array
    pull: Array
    constant: Array

    def variance(self, x: Array, square: Array) -> Array:
        """Of a relaxed portfolio, given the mean of each weight and of its square."""
        return jnp.sum((x @ self.loadings) ** 2) + self.diagonal @ square - 2 * self.pull @ x + self.constant


class Relaxation(NamedTuple):
    risk: Split
    error: Split | None  # of Ω, if that is not Σ
    mean: Array
    constant: Array  # what the benchmark earns
    kappa: Array
    radius: Array
    table: Table
    risk_cap: Array | None = None
    usual_price: Array | None = None  # of that cap


class Node(NamedTuple):
    """The portfolios in which each asset is on an allowed piece, and sqrt(a'Ωa) lies in the interval."""

    allowed: Array  # segments x assets
    interval: Array
    counts: Array | None = None  # 2 x counts: sides that may be tighter than the table's

    def count_sides(self, counts: Rows) -> Rows:
        if self.counts is None:
            return counts
        return counts._replace(
            low=jnp.maximum(counts.low, self.counts[0]), high=jnp.minimum(counts.high, self.counts[1])
        )


def chord(interval: Array) -> tuple[Array, Array]:
    """The slope and the intercept of the line below the square root, over the squares of an interval."""
    low, high = interval
    return 1 / (low + high), jnp.where(jnp.isinf(high), low, low * high / (low + high))


class Dual(NamedTuple):
    """The bound of one node, as a function of y: first u, then the prices of the budget, the rows and the counts."""

    table: Table
    allowed: Array
    cost: Line  # with phi
    functions: list[Line]  # those that the limits sum, after x itself
    limits: Rows
    loadings: Array  # what a unit of each asset adds to its cost, for a unit of each entry of u
    curvature: Array
    gain: Array
    constant: Array

    @property
    def factors(self) -> int:
        return len(self.loadings)

    def asset_prices(self, y: Array) -> Array:
        """Functions x assets: what a unit of x, and of each other function, costs."""
        u, prices = y[: self.factors], y[self.factors :]
        return self.limits.by_function(prices, 1 + len(self.functions)).at[0].add(u @ self.loadings)

    def costs(self, y: Array, extra: Array | float = 0.0, centre: Array | float = 0.0) -> tuple[Array, Array]:
        """The least cost on each segment, and the weight that has it. `extra` curvature about `centre` smooths it."""
        segments, curves, (own, *others) = self.table.segments, self.table.curves, self.asset_prices(y)
        step, slope = self.cost.intercept, self.cost.slope + (own - self.gain)[None, :]
        for price, function in zip(others, self.functions, strict=True):
            step, slope = step + price[None] * function.intercept, slope + price[None] * function.slope
        curvature, pull = self.curvature[None, :] + extra, 2 * extra * centre - slope
        x = jnp.clip(jnp.where(pull == 0, 0, pull / (2 * curvature)), segments.low, segments.high)

        def curved(flat: tuple[Array, Array]) -> tuple[Array, Array]:
            assert curves is not None
            rest = self.table.rest[None]
            trade, doubt = curves.best_trade(pull - 2 * curvature * rest, 2 * curvature)
            x = jnp.where(curves.applies[None], jnp.clip(rest + trade, segments.low, segments.high), flat[0])
            return x, flat[1] + jnp.where(curves.applies[None], curves.value(x - rest) - doubt * segments.wide, 0)

        if curves is not None:
            x, step = when(curves.applies.any(), curved, (x, step))
        cost = x * (self.curvature[None, :] * x + slope) + step + extra * (x - centre) ** 2
        return jnp.where(self.allowed, jnp.where(jnp.isinf(x), -jnp.inf, cost), jnp.inf), jnp.where(self.allowed, x, 0)

    def bound(self, y: Array) -> tuple[Array, Array]:
        """The bound, less its own rounding; and how much more it is if an asset must take each segment."""
        u, prices = y[: self.factors], y[self.factors :]
        side = jnp.where(prices > 0, self.limits.high, self.limits.low)
        prices, side = jnp.where(jnp.isfinite(side), prices, 0), jnp.where(jnp.isfinite(side), side, 0)
        costs, _ = self.costs(jnp.concatenate([u, prices]))
        least = fold(jnp.minimum, costs)
        size = jnp.abs(self.constant) + u @ u + jnp.abs(prices) @ jnp.abs(side) + jnp.abs(least).sum()
        value = self.constant - u @ u - prices @ side + least.sum()
        value = jnp.where(jnp.isfinite(value), value - ROUNDINGS * rounding(y) * size, value)
        return jnp.where(value == value, value, -jnp.inf), jnp.where(costs > least[None, :], costs - least[None, :], 0)


def quadratic(relaxation: Relaxation, node: Node, price: Array | None) -> tuple[list[tuple[Array, Split]], Array]:
    """Below the risk terms: a multiple of Σ, one of Ω if that is not Σ, and a constant."""
    kappa, interval, constant, cap = relaxation.kappa, node.interval, 0 * relaxation.kappa, relaxation.risk_cap
    if cap is not None and price is not None:
        kappa, constant = kappa + price, jnp.where(price > 0, -price * cap**2, 0)
        interval = jnp.minimum(interval, cap) if relaxation.error is None else interval
    weight, intercept = (relaxation.radius * each for each in chord(interval))
    if relaxation.error is None:
        return [(kappa + weight, relaxation.risk)], intercept + constant
    return [(kappa, relaxation.risk), (weight, relaxation.error)], intercept + constant


def _limits(table: Table, node: Node) -> tuple[Rows, list[Line]]:
    """The budget, the rows and the counts as one, and their functions."""
    segments, budget = table.segments, table.budget[None]
    blocks = [Rows(jnp.ones_like(table.phi)[None], budget, budget, jnp.zeros(1, jnp.int32), jnp.ones(1, bool))]
    functions: list[Line] = []

    def add(rows: Rows, own: Iterable[Line]) -> None:
        assert rows.function is not None
        blocks.append(rows._replace(function=rows.function + 1 + len(functions)))
        functions.extend(own)

    if table.linear is not None:
        blocks.append(table.linear._replace(function=jnp.zeros(len(table.linear.low), jnp.int32)))
    if table.bent is not None and segments.functions is not None:
        add(table.bent, map(Line, *segments.functions))
    if table.counts is not None and segments.steps is not None:
        add(node.count_sides(table.counts), (Line(steps, jnp.zeros_like(steps)) for steps in segments.steps))
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), *blocks), functions


def dual_of(relaxation: Relaxation, node: Node, price: Array | None = None) -> Dual:
    table, (parts, intercept) = relaxation.table, quadratic(relaxation, node, price)
    curvature = sum(share * part.diagonal for share, part in parts)
    pull = sum(share * part.pull for share, part in parts)
    constant = sum(share * part.constant for share, part in parts) + relaxation.constant + intercept
    loadings = jnp.concatenate([2 * jnp.sqrt(share) * part.loadings.T for share, part in parts])
    fees, cost = table.fees(table.segments), table.segments.cost
    cost = Line(fees, jnp.zeros_like(fees)) if cost is None else Line(fees + cost.intercept, cost.slope)
    limits, functions = _limits(table, node)
    gain = relaxation.mean + 2 * pull
    return Dual(table, node.allowed, cost, functions, limits, loadings, curvature, gain, constant)  # type: ignore[arg-type]
