"""The factor form of a covariance, as callers give it."""

from typing import Any, NamedTuple


class FactorCovariance(NamedTuple):
    """The covariance `loadings @ factor_cov @ loadings.T + diag(specific_variance)`, which is never formed.

    Attributes:
        loadings: assets x factors.
        specific_variance: one variance per asset.
        factor_cov: factors x factors; the identity if None.
    """

    loadings: Any
    specific_variance: Any
    factor_cov: Any = None
