"""How a solve ended."""

from enum import IntEnum
from typing import Any


class Status(IntEnum):
    """The integer in `functional.Solution.status`. On the host, `status` is its name in lower case."""

    CONVERGED = 0
    OPTIMAL = 1
    MAX_ITERATIONS = 2
    STALLED = 3
    CAPACITY_FULL = 4
    INACCURATE = 5
    TIME_LIMIT = 6
    INTERRUPTED = 7
    UNBOUNDED = 8
    INFEASIBLE = 9
    INVALID_INPUT = 10
    GAP_REACHED = 11
    NOT_FOUND = 12
    BELOW_RATE = 13
    NO_MAXIMUM = 14

    @property
    def message(self) -> str:
        """What the status means, and what to do about it."""
        return _MESSAGES[self]


def is_alive(status: Any) -> Any:
    """Whether a cell has, or may yet get, a portfolio."""
    return (status < Status.UNBOUNDED) | (status > Status.INVALID_INPUT)


_MESSAGES = {
    Status.CONVERGED: "The method met its stopping rule. No portfolio is better than lower_bound.",
    Status.OPTIMAL: "The portfolio is a proven global optimum.",
    Status.MAX_ITERATIONS: "A loop reached its cap. Raise Options(max_iterations=...).",
    Status.STALLED: "Rounding stopped progress. Shrink the covariance, compute in float64 or try another method.",
    Status.CAPACITY_FULL: "The portfolio needs more assets than there is room for. Raise Options(capacity=...).",
    Status.INACCURATE: "Rounding errors are too large for this answer. Compute in float64 or shrink the covariance.",
    Status.TIME_LIMIT: "Time ran out before a proof. This is the best portfolio found; raise time_limit to go on.",
    Status.INTERRUPTED: "Interrupted. This is the best portfolio found by then, if there was one.",
    Status.UNBOUNDED: "The objective has no minimum: some long-short position gains more than its risk costs, at any "
    "size. Set bounds, raise kappa or epsilon, or shrink a singular covariance.",
    Status.INFEASIBLE: "No portfolio meets all the limits. Pass this case alone to jaxrsmv.solve to have the conflict "
    "named.",
    Status.GAP_REACHED: "The portfolio is proven to be within Options(gap=...) of the best.",
    Status.NOT_FOUND: "The search found no portfolio that meets the limits, though one may exist. Raise "
    "Options(effort=...), try method 'exact', or loosen max_assets, MinPosition or MaxVolatility.",
    Status.BELOW_RATE: "No portfolio was found that earns more than the rate, net of costs, so no Sharpe ratio is "
    "positive. Check that rate and phi are per period, lower them, loosen the limits, or use goal 'utility'.",
    Status.NO_MAXIMUM: "The Sharpe ratio has no maximum: leverage never lowers it, or a riskless position beats the "
    "rate. Set bounds or MaxLeverage, leave out riskless assets and give their return as rate, or shrink the "
    "covariance.",
    Status.INVALID_INPUT: "The input has a NaN, an infinity, a negative parameter or a covariance that is not "
    "positive semidefinite. Pass this case alone to jaxrsmv.solve to have the cause named.",
}
