"""The gaps that `exact` certifies within a minute. The times include whatever had to be compiled."""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, print_table

SETTINGS = ((1, 1, 1e-3), (1, 1, 1e-4), (1, 1, 1e-5), (5, 0.1, 1e-5), (5, 0.05, 2e-6))
# Frangioni and Gentile's instances, with the returns that they require.
BUY_IN = {"pard200_a": 0.00516375, "pard200_b": 0.00892129, "pard300_a": 0.00309208, "pard400_a": 0.00580251}
TABLE_3 = ("ff12", "ff17", "ff30", "ff48", "ff100", "spx326", "rut500", "rut800", "rut1074")


def _case(name: str, market: Any, setting: tuple[float, float, float], bounds: Any) -> tuple[str, dict[str, Any]]:
    label = f"{name}{f', 0 to {bounds[1]:.0%}' if bounds else ''}; " + ", ".join(f"{number:g}" for number in setting)
    return label, dict(
        zip(("mean", "cov", "kappa", "epsilon", "phi", "bounds"), (*market, *setting, bounds), strict=True)
    )


def cases() -> Iterator[tuple[str, dict[str, Any]]]:
    returns = markets.returns("rut1074").to_numpy()
    factor = returns.mean(axis=0), jaxrsmv.factor_model(returns, 10)
    for bounds, setting in itertools.product((None, (0, 0.1)), SETTINGS):
        yield _case("rut1074, 10 factors", factor, setting, bounds)
    yield _case("20,000 assets, 20 factors", markets.factor_market(20_000), SETTINGS[1], (0, 0.02))
    for setting, bounds in ((SETTINGS[0], (0, 0.1)), (SETTINGS[1], (0, 0.1)), (SETTINGS[1], None)):
        yield _case("spx326", markets.market("spx326"), setting, bounds)
    for name, level in BUY_IN.items():
        data = np.load(markets.data_folder() / "published" / f"{name}.npz")
        limits = [jaxrsmv.constraints.MinPosition(data["min_weight"]), jaxrsmv.constraints.Linear(data["mean"], level)]
        model = {"epsilon": 0, "phi": 0, "bounds": (0, data["max_weight"]), "constraints": limits}
        yield name, {"mean": 0 * data["mean"], "cov": data["cov"]} | model
    for name in TABLE_3:
        yield _case(name, markets.market(name), SETTINGS[0], None)


def _row(name: str, keywords: dict[str, Any]) -> tuple[object, ...]:
    started = time.perf_counter()
    result = jaxrsmv.solve(**keywords, method="exact")
    gap = "proven" if result.status == "optimal" else f"{100 * result.relative_gap:.2g}%"
    return name, result.cardinality, f"{result.objective:.7g}", gap, duration(time.perf_counter() - started)


def report() -> None:
    print_table(
        ("problem; kappa, epsilon, phi", "assets held", "objective", "gap", "time"), itertools.starmap(_row, cases())
    )
