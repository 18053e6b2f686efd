"""The tables of an explanation."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.arguments.cells import Grid, Part
from jaxrsmv.arguments.labels import Assets, labels_of, numbers
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.explaining.appraisal import active, appraise, deviation, times
from jaxrsmv.explaining.inquest import Findings
from jaxrsmv.explaining.loosening import at_gap, binding_rows, row_values, stands_at
from jaxrsmv.results.solves import Result
from jaxrsmv.terms.parts import Gap, Range, Sums
from jaxrsmv.terms.term import Holds


def _books(grid: Grid, x: np.ndarray) -> dict[str, np.ndarray]:
    books = {"holdings": grid.holdings, "portfolio": x, "benchmark": grid.benchmark}
    return {name: weights for name, weights in books.items() if weights is not None}


def summary_table(part: Part, x: np.ndarray, periods_per_year: float | None) -> pd.DataFrame:
    """The turnover and the costs of each are those of going there from the holdings."""
    (market, grid), columns = part, {}
    for name, weights in _books(grid, x).items():
        own = appraise(part, weights)
        figures = {"expected_return": market.mean[0] @ weights, "volatility": deviation(market.risk, weights)}
        figures["tracking_error"] = np.nan if grid.benchmark is None else own.volatility
        if periods_per_year:
            figures["annual_return"] = figures["expected_return"] * periods_per_year
            figures["annual_volatility"] = figures["volatility"] * np.sqrt(periods_per_year)
            figures["annual_tracking_error"] = figures["tracking_error"] * np.sqrt(periods_per_year)
        figures["assets_held"] = np.count_nonzero(weights)
        figures["turnover"] = np.abs(weights - grid.rest).sum()
        columns[name] = figures | {"costs": own.costs, "objective": own.objective}
    return pd.DataFrame(columns, dtype=float)


def _own_limits(grid: Grid, x: np.ndarray) -> np.ndarray:
    """By asset: the name of a limit on it alone at which it stands, or None. The bounds come last."""
    names = np.full(len(x), None, object)
    for term, part in sorted(grid.mandate, key=lambda stated: getattr(stated[1], "name", "") is not None):
        if isinstance(part, Range):
            for word, side in (("min", part.low), ("max", part.high)):
                names[stands_at(side, x - part.centre)] = term.title if part.name is None else f"{word}_{part.name}"
        elif isinstance(part, Gap):
            names[at_gap(part, x)] = part.name
        elif isinstance(part, Sums) and part.shown and part.names:
            members = part.coefficients.reshape(len(part.names), -1) != 0
            for row in np.flatnonzero(np.logical_or(*binding_rows(part, x)) & (members.sum(axis=1) == 1)).tolist():
                names[members[row]] = part.names[row]
    return names


def asset_table(part: Part, findings: Findings) -> pd.DataFrame:
    (market, grid), x = part, findings.pool.portfolio
    away, index = active(grid, x), market.assets.index.set_names("asset" if market.assets.index.nlevels == 1 else None)
    shares = away * times(market.risk, away)
    drawn = findings.drawn
    columns = {
        "weight": x,
        "trade": x - grid.rest,
        "active": away,
        "risk_share": shares / shares.sum() + 0.0 if shares.sum() > 0 else np.nan,
        "limit": pd.Series(_own_limits(grid, x), index, object),
        "regret": findings.regrets,
        "hurdle": findings.hurdles,
        "stability": np.nan if drawn is None else np.mean(np.nan_to_num(drawn) != 0, axis=0),
    }
    return pd.DataFrame(columns, index)


def limit_gains(findings: Findings, result: Result) -> pd.DataFrame:
    """With the greatest gain first."""
    rows = {each.name: (each.side, each.moved, gain) for each, gain in findings.gains}
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="limit"), ["side", "loosened", "gain"], float)
    table["shadow_price"] = result.limits["shadow_price"].reindex(table.index)
    return table.sort_values("gain", ascending=False, kind="stable")


def group_tables(grid: Grid, x: np.ndarray) -> list[pd.DataFrame]:
    """For each limit on the weights of groups: their weights in each book, and the sides, as weights too."""
    tables = []
    for term, part in grid.mandate:
        is_by_group = Holds.MEMBERSHIP in term.declared().values()
        if is_by_group and isinstance(part, Sums) and part.function is None and part.names:
            columns = {name: part.coefficients @ weights for name, weights in _books(grid, x).items()}
            shift = columns["portfolio"] - row_values(part, x)
            tables.append(
                pd.DataFrame(columns | {"low": part.low + shift, "high": part.high + shift}, list(part.names))
            )
    return tables


def factor_shares(cov: Any, assets: Assets, away: np.ndarray) -> pd.Series | None:
    """Of the variance, by the factors as they were given, and last the specific part. They sum to 1."""
    if not isinstance(cov, FactorCovariance):
        return None
    is_table = isinstance(cov.loadings, pd.DataFrame)
    loadings = assets.aligned("loadings", cov.loadings.T).T if is_table else numbers("loadings", cov.loadings)
    exposures = away @ loadings.reshape(assets.size, -1)
    factors = Assets(len(exposures), labels_of(cov.loadings if is_table else cov.factor_cov))
    moves = exposures
    if cov.factor_cov is not None:
        moves = factors.aligned("factor_cov", cov.factor_cov, square=True) @ exposures
    parts = np.append(exposures * moves, assets.aligned("specific_variance", cov.specific_variance) @ away**2)
    is_named = factors.labels is not None and factors.labels.dtype.kind not in "iu"
    names = [str(label) if is_named else f"factor {number}" for number, label in enumerate(factors.index, 1)]
    return pd.Series(parts / parts.sum(), [*names, "specific"]) if parts.sum() > 0 else None
