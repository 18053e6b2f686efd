"""A face as a table of couplings between a few hundred items, which a pivot mends without any factorisation.

It is the swept matrix of `jaxrsmv.model.inverse` for some assets, bordered by the budget and the rows. The free assets
that are left out still answer to every input, but nothing watches their segments.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import Tree, apart, stored
from jaxrsmv.model.inverse import Swept
from jaxrsmv.model.tolerances import least_pivot
from jaxrsmv.model.triangular import whitener
from jaxrsmv.search.face import Face, Setting
from jaxrsmv.search.point import Point

# The time goes into reading and writing the couplings, and a proposal needs few digits.
SINGLE = jnp.float32
# So many pivots are put off, and then made in one pass over the couplings. It is even: a link takes two places.
PENDING = 16


class Items(NamedTuple):
    """The assets, then the budget, then the rows."""

    values: Array
    gains: Array  # what a unit more of a pinned item gains; 0 for a free one
    tilt: Array  # the slope in the risk tolerance of a free item's value, and of a pinned one's gain
    curvature: Array  # each one's coupling with itself: negative if it is free
    free: Array

    def answering(self, rise: Array) -> "Items":
        """With each signal higher by so much."""
        return self._replace(
            values=jnp.where(self.free, self.values + rise, self.values),
            gains=jnp.where(self.free, 0, self.gains + rise),
        )


class Pivot(NamedTuple):
    """It takes `column[:, None] * column * reciprocal` off the couplings, once the row and column `at` are cleared."""

    at: Array
    column: Array
    reciprocal: Array

    def applied(self, row: Array, entry: Array) -> Array:
        """To another item's row, whose `entry` in the column is given."""
        return jnp.where(self.at, 0, row) - self.column * (entry * self.reciprocal)


def guarded(curvature: Array, free: Array, scale: Array) -> Array:
    """With the right sign, and no nearer to 0 than rounding."""
    least = least_pivot(curvature)
    return jnp.where(free, jnp.minimum(curvature, -least / scale), jnp.maximum(curvature, least * scale))


def pivot(items: Items, scale: Array, number: Array, row: Array, wanted: Array) -> tuple[Items, Pivot, Array]:
    """Free a pinned item or pin a free one, where it is. The last result is the gain in the frontier's `slope2`."""
    at = (jnp.arange(len(row), dtype=number.dtype) == number) & wanted
    column = jnp.where(at, jnp.where(items.free, 1, -1), row)
    made = Pivot(at, *stored((column, jnp.where(wanted, 1 / items.curvature[number], 0))))
    tilt, free = items.tilt[number], items.free ^ at
    curvature = guarded(made.applied(items.curvature, made.column), free, scale)
    after = items._replace(tilt=made.applied(items.tilt, tilt), curvature=curvature, free=free)
    return after, made, tilt**2 * made.reciprocal


class Pending(NamedTuple):
    """Pivots that the couplings have yet to take. Each column is cleared where a later pivot clears."""

    kept: Array  # 0 for an item whose row and column have been cleared, and otherwise 1
    columns: Array  # pivots x items
    reciprocals: Array

    @classmethod
    def of(cls, size: int) -> "Pending":
        return cls(jnp.ones(size, SINGLE), jnp.zeros((PENDING, size), SINGLE), jnp.zeros(PENDING, SINGLE))

    def with_pivots(self, place: Array, first: Pivot, second: Pivot, wanted: Array) -> "Pending":
        """The two take this place and the next."""
        new = jnp.where(wanted, jnp.stack([jnp.where(second.at, 0, first.column), second.column]), 0)
        reciprocals = jnp.where(wanted, jnp.stack([first.reciprocal, second.reciprocal]), 0)
        cleared = stored(wanted & (first.at | second.at))
        return Pending(
            jnp.where(cleared, 0, self.kept),
            lax.dynamic_update_slice_in_dim(jnp.where(cleared[None], 0, apart(self.columns)), new, place, 0),
            lax.dynamic_update_slice_in_dim(self.reciprocals, reciprocals, place, 0),
        )

    def applied(self, rows: Array, numbers: Array | slice) -> Array:
        """To these rows of the couplings."""
        kept, entries = stored((self.kept[numbers], self.columns[:, numbers] * self.reciprocals[:, None]))
        rows = rows * (kept[:, None] * self.kept[None])
        for entry, column in zip(entries, self.columns, strict=True):
            rows = rows - entry[:, None] * column[None]
        return rows


class Tableau(NamedTuple):
    couplings: Array  # its diagonal means nothing
    pending: Pending

    def rows(self, numbers: Array) -> Array:
        rows = stored(self.couplings.at[numbers].get(mode="promise_in_bounds"))
        return stored(self.pending.applied(rows, numbers))

    def caught_up(self) -> Array:
        """The couplings after the pending pivots."""
        return self.pending.applied(apart(self.couplings), slice(None))


class Reading(NamedTuple):
    """What the swept matrix says of some assets."""

    assets: Array
    lift: Array
    block: Array
    diagonal: Array
    border: Array  # the lines and then the two forces, at those assets
    gram: Array  # the same, along the lines

    @classmethod
    def of(cls, swept: Swept, assets: Array, risk: Array, lift: Array, lines: Array, forces: Array) -> "Reading":
        """`risk` is their block of the covariance, which was swept with this lift."""
        part = jax.tree.map(lambda field: field[..., assets], swept)
        border = swept.border(jnp.concatenate([lines, forces]))
        gram = border @ jnp.where(swept.free[None], lines, 0).T
        return cls(assets, lift, part.rows(slice(None), risk + lift), part.diagonal, border[:, assets], gram)


def forces_at(setting: Setting, point: Point, face: Face, lines: Array) -> Array:
    """What each asset gains at the face's prices, and the slope of that in the risk tolerance."""
    mean = setting.net_mean(setting.problem.table.segments.at(point.segment).cost, face.curving)
    gain = face.risk_tolerance * mean - face.exposure - (face.met * face.prices) @ lines
    return jnp.stack([gain, mean - face.tilt_prices @ lines])


def bordered(
    setting: Setting, point: Point, face: Face, reading: Reading, turns: Array | None, give: Array
) -> tuple[Array, Items, Array, Array]:
    """The couplings and the items of a pool that was read; their scales; and the variance that stands for any miss.

    Args:
        turns: what is to be added to the bent rows' lines.
        give: how far the pinned rows yield for a unit of price, times the typical variance.
    """
    size, pinned, typical = len(reading.assets), point.pinned_rows, setting.guards.risk.typical
    prices, border, gram = jnp.stack([face.met * face.prices, face.tilt_prices]), reading.border, reading.gram
    if turns is not None:
        border = border.at[-2 - len(turns) :].add(jnp.concatenate([turns, -prices[:, -len(turns) :] @ turns]))
    unit = jnp.eye(len(pinned), dtype=gram.dtype)
    stiffness = (gram[:-2] + gram[:-2].T) / 2 + give / typical * unit
    edge = -jnp.concatenate([border[:-2], stiffness], axis=1)
    couplings = jnp.concatenate([jnp.concatenate([reading.block, edge[:, :size].T], axis=1), edge])
    curvature = jnp.append(reading.diagonal, -jnp.diagonal(stiffness))
    signals = jnp.concatenate([border[-2:], gram[-2:].at[0].add(-face.miss)], axis=1)

    # So far every row is free. Those that the point pins are pivoted on all at once.
    held, in_front = jnp.pad(pinned, (size, 0)), ((0, 0), (size, 0))
    white = whitener(jnp.where(pinned[:, None] & pinned[None], stiffness, unit))
    columns = white @ jnp.where(pinned[:, None], jnp.where(held[None], jnp.pad(unit, in_front), edge), 0)
    lengths = jnp.where(pinned[None], signals[:, size:], 0) @ white.T
    couplings = jnp.where(held[:, None] | held[None], 0, couplings) + columns.T @ columns
    curvature = jnp.where(held, 0, curvature) + jnp.sum(columns**2, axis=0)
    rise, tilt = jnp.where(held[None], 0, signals) + lengths @ columns + jnp.pad(prices, in_front)

    values = jnp.concatenate([point.weights, setting.problem.table.budget[None], point.values[size:]])
    free = jnp.append(point.free_assets, ~pinned)
    scale = narrowed(jnp.append(setting.variances + reading.lift, jnp.full(len(pinned), typical)))
    items = narrowed(Items(values, jnp.zeros_like(values), tilt, curvature, free).answering(rise))
    items = items._replace(curvature=guarded(items.curvature, free, scale))
    return narrowed(couplings), items, scale, lengths[0] @ lengths[0]


def narrowed(tree: Tree) -> Tree:
    """In single precision."""
    return jax.tree.map(
        lambda field: field.astype(SINGLE) if jnp.issubdtype(field.dtype, jnp.floating) else field, tree
    )
