"""The dual of the perspective relaxation: a lower bound that prices each asset's fixed cost and gaps on its own.

While sqrt(a'Ωa) lies in [s, S], it is at least its chord (a'Ωa + sS) / (s + S), so the objective is at least a
quadratic. Split that into |F'x|² and a diagonal. For any u, |F'x|² >= 2 u'F'x - |u|²; and for any prices, the budget,
the rows and the cap on names can be charged for instead of kept. What is left is a sum over the assets, each of which
takes the cheapest of its pieces. Any u and any prices give a bound. So does any price for a cap on volatility, which
adds to kappa.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.pieces import is_shut, nearest, open_piece
from jaxrsmv.model.rules import Rules
from jaxrsmv.proof.certificate import ROUNDINGS

# What an asset can do. A node has one bit for each choice that is still allowed.
ZERO, HOLD, LONG, SHORT = range(4)
CHOICES = 4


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
    rules: Rules
    usual_price: Array | None = None  # of a cap on volatility


class Node(NamedTuple):
    """The portfolios in which each asset makes an allowed choice, and sqrt(a'Ωa) lies in the interval."""

    allowed: Array  # uint8
    interval: Array
    names: Array | None = None  # the least and the most assets whose choice is not ZERO, where `counts_names`


def counts_names(rules: Rules) -> bool:
    return rules.max_assets is not None or rules.min_position is not None


class Pieces(NamedTuple):
    """Pieces x assets: the points and segments on which an asset's costs are linear."""

    choice: Array
    exists: Array
    low: Array
    high: Array
    fixed: Array
    # Limits x pieces x assets: what a weight x adds to leverage, turnover and names is `slopes * x + steps`.
    slopes: Array
    steps: Array
    trade: tuple[Array, Array]  # the same for the cost of trading


def pieces_of(rules: Rules) -> Pieces:
    """Without a minimum position an open asset has one choice, LONG, whatever its sign."""
    zero, rest, true = jnp.zeros_like(rules.phi), rules.rest, jnp.asarray(True)
    parts = [(ZERO, (is_shut(rules, zero) & (nearest(rules, zero) == 0)) | ~rules.real, zero, zero)]
    if rules.holdings is not None:
        parts.append((HOLD, is_shut(rules, rest) & (rest != 0) & (nearest(rules, rest) == rest), rest, rest))
    (low, high), (floor, ceiling) = open_piece(rules, true), open_piece(rules, ~true)
    short = jnp.where(rules.least > 0, SHORT, LONG)
    segments: list[tuple[Any, Array, Array]] = [(LONG, low, high)]
    if rules.kinks is not None or rules.min_position is not None:
        low, ceiling = jnp.maximum(low, 0), jnp.minimum(ceiling, 0)
        segments = [(LONG, low, high), (short, floor, ceiling)]
    if rules.kinks is not None and rules.holdings is not None:
        inner = (
            jnp.where(rest > 0, low, jnp.maximum(floor, rest)),
            jnp.where(rest > 0, jnp.minimum(high, rest), ceiling),
        )
        segments = [(LONG, jnp.maximum(low, rest), high), (short, floor, jnp.minimum(ceiling, rest))]
        segments.append((jnp.where(rest > 0, LONG, short), *inner))
    points = len(parts)
    parts += [(choice, rules.real & (low <= high), low, high) for choice, low, high in segments]
    choice, exists, low, high = (jnp.stack([jnp.broadcast_to(part[i], zero.shape) for part in parts]) for i in range(4))
    low, high = jnp.where(exists, low, 0), jnp.where(exists, high, 0)
    opened = (jnp.arange(len(parts)) >= points)[:, None]
    fixed = jnp.where((opened | (low != rest[None, :])) & rules.real[None, :], rules.phi[None, :], 0)
    signs = [jnp.where(high > kink, 1.0, -1.0).astype(low.dtype) for kink in (0, rest[None, :])]
    lines = [] if rules.kinks is None else [(signs[0], 0 * fixed), (signs[1], -signs[1] * rest[None, :])]
    lines += [(0 * fixed, (choice != ZERO).astype(low.dtype))] if counts_names(rules) else []
    slopes, steps = (jnp.stack([line[i] for line in lines]) if lines else fixed[None][:0] for i in range(2))
    cost = zero[None, :] if rules.kinks is None else rules.kinks.trade_cost[None, :]
    return Pieces(choice, exists, low, high, fixed, slopes, steps, (cost * signs[1], -cost * signs[1] * rest[None, :]))


def all_choices(rules: Rules) -> Array:
    pieces = pieces_of(rules)
    return bits(jnp.stack([jnp.any(pieces.exists & (pieces.choice == choice), axis=0) for choice in range(CHOICES)]))


def bits(flags: Array) -> Array:
    return sum(flag.astype(jnp.uint8) << choice for choice, flag in enumerate(flags))  # type: ignore[return-value]


def chord(interval: Array) -> tuple[Array, Array]:
    """The slope and the intercept of the line below the square root, over the squares of an interval."""
    low, high = interval
    return 1 / (low + high), jnp.where(jnp.isinf(high), low, low * high / (low + high))


class Dual(NamedTuple):
    """The bound of one node, as a function of y = (u, the prices of the linear limits, those of the other limits)."""

    pieces: Pieces
    curvature: Array
    gain: Array
    constant: Array
    lines: Array  # what a unit of each asset adds to its cost, for a unit of each entry of y but the last few
    low: Array  # the sides of the limits
    high: Array

    @property
    def factors(self) -> int:
        return len(self.lines) + len(self.pieces.slopes) - len(self.low)

    def costs(self, y: Array, extra: Array | float = 0.0, centre: Array | float = 0.0) -> tuple[Array, Array]:
        """The least cost on each piece, and the weight that has it. `extra` curvature about `centre` smooths it."""
        pieces, prices = self.pieces, y[len(self.lines) :]
        slope, step = (
            (y[: len(self.lines)] @ self.lines - self.gain)[None, :] + pieces.trade[0],
            pieces.fixed + pieces.trade[1],
        )
        for limit, price in enumerate(prices):
            slope, step = slope + price * pieces.slopes[limit], step + price * pieces.steps[limit]
        curvature = self.curvature[None, :] + extra
        x = jnp.clip(
            jnp.where(slope == 2 * extra * centre, 0, (2 * extra * centre - slope) / (2 * curvature)),
            pieces.low,
            pieces.high,
        )
        cost = jnp.where(
            jnp.isinf(x), -jnp.inf, x * (self.curvature[None, :] * x + slope) + step + extra * (x - centre) ** 2
        )
        return jnp.where(pieces.exists, cost, jnp.inf), x

    def bound(self, y: Array) -> tuple[Array, Array]:
        """The bound, less its own rounding; and how much more it is if an asset must take each piece."""
        u, prices = y[: self.factors], y[self.factors :]
        side = jnp.where(prices > 0, self.high, self.low)
        prices, side = jnp.where(jnp.isfinite(side), prices, 0), jnp.where(jnp.isfinite(side), side, 0)
        costs, _ = self.costs(jnp.concatenate([u, prices]))
        least = costs.min(axis=0)
        size = jnp.abs(self.constant) + u @ u + jnp.abs(prices) @ jnp.abs(side) + jnp.abs(least).sum()
        value = self.constant - u @ u - prices @ side + least.sum()
        value = jnp.where(jnp.isfinite(value), value - ROUNDINGS * rounding(y) * size, value)
        return jnp.where(value == value, value, -jnp.inf), jnp.where(costs > least[None, :], costs - least[None, :], 0)


def quadratic(relaxation: Relaxation, node: Node, price: Array | None) -> tuple[list[tuple[Array, Split]], Array]:
    """Below the risk terms: a multiple of Σ, one of Ω if that is not Σ, and a constant."""
    kappa, interval, constant, cap = relaxation.kappa, node.interval, 0 * relaxation.kappa, relaxation.rules.risk_cap
    if cap is not None and price is not None:
        kappa, constant = kappa + price, jnp.where(price > 0, -price * cap**2, 0)
        interval = jnp.minimum(interval, cap) if relaxation.error is None else interval
    weight, intercept = (relaxation.radius * each for each in chord(interval))
    if relaxation.error is None:
        return [(kappa + weight, relaxation.risk)], intercept + constant
    return [(kappa, relaxation.risk), (weight, relaxation.error)], intercept + constant


def dual_of(relaxation: Relaxation, node: Node, price: Array | None = None) -> Dual:
    rules, pieces, (parts, intercept) = (
        relaxation.rules,
        pieces_of(relaxation.rules),
        quadratic(relaxation, node, price),
    )
    curvature, pull, constant = (sum(share * part[field] for share, part in parts) for field in (1, 2, 3))
    lines = jnp.concatenate([*(2 * jnp.sqrt(share) * part.loadings.T for share, part in parts), rules.lines(None)[0]])
    low, high = rules.sides()
    if counts_names(rules):
        fewest, most = jnp.array([-jnp.inf, jnp.inf], low.dtype) if node.names is None else node.names
        if rules.max_assets is not None:
            most = jnp.where(rules.capped(), jnp.minimum(most, rules.max_assets.astype(low.dtype)), most)
        low, high = jnp.append(low, fewest), jnp.append(high, most)
    exists = pieces.exists & ((node.allowed[None, :] >> pieces.choice.astype(jnp.uint8)) & 1 == 1)
    constant = constant + relaxation.constant + intercept
    return Dual(pieces._replace(exists=exists), curvature, relaxation.mean + 2 * pull, constant, lines, low, high)  # type: ignore[arg-type]
