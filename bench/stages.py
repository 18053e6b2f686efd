"""What each stage of `auto` adds in quality and costs in time: python -m bench stages

The gap is (value - best) / max(|best|, the best's fixed costs), where the best is the least value of any row here,
the last of which searches 4 times as long.
"""

import itertools
import time
import warnings
from collections.abc import Iterator

import jax
import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, print_table
from jaxrsmv.arguments.cells import read_grid
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.host.job import Job
from jaxrsmv.host.layout import lay_out

# The effort, and the last leg of the search that is run. See `jaxrsmv.search.starts`.
VARIANTS = {
    "`ac-sn-pdca`": (-1, 0),
    "+ exchange descent": (0, 0),
    "+ descent from the sparse end": (0, 1),
    "+ descent from the dense end: effort 0": (0, 2),
    "+ tabu walks": (1, 5),
    "+ walk from half of the best: `auto`": (1, 6),
    "effort 4": (4, 18),
}


def cases() -> Iterator[tuple[np.ndarray, np.ndarray, dict[str, float]]]:
    """Other windows and draws than the paper's, some with a planted near-duplicate pair."""
    rng = np.random.default_rng(0)
    samples = [
        markets.returns("ff100", None, f"{year}-01", f"{year + 14}-12").to_numpy() for year in (1975, 1990, 2005)
    ]
    for panel, periods in itertools.product(("spx459", "rut1130"), (400, 700, 1200)):
        full = markets.returns(panel).to_numpy()
        samples.append(full[-periods:, rng.choice(full.shape[1], 300, replace=False)])
    for sample in samples[-4::3]:
        samples.append(np.column_stack([sample[:, :-1], sample[:, 0] + rng.normal(2e-4, 3e-4, len(sample))]))
    for sample in samples:
        mean, cov = sample.mean(axis=0), np.cov(sample, rowvar=False)
        scale = np.sqrt(cov.diagonal().mean())
        for (kappa, epsilon), cost in itertools.product([(1, 0.1), (1, 1), (10, 0.01), (10, 3)], (5e-4, 3e-3, 2e-2)):
            yield mean, cov, {"kappa": kappa, "epsilon": epsilon, "phi": cost * scale}


def run(variant: tuple[int, int], mean: np.ndarray, cov: np.ndarray, **parameters: float) -> tuple[float, float]:
    """The objective and its fixed costs, with the search cut short."""
    market, cell = read_market(mean, cov, None, stackable=False), np.array([0])
    job = Job(
        lay_out(market, read_grid(market, listable=False, **parameters)),
        cell,
        "auto",
        None,
        jaxrsmv.Options(),
        spread=False,
    )
    job.take_survey(cell)
    job.start(cell)
    job.drafts.rows.last_leg[:] = variant[1]
    job.search(cell, effort=variant[0])
    job.finish(cell)
    solution = job.reports.rows.solution
    return float(solution.objective[0]), parameters["phi"] * float(solution.cardinality[0])


def report() -> None:
    warnings.simplefilter("ignore")
    rows = []
    with jax.enable_x64():
        for mean, cov, parameters in cases():
            # The first pass compiles whatever capacity this case needs.
            run((1, 6), mean, cov, **parameters)
            rows.append([])
            for variant in VARIANTS.values():
                started = time.perf_counter()
                rows[-1].append((*run(variant, mean, cov, **parameters), time.perf_counter() - started))
    values, costs, seconds = np.array(rows).transpose(2, 0, 1)
    winner = np.arange(len(values)), values.argmin(axis=1)
    gaps = (values - values[winner][:, None]) / np.maximum(np.abs(values[winner]), costs[winner])[:, None]
    table = [
        (name, np.sum(gap < 1e-7), f"{gap.mean():.3%}", f"{gap.max():.2%}", duration(np.median(took)))
        for name, gap, took in zip(VARIANTS, gaps.T, seconds.T, strict=True)
    ]
    print_table(("stages", f"best found, of {len(values)}", "mean gap", "worst gap", "median time"), table)
