"""Read the mean and the covariances, and explain what is wrong with ones that cannot be solved."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxrsmv.arguments.labels import Assets, as_pandas, check_unique, labels_of, numbers
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.model.risk import DenseRisk, FactorRisk, Risk
from jaxrsmv.sizes import MAX_DENSE_ASSETS

# As a difference of correlations. It forgives matrices that were assembled in float32.
ASYMMETRY = 1e-6
# Correlation eigenvalues within this of zero count as zero.
NULL_EIGENVALUE = 1e-10


@dataclass(frozen=True)
class Market:
    """Every array has a leading axis: of scenarios, or of length 1 if all scenarios share it."""

    assets: Assets
    mean: np.ndarray
    risk: Risk
    omega: Risk | None
    scenarios: pd.Index | None

    def scenario(self, number: int) -> "Market":
        """One of them alone."""
        mean, risk = jax.tree.map(lambda stack: stack[number % len(stack)][None], (self.mean, self.risk))
        return replace(self, mean=mean, risk=risk, scenarios=None)


def _is_symmetric(matrix: np.ndarray) -> bool:
    """By strips, which stay in the cache."""
    strips = (slice(start, start + 64) for start in range(0, len(matrix), 64))
    return all(np.array_equal(matrix[strip.start :, strip], matrix[strip, strip.start :].T) for strip in strips)


def _symmetric(name: str, matrices: np.ndarray, assets: Assets, lenient: bool) -> np.ndarray:
    """Average away an asymmetry that is rounding. A real one is refused, or in a stack turns its scenario into NaN."""
    if all(map(_is_symmetric, matrices)):
        return matrices
    with np.errstate(invalid="ignore"):
        result = (matrices + matrices.transpose(0, 2, 1)) / 2
        for matrix, average in zip(matrices, result, strict=True):
            deviation = np.sqrt(np.abs(matrix.diagonal()))
            excess = np.nan_to_num(np.abs(matrix - matrix.T) - ASYMMETRY * np.outer(deviation, deviation))
            if excess.max() > 0 and lenient:
                average[:] = np.nan
            elif excess.max() > 0:
                i, j = np.unravel_index(excess.argmax(), excess.shape)
                a, b = assets.index[i], assets.index[j]
                raise InputError(
                    f"{name} is not symmetric: [{a}, {b}] is {matrix[i, j]:.6g} but [{b}, {a}] is {matrix[j, i]:.6g}. "
                    f"Check how it was built, or pass ({name} + {name}.T) / 2."
                )
    return result


def _stack(name: str, array: np.ndarray, shape: tuple[int, ...], stackable: bool) -> np.ndarray:
    if array.shape == shape:
        return array[None]
    if stackable and array.shape[1:] == shape and len(array):
        return array
    hint = ", with a leading axis for scenarios if there are several" if stackable else ""
    raise InputError(f"{name} has shape {array.shape}. Give it shape {shape}{hint}.")


def _factor_root(name: str, cov: FactorCovariance, factors: int, stackable: bool) -> np.ndarray:
    """A square root of the factor covariance, which may be singular."""
    names = Assets(
        factors, labels_of(cov.loadings) if labels_of(cov.loadings) is not None else labels_of(cov.factor_cov)
    )
    matrices = _stack(name, names.aligned(name, cov.factor_cov, square=True), (factors, factors), stackable)
    matrices = _symmetric(name, matrices, names, len(matrices) > 1)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], matrices, 0))
    sound = finite & (values[:, 0] >= -NULL_EIGENVALUE * values[:, -1])
    if len(matrices) == 1 and not sound[0]:
        raise InputError(f"{name} is not a finite, positive semidefinite matrix. Estimate it again, or omit it.")
    return np.where(sound[:, None, None], vectors * np.sqrt(np.maximum(values, 0))[:, None, :], np.nan)


def _factor_risk(name: str, cov: FactorCovariance, assets: Assets, stackable: bool) -> FactorRisk:
    if isinstance(cov.loadings, pd.DataFrame):
        loadings = assets.aligned(f"{name}.loadings", cov.loadings.T).T
    else:
        loadings = numbers(f"{name}.loadings", cov.loadings)
    factors = loadings.shape[-1] if loadings.ndim > 1 else 1
    loadings = _stack(f"{name}.loadings", loadings, (assets.size, factors), stackable)
    if factors == 0:
        loadings = np.zeros((1, assets.size, 1))
    elif cov.factor_cov is not None:
        root = _factor_root(f"{name}.factor_cov", cov, factors, stackable)
        _count_scenarios({f"{name}.loadings": loadings, f"{name}.factor_cov": root})
        loadings = loadings @ root
    label = f"{name}.specific_variance" if name == "cov" else name
    specific = _stack(label, assets.aligned(label, cov.specific_variance), (assets.size,), stackable)
    if len(specific) == 1:
        assets.refuse(specific[0] < 0, f"{label} is negative", "A variance is at least 0")
    return FactorRisk(loadings, np.where(specific < 0, np.nan, specific))  # type: ignore[arg-type]


def _risk(name: str, cov: Any, assets: Assets, stackable: bool) -> Risk:
    if isinstance(cov, FactorCovariance):
        return _factor_risk(name, cov, assets, stackable)
    if stackable and isinstance(cov, list | tuple) and cov and all(isinstance(one, FactorCovariance) for one in cov):
        parts = [_factor_risk(name, one, assets, False) for one in cov]
        return FactorRisk(*(numbers(name, [part[field][0] for part in parts]) for field in range(2)))  # type: ignore[arg-type]
    if name == "omega" and np.ndim(numbers(name, as_pandas(cov))) == 1:
        return _factor_risk(name, FactorCovariance(np.zeros((assets.size, 0)), cov), assets, False)
    if assets.size > MAX_DENSE_ASSETS:
        raise InputError(
            f"{name} is a matrix of {assets.size:,} assets, and the limit is {MAX_DENSE_ASSETS:,}. "
            "Use a FactorCovariance, for instance from jaxrsmv.factor_model."
        )
    matrices = _stack(name, assets.aligned(name, cov, square=True), (assets.size, assets.size), stackable)
    matrices = _symmetric(name, matrices, assets, len(matrices) > 1)
    # pandas stores columns contiguously; for a symmetric matrix the transpose is the same and needs no copy.
    return DenseRisk(matrices if matrices[0].flags.c_contiguous else matrices.transpose(0, 2, 1))  # type: ignore[arg-type]


def _count_scenarios(stacks: dict[str, Any]) -> int:
    lengths = {name: len(stack) for name, stack in stacks.items() if len(stack) > 1}
    if len(set(lengths.values())) > 1:
        counts = " but ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The numbers of scenarios differ: {counts}. Stack them equally, or leave one unstacked.")
    return max(lengths.values(), default=1)


def _is_stacked(cov: Any) -> bool:
    if isinstance(cov, FactorCovariance):
        return np.ndim(cov.loadings) == 3 or np.ndim(cov.specific_variance) == 2 or np.ndim(cov.factor_cov) == 3
    return (
        isinstance(cov[0], FactorCovariance) or np.ndim(cov[0]) == 2
        if isinstance(cov, list | tuple)
        else np.ndim(cov) == 3
    )


def asset_labels(mean: Any, cov: Any) -> pd.Index | None:
    cov = cov[0] if isinstance(cov, list | tuple) and cov and isinstance(cov[0], FactorCovariance) else cov
    candidates = [mean, cov]
    if isinstance(cov, FactorCovariance):
        candidates = [mean, cov.loadings.T if isinstance(cov.loadings, pd.DataFrame) else None, cov.specific_variance]
    return next((labels for labels in map(labels_of, candidates) if labels is not None), None)


def _by_date(name: str, cov: Any, stackable: bool) -> tuple[Any, pd.Index | None]:
    """pandas' `rolling` and `ewm` stack one matrix for each date. Returns the matrices, and the dates if several."""
    if not isinstance(cov, pd.DataFrame) or cov.index.nlevels != cov.columns.nlevels + 1:
        return cov, None
    dates = cov.index.unique(0)
    if len(dates) > 1 and not stackable:
        raise InputError(
            f"{name} holds a matrix for each of {len(dates):,} dates. Take the last, as "
            f"{name}.loc[{name}.index[-1][0]], or pass a covariance to sweep, which takes the dates as scenarios."
        )
    matrices = [part.droplevel(0) for _, part in cov.groupby(level=0, sort=False)]
    return (matrices, dates) if len(dates) > 1 else (matrices[0], None)


def _on_dates(mean: Any, dates: pd.Index | None) -> Any:
    """The rows of a table of means that go with dated covariances."""
    if (
        dates is None
        or not isinstance(mean, pd.DataFrame)
        or (isinstance(mean.index, pd.RangeIndex) and len(mean) == len(dates))
    ):
        return mean
    check_unique("mean", mean.index)
    if len(absent := dates[~dates.isin(mean.index)]):
        raise InputError(f"mean has no row for {name_some(absent)}, which cov has. Compute both over the same dates.")
    return mean.loc[dates]


def read_market(mean: Any, cov: Any, omega: Any, *, stackable: bool) -> Market:
    (cov, dates), omega = _by_date("cov", cov, stackable), _by_date("omega", omega, False)[0]
    mean = _on_dates(mean, dates)
    mean, labels = as_pandas(mean), asset_labels(mean, cov)
    shape = numbers("mean", mean).shape
    if len(shape) not in (1, 1 + stackable) or 0 in shape:
        raise InputError(f"mean has shape {shape}. Give one entry per asset; only sweep takes a stack of scenarios.")
    if labels is not None:
        check_unique("mean" if labels_of(mean) is not None else "cov", labels)
    assets = Assets(shape[-1] if labels is None else len(labels), labels)
    means = _stack("mean", assets.aligned("mean", mean), (assets.size,), stackable)
    risk = _risk("cov", cov, assets, stackable)
    count = _count_scenarios({"mean": means} | {f"cov's {field}": part for field, part in risk._asdict().items()})
    scenarios = None
    if len(shape) == 2 or _is_stacked(cov):
        scenarios = mean.index if isinstance(mean, pd.DataFrame) and len(mean) == count else pd.RangeIndex(count)
        scenarios = scenarios if dates is None else dates
    return Market(assets, means, risk, None if omega is None else _risk("omega", omega, assets, False), scenarios)


def with_moments(market: Market, given: dict[str, Any]) -> Market:
    """With one scenario's own `mean`, `cov` or `omega`, as a copy, since an iterator may fill the same array again."""
    assets, changes = market.assets, dict[str, Any]()
    if "mean" in given:
        changes["mean"] = assets.vector("mean", given["mean"], scalar=False)[None]
    for name, field in (("cov", "risk"), ("omega", "omega")):
        if name in given:
            is_absent = name == "omega" and given[name] is None
            risk = None if is_absent else _risk(name, _by_date(name, given[name], False)[0], assets, False)
            changes[field] = jax.tree.map(np.array, risk)
    return replace(market, **changes)
