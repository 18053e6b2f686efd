"""A face of the problem: some assets are free, and the others are pinned at 0, at a holding or at a bound.

The best portfolio on a face has a closed form, and so has the effect of freeing or pinning any asset. Both are read
from the covariance after sweeping the free assets and the budget (see `jaxrsmv.model.inverse`).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, integer, rounding
from jaxrsmv.model.frontier import Aversion, Frontier
from jaxrsmv.model.inverse import Swept
from jaxrsmv.model.problem import Problem, Rules, typical_variance


class Face(NamedTuple):
    """Three numbers per asset, and three for the whole.

    For a free asset, `appetite * tilt - offset` is its weight and `-1 / curvature` the variance that a unit change of
    that weight adds once the other free assets have hedged it. For a pinned asset, `curvature` is that hedged variance
    itself, and `(appetite * tilt - offset) / curvature` is how far it would move if it were freed.
    """

    free: Array
    pinned: Array  # 0 where free
    curvature: Array
    tilt: Array
    offset: Array
    frontier: Frontier
    free_count: Array  # over all assets, also in a face that lists only some

    def signal(self, appetite: Array) -> Array:
        return appetite * self.tilt - self.offset

    def weights(self, appetite: Array) -> Array:
        return jnp.where(self.free, self.signal(appetite), self.pinned)

    def take(self, assets: Array) -> "Face":
        per_asset = (self.free, self.pinned, self.curvature, self.tilt, self.offset)
        free, pinned, curvature, tilt, offset = (field[assets] for field in per_asset)
        return Face(free, pinned, curvature, tilt, offset, self.frontier, self.free_count)

    def cleaned(self) -> "Face":
        """A lone free asset cannot tilt. Making that exact matters, since the appetite can be huge."""
        lone = self.free_count == 1
        frontier = self.frontier._replace(slope2=jnp.where(lone, 0, self.frontier.slope2)).clipped()
        return self._replace(tilt=jnp.where(lone & self.free, 0, self.tilt), frontier=frontier)


class Couplings(NamedTuple):
    """The off-diagonal entries that go with a face: how a change to one asset alters another's numbers."""

    swept: Swept
    budget: Array

    def rows(self, assets: Array, columns: Array | None = None) -> Array:
        return self.swept.rows(assets, columns) + jnp.outer(
            self.budget[assets], self.budget if columns is None else self.budget[columns]
        )


def budget_lift(problem: Problem) -> Array | None:
    """Adding a multiple of ee' changes nothing on the budget plane, but it makes a riskless asset invertible."""
    return jnp.where(problem.ridge > 0, typical_variance(problem.risk), 0) if problem.rules.bounded else None


def build_face(problem: Problem, free: Array, pinned: Array, capacity: int) -> tuple[Face, Couplings, Array]:
    """Factorise a face from scratch, for Ω = Σ. The last result says whether `capacity` was too small."""
    inverse = problem.risk.invert(free, capacity, problem.ridge, budget_lift(problem))
    return *read_face(problem, inverse.swept(), pinned), inverse.overflows()


def read_face(problem: Problem, swept: Swept, pinned: Array) -> tuple[Face, Couplings]:
    """Sweep the budget too, and collect the numbers."""
    free = swept.free

    def product(x: Array) -> Array:
        return problem.risk.product(x) + problem.ridge * x

    anchored = problem.rules.bounded or problem.rules.holdings is not None
    ones, mean = swept.border(jnp.ones_like(pinned)), swept.border(problem.mean)
    hedge = swept.border(product(pinned)) if anchored else jnp.zeros_like(pinned)
    a, b, hedged = jnp.stack([ones, mean, hedge]) @ free.astype(pinned.dtype)
    tilt = mean - ones * (b / a)
    offset = hedge - ones * ((1 - pinned.sum() + hedged) / a)
    base = jnp.where(free, -offset, pinned)
    variance = base @ product(base) if anchored else 1 / a
    frontier = Frontier(variance, problem.mean @ base, (problem.mean - b / a) @ jnp.where(free, tilt, 0))
    face = Face(free, pinned, swept.diagonal() + ones**2 / a, tilt, offset, frontier, count(free))
    return face.cleaned(), Couplings(swept, ones / jnp.sqrt(a))


def face_of(rules: Rules, x: Array) -> tuple[Array, Array]:
    """The free assets of a portfolio, and where the others are pinned. At least one is always free."""
    low, high = rules.box
    shut = is_shut(rules, x)
    free = ~shut & (low < x) & (x < high)
    fallback = jnp.argmax((low < high) * (2 * ~shut + (x != 0) + 1))
    free = free | (~free.any() & (jnp.arange(x.shape[0]) == fallback))
    return free, jnp.where(free, 0, x)


def is_shut(rules: Rules, x: Array) -> Array:
    """Assets that cannot move from x without paying a cost or taking one of a limited number of names."""
    return ((x == rules.rest) & (rules.phi > 0)) | ((x == 0) & rules.capped())


def span(rules: Rules, face: Face) -> tuple[Array, Array]:
    """The interval in which each asset can move at no further cost."""
    shut = ~face.free & is_shut(rules, face.pinned)
    low, high = rules.box
    return jnp.where(shut, face.pinned, low), jnp.where(shut, face.pinned, high)


def excess_names(rules: Rules, names: Array) -> Array:
    return integer(0) if rules.max_assets is None else jnp.maximum(names - rules.max_assets, 0)


def violations(face: Face, appetite: Array, low: Array, high: Array, typical: Array) -> tuple[Array, Array]:
    """Why a face is not optimal within [low, high], asset by asset; zero where all is well.

    The first result is how far a free asset lies outside its interval, the second the variance that freeing a pinned
    asset would save.
    """
    signal, eps = face.signal(appetite), rounding(appetite)
    outside = jnp.maximum(signal - high, low - signal)
    gain = signal**2 / jnp.abs(face.curvature)
    can_move = jnp.where(signal > 0, face.pinned < high, face.pinned > low)
    noise = eps * (typical + 100 * face.frontier.variance_at(appetite))
    return (
        jnp.where(face.free & (outside > eps**0.75), outside, 0),
        jnp.where(~face.free & can_move & (gain > noise), gain, 0),
    )


def margin(frontier: Frontier, aversion: Aversion, appetite: Array, cost: Array) -> Array:
    """The least change of value that is not rounding, given the size of the terms that make the value up."""
    gain = jnp.abs(frontier.mean) + appetite * frontier.slope2
    size = frontier.value_at(aversion, appetite) + frontier.mean + appetite * frontier.slope2 + gain + cost
    return 50 * rounding(size) ** 0.8 * size
