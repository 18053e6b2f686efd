"""The pieces of the paper's algorithm (section 3 and appendix H), each a small pure function."""

from jaxrsmv.covariance import Root
from jaxrsmv.pdca.checks import safe_t, stationarity_gap
from jaxrsmv.pdca.dual import DualPoint, Subproblem, dual_gradient, dual_hessian, dual_value, primal_from_dual
from jaxrsmv.pdca.prox import Penalty, prox_norm, prox_norm_jacobian, prox_penalty, prox_penalty_jacobian

__all__ = [
    "DualPoint",
    "Penalty",
    "Root",
    "Subproblem",
    "dual_gradient",
    "dual_hessian",
    "dual_value",
    "primal_from_dual",
    "prox_norm",
    "prox_norm_jacobian",
    "prox_penalty",
    "prox_penalty_jacobian",
    "safe_t",
    "stationarity_gap",
]
