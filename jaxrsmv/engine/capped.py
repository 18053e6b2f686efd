"""Under a cap on volatility: polish its price along with the weights, and let derivatives move it.

At its price a capped problem is an uncapped one with a larger kappa. Where the cap binds, that price is the root of
variance = cap².
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.engine.conditions import Binding
from jaxrsmv.engine.derivative import newton, on_face
from jaxrsmv.engine.polish import Polished, polish
from jaxrsmv.model.arrays import integer
from jaxrsmv.model.custom_rules import with_derivatives_of
from jaxrsmv.model.problem import Guards, Problem
from jaxrsmv.model.risk_cap import highest_price, priced
from jaxrsmv.model.tolerances import few_roundings, last_digits

# The arguments of `on_face`, but for its capacity.
Conditions = tuple[Problem, Guards, Binding, Array, Array]

MAX_STEPS = 12


class _Pricing(NamedTuple):
    polished: Polished
    price: Array  # at which that was polished
    next_price: Array
    steps: Array
    running: Array


def polish_with_price(
    problem: Problem, guards: Guards, binding: Binding, x: Array, prices: Array, price: Array, capacity: int
) -> tuple[Polished, Array]:
    """Newton's method on the price. The search's own is right but for its guard, so one step mostly shows that."""
    cap, highest = problem.risk_cap, highest_price(problem)
    assert cap is not None

    def polished(binding: Binding, x: Array, prices: Array, price: Array) -> Polished:
        return polish(priced(problem, price), guards, binding, x, prices, binding.free.any(), capacity)

    def step(state: _Pricing) -> _Pricing:
        price, last = state.next_price, state.polished
        end = polished(last.binding, last.x, last.dual.prices, price)
        exposure = problem.risk.quick_product(problem.active(end.x))
        force, over = jnp.where(end.binding.free, exposure, 0), problem.active(end.x) @ exposure - cap**2
        right = jnp.concatenate([force, jnp.zeros_like(prices)])
        slope = 4 * force @ newton(priced(problem, price), guards, end.binding, end.x, right, capacity)[: len(x)]
        # Where the variance hardly answers to the price, rounding must not send that far.
        reach = (price + problem.kappa + problem.radius / cap) / 2 + few_roundings(x) * highest
        after = jnp.clip(price + jnp.clip(jnp.nan_to_num(over / jnp.abs(slope)), -reach, reach), 0, highest)
        running = (jnp.abs(over) > last_digits(x) * cap**2) & (jnp.abs(after - price) > last_digits(x) * price)
        return _Pricing(end, price, after, state.steps + 1, running & (state.steps < MAX_STEPS) & (slope > 0))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(polished, binding, x, prices, price))
    first = blank._replace(x=x, binding=binding, dual=blank.dual._replace(prices=prices))
    return lax.while_loop(
        lambda state: state.running, step, _Pricing(first, price, price, integer(0), jnp.asarray(True))
    )[:2]


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _cap_price(face: Conditions, price: Array, capacity: int) -> Array:
    """The price, as the function of the face that keeps the volatility at the cap."""
    return price


@_cap_price.defjvp
def _cap_price_jvp(
    capacity: int, primals: tuple[Conditions, Array], tangents: tuple[Conditions, Array]
) -> tuple[Array, Array]:
    face, binds = primals[0], primals[1] > 0

    def excess(face: Conditions, price: Array) -> Array:
        problem, cap = face[0], jnp.where(binds, face[0].risk_cap, 1)  # type: ignore[arg-type]
        active = problem.active(on_face(priced(problem, price), *face[1:], capacity)[0])
        return jnp.where(binds, active @ problem.risk.product(active) - cap**2, price)

    with jax.default_matmul_precision("highest"):
        price = with_derivatives_of(partial(_cap_price, *primals, capacity), primals[1])
        slope = jax.jvp(partial(excess, face), (price,), (jnp.ones_like(price),))[1]
        change = jax.jvp(partial(excess, price=price), (face,), tangents[:1])[1]
    return price, -change * jnp.where(slope != 0, 1 / jnp.where(slope != 0, slope, 1), 0)


def on_capped_face(face: Conditions, price: Array, capacity: int) -> Array:
    """`on_face`, with the price as a function of the problem too."""
    return on_face(priced(face[0], _cap_price(face, price, capacity)), *face[1:], capacity)[0]
