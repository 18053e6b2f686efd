"""Changes of piece as inputs to the face's linear system, and how those are coupled. `scores` says what that means."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, fold, stored
from jaxrsmv.model.inverse import Swept, sweep
from jaxrsmv.model.lanes import in_room, rooms, when
from jaxrsmv.model.risk import AnyRisk, FactorRisk, budget_lift
from jaxrsmv.model.segments import Segments
from jaxrsmv.model.table import Table, charges
from jaxrsmv.model.triangular import whitener
from jaxrsmv.search.changes import flattened
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point
from jaxrsmv.search.rooms import SMALL_ROOM, USUAL_ROOM
from jaxrsmv.search.scores import Actions, Jumps, Tally
from jaxrsmv.search.tableau import guarded
from jaxrsmv.terms.parts import Line

Give = Callable[[Array], Array]


class Coupled(NamedTuple):
    actions: Actions  # kinds x assets, flattened
    targets: Array  # kinds x assets: the weight at which each change starts
    firsts: Array  # the changes that come first in a pair
    coupling: Array  # firsts x actions
    jumps: Jumps | None


class _Response(NamedTuple):
    """How the face answers to inputs on the assets' own segments."""

    swept: Swept
    white: Array  # turns what the free assets must make good of the pinned rows into a length, whose square it costs
    holding: Array  # that length, for a unit of each asset's input
    signal: Array
    tilt: Array
    prices: Array


class _Bends(NamedTuple):
    """What each change adds to the pinned bent rows, as rows x changes."""

    turn: Array  # for each unit of input
    jump: Array


def sweep_rooms(setting: Setting, risk: AnyRisk) -> list[int]:
    sizes = rooms(setting.capacity, (64, 176, 256, 512) if setting.capacity > USUAL_ROOM else (SMALL_ROOM,))
    return [setting.problem.size] if isinstance(risk, FactorRisk) else sizes


def _response(setting: Setting, point: Point, own: Segments, face: Face, give: Give, lift: Array) -> _Response:
    (risk, guard), free = setting.risk(face.risk_tolerance, face.curving), point.free_assets
    lines = jnp.where(point.pinned_rows[:, None], setting.problem.table.lines_of(own.functions)[0], 0)
    mean, prices = setting.net_mean(own.cost, face.curving), face.met * face.prices
    forces = jnp.stack([face.risk_tolerance * mean - face.exposure - prices @ lines, mean - face.tilt_prices @ lines])
    sizes = sweep_rooms(setting, risk)

    def within(room: int) -> tuple[Swept, Array]:
        swept = sweep(risk, free, room, guard.ridge, lift)
        spare = 0 if len(sizes) == 1 else min(sizes[-1], len(free)) - len(swept.whitened)
        whitened = jnp.pad(swept.whitened, ((0, spare), (0, 0)))
        return swept._replace(whitened=whitened), swept.border(jnp.concatenate([lines, forces]))

    swept, bordered = in_room(count(free), sizes, within)
    gram = bordered @ jnp.where(free[None, :], lines, 0).T
    white = whitener((gram[:-2] + gram[:-2].T) / 2 + give(lines))
    # One Newton step with lines that yield. It is 0 unless the face misses some.
    holding, extra = white @ bordered[:-2], (gram[-2:] - jnp.stack([face.miss, 0 * face.miss])) @ white.T
    signal, tilt = bordered[-2:] - extra @ holding
    return _Response(swept, white, holding, signal, tilt, prices + extra[0] @ white)


def curve_error(table: Table, face: Face, x: Array, target: Array) -> Array:
    """What the curves' quadratic model misses on the way to the target."""
    curves, model = table.curves, face.curving
    if curves is None or model is None:
        return jnp.zeros_like(target)

    def error(_: Array) -> Array:
        rise = curves.value(target - table.rest[None]) - curves.value(x - table.rest)[None]
        return rise - jax.vmap(model.rise)(target - x[None])

    return when(curves.applies.any(), error, jnp.zeros_like(target))


def _bends(table: Table, point: Point, own: Segments, others: Segments, where: Array) -> _Bends | None:
    """`where` are the weights at which the inputs start."""
    if table.bent is None or own.functions is None or others.functions is None:
        return None
    apart = jax.tree.map(lambda other, mine: other - mine[:, None], others.functions, own.functions)
    pinned = point.pinned_rows[-len(table.bent.low) :, None, None]
    turn = jnp.where(point.free_assets[None, None], 0, apart.slope)
    return _Bends(
        *stored(flattened([jnp.where(pinned, table.bent.shares(each), 0) for each in (turn, apart.at(where[None]))]))
    )


def _inner(left: Array, right: Array) -> Array:
    """Along a short first axis. XLA does not turn such a product into the cheaper chain."""
    return fold(jnp.add, left * right)


def couple(
    setting: Setting,
    point: Point,
    face: Face,
    segments: tuple[Segments, Segments],
    tally: Tally,
    give: Give,
    pick_firsts: Callable[[Actions], Array],
) -> Coupled:
    """A pinned asset moves along its new segment. A free one is pinned where it would go by itself.

    Args:
        segments: each asset's own, and as kinds x assets those of its changes.
        give: from their lines, how far the budget and the pinned rows yield for a unit of their prices.
    """
    table, size, (own, others) = setting.problem.table, setting.problem.size, segments
    (risk, guard), x, free = (
        setting.risk(face.risk_tolerance, face.curving),
        point.weights[None],
        point.free_assets[None],
    )
    lift = budget_lift(risk.diagonal() + guard.ridge, point.free_assets, guard.typical)
    swept, white, holding, signal, tilt, prices = _response(setting, point, own, face, give, lift)
    squares = holding[0] ** 2 if len(holding) == 1 else jnp.ones_like(white[0]) @ holding**2
    curvature, scale = (swept.diagonal + squares)[None], (setting.variances + lift)[None]

    target, signal, cost = jnp.clip(x, others.low, others.high), signal[None], jnp.zeros_like(others.low)
    if table.bends:
        new, old = (charges(each, table.asset_prices(prices)[1], face.risk_tolerance) for each in (others, own))
        extra = Line(new.intercept - old.intercept[None], new.slope - old.slope[None])
        target = jnp.where(
            free, jnp.clip(x + guarded(curvature, free, scale) * extra.slope, others.low, others.high), target
        )
        cost, signal = (
            extra.at(jnp.where(free, target, x)) / face.risk_tolerance,
            jnp.where(free, signal, signal - extra.slope),
        )
    signal, shape = jnp.where(free, signal + x - target, signal), target.shape
    tally = tally._replace(cost=tally.cost + (cost + curve_error(table, face, point.weights, target)).ravel())
    offset, bends = None, _bends(table, point, own, others, jnp.where(free, target, x))
    if bends is not None:
        # A change's length is holding + white @ turn for each unit of input, and white @ jump. Only products matter.
        bent = white[:, -len(bends.turn) :]
        along, gram = jnp.tile(bent.T @ holding, (1, shape[0])), (bent.T @ bent)[:, :, None]
        turned, jumped = stored((along + _inner(gram, bends.turn[:, None]), _inner(gram, bends.jump[:, None])))
        curvature = curvature + _inner(bends.turn, along + turned).reshape(shape)
        signal, offset = signal - _inner(turned, bends.jump).reshape(shape), _inner(bends.jump, jumped) / 2
    low, high = jnp.where(free, -jnp.inf, others.low - x), jnp.where(free, jnp.inf, others.high - x)
    curvature = guarded(curvature, free, scale)
    fields = (jnp.broadcast_to(each, shape).ravel() for each in (signal, curvature, tilt[None], low, high))
    actions = stored(Actions._make((*fields, tally, offset)))

    firsts = pick_firsts(actions)
    assets = firsts % size
    own_rows = risk.rows(assets) + lift

    def within(room: int) -> Array:
        whitened = swept.whitened if isinstance(risk, FactorRisk) else swept.whitened[:room]
        return swept._replace(whitened=whitened).rows(assets, own_rows)

    pinning = holding[0, assets, None] * holding if len(holding) == 1 else holding[:, assets].T @ holding
    coupling = jnp.tile(in_room(count(free), sweep_rooms(setting, risk), within) + pinning, (1, shape[0]))
    if bends is None:
        return Coupled(actions, target, firsts, coupling, None)

    def paired(first: Array, second: Array) -> Array:
        return _inner(stored(first[:, firsts, None]), second[:, None, :])

    coupling = coupling + paired(turned, bends.turn) + paired(bends.turn, along)
    jumps = Jumps(paired(turned, bends.jump), paired(bends.jump, turned), paired(bends.jump, jumped))
    return Coupled(actions, target, firsts, stored(coupling), jumps)
