"""The face of a pool as one symmetric matrix, so that freeing or pinning an item is a rank-one update.

The couplings S are bordered by two more rows and columns, the offsets and the tilts. The corner then holds the frontier
and takes part in the same update.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import fenced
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
    offsets: Array  # stands in for that row and column of the matrix, since shifting an item changes nothing else

    @classmethod
    def of(cls, face: Face, items: Array, couplings: Array) -> "Tableau":
        variance, mean, slope2 = face.frontier
        edge = jnp.stack([face.offset[items], face.tilt[items]])
        matrix = jnp.block([[couplings, edge.T], [edge, jnp.array([[variance, mean], [mean, -slope2]])]])
        return cls(face.basis.take(items), matrix, matrix[OFFSET])

    def row(self, item: Array | int) -> Array:
        index = jnp.arange(len(self.matrix))
        return jnp.where(index == len(index) + OFFSET, self.offsets[item], self.matrix[item])

    def face(self, pool: Pool) -> Face:
        matrix, variance = self.matrix, jnp.maximum(self.offsets[OFFSET], pool.floor)
        frontier = Frontier(variance, self.offsets[TILT], jnp.maximum(-matrix[TILT, TILT], 0))
        return Face(self.basis, jnp.diagonal(matrix)[:-2], matrix[TILT, :-2], self.offsets[:-2], frontier, pool.scale)


def pivot(tableau: Tableau, item: Array, target: Array, wanted: Array, change: Array | None = None) -> Tableau:
    """Add `change` to the item's row and column. If `wanted`, free it if it is pinned, or else pin it at `target`."""
    basis, matrix, offsets = tableau
    index, pins = jnp.arange(len(matrix)), basis.free[item]
    here, is_offset = index == item, index == len(matrix) + OFFSET
    own = tableau.row(item) if change is None else tableau.row(item) + jnp.where(here, 2, 1) * change
    inverse, column = jnp.where(wanted, 1 / own[item], 0), own + jnp.where(is_offset & pins, target, 0)
    edge = jnp.where(pins, -inverse, inverse) * column - jnp.where(is_offset, basis.pinned[item], 0)
    edge = jnp.where(wanted, jnp.where(here, -inverse, edge), own)
    # With the vectors at hand, the matrix is updated in place and in one vectorised pass.
    column, row, here, edge = fenced((column, inverse * column, here, edge))
    offsets = jnp.where(here, edge[OFFSET], offsets - column[OFFSET] * row)
    matrix = matrix - jnp.outer(column, row)
    matrix = jnp.where(here[:, None], edge[None, :], jnp.where(here[None, :], edge[:, None], matrix))
    pinned = jnp.where(here[:-2] & wanted, jnp.where(pins, target, 0), basis.pinned)
    return Tableau(basis._replace(free=basis.free ^ (here[:-2] & wanted), pinned=pinned), matrix, offsets)


def relocate(
    rules: Rules, tableau: Tableau, item: Array, target: Array, lean: Array | None, wanted: Array
) -> tuple[Tableau, Array | None]:
    """If `wanted`, shift a pinned item to `target`, and give it the slopes of `lean` there.

    What those slopes change in the item's own row is returned, for the `pivot` that must follow.
    """
    basis, matrix, offsets = tableau
    index = jnp.arange(len(matrix))
    here, is_offset = (index == item) & wanted, index == len(matrix) + OFFSET
    shift = jnp.where(wanted, target - basis.pinned[item], 0)
    moved = basis._replace(pinned=jnp.where(here[:-2], target, basis.pinned))
    # The offsets gain `shift` times the item's couplings, and their own corner the square of that change too.
    to_offset = shift * (tableau.row(item) + jnp.where(is_offset, shift * matrix[item, item] / 2, 0))
    to_item = None
    if basis.lean is not None and lean is not None and rules.kinks is not None:
        # New slopes change leverage, turnover and the mean, by `bend` for each unit of the item and by `jump` at once.
        # Where such a row is pinned, the rest of the portfolio must make up for that.
        bend = jnp.where(wanted, lean - basis.lean[:, item], 0)
        jump = bend * jnp.stack([target, target - rules.rest[item]])
        held, last = ~basis.free[-2:], len(matrix) - 4
        units = (index[None, :] == jnp.array([[last], [last + 1]])).astype(matrix.dtype)
        effects = jnp.where(held[:, None], jnp.stack([tableau.row(last), tableau.row(last + 1)]), units)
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
    return Tableau(moved, matrix, offsets + jnp.where(is_offset, 2, 1) * to_offset), to_item
