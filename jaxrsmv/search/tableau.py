"""The face of a pool as one symmetric matrix, so that freeing or pinning an item is a rank-one update.

The couplings S are bordered by two more rows and columns, the offsets and the tilts. The corner then holds the frontier
and takes part in the same update.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import apart
from jaxrsmv.model.frontier import Aversion, Frontier
from jaxrsmv.model.rules import Rules
from jaxrsmv.search.face import Basis, Face

OFFSET, TILT = -2, -1


class Pool(NamedTuple):
    """What stays the same while a tableau changes."""

    rules: Rules  # of its items
    aversion: Aversion
    scale: Array
    floor: Array  # the least variance


class Tableau(NamedTuple):
    basis: Basis
    matrix: Array

    @classmethod
    def of(cls, face: Face, items: Array, couplings: Array) -> "Tableau":
        variance, mean, slope2 = face.frontier
        edge = jnp.stack([face.offset[items], face.tilt[items]])
        corner = jnp.array([[variance, mean], [mean, -slope2]])
        return cls(face.basis.take(items), jnp.block([[couplings, edge.T], [edge, corner]]))

    def face(self, pool: Pool) -> Face:
        matrix, variance = self.matrix, jnp.maximum(self.matrix[OFFSET, OFFSET], pool.floor)
        frontier = Frontier(variance, matrix[OFFSET, TILT], jnp.maximum(-matrix[TILT, TILT], 0))
        curvature, tilt, offset = jnp.diagonal(matrix)[:-2], matrix[TILT, :-2], matrix[OFFSET, :-2]
        return Face(self.basis, curvature, tilt, offset, frontier, pool.scale)


def _swept(matrix: Array, column: Array, row: Array, here: Array, edge: Array) -> Array:
    matrix = matrix - jnp.outer(column, row)
    return jnp.where(here[:, None], edge[None, :], jnp.where(here[None, :], edge[:, None], matrix))


def _bordered(matrix: Array, *changes: tuple[Array, Array]) -> Array:
    """Add each change to the row and to the column that its mask names."""
    for line, change in changes:
        matrix = matrix + jnp.where(line[:, None], change[None, :], 0) + jnp.where(line[None, :], change[:, None], 0)
    return matrix


def pivot(tableau: Tableau, item: Array, target: Array, wanted: Array) -> Tableau:
    """If `wanted`, free a pinned item, or pin a free one at `target`."""
    basis, matrix = tableau
    index, pins = jnp.arange(len(matrix)), basis.free[item]
    here, is_offset = (index == item) & wanted, index == len(matrix) + OFFSET
    column = matrix[item] + jnp.where(is_offset & pins, target, 0)
    inverse = jnp.where(wanted, 1 / matrix[item, item], 0)
    edge = jnp.where(pins, -inverse, inverse) * column - jnp.where(is_offset, basis.pinned[item], 0)
    edge = jnp.where(here, -inverse, edge)
    matrix = apart(_swept, matrix, column, inverse * column, here, edge)
    pinned = jnp.where(here[:-2], jnp.where(pins, target, 0), basis.pinned)
    return Tableau(basis._replace(free=basis.free ^ here[:-2], pinned=pinned), matrix)


def relocate(rules: Rules, tableau: Tableau, item: Array, target: Array, lean: Array | None, wanted: Array) -> Tableau:
    """If `wanted`, shift a pinned item to `target`, and give it the slopes of `lean` there."""
    basis, matrix = tableau
    index = jnp.arange(len(matrix))
    here, is_offset = (index == item) & wanted, index == len(matrix) + OFFSET
    shift = jnp.where(wanted, target - basis.pinned[item], 0)
    moved = basis._replace(pinned=jnp.where(here[:-2], target, basis.pinned))
    # The offsets gain `shift` times the item's couplings, and their own corner the square of that change too.
    to_offset = shift * (matrix[item] + jnp.where(is_offset, shift * matrix[item, item] / 2, 0))
    to_item = jnp.zeros_like(to_offset)
    if basis.lean is not None and lean is not None and rules.kinks is not None:
        # New slopes change leverage, turnover and the mean, by `bend` for each unit of the item and by `jump` at once.
        # Where such a row is pinned, the rest of the portfolio must make up for that.
        bend = jnp.where(wanted, lean - basis.lean[:, item], 0)
        jump = bend * jnp.stack([target, target - rules.rest[item]])
        held, last = ~basis.free[-2:], len(matrix) - 4
        units = (index[None, :] == jnp.array([[last], [last + 1]])).astype(matrix.dtype)
        effects = jnp.where(held[:, None], matrix[last : last + 2], units)
        effects = effects.at[1, TILT].add(rules.kinks.trade_cost[item])
        among = jnp.where(held[:, None] & held[None, :], matrix[last : last + 2, last : last + 2], 0)
        with_item = shift * jnp.where(held, matrix[item, last : last + 2], 0)

        def dot(a: Array, b: Array) -> Array:
            return a[0] * b[0] + a[1] * b[1]

        crossed = dot(jump, among) - with_item
        to_item = jnp.where(here, dot(bend, dot(bend, among)) / 2, 0) + jnp.where(is_offset, dot(bend, crossed), 0)
        to_item = to_item - dot(bend, effects)
        to_offset = to_offset - dot(jump, effects) + jnp.where(is_offset, dot(jump, crossed - with_item) / 2, 0)
        moved = moved._replace(lean=jnp.where(here[None, :-2], lean[:, None], basis.lean))
    changes = ((is_offset, to_offset), (here, to_item))[: 1 + (basis.lean is not None)]
    return Tableau(moved, apart(_bordered, matrix, *changes))
