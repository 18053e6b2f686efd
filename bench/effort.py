"""What the effort of `auto` buys in quality and costs in time: python -m bench effort

The gap is (value - best) / max(|best|, the best's fixed costs), where the best is the least value of any row here.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, print_table

VARIANTS = {"`ac-sn-pdca`": {"method": "ac-sn-pdca"}}
VARIANTS |= {f"`auto`, effort {effort}": {"options": jaxrsmv.Options(effort=effort)} for effort in (0, 1, 4)}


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


def report() -> None:
    rows = []
    for mean, cov, parameters in cases():
        rows.append([])
        for variant in VARIANTS.values():
            started = time.perf_counter()
            result = jaxrsmv.solve(mean, cov, **parameters, **variant)
            rows[-1].append((result.objective, parameters["phi"] * result.cardinality, time.perf_counter() - started))
    values, costs, seconds = np.array(rows).transpose(2, 0, 1)
    winner = np.arange(len(values)), values.argmin(axis=1)
    gaps = (values - values[winner][:, None]) / np.maximum(np.abs(values[winner]), costs[winner])[:, None]
    table = [
        (name, np.sum(gap < 1e-7), f"{gap.mean():.3%}", f"{gap.max():.2%}", duration(np.median(took)))
        for name, gap, took in zip(VARIANTS, gaps.T, seconds.T, strict=True)
    ]
    print_table(("method", f"best found, of {len(values)}", "mean gap", "worst gap", "median time"), table)
