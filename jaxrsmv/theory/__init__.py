"""Section 2 of the paper as pure JAX functions, with its slips corrected.

They take arrays, compute in the dtype of those, and work under `jit`, `vmap` and `grad`. Being pure they cannot raise
on values: where a result does not exist, it is NaN.
"""

from jaxrsmv.theory.cardinality import (
    CaseStudy,
    constant_correlation,
    regime,
    regime_thresholds,
    set_objective,
    set_objective_bound,
)
from jaxrsmv.theory.portfolios import (
    alpha,
    efficient_frontier,
    equivalent_epsilon,
    equivalent_kappa,
    equivalent_mean,
    mean_variance,
    min_variance,
    rho_star,
    robust,
    unified_portfolio,
    worst_case_var,
    worst_case_var_threshold,
)
from jaxrsmv.theory.regularised import (
    l2_covariance,
    l2_distance_bound,
    l2_portfolio,
    min_variance_distance_bound,
    tu_zhou_epsilon,
)

__all__ = [
    "CaseStudy",
    "alpha",
    "constant_correlation",
    "efficient_frontier",
    "equivalent_epsilon",
    "equivalent_kappa",
    "equivalent_mean",
    "l2_covariance",
    "l2_distance_bound",
    "l2_portfolio",
    "mean_variance",
    "min_variance",
    "min_variance_distance_bound",
    "regime",
    "regime_thresholds",
    "rho_star",
    "robust",
    "set_objective",
    "set_objective_bound",
    "tu_zhou_epsilon",
    "unified_portfolio",
    "worst_case_var",
    "worst_case_var_threshold",
]
