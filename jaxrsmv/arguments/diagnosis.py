"""Explain what is wrong with a market that cannot be solved. This is slow, so it runs only once that is known."""

from typing import Any

import numpy as np

from jaxrsmv.arguments.labels import Assets
from jaxrsmv.arguments.moments import NULL_EIGENVALUE, Market
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.model.repair import FLOAT32_ERROR

FILL_GAPS = "Drop those assets or fill the gaps in their data"
MOST_DIGITS = 14


def correlation_error(matrix: np.ndarray) -> float:
    """How far the correlations may be off, if the matrix was stored in float32 or printed to the digits it has."""
    entries = matrix[matrix != 0][: 10**4]

    def last_digit(values: np.ndarray) -> float:
        exact = (digits for digits in range(MOST_DIGITS) if np.allclose(values, values.round(digits), 1e-13, 0))
        return 0.5 * 10.0 ** -next(exact, np.inf)

    variances = matrix.diagonal()[matrix.diagonal() > 0]
    decimals = last_digit(entries) / np.median(variances) if len(variances) else 0
    return max(FLOAT32_ERROR, decimals, last_digit(entries / 10 ** np.floor(np.log10(np.abs(entries)))))


def _parts(risk: Any, scenario: int) -> list[np.ndarray]:
    return [stack[scenario % len(stack)] for stack in risk]


def _correlations(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """They, and which assets are riskless."""
    constant = matrix.diagonal() <= NULL_EIGENVALUE**2 * matrix.diagonal().max()
    deviation = np.sqrt(np.where(constant, 1, matrix.diagonal()))
    return matrix / np.outer(deviation, deviation), constant


def _involved(vector: np.ndarray) -> np.ndarray:
    return np.abs(vector) > 0.1 * np.abs(vector).max()


def _check_risk(name: str, parts: list[np.ndarray], assets: Assets) -> None:
    finite = np.isfinite(parts[0])
    broken = ~finite.all(axis=1) | ~np.isfinite(parts[-1]).reshape(assets.size, -1).all(axis=1)
    # One asset's missing data fills its row and column, and only that asset is to blame.
    culprits = ~finite.diagonal() if len(parts) == 1 and not finite.diagonal().all() else broken
    assets.refuse(culprits, f"{name} has NaN or infinity", FILL_GAPS)
    if len(parts) == 1:
        assets.refuse(
            parts[0].diagonal() < 0, f"{name} is indefinite: the variance is negative", "Check how it was built"
        )
        values, vectors = np.linalg.eigh(_correlations(parts[0])[0])
        if values[0] < -NULL_EIGENVALUE:
            raise InputError(
                f"{name} is indefinite: a portfolio of {assets.name(_involved(vectors[:, 0]))} would have a negative "
                f"variance (the least eigenvalue of the correlations is {values[0]:.3g}), by more than rounding "
                "explains. Estimate it from complete rows, unrounded, or shrink it."
            )


def explain(market: Market, scenario: int) -> str:
    """Why a scenario was found invalid."""
    try:
        market.assets.refuse(
            ~np.isfinite(market.mean[scenario % len(market.mean)]), "mean is NaN or infinite", FILL_GAPS
        )
        for name, risk in (("omega", market.omega), ("cov", market.risk)):
            if risk is not None:
                _check_risk(name, _parts(risk, scenario), market.assets)
    except InputError as error:
        return str(error)
    return "cov or omega is too badly scaled or too near to indefinite to factorise. Shrink it a little."


def no_minimum(market: Market, scenario: int) -> str:
    """What makes a covariance singular, once it is proven that a riskless position gains without limit."""
    parts, assets = _parts(market.risk, scenario), market.assets
    verdict = "A riskless long-short position then earns a return, so the problem has no minimum."
    if len(parts) == 2:
        bare = assets.name(parts[1] <= NULL_EIGENVALUE * (parts[0] ** 2).sum(axis=1))
        return f"cov has no specific variance for {bare}. {verdict} Give each a little, or set finite bounds."
    correlation, constant = _correlations(parts[0])
    if constant.sum() > 1:
        riskless = assets.name(constant)
        return f"cov is singular: returns are constant for {riskless}. {verdict} Keep one, or set finite bounds."
    values, vectors = np.linalg.eigh(correlation + np.diag(constant))
    twins, rank = (
        np.argwhere(np.triu(np.abs(correlation) > 1 - NULL_EIGENVALUE, 1)),
        int((values > NULL_EIGENVALUE).sum()),
    )
    if (len(twins) and rank > 1) or len(twins) == 1:
        pairs = name_some(f"{assets.index[i]} and {assets.index[j]}" for i, j in twins)
        return f"cov is singular: assets {pairs} are duplicates. {verdict} Drop one of each pair, or set finite bounds."
    return (
        f"cov is singular: its rank is {rank - constant.sum()} for {assets.size} assets. There are too few "
        f"observations, or some of {assets.name(_involved(vectors[:, 0]))} are combinations of the others. {verdict} "
        "Shrink it (jaxrsmv.ledoit_wolf, --covariance ledoit-wolf), use a factor model, or set finite bounds."
    )
