"""The benchmark markets. The real ones are built from the folder that JAXRSMV_DATA names."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxrsmv

PANELS = {"spx": "prices/sp500_daily_2013_2022.csv.gz", "rut": "prices/russell2000_daily_2014_2018.csv.gz"}


def data_folder() -> Path:
    if "JAXRSMV_DATA" not in os.environ:
        raise SystemExit("Set JAXRSMV_DATA to the folder that holds french/, prices/ and orlib/ (docs/benchmarks.md).")
    return Path(os.environ["JAXRSMV_DATA"])


@cache
def _panel(path: Path) -> pd.DataFrame:
    return jaxrsmv.read_returns(path, max_gap=0).returns


@cache
def returns(name: str, folder: Path | None = None, start: str = "2013-01", end: str = "2022-12") -> pd.DataFrame:
    """ffN: monthly French portfolios, `start` to `end`. spxN, rutN: the first N complete stocks of a daily panel."""
    folder = folder or data_folder()
    if name[:3] in PANELS:
        return _panel(folder / PANELS[name[:3]]).iloc[:, : int(name[3:])]
    file = "100_Portfolios_ME_INV_10x10_cleaned.csv" if name == "ff100" else f"{name[2:]}_Industry_Portfolios.csv"
    return jaxrsmv.read_returns(folder / "french" / file, start=start, end=end, kind="returns", units="percent").returns


def moments(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    values = frame.to_numpy()
    return values.mean(axis=0), np.cov(values, rowvar=False)


def market(name: str, folder: Path | None = None) -> tuple[np.ndarray, np.ndarray]:
    return moments(returns(name, folder))


def spec_keywords(spec: dict[str, Any]) -> dict[str, Any]:
    """A problem stated as plain data, which peers and oracles can read too, as the arguments of `solve`."""
    c = jaxrsmv.constraints
    single = {"least": c.MinPosition, "level": c.MinReturn, "leverage": c.MaxLeverage, "turnover": c.MaxTurnover}
    single["volatility"] = c.MaxVolatility
    limits = [kind(spec[key]) for key, kind in single.items() if key in spec]
    limits += [c.Linear(*spec["rows"])] if "rows" in spec else []
    return {key: value for key, value in spec.items() if key not in (*single, "rows")} | {"constraints": limits}


def factor_market(assets: int, factors: int = 20, seed: int = 0) -> tuple[np.ndarray, jaxrsmv.FactorCovariance]:
    """A made-up daily market: one common factor, weaker style factors, and means that are mostly a risk premium."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.003, (assets, factors))
    loadings[:, 0] = 0.01 * rng.gamma(8, 1 / 8, assets)
    mean = 0.03 * loadings[:, 0] + rng.normal(0, 1e-4, assets)
    return mean, jaxrsmv.FactorCovariance(loadings, rng.uniform(0.01, 0.03, assets) ** 2)
