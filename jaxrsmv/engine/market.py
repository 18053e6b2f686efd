"""Survey a market, and mend its covariances where rounding has made them indefinite."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrsmv.model.arrays import choose, integer
from jaxrsmv.model.lanes import greatest, when
from jaxrsmv.model.repair import mended
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.search.survey import Survey, survey

Risks = tuple[Risk, Risk | None]  # Σ and Ω
# What the risks were when the market was last surveyed.
UNSEEN, AS_GIVEN, MENDED, REPLACED = range(4)


class Sound(NamedTuple):
    risks: Risks
    survey: Survey
    attempt: Array

    @property
    def replaced(self) -> Array:
        return self.attempt == REPLACED


def _unit_variances(risk: Risk | None) -> Risk | None:
    if isinstance(risk, DenseRisk):
        return DenseRisk(jnp.eye(len(risk.matrix), dtype=risk.matrix.dtype))
    return risk and FactorRisk(jnp.zeros_like(risk.loadings), jnp.ones_like(risk.specific))


def sound_market(mean: Array, risks: Risks, real: Array, errors: Array, *, bounded: bool) -> Sound:
    """If the risks are unsound, take out the negative eigenvalues that their `errors` explain, and look again.

    If that does not help, unit variances stand in, so that no NaN can leak into a gradient summed over a batch. Nothing
    here depends on a lane's mean or parameters, so lanes that share a covariance go on sharing it.
    """

    @jax.jit
    def look_at(risks: Risks) -> Survey:
        return survey(mean, *risks, real)

    def look(state: Sound) -> Sound:
        def changed(risk: Risk | None, error: Array) -> Risk | None:
            return choose(state.attempt == MENDED, _unit_variances(risk), mended(risk, error, bounded=bounded))

        again = (state.attempt != UNSEEN) & ~state.survey.sound
        risks: Risks = when(again, lambda given: tuple(map(changed, given, errors)), state.risks)  # type: ignore[arg-type, return-value]
        return Sound(risks, look_at(risks), state.attempt + (again | (state.attempt == UNSEEN)))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(look_at, risks))
    return lax.while_loop(
        lambda state: greatest(~state.survey.sound & ~state.replaced), look, Sound(risks, blank, integer(UNSEEN))
    )
