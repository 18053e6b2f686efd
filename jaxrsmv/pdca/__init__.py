"""The pieces of the paper's algorithm (section 3 and appendix H), each a small pure function."""

from jaxrsmv.model.risk import Root
from jaxrsmv.pdca.dual import DualPoint, Subproblem, dual_gradient, dual_hessian, dual_value, primal_from_dual
from jaxrsmv.pdca.prox import Penalty, prox_norm, prox_norm_jacobian, prox_penalty, prox_penalty_jacobian
from jaxrsmv.pdca.stationarity import safe_t, stationarity_gap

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
