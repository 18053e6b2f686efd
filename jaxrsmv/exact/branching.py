"""How a node of the perspective tree divides: by its volatility, by the number of names, or by one asset's choice."""

from typing import NamedTuple

import numpy as np

from jaxrsmv.exact.tree import Incumbent, rows
from jaxrsmv.model.rules import Rules
from jaxrsmv.proof import root
from jaxrsmv.proof.screening import Examined

# An interval is divided if its chord accounts for this share of a node's distance to the cutoff.
CHORD_SHARE = 0.3
# No interval is divided that lies further than this factor from the best portfolio's volatility.
RANGE = 1e4
# The tree branches on the number of names where that is this far from whole, and so small that one name matters.
PART_OF_A_NAME, FEW_NAMES = 0.1, 40


class Nodes(NamedTuple):
    bound: np.ndarray
    allowed: np.ndarray
    interval: np.ndarray
    names: np.ndarray
    y: np.ndarray  # NaN for a cold start


def by_volatility(incumbent: Incumbent, volatility: float, nodes: Nodes, seen: Examined) -> np.ndarray:
    """Where the chord, and not some asset's choice, holds the bound down."""
    low, high = nodes.interval.T
    with np.errstate(invalid="ignore", divide="ignore"):
        inside = np.clip(seen.volatility, low, high)
        error = np.maximum((inside - low) * (high - inside), (high - low) ** 2 / 40) / (low + high)
        error = np.sqrt(incumbent.problem.epsilon) * np.where(np.isinf(high), np.inf, error)
        matters = error > CHORD_SHARE * np.minimum(incumbent.cutoff - nodes.bound, incumbent.scale)
    return matters & (low < RANGE * volatility) & (high > volatility / RANGE) & (seen.bound > -np.inf)


def by_names(rules: Rules, nodes: Nodes, seen: Examined) -> np.ndarray:
    """Where the relaxation fills the budget with a part of a least position. No single choice mends that."""
    between = (np.abs(seen.names - np.round(seen.names)) > PART_OF_A_NAME) & np.any(rules.least)
    return between & (nodes.names[:, 0] < seen.names) & (seen.names < nodes.names[:, 1].clip(max=FEW_NAMES))


def children(rules: Rules, nodes: Nodes, seen: Examined, divides: np.ndarray) -> Nodes:
    """`divides` says which nodes are cut by their volatility."""
    lower, upper, asset = rows(nodes, divides), rows(nodes, divides), np.asarray(seen.asset)
    lower.interval[:, 1] = upper.interval[:, 0] = root.cut(lower.interval, seen.volatility[divides], np)
    counts = ~divides & (asset >= 0) & by_names(rules, nodes, seen)
    fewer, more = rows(nodes, counts), rows(nodes, counts)
    fewer.names[:, 1], more.names[:, 0] = np.floor(seen.names[counts]), np.ceil(seen.names[counts])
    splits = ~divides & ~counts & (asset >= 0)
    inside, outside, where = rows(nodes, splits), rows(nodes, splits), (np.arange(splits.sum()), asset[splits])
    inside.allowed[where] = seen.likeliest[splits]
    outside.allowed[where] &= ~seen.likeliest[splits]
    inside, outside = (
        side._replace(bound=np.maximum(side.bound, rise))
        for side, rise in zip((inside, outside), seen.rises[splits].T, strict=True)
    )
    return Nodes(*map(np.concatenate, zip(lower, upper, fewer, more, outside, inside, strict=True)))
