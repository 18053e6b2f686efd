"""What each stage of `auto` adds in quality and costs in time: python -m bench.stages

The gap is (value - best) / max(|best|, the best's fixed costs), where the best is the least value of any row here,
the last of which searches 8 times as long.
"""

import itertools
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, print_table
from jaxrsmv.arguments.cells import read_grid
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.functional.stages import FROM_DENSE_END, FROM_DRAFT, FROM_HALF, FROM_SPARSE_END, final_start
from jaxrsmv.host.job import Job


class Variant(NamedTuple):
    effort: int
    starts: tuple[int, ...]
    hints: bool = True


ALL = (FROM_DRAFT, FROM_SPARSE_END, FROM_DENSE_END, FROM_HALF)
VARIANTS = {
    "`ac-sn-pdca`": Variant(-1, ALL[:1], hints=False),
    "+ exchange descent": Variant(0, ALL[:1], hints=False),
    "+ hints from the all-asset book": Variant(0, ALL[:1]),
    "+ start from the sparse end": Variant(0, ALL[:2]),
    "+ start from the dense end": Variant(0, ALL[:3]),
    "+ tabu walk, kicks and retries": Variant(1, ALL[:3]),
    "+ start from half of the best: `auto`": Variant(1, ALL),
    "`auto` without the SN-pDCA start": Variant(1, ALL[1:]),
    "`auto` without hints": Variant(1, ALL, hints=False),
    "`auto` without the sparse end": Variant(1, (FROM_DRAFT, *ALL[2:])),
    "`auto` without the dense end": Variant(1, (*ALL[:2], FROM_HALF)),
    "`auto`, effort 8": Variant(8, ALL),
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


def run(
    variant: Variant, mean: np.ndarray, cov: np.ndarray, kappa: float, epsilon: float, phi: float
) -> tuple[float, float]:
    """The objective and its fixed costs, with some of the stages left out."""
    market, cell = read_market(mean, cov, None, stackable=False), np.array([0])
    grid = read_grid(market, kappa, epsilon, phi, None, None, None, listable=False)
    job = Job(market, grid, "auto", None, jaxrsmv.Options(), spread=False)
    job.survey = job.survey._replace(hints=job.survey.hints & variant.hints)
    if FROM_DENSE_END not in variant.starts:
        job.survey = job.survey._replace(breadth=job.survey.breadth * np.inf)
    job.start(cell)
    for start in variant.starts:
        job.drafts.rows.next_start[:] = start
        job.drafts.rows.last_start[:] = final_start(len(mean), variant.effort) if start == FROM_HALF else start
        job.search(cell, effort=variant.effort)
    solution = job.finish()
    return float(solution.objective[0]), phi * float(solution.cardinality[0])


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    with jax.enable_x64():
        for mean, cov, parameters in cases():
            # The first pass compiles whatever capacity this case needs.
            run(Variant(1, ALL), mean, cov, **parameters)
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


if __name__ == "__main__":
    main()
