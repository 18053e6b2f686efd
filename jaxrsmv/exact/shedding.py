"""The relaxation of the assets that some open node can still hold. It is made afresh as screening sheds them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxrsmv.bounds import root
from jaxrsmv.bounds.relaxation import Relaxation
from jaxrsmv.bounds.screening import Examined
from jaxrsmv.compiling.padding import padded_assets
from jaxrsmv.compiling.tables import with_assets
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk

LEAST_SIZE = 64


@dataclass
class Splits:
    """The first split of all its assets, which the cells of a scenario share."""

    first: Relaxation | None = None


def needed_assets(problem: Problem, assets: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Which of these assets count for something on a segment that some node allows: all but those that are just 0."""
    table = problem.table.take(assets)  # type: ignore[arg-type]
    segments = table.segments
    counts = np.asarray(segments.holds) | (False if table.holdings is None else table.holdings[None] != 0)
    for line in (segments.cost, segments.functions):
        counts = counts if line is None else counts | (line.intercept != 0).reshape(-1, *counts.shape).any(axis=0)
    counts = counts if segments.steps is None else counts | (segments.steps != 0).any(axis=0)
    anywhere = np.unpackbits(np.bitwise_or.reduce(allowed[:, :, : len(assets)], axis=0), axis=0, count=len(counts))
    needed = np.any(counts & (anywhere == 1), axis=0)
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

    table = with_assets(problem.table.take(assets), size)  # type: ignore[arg-type]
    part = part._replace(risk=masked(part.risk), omega=part.omega and masked(part.omega), table=table)
    padded = tuple((np.pad(pull[assets], (0, size - len(assets))), constant) for pull, constant in pulls)
    return root.Frame._make((part, padded, earned))


def dual_width(problem: Problem) -> int:
    risks = [risk for risk in (problem.risk, problem.omega) if risk]
    counts = problem.table.counts
    prices = 1 + problem.table.row_count + (0 if counts is None else len(counts.low)) + (problem.risk_cap is not None)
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
    weights, best = 0.5 * weights / weights.sum() + 0.5 * problem.table.real / problem.table.real.sum(), -np.inf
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
