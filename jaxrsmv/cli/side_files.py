"""Bounds, holdings, costs and omega, from flags and files, in the order of the market's assets."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.cli.conflicts import EQUAL_WEIGHTS, given
from jaxrsmv.data.by_asset import as_square, read_by_asset, read_vector
from jaxrsmv.data.files import blaming
from jaxrsmv.data.settings import Dialect
from jaxrsmv.data.vocabulary import word
from jaxrsmv.errors import InputError, name_some

LOW_WORDS, HIGH_WORDS = ("low", "lower", "min"), ("high", "upper", "max")


def read_constraints(args: Namespace, assets: pd.Index, notes: list[str]) -> dict[str, Any]:
    """Keywords for `solve` and `sweep`."""
    dialect = Dialect(decimal=args.decimal, encoding=args.encoding)
    keywords: dict[str, Any] = {}
    if args.bounds is not None or args.long_only:
        keywords["bounds"] = _bounds(args, assets, dialect)
    if args.holdings is not None:
        held = _holdings(args.holdings, dialect)
        with blaming(args.holdings):
            keywords["holdings"] = _some_of(held[held != 0], assets).fillna(0.0)
        notes.append(f"The holdings are {(held != 0).sum():,} positions that sum to {held.sum():.6g} of the wealth.")
    if args.costs is not None:
        costs = read_vector(args.costs, "phi", dialect)
        with blaming(args.costs):
            keywords["phi"] = _all_of(costs, assets, notes)
    if args.omega is not None:
        table = read_by_asset(args.omega, dialect)
        with blaming(args.omega):
            is_vector = 1 in table.shape
            omega = (table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]) if is_vector else as_square(table)
            omega = _all_of(omega, assets, notes)
            keywords["omega"] = omega if is_vector else omega[assets]
    if args.trade_cost is not None:
        keywords["trade_cost"] = _number_or_file(args.trade_cost, "cost", assets, dialect, notes)
    if args.benchmark == EQUAL_WEIGHTS:
        keywords["benchmark"] = pd.Series(1 / len(assets), assets)
    elif args.benchmark is not None:
        weights = _holdings(args.benchmark, dialect)
        with blaming(args.benchmark):
            keywords["benchmark"] = _some_of(weights[weights != 0], assets).fillna(0.0)
    if args.budget is not None:
        keywords["budget"] = args.budget
    if given(args, ("groups", "linear", "min_position", "min_return", "max_leverage", "max_turnover")):
        keywords["constraints"] = _limits(args, assets, dialect, notes)
    return keywords


def _limits(args: Namespace, assets: pd.Index, dialect: Dialect, notes: list[str]) -> list[Any]:
    from jaxrsmv import constraints  # imports JAX

    limits: list[Any] = []
    if args.groups is not None:
        groups = pd.read_csv(args.groups, index_col=0, dtype=str).iloc[:, 0]
        sides = args.group_limits
        if isinstance(sides, str):
            sides = (side.to_dict() for side in _bounds_file(sides, pd.Index(groups.unique()), dialect))
        limits.append(constraints.Groups(_all_of(groups, assets, notes), *sides))
    if args.linear is not None:
        table = read_by_asset(args.linear, dialect)
        low, high = table.pop("low").fillna(-np.inf), table.pop("high").fillna(np.inf)
        limits.append(constraints.Linear(_some_of(table.T, assets).T.fillna(0.0), low, high))
    if args.min_position is not None:
        limits.append(constraints.MinPosition(_number_or_file(args.min_position, "size", assets, dialect, notes)))
    kinds = {
        "min_return": constraints.MinReturn,
        "max_leverage": constraints.MaxLeverage,
        "max_turnover": constraints.MaxTurnover,
    }
    return limits + [kinds[flag](value) for flag, value in given(args, kinds).items()]


def _number_or_file(value: float | str, column: str, assets: pd.Index, dialect: Dialect, notes: list[str]) -> Any:
    if not isinstance(value, str):
        return value
    vector = read_vector(value, column, dialect)
    with blaming(value):
        return _all_of(vector, assets, notes)


def _bounds(args: Namespace, assets: pd.Index, dialect: Dialect) -> tuple[Any, Any]:
    low, high = (
        _bounds_file(args.bounds, assets, dialect) if isinstance(args.bounds, str) else args.bounds or (0.0, np.inf)
    )
    if args.long_only:
        if np.any(np.isfinite(low) & (low < 0)):
            raise InputError("--long-only contradicts the negative lower limit in --bounds. Give one of them.")
        low = np.maximum(low, 0.0)
    return low, high


def _bounds_file(path: str, assets: pd.Index, dialect: Dialect) -> tuple[pd.Series, pd.Series]:
    table = read_by_asset(path, dialect, LOW_WORDS + HIGH_WORDS)
    with blaming(path):
        sides = ["low" if word(name) in LOW_WORDS else "high" if word(name) in HIGH_WORDS else name for name in table]
        sides = ["low", "high"] if sides == ["1", "2"] else sides
        if sorted(sides) not in (["low"], ["high"], ["high", "low"]):
            raise InputError(f"Its columns are {name_some(table)}. Call them low and high.")
        table = _some_of(table.set_axis(sides, axis=1), assets).reindex(columns=["low", "high"])
    return table["low"].fillna(-np.inf), table["high"].fillna(np.inf)


def _holdings(path: str, dialect: Dialect) -> pd.Series:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".npz"):
        return read_vector(path, "weight", dialect)
    try:
        if suffix == ".npz":
            with np.load(Path(path).expanduser()) as stored:
                return pd.Series(stored["weights"], stored["assets"].tolist(), dtype=float)
        record = json.loads(Path(path).expanduser().read_bytes())
        held = pd.Series(dict(record.get("weights", record)), dtype=float)
        if held.isna().any():
            raise ValueError("a weight is null")
        return held
    except Exception as error:  # json, zipfile, NumPy and pandas each have their own ways to reject a file
        raise InputError(
            f"{path}: Cannot read holdings from it ({error}). Give the --out of a solve, or a table of asset, weight."
        ) from None


def _some_of(table: Any, assets: pd.Index) -> Any:
    """Spread over all assets. A name that is not among them may be a typing error, or a position left unpriced."""
    if len(unknown := table.index.difference(assets)):
        raise InputError(
            f"It names {name_some(unknown)}, not in the data or dropped from it. "
            f"Remove those rows, or use names such as {name_some(assets)}."
        )
    return table.reindex(assets)


def _all_of(table: Any, assets: pd.Index, notes: list[str]) -> Any:
    if len(absent := assets.difference(table.index)):
        raise InputError(f"It has no value for {name_some(absent)}. Add them, or leave them out of the market.")
    if len(extra := table.index.difference(assets)):
        notes.append(f"Passed over the costs or omega of assets that are not in the data: {name_some(extra)}.")
    return table.loc[assets]
