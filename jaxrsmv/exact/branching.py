"""How a node of the perspective tree divides: by its volatility, by a count, or by one asset's piece."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.bounds import root
from jaxrsmv.bounds.screening import Examined
from jaxrsmv.exact.tree import Incumbent, rows
from jaxrsmv.model.table import Table

# An interval is divided if its chord accounts for this share of a node's distance to the cutoff.
CHORD_SHARE = 0.3
# No interval is divided that lies further than this factor from the best portfolio's volatility.
RANGE = 1e4
# The tree branches on a count where that is this far from whole, and so small that one name matters.
PART_OF_A_NAME, FEW_NAMES = 0.1, 40


class Nodes(NamedTuple):
    bound: np.ndarray
    allowed: np.ndarray  # a bit for each segment, packed along the second axis
    interval: np.ndarray
    counts: np.ndarray  # their sides
    y: np.ndarray  # NaN for a cold start


def by_volatility(incumbent: Incumbent, volatility: float, nodes: Nodes, seen: Examined) -> np.ndarray:
    """Where the chord, and not some asset's piece, holds the bound down."""
    low, high = nodes.interval.T
    with np.errstate(invalid="ignore", divide="ignore"):
        inside = np.clip(seen.volatility, low, high)
        error = np.maximum((inside - low) * (high - inside), (high - low) ** 2 / 40) / (low + high)
        error = np.sqrt(incumbent.problem.epsilon) * np.where(np.isinf(high), np.inf, error)
        matters = error > CHORD_SHARE * np.minimum(incumbent.cutoff - nodes.bound, incumbent.scale)
    return matters & (low < RANGE * volatility) & (high > volatility / RANGE) & (seen.bound > -np.inf)


def whole_counts(table: Table) -> np.ndarray:
    """The counts to branch on: those of whole numbers, where gaps keep the relaxation from mending a part of one."""
    counts, segments = table.counts, table.segments
    if counts is None or segments.steps is None:
        return np.zeros(0, bool)
    whole = np.all(segments.steps % 1 == 0, axis=(1, 2))[counts.function] & np.all(counts.coefficients % 1 == 0, axis=1)
    return whole & np.any(segments.tile & ~segments.allowed)


def fractional_counts(whole: np.ndarray, nodes: Nodes, seen: Examined) -> np.ndarray:
    """Nodes x counts: how far each is from a whole number, where that is worth a branch; or else 0."""
    parts = np.abs(seen.counts - np.round(seen.counts))
    inside = (nodes.counts[:, 0] < seen.counts) & (seen.counts < nodes.counts[:, 1].clip(max=FEW_NAMES))
    return np.where(whole[None] & inside & (parts > PART_OF_A_NAME), parts, 0)


def children(whole: np.ndarray, nodes: Nodes, seen: Examined, divides: np.ndarray) -> Nodes:
    """`whole` are the `whole_counts`, and `divides` says which nodes are cut by their volatility."""
    lower, upper, asset = rows(nodes, divides), rows(nodes, divides), np.asarray(seen.asset)
    lower.interval[:, 1] = upper.interval[:, 0] = root.cut(lower.interval, seen.volatility[divides], np)

    fractions = fractional_counts(whole, nodes, seen)
    counted = ~divides & (asset >= 0) & fractions.any(axis=1)
    fewer, more = rows(nodes, counted), rows(nodes, counted)
    if counted.any():
        node, row = np.arange(counted.sum()), fractions[counted].argmax(axis=1)
        value = seen.counts[counted][node, row]
        fewer.counts[node, 1, row], more.counts[node, 0, row] = np.floor(value), np.ceil(value)

    splits = ~divides & ~counted & (asset >= 0)
    inside, outside = rows(nodes, splits), rows(nodes, splits)
    where, piece = (np.arange(splits.sum()), slice(None), asset[splits]), np.packbits(seen.likeliest[splits], axis=1)
    inside.allowed[where] = piece
    outside.allowed[where] &= ~piece
    inside, outside = (
        side._replace(bound=np.maximum(side.bound, rise))
        for side, rise in zip((inside, outside), seen.rises[splits].T, strict=True)
    )
    return Nodes(*map(np.concatenate, zip(lower, upper, fewer, more, outside, inside, strict=True)))
