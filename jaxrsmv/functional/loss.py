"""A training loss that sees which assets a forecast chooses."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxrsmv.errors import InputError
from jaxrsmv.functional.meshes import on_any_mesh
from jaxrsmv.functional.pure import solve
from jaxrsmv.status import Status
from jaxrsmv.tensors import refuse_tensor


@on_any_mesh
def decision_loss(forecast: Any, realised: Any, cov: Any, **model: Any) -> Array:
    """Elmachtoub and Grigas's SPO+ loss of a forecast of the mean, for any `model` that `solve` takes.

    With F(x, m) the objective under the mean m, x(m) its minimiser and c = 2 forecast - realised, the loss is
    F(x(realised), c) - F(x(c), c). Its gradient in the forecast is 2 (x(c) - x(realised)), which needs no derivative of
    the weights, and so does not vanish where they only jump.

    If either solve ends as anything but CONVERGED or INACCURATE, the loss is NaN and its gradient 0.

    Args:
        forecast: a mean, one per asset.
        realised: the returns that came.
        cov: as for `solve`.
        model: any other arguments of `solve`.

    >>> import jax.numpy as jnp
    >>> from jaxrsmv import functional
    >>> forecast, realised, cov = jnp.array([0.01, 0.02]), jnp.array([0.05, -0.03]), jnp.diag(jnp.array([0.04, 0.09]))
    >>> print(f"{functional.decision_loss(forecast, realised, cov, epsilon=0.0, phi=0.0):.3f}")
    0.062
    """
    refuse_tensor("forecast", forecast)
    refuse_tensor("realised", realised)
    if jnp.shape(forecast) != jnp.shape(realised):
        raise InputError(
            f"forecast has shape {jnp.shape(forecast)}, and realised {jnp.shape(realised)}. "
            "Give each one entry per asset, and use jax.vmap for batches."
        )
    dtype = jnp.result_type(float, forecast, realised)
    # What is no tracer stays out of the arguments, so that it can still shape the program.
    leaves, tree = jax.tree.flatten((jnp.asarray(realised, dtype), cov, model))
    traced = {at: leaf for at, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
    fixed = [None if at in traced else leaf for at, leaf in enumerate(leaves)]

    def evaluate(forecast: Array, traced: dict[int, Array]) -> tuple[Array, Array]:
        realised, cov, model = jax.tree.unflatten(tree, [traced.get(at, leaf) for at, leaf in enumerate(fixed)])
        both = lax.map(lambda mean: solve(mean, cov, **model), jnp.stack([realised, 2 * forecast - realised]))
        usable = jnp.all(both.converged | (both.status == Status.INACCURATE)) & jnp.isfinite(both.objective).all()
        (best, chosen), values = jnp.where(usable, both.weights, 0), jnp.where(usable, both.objective, 0)
        active = best if model.get("benchmark") is None else best - jnp.asarray(model["benchmark"], best.dtype)
        loss = values[0] - 2 * jnp.sum(jnp.where(usable, forecast - realised, 0) * active) - values[1]
        return jnp.where(usable, loss, jnp.nan), 2 * (chosen - best)

    @jax.custom_jvp
    def loss(forecast: Array, traced: dict[int, Array]) -> Array:
        return evaluate(forecast, traced)[0]

    def rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
        (forecast, traced), (step, others) = primals, tangents
        varied = {at: each for at, each in others.items() if not isinstance(each, SymbolicZero)}
        if varied:
            at = {key: traced[key] for key in varied}
            value, change, gradient = jax.jvp(
                lambda own: evaluate(forecast, traced | own), (at,), (varied,), has_aux=True
            )
        else:
            (value, gradient), change = evaluate(forecast, traced), 0
        return value, change + (jnp.zeros_like(value) if isinstance(step, SymbolicZero) else jnp.sum(gradient * step))

    loss.defjvp(rule, symbolic_zeros=True)
    return loss(jnp.asarray(forecast, dtype), traced)
