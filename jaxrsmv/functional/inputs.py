"""Turn the arguments of `functional.solve` into a problem. Shapes are checked while tracing; values become a status."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike, DTypeLike

from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError
from jaxrsmv.functional.scope import PositionalScope, shaped
from jaxrsmv.hints import Covariance
from jaxrsmv.model.builder import build
from jaxrsmv.model.mandate import ROUNDED, state, without_rounding
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.model.triangular import square_root
from jaxrsmv.tensors import refuse_tensor
from jaxrsmv.terms.arrays import Numbers, is_traced
from jaxrsmv.terms.term import Term


def _array(name: str, value: Any, dtype: DTypeLike, shape: tuple[int, ...]) -> jax.Array:
    """For moments, which are large and stay on their device."""
    refuse_tensor(name, value, unless_plain=True)
    array = jnp.asarray(value, dtype)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}. Give it shape {shape}, and use jax.vmap for batches.")
    return array


def _risk(name: str, cov: Any, size: int, dtype: DTypeLike) -> Risk:
    if isinstance(cov, FactorCovariance):
        factors = jnp.shape(cov.loadings)[-1] if jnp.ndim(cov.loadings) else 1
        loadings = _array(f"{name}.loadings", cov.loadings, dtype, (size, factors))
        if cov.factor_cov is not None:
            mix = _array(f"{name}.factor_cov", cov.factor_cov, dtype, (factors,) * 2)
            loadings = loadings @ square_root((mix + mix.T) / 2)
        specific = _array(f"{name}.specific_variance", cov.specific_variance, dtype, (size,))
        return FactorRisk(loadings, specific + jnp.where(specific < 0, jnp.nan, 0))
    if name == "omega" and jnp.ndim(cov) == 1:
        return _risk(name, FactorCovariance(jnp.zeros((size, 1)), cov), size, dtype)
    matrix = _array(name, cov, dtype, (size, size))
    # The objective sees the symmetric part alone, and this makes the factorisations and the derivative agree with it.
    return DenseRisk((matrix + matrix.T) / 2)


def _without_rounding(held: Numbers, budget: Numbers, edges: list[Numbers]) -> Numbers:
    """The derivative is that of the holdings as they were given."""
    if not is_traced([held, budget, edges]):
        return without_rounding(held, budget, edges, ROUNDED)
    given = lax.stop_gradient(jnp.asarray(held))
    return without_rounding(given, *lax.stop_gradient((budget, edges)), ROUNDED) + (held - given)


def build_problem(
    mean: ArrayLike,
    cov: Covariance,
    *,
    kappa: ArrayLike,
    epsilon: ArrayLike,
    phi: ArrayLike,
    terms: Sequence[Term] = (),
    holdings: ArrayLike | None = None,
    omega: Covariance | None = None,
    benchmark: ArrayLike | None = None,
    budget: ArrayLike = 1.0,
    paper: bool = False,
) -> tuple[Problem, bool]:
    """The problem, with NumPy arrays for what is known of its table; and whether it is known to be convex."""
    risks = jax.tree.leaves(cov) if isinstance(cov, FactorCovariance) else [cov]
    for name, value in (("mean", mean), *(("cov", each) for each in risks)):
        refuse_tensor(name, value)
    dtype = jnp.result_type(float, mean, *risks)
    if dtype not in (jnp.float32, jnp.float64):
        raise InputError(f"mean and cov have dtype {dtype}. Cast them to float32 or float64.")
    if jnp.ndim(mean) != 1 or jnp.size(mean) == 0:
        raise InputError(f"mean has shape {jnp.shape(mean)}. Give one entry per asset, and use jax.vmap for batches.")
    mean, size, zero = jnp.asarray(mean, dtype), jnp.shape(mean)[0], np.zeros((), dtype)
    total = shaped("budget", budget, dtype, ())
    index = None if benchmark is None else shaped("benchmark", benchmark, dtype, (size,))
    held = None if holdings is None else shaped("holdings", holdings, dtype, (size,))
    scope = PositionalScope(size=size, mean=mean, zero=zero, holdings=zero, benchmark=zero if index is None else index)
    mandate = state(terms, scope, None if held is None else lambda edges: _without_rounding(held, total, edges))
    table, convex = build(mandate, scope.per_asset("phi", phi), total, paper=paper)
    problem = Problem(
        mean=mean,
        risk=_risk("cov", cov, size, dtype),
        kappa=shaped("kappa", kappa, dtype, ()),
        epsilon=shaped("epsilon", epsilon, dtype, ()),
        table=table._replace(valid=scope.valid()),
        omega=None if omega is None else _risk("omega", omega, size, dtype),
        benchmark=index,
        risk_cap=None if mandate.risk_cap is None else mandate.risk_cap.limit,
    )
    return problem, convex
