"""The relaxation of the assets that some open node can still hold. It is made afresh as screening sheds them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxrsmv.compiling.padding import padded_assets
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.proof import root
from jaxrsmv.proof.relaxation import ZERO, Relaxation, counts_names
from jaxrsmv.proof.screening import Examined

LEAST_SIZE = 64


@dataclass
class Splits:
    """The first split of all its assets, which the cells of a scenario share."""

    first: Relaxation | None = None


def needed_assets(problem: Problem, assets: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Which of these assets some node can hold, or must sell: that has a cost, and counts in the turnover."""
    needed = np.bitwise_or.reduce(allowed[:, : len(assets)], axis=0) != 1 << ZERO
    needed |= False if problem.rules.holdings is None else problem.rules.holdings[assets] != 0
    needed[0] |= not needed.any()
    return needed


def padded_size(problem: Problem, count: int) -> int:
    """Each size is compiled, so there are fewer of them where a node is cheap."""
    if problem.is_dense and count > LEAST_SIZE:
        return padded_assets(count, True)
    return min(problem.size, max(LEAST_SIZE, 4 ** int(np.ceil(np.log2(count) / 2))))


def restricted(whole: root.Frame, assets: np.ndarray, size: int) -> root.Frame:
    """The problem on these assets, padded with ones that have no risk and can only be 0."""
    real, (problem, pulls, earned) = np.arange(size) < len(assets), whole
    part = problem._replace(benchmark=None).take(np.resize(assets, size))  # type: ignore[arg-type]

    def masked(risk: Risk) -> Risk:
        if isinstance(risk, DenseRisk):
            return DenseRisk(risk.matrix * np.outer(real, real))
        return FactorRisk(risk.loadings * real[:, None], risk.specific * real)

    holdings = None if part.rules.holdings is None else part.rules.holdings * real
    rules = part.rules._replace(real=real, holdings=holdings)  # type: ignore[arg-type]
    part = part._replace(risk=masked(part.risk), omega=part.omega and masked(part.omega), rules=rules)
    padded = tuple((np.pad(pull[assets], (0, size - len(assets))), constant) for pull, constant in pulls)
    return root.Frame._make((part, padded, earned))


def dual_width(problem: Problem) -> int:
    risks = [risk for risk in (problem.risk, problem.omega) if risk]
    prices = 1 + problem.rules.row_count + counts_names(problem.rules) + (problem.rules.risk_cap is not None)
    return sum(risk[0].shape[1] for risk in risks) + prices


class Split(NamedTuple):
    relaxation: Relaxation  # the best so far
    weights: np.ndarray  # of the assets, for the next


def tuned(
    problem: Problem,
    weights: np.ndarray,
    relax: Callable[[np.ndarray], Relaxation],
    examine: Callable[[Relaxation], tuple[Examined, float]],
) -> Iterator[Split]:
    """Split the risk, and a matrix again with better weights. `examine` gives the root's bound and the cutoff."""
    weights, best = 0.5 * weights / weights.sum() + 0.5 * problem.rules.real / problem.rules.real.sum(), -np.inf
    kept = relaxation = jax.device_put(relax(weights))
    if not problem.is_dense or problem.size > root.TUNED_SIZE:
        yield Split(kept, weights)
        return
    for left in reversed(range(root.TUNING_ROUNDS)):
        seen, cutoff = examine(relaxation)
        if not seen.bound < best:
            kept, best = relaxation, float(seen.bound)
        weights = np.asarray(root.retuned(weights, jax.device_get(relaxation), seen, np))
        yield Split(kept, weights)
        if best >= cutoff or not left or not np.any(relaxation.risk.diagonal):
            return
        relaxation = jax.device_put(relax(weights))
