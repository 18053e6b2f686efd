"""Turn the arguments of `functional.solve` into a problem. Shapes are checked while tracing; values become a status."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxrsmv.constraints import Groups, Linear, MinPosition
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError
from jaxrsmv.model.mandate import group_rows, listed, merged, row_units, with_mandate
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.model.rules import DUST, NO_CAP, Rows, Rules, without_dust
from jaxrsmv.model.triangular import square_root


def shaped(name: str, value: Any, dtype: DTypeLike | None, *shapes: tuple[int, ...]) -> Array:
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
            mix = shaped(f"{name}.factor_cov", cov.factor_cov, dtype, (factors,) * 2)
            loadings = loadings @ square_root((mix + mix.T) / 2)
        specific = shaped(f"{name}.specific_variance", cov.specific_variance, dtype, (size,))
        return FactorRisk(loadings, specific + jnp.where(specific < 0, jnp.nan, 0))
    if name == "omega" and jnp.ndim(cov) == 1:
        return _risk(name, FactorCovariance(jnp.zeros((size, 1)), cov), size, dtype)
    matrix = shaped(name, cov, dtype, (size, size))
    # The objective sees the symmetric part alone, and this makes the factorisations and the derivative agree with it.
    return DenseRisk((matrix + matrix.T) / 2)


def _sides(low: Any, high: Any) -> tuple[Any, Any]:
    return -jnp.inf if low is None else low, jnp.inf if high is None else high


def _limit(limit: Any, size: int, dtype: DTypeLike) -> Any:
    """The limit with full arrays for fields, and groups as rows."""
    if isinstance(limit, Groups):
        if np.shape(limit.membership) != (size,) or isinstance(limit.membership, jax.core.Tracer):
            raise InputError(f"Groups' membership must be {size} fixed labels, by position. It cannot be traced.")
        limit = group_rows(limit, np.asarray(limit.membership).tolist(), jnp)[0]
    if isinstance(limit, Linear):
        rows = jnp.shape(limit.coefficients)[0] if jnp.ndim(limit.coefficients) == 2 else 1
        matrix = shaped("Linear's coefficients", limit.coefficients, dtype, (size,), (rows, size)).reshape(rows, size)
        sides = _sides(limit.low, limit.high)
        low, high = (jnp.broadcast_to(shaped("Linear's side", side, dtype, (), (rows,)), rows) for side in sides)
        return Linear(matrix, low, high)
    if isinstance(limit, MinPosition):
        return MinPosition(jnp.broadcast_to(shaped("MinPosition", limit.size, dtype, (), (size,)), size))
    (level,) = vars(limit).values()
    return type(limit)(shaped(type(limit).__name__, level, dtype, ()))


def _constrained(rules: Rules, mean: Array, constraints: Any, trade_cost: Array | None, l1mv: bool) -> Rules:
    mandate = merged([_limit(limit, len(mean), mean.dtype) for limit in listed(constraints)], mean[None][:0], jnp)
    matrix, low, high = mandate[:3]
    if mandate.min_return is not None:
        matrix, low, high = (
            jnp.vstack([matrix, mean]),
            jnp.append(low, mandate.min_return),
            jnp.pad(high, (0, 1), constant_values=jnp.inf),
        )
    units = row_units(lax.stop_gradient(matrix), jnp)
    rows = Rows(matrix / units[:, None], low / units, high / units) if len(matrix) else None
    return with_mandate(rules, rows, mandate, trade_cost, l1mv, jnp)


def _with_cap(rules: Rules, max_assets: Any, size: int) -> Rules:
    """A cap that is no whole number is refused, or if it is traced spoils the budget and so gives INVALID_INPUT."""
    if not isinstance(max_assets, jax.core.Tracer) and np.ndim(max_assets) == 0:
        if not float(max_assets).is_integer() and float(max_assets) != np.inf:
            raise InputError(f"max_assets is {max_assets}. Give a whole number of assets.")
        max_assets = int(np.clip(float(max_assets), -1, size))
    given = shaped("max_assets", max_assets, None, ())
    if jnp.issubdtype(given.dtype, jnp.floating):
        rules = rules._replace(budget=jnp.where(given == jnp.floor(given), rules.budget, jnp.nan))
    return rules._replace(max_assets=jnp.where(given < size, given.astype(jnp.int32), NO_CAP))


def build_problem(
    mean: Any,
    cov: Any,
    *,
    kappa: Any,
    epsilon: Any,
    phi: Any,
    bounds: Any = None,
    max_assets: Any = None,
    holdings: Any = None,
    omega: Any = None,
    constraints: Any = None,
    trade_cost: Any = None,
    benchmark: Any = None,
    budget: Any = 1.0,
    l1mv: bool = False,
) -> Problem:
    dtype = jnp.result_type(float, mean, *(jax.tree.leaves(cov) if isinstance(cov, FactorCovariance) else [cov]))
    if dtype not in (jnp.float32, jnp.float64):
        raise InputError(f"mean and cov have dtype {dtype}. Cast them to float32 or float64.")
    if jnp.ndim(mean) != 1 or jnp.size(mean) == 0:
        raise InputError(f"mean has shape {jnp.shape(mean)}. Give one entry per asset, and use jax.vmap for batches.")
    size = jnp.shape(mean)[0]

    def per_asset(name: str, value: Any) -> Array:
        return jnp.broadcast_to(shaped(name, value, dtype, (), (size,)), (size,))

    rules = Rules(per_asset("phi", phi), jnp.ones(size, bool), shaped("budget", budget, dtype, ()))
    if bounds is not None:
        if len(bounds) != 2:
            raise InputError(f"bounds has {len(bounds)} parts. Give a pair (low, high).")
        low, high = _sides(*bounds)
        rules = rules._replace(low=per_asset("bounds[0]", low), high=per_asset("bounds[1]", high))
    costs = None if trade_cost is None else per_asset("trade_cost", trade_cost)
    rules = _constrained(rules, jnp.asarray(mean, dtype), constraints, costs, l1mv)
    if holdings is not None:
        held, edges = shaped("holdings", holdings, dtype, (size,)), [*rules.box, rules.least, -rules.least]
        clean = without_dust(*lax.stop_gradient((held, rules.budget, edges)), DUST, jnp)
        rules = rules._replace(holdings=clean + (held - lax.stop_gradient(held)))
    if max_assets is not None:
        rules = _with_cap(rules, max_assets, size)
    return Problem(
        mean=jnp.asarray(mean, dtype),
        risk=_risk("cov", cov, size, dtype),
        kappa=shaped("kappa", kappa, dtype, ()),
        epsilon=shaped("epsilon", epsilon, dtype, ()),
        rules=rules,
        omega=None if omega is None else _risk("omega", omega, size, dtype),
        benchmark=None if benchmark is None else shaped("benchmark", benchmark, dtype, (size,)),
    )
