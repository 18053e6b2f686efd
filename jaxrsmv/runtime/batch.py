"""A value for each of many cells, stored without repeating what they share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import jax
import numpy as np

Value = TypeVar("Value")


@dataclass(frozen=True)
class Column:
    """An array that differs by cell: `values[index[cell]]`."""

    values: np.ndarray
    index: np.ndarray


Leaf = Column | np.ndarray | jax.Array


def by_level(levels: np.ndarray, index: np.ndarray) -> Leaf:
    """A column, or the one level that all cells share."""
    return Column(levels, index) if len(levels) > 1 else jax.device_put(levels[0])


def changed(leaf: Leaf, change: Callable[[np.ndarray], np.ndarray]) -> Leaf:
    """By a function that works on a stack of values as on one."""
    return Column(change(leaf.values), leaf.index) if isinstance(leaf, Column) else change(np.asarray(leaf))


def in_turn(leaves: Sequence[Leaf], counts: Sequence[int]) -> Column:
    """One column for the cells of several batches, which have so many each."""
    columns = [
        leaf if isinstance(leaf, Column) else Column(np.asarray(leaf)[None], np.zeros(count, int))
        for leaf, count in zip(leaves, counts, strict=True)
    ]
    offsets = np.cumsum([0, *(len(column.values) for column in columns[:-1])])
    index = [column.index + offset for column, offset in zip(columns, offsets, strict=True)]
    return Column(np.concatenate([column.values for column in columns]), np.concatenate(index))


@dataclass(frozen=True)
class Batch(Generic[Value]):
    """The leaves of a pytree, of which each is a column or an array that all cells share."""

    tree: "jax.tree_util.PyTreeDef"
    leaves: list[Leaf]

    @classmethod
    def of(cls, parts: object) -> "Batch[Value]":
        """From something of a value's structure, with leaves and other batches in it."""
        whole = jax.tree.map(lambda part: part.parts() if isinstance(part, Batch) else part, parts)
        leaves, tree = jax.tree.flatten(whole)
        return cls(tree, leaves)

    @classmethod
    def stacked(cls, rows: Value, index: np.ndarray) -> "Batch[Value]":
        """From a value whose arrays have a first axis, of which `index` picks each cell's row."""
        leaves, tree = jax.tree.flatten(rows)
        return cls(tree, [Column(leaf, index) for leaf in leaves])

    def parts(self) -> Value:
        """The value's structure around the leaves, only for making other batches of."""
        return self.tree.unflatten(self.leaves)

    def take(self, cells: np.ndarray) -> "Batch[Value]":
        leaves = [Column(leaf.values, leaf.index[cells]) if isinstance(leaf, Column) else leaf for leaf in self.leaves]
        return Batch(self.tree, leaves)

    def one(self, cell: int) -> Value:
        leaves = (leaf.values[leaf.index[cell], ...] if isinstance(leaf, Column) else leaf for leaf in self.leaves)
        return self.tree.unflatten(leaves)

    def holding(self, value: Value) -> "Batch[Value]":
        """One cell with this value. What is a column here is one there, so that the same programs serve."""
        items = jax.tree.leaves_with_path(self.parts())
        varying, first = {path for path, leaf in items if isinstance(leaf, Column)}, np.zeros(1, int)
        return Batch.of(
            jax.tree.map_with_path(lambda at, leaf: Column(leaf[None], first) if at in varying else leaf, value)
        )


def rows_of(rows: Value, cells: np.ndarray | slice | None) -> Value:
    return jax.tree.map(lambda field: field[cells], rows)


def put(rows: Value, cells: np.ndarray, piece: Value) -> None:
    for whole, part in zip(jax.tree.leaves(rows), jax.tree.leaves(piece), strict=True):
        whole[cells] = part


def with_rows(rows: Value, cells: np.ndarray, piece: Value) -> Value:
    """A copy in which `piece` has replaced the rows of these cells."""
    put(rows := jax.tree.map(np.array, rows), cells, piece)
    return rows


def joined(pieces: Iterable[Value]) -> Value:
    first, *others = pieces
    return jax.tree.map(lambda *parts: np.concatenate(parts), first, *others) if others else first
