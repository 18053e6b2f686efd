"""Turn the arguments of `functional.solve` into a problem. Shapes are checked while tracing; values become a status."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError
from jaxrsmv.model.problem import NO_CAP, Problem, Rules
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk


def shaped(name: str, value: Any, dtype: DTypeLike, *shapes: tuple[int, ...]) -> Array:
    array = jnp.asarray(value, dtype)
    if array.shape not in shapes:
        expected = " or ".join(map(str, shapes))
        raise InputError(f"{name} has shape {array.shape}. Give it shape {expected}, and use jax.vmap for batches.")
    return array


def _risk(name: str, cov: Any, size: int, dtype: DTypeLike) -> Risk:
    if isinstance(cov, FactorCovariance):
        factors = jnp.shape(cov.loadings)[-1] if jnp.ndim(cov.loadings) else 1
        loadings = shaped(f"{name}.loadings", cov.loadings, dtype, (size, factors))
        if cov.factor_cov is not None:
            loadings = loadings @ jnp.linalg.cholesky(
                shaped(f"{name}.factor_cov", cov.factor_cov, dtype, (factors,) * 2)
            )
        specific = shaped(f"{name}.specific_variance", cov.specific_variance, dtype, (size,))
        return FactorRisk(loadings, specific + jnp.where(specific < 0, jnp.nan, 0))
    if name == "omega" and jnp.ndim(cov) == 1:
        return _risk(name, FactorCovariance(jnp.zeros((size, 1)), cov), size, dtype)
    matrix = shaped(name, cov, dtype, (size, size))
    # The objective sees the symmetric part alone, and this makes the factorisations and the derivative agree with it.
    return DenseRisk((matrix + matrix.T) / 2)


def build_problem(
    mean: Any, cov: Any, kappa: Any, epsilon: Any, phi: Any, bounds: Any, max_assets: Any, holdings: Any, omega: Any
) -> Problem:
    dtype = jnp.result_type(float, mean, *(jax.tree.leaves(cov) if isinstance(cov, FactorCovariance) else [cov]))
    if dtype not in (jnp.float32, jnp.float64):
        raise InputError(f"mean and cov have dtype {dtype}. Cast them to float32 or float64.")
    if jnp.ndim(mean) != 1 or jnp.size(mean) == 0:
        raise InputError(f"mean has shape {jnp.shape(mean)}. Give one entry per asset, and use jax.vmap for batches.")
    size = jnp.shape(mean)[0]

    def per_asset(name: str, value: Any) -> Array:
        return jnp.broadcast_to(shaped(name, value, dtype, (), (size,)), (size,))

    rules = Rules(per_asset("phi", phi))
    if bounds is not None:
        if len(bounds) != 2:
            raise InputError(f"bounds has {len(bounds)} parts. Give a pair (low, high).")
        low, high = (edge if side is None else side for side, edge in zip(bounds, (-jnp.inf, jnp.inf), strict=True))
        rules = rules._replace(low=per_asset("bounds[0]", low), high=per_asset("bounds[1]", high))
    if holdings is not None:
        rules = rules._replace(holdings=shaped("holdings", holdings, dtype, (size,)))
    if max_assets is not None:
        cap = shaped("max_assets", max_assets, jnp.int32, ())
        rules = rules._replace(max_assets=jnp.where(cap < size, cap, NO_CAP))
    return Problem(
        mean=jnp.asarray(mean, dtype),
        risk=_risk("cov", cov, size, dtype),
        kappa=shaped("kappa", kappa, dtype, ()),
        epsilon=shaped("epsilon", epsilon, dtype, ()),
        rules=rules,
        omega=None if omega is None else _risk("omega", omega, size, dtype),
        ridge=jnp.zeros((), dtype),
    )


def harmless(problem: Problem) -> Problem:
    """A stand-in for invalid input, so that its NaN cannot leak into a gradient summed over a batch."""

    def unit(risk: Risk) -> Risk:
        if isinstance(risk, DenseRisk):
            return DenseRisk(jnp.eye(problem.size, dtype=problem.mean.dtype))
        return FactorRisk(jnp.zeros_like(risk.loadings), jnp.ones_like(risk.specific))

    ones = jax.tree.map(jnp.ones_like, problem)
    return ones._replace(risk=unit(problem.risk), omega=None if problem.omega is None else unit(problem.omega))
