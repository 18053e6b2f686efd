"""Under a cap on volatility, raise the perspective bound in the cap's price too.

The best bound at a price is concave in it, and its slope is the relaxed portfolio's variance less the cap's. So the
price moves by growing factors until the slope changes sign, and then by secants.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.bounds.ascent import Ascent, ascend
from jaxrsmv.bounds.relaxation import Node, Relaxation, dual_of, quadratic
from jaxrsmv.model.arrays import choose, integer

MAX_ROUNDS = 16
# Another round is worth it if it promises this share of the way to the cutoff.
WORTHWHILE = 0.1
LONGEST_STEP = 30.0


class _Search(NamedTuple):
    y: Array
    price: Array
    heat: Array
    ends: Array  # the price and the slope, below the best price and above it. NaN until they are known
    best: tuple[Ascent, Array]
    rounds: Array
    running: Array


def ascend_with_price(
    relaxation: Relaxation, node: Node, y: Array, price: Array, heat: Array, effort: tuple[Array, Array, Array]
) -> tuple[Ascent, Array]:
    """The best of several `ascend`s, and its price."""
    risk, cap, (goal, enough, _) = relaxation.risk, relaxation.risk_cap, effort
    assert cap is not None and relaxation.usual_price is not None
    base, least = quadratic(relaxation, node, 0 * price)[0][0][0], 1e-9 * relaxation.usual_price

    def climb(state: _Search) -> Ascent:
        return ascend(dual_of(relaxation, node, state.price), state.y, state.heat, *effort)

    def step(state: _Search) -> _Search:
        end, price = climb(state), state.price
        shares = jnp.nan_to_num(end.shares[: len(end.x), : end.x.shape[1]])
        variance = risk.variance(jnp.sum(shares * end.x, axis=0), jnp.sum(shares * end.x**2, axis=0))
        slope = variance - cap**2
        # A bound that has fallen shows the way more surely than an ascent that may have been cut short.
        fell = (state.rounds > 0) & (end.bound < state.best[0].bound - WORTHWHILE * (goal - state.best[0].bound))
        slope = jnp.where(fell, jnp.copysign(slope, state.best[1] - price), slope)
        ends = state.ends.at[integer(slope < 0)].set(jnp.stack([price, slope]))
        (low, rising), (high, falling) = ends
        secant = low + (high - low) * jnp.clip(rising / (rising - falling), 0.1, 0.9)
        factor = jnp.clip(
            (jnp.maximum(variance, 0) / cap**2) ** (2.0 ** (state.rounds + 1)), 1 / LONGEST_STEP, LONGEST_STEP
        )
        after = jnp.where(jnp.isnan(secant), jnp.maximum(factor * (base + price) - base, least), secant)
        best = choose((end.bound > state.best[0].bound) | (state.rounds == 0), (end, price), state.best)
        # Until the best price is bracketed, a short step does not show that little is left.
        left, promise = goal - best[0].bound, slope * (after - price) * jnp.where(jnp.isnan(secant), 8, 1)
        running = (
            (left > 0) & (end.bound > -jnp.inf) & (promise > jnp.maximum(enough, WORTHWHILE * jnp.minimum(left, heat)))
        )
        # The first entries of y are the factors of Σ, in units of the root of its multiple.
        scale = jnp.where(jnp.arange(len(y)) < risk.loadings.shape[1], jnp.sqrt((base + after) / (base + price)), 1)
        warmth = jnp.maximum(jnp.minimum(heat, 3 * left), jnp.abs(slope * (after - price)))
        rounds = state.rounds + 1
        return _Search(
            jnp.nan_to_num(end.y * scale), after, warmth, ends, best, rounds, running & (rounds < MAX_ROUNDS)
        )

    start = _Search(y, price, heat, jnp.full((2, 2), jnp.nan, y.dtype), None, integer(0), jnp.asarray(True))  # type: ignore[arg-type]
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(climb, start))
    return lax.while_loop(lambda state: state.running, step, start._replace(best=(blank, price))).best
