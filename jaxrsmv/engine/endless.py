"""Look for a direction in which the objective falls for ever. `bounds.rays` checks it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.bounds.rays import falls_for_ever
from jaxrsmv.engine.conditions import Binding, binding_of, least_volatility, solve_conditions
from jaxrsmv.engine.stages import Case, Draft
from jaxrsmv.model.arrays import integer
from jaxrsmv.model.problem import aversion, blend, net_mean
from jaxrsmv.model.tolerances import rough
from jaxrsmv.status import Status


def endless_stage(cell: Case, draft: Draft) -> Draft:
    """On the portfolio's own face, and among the assets without bounds, follow the mean and then its riskless part."""
    problem, guards, found = cell.problem, cell.survey.guards, draft.found
    x, (low, high) = found.weights, problem.table.box
    active, own = problem.active(x), binding_of(found, jnp.asarray(True))
    volatility = jnp.sqrt(jnp.abs(active @ problem.error_risk.product(active))) + least_volatility(problem, guards, x)
    ridge = blend(problem, guards, aversion(problem).kappa, problem.radius / volatility)[1].ridge

    def on_face(binding: Binding) -> Array:
        def follow(force: Array, _: None) -> tuple[Array, Array]:
            right = force[None], jnp.zeros_like(binding.sides, x.dtype)[None]
            ray = solve_conditions(problem, guards, binding, x, volatility, right, problem.size)[0][0]
            return ridge * ray / jnp.max(jnp.abs(ray)), falls_for_ever(problem, x, ray)

        return lax.scan(follow, net_mean(problem, binding.segment), length=3)[1].any()

    wide = own._replace(free=jnp.isinf(low) & jnp.isinf(high), sides=jnp.zeros_like(own.sides).at[0].set(1))
    # Weights this large keep the limits to fewer digits.
    feasible = problem.table.breach(x) <= rough(x) * (1 + jnp.abs(x).max())
    endless = feasible & lax.map(on_face, jax.tree.map(lambda *each: jnp.stack(each), own, wide)).any()
    return draft._replace(found=found._replace(status=integer(jnp.where(endless, Status.UNBOUNDED, found.status))))
