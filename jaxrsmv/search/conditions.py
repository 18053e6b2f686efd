"""Why a face is not optimal within its pieces, and what could give way to mend that."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import rounding
from jaxrsmv.model.pieces import lean_at, piece_beyond, segment
from jaxrsmv.model.rules import Rules
from jaxrsmv.search.face import Basis, Face


def kink_prices(rules: Rules, basis: Basis, signal: Array, appetite: Array | float) -> Array:
    """What a unit of leverage and of turnover cost each item, in the units of the signal."""
    assert rules.kinks is not None
    leverage, turnover = jnp.where(basis.free[-2:], 0, signal[-2:])
    return jnp.stack([jnp.broadcast_to(leverage, signal.shape), turnover + appetite * rules.kinks.trade_cost])


def directed(rules: Rules, basis: Basis, signal: Array, prices: Array | None) -> Array:
    """How much each pinned item wants to move up, and down. At a kink the far side has other slopes."""
    if basis.lean is None or prices is None:
        return jnp.stack([signal, -signal])
    up, down = (
        signal - jnp.sum((lean_at(rules, basis.pinned, jnp.asarray(way)) - basis.lean) * prices, axis=0)
        for way in (True, False)
    )
    return jnp.stack([up, -down])


class Faults(NamedTuple):
    target: Array  # the point of each item's segment that is nearest to its signal
    outside: Array  # how far a free item must move to get there, with sign; 0 if that is rounding
    urge: Array  # directed
    room: Array  # directed: whether the piece lets a pinned item move
    noise: Array  # of an urge

    @property
    def wants(self) -> Array:
        return self.room & (self.urge > self.noise[None, :])


def faults(rules: Rules, face: Face, appetite: Array) -> Faults:
    basis, signal, eps = face.basis, face.signal(appetite), rounding(appetite)
    assert basis.piece is not None
    target = jnp.clip(signal, *segment(rules, basis.piece, basis.lean))
    # Rounding in a determined item cannot be pivoted away, so it gets more slack.
    broken = basis.free & (jnp.abs(target - signal) > jnp.where(face.determined, eps**0.6, eps**0.8))
    prices = None if basis.lean is None else kink_prices(rules, basis, signal, appetite)
    room = ~basis.free[None, :] & jnp.stack([basis.pinned < basis.piece[1], basis.pinned > basis.piece[0]])
    noise = eps**0.75 * jnp.sqrt(face.scale * (face.scale + face.frontier.variance_at(appetite)))
    return Faults(target, jnp.where(broken, target - signal, 0), directed(rules, basis, signal, prices), room, noise)


class Relief(NamedTuple):
    """Directed arrays: what happens to the pinned items while a free one is forced back into its segment."""

    helps: Array  # whether the item's moving would carry the free one the right way
    force: Array  # the force at which it starts to want that
    beyond: Array  # whether it has to enter another piece for it, and can


def relief(rules: Rules, basis: Basis, found: Faults, item: Array, couplings: Array) -> Relief:
    """The ratio test of a dual active-set method. `couplings` is the free item's row of S."""
    push = jnp.sign(found.outside[item])
    rate, prices = -push * couplings, None
    if basis.lean is not None:
        # A force on leverage or turnover is itself a price.
        itself = jnp.arange(len(rate) - 2, len(rate)) == item
        prices = jnp.broadcast_to(jnp.where(basis.free[-2:], -push * itself, rate[-2:])[:, None], basis.lean.shape)
    rates = directed(rules, basis, rate, prices)
    helps = ~basis.free[None, :] & (rates > rounding(rate) ** 0.5)
    # The noise breaks ties in favour of large pivots.
    force = (jnp.maximum(-found.urge, 0) + found.noise[None, :]) / jnp.where(helps, rates, 1)
    exists = jnp.stack([piece_beyond(rules, basis.pinned, jnp.asarray(way))[2] for way in (True, False)])
    return Relief(helps, force, ~found.room & exists)
