"""The tolerances, from the tightest. Each is a power of the machine epsilon, so that it follows the precision.

The figures are those of float64.
"""

from jax import Array

from jaxrsmv.model.arrays import rounding


def few_roundings(like: Array) -> float:
    """8e-15: what a handful of operations lose. A damping of this size changes nothing but keeps a pivot from 0."""
    return rounding(like) ** 0.9


def last_digits(like: Array) -> float:
    """5e-14: a share of a variance, or a change in a root, below which nothing is left to find."""
    return rounding(like) ** 0.85


def exactly_at(like: Array) -> float:
    """3e-13: a weight that a solve leaves this near to an end is there."""
    return rounding(like) ** 0.8


def slope_noise(like: Array) -> float:
    """2e-12: the share of its terms by which a reduced cost or an eigenvalue can be off."""
    return rounding(like) ** 0.75


def least_pivot(like: Array) -> float:
    """1e-11: a share of a variance below which what hedging leaves of it is rounding."""
    return rounding(like) ** 0.7


def ridge_share(like: Array) -> float:
    """4e-11: a ridge that outweighs the rounding in a semidefinite matrix. Values are good to the same share."""
    return rounding(like) ** (2 / 3)


def line_yield(like: Array) -> float:
    """7e-11: how far the lines of a face give, so that they may depend on one another."""
    return rounding(like) ** 0.65


def met_exactly(like: Array) -> float:
    """2e-10: the search meets a row or a cap to this, which leaves room below `feasibility` for the polish.

    `search.walk.worth` needs it to be above 1e-10.
    """
    return rounding(like) ** 0.62


def feasibility(like: Array) -> float:
    """8e-10: a limit that is broken by no more than this holds. It allows for sums over a million assets."""
    return rounding(like) ** 0.58


def half_digits(like: Array) -> float:
    """1e-8: after a Newton step this small the next is lost in rounding. The square of such a share is too."""
    return rounding(like) ** 0.5


def estimate(like: Array) -> float:
    """9e-8: what a figure that rests on the prices of one face, before the polish, is right to."""
    return rounding(like) ** 0.45


def stiff(like: Array) -> float:
    """5e-7: the least give or specific variance, as a share, that can be divided by with digits to spare."""
    return rounding(like) ** 0.4


def third_digits(like: Array) -> float:
    """3e-6: near the kink of the root, where an error counts by its cube root."""
    return rounding(like) ** 0.35


def rough(like: Array) -> float:
    """2e-5: for what only steers the search, or is followed by a step that squares its error."""
    return rounding(like) ** 0.3


def quarter_digits(like: Array) -> float:
    """1e-4: for the prices of a miss, which come out of a division by `line_yield`."""
    return rounding(like) ** 0.25
