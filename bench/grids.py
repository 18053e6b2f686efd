"""What a sweep gives up against each of its cells solved alone, on several markets and kinds of grid."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import isolated, print_table
from jaxrsmv.constraints import Groups, MinPosition

MARKETS = ("ff30", "ff48", "ff100", "spx326", "rut500", "rut1074")
# Costs and aversions are stated for this volatility, and scaled to the market's.
DAILY = 0.02


def _grids(cov: np.ndarray) -> Iterator[tuple[str, dict[str, Any]]]:
    scale, size, steps = np.sqrt(np.median(np.diag(cov))) / DAILY, len(cov), np.geomspace
    yield "no bounds, 12 x 12", {"epsilon": np.linspace(1, 4, 12), "phi": scale * steps(1e-4, 1e-3, 12)}
    long = {"kappa": 5 / scale, "epsilon": steps(0.01, 1, 8), "phi": scale * steps(1e-6, 3e-5, 8)}
    yield "long only, 8 x 8", long | {"bounds": (0, 0.05 if size > 100 else 0.2)}
    wide = {"kappa": steps(0.5, 20, 4) / scale, "epsilon": steps(0.01, 2, 5), "phi": scale * steps(1e-5, 1e-3, 6)}
    yield "long only, 4 x 5 x 6 with kappa", wide | {"bounds": (0, 0.3)}
    capped = {"epsilon": steps(0.001, 1, 24), "phi": 0, "max_assets": [8, 12], "bounds": (0, 0.2)}
    yield "long only, 24 x 2 caps on names", long | capped
    hedged = {"kappa": 2 / scale, "epsilon": steps(0.3, 4, 8), "phi": scale * steps(3e-5, 1e-3, 8)}
    yield "from -20% to 30%, 8 x 8", hedged | {"bounds": (-0.2, 0.3)}
    limits = {"bounds": (0, 0.15), "constraints": [MinPosition(0.03), Groups(np.arange(size) % 5, high=0.25)]}
    yield (
        "sectors and buy-in, 6 x 6",
        long | limits | {"epsilon": steps(0.01, 1, 6), "phi": scale * steps(3e-6, 1e-4, 6)},
    )


def _losses(name: str) -> dict[str, np.ndarray]:
    """By kind of grid: each cell's excess over the same problem alone, as a share of its objective or fixed costs."""
    (mean, cov), losses = markets.market(name), {}
    for kind, model in _grids(np.asarray(cov)):
        grid = jaxrsmv.sweep(mean, cov, **model)
        cells = [model | cell for cell in grid.to_frame()[list(grid.axes)].to_dict("records")]
        solve = partial(jaxrsmv.solve, mean, cov)
        with ThreadPoolExecutor(2) as pool:
            alone = list(pool.map(lambda cell, solve=solve: solve(**cell), cells))
        best = np.array([result.objective for result in alone])
        costs = [cell["phi"] * result.cardinality for cell, result in zip(cells, alone, strict=True)]
        losses[kind] = (grid.objective.ravel() - best) / np.maximum(np.abs(best), costs)
    return losses


def report() -> None:
    found = [isolated(_losses, name) for name in MARKETS]

    def row(kind: str) -> tuple[str, ...]:
        losses, gains = ([np.maximum(sign * market[kind], 0) for market in found] for sign in (1, -1))
        figures = np.mean(losses), np.mean(losses, axis=1).max(), np.max(losses), np.mean(gains)
        return kind, *(f"{figure:.4%}" for figure in figures)

    print_table(("grid", "mean loss", "in the worst market", "in the worst cell", "mean gain"), map(row, found[0]))
