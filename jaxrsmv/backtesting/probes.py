"""A user's functions as numbers, for a checkpoint. Code has no fingerprint, but its values do."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.scope import LabelledScope
from jaxrsmv.terms.keywords import Bounds
from jaxrsmv.terms.scope import Scope
from jaxrsmv.terms.term import Holds, Term

# Two weights inside an interval fix the line that a function follows there.
INSIDE = (0.3, 0.7)


def _telling_weights(on: Scope, knots: list[np.ndarray]) -> np.ndarray:
    """Rows of weights: the knots, and two in each interval that they leave."""
    edges = np.sort([np.broadcast_to(knot, on.size) for knot in knots], axis=0)
    edges = np.vstack([edges[0] - 1, edges, edges[-1] + 1])
    return np.vstack([edges, *(edges[:-1] + share * np.diff(edges, axis=0) for share in INSIDE)])


def _probed(term: Term, on: Scope, bounds: tuple[np.ndarray, np.ndarray], drifts: bool) -> Term:
    def values(function: Callable[[np.ndarray], object]) -> np.ndarray:
        given = [knot for _, holds, knots in term.arguments() if holds is Holds.KNOTS for knot in knots]
        ends = [np.where(np.isfinite(side), side, 0) for side in bounds]
        weights = _telling_weights(on, [on.zero, *ends, *(on.per_asset(term.title, knot) for knot in given)])
        # An asset that is absent from a window counts at 0, whatever its bounds.
        weights = weights if drifts else np.vstack([np.clip(weights, *bounds), np.zeros(on.size)])
        with np.errstate(all="ignore"):
            return np.array([on.evaluate(term.title, function, row) for row in weights])

    return term.mapped({Holds.FUNCTION: values})


def probed(terms: Sequence[Term], assets: Assets, *, drifts: bool) -> list[Term]:
    """Each function, which is known to be linear between its knots, gives way to values that determine it.

    Args:
        drifts: the functions are also used outside the bounds.
    """
    scope = LabelledScope.of(assets, np.zeros((1, assets.size)), None)
    sides = (scope.sides(term.title, term.low, term.high) for term in terms if isinstance(term, Bounds))
    bounds = next(sides, scope.bounds)
    return [_probed(term, scope, bounds, drifts) for term in terms]
