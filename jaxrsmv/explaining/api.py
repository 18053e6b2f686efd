"""`explain`."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.cells import Part, parameter
from jaxrsmv.calls.api import solve
from jaxrsmv.calls.blocks import result_of
from jaxrsmv.calls.pipeline import Call, run_alone
from jaxrsmv.calls.reading import read_solve
from jaxrsmv.calls.sheet import Sheet, takes_strong_bound
from jaxrsmv.calls.warning import doubts, warn_of_result
from jaxrsmv.errors import InputError, name_some
from jaxrsmv.explaining.appraisal import active
from jaxrsmv.explaining.draws import DRAWS, drawn_means
from jaxrsmv.explaining.inquest import Findings, investigate
from jaxrsmv.explaining.tables import asset_table, factor_shares, group_tables, limit_gains, summary_table
from jaxrsmv.explaining.what_if import WhatIf
from jaxrsmv.hints import Covariance
from jaxrsmv.machine import progress_bar
from jaxrsmv.results.explanations import Explanation
from jaxrsmv.results.solves import recorded
from jaxrsmv.sizes import MAX_EXACT_ASSETS
from jaxrsmv.status import Status
from jaxrsmv.terms.term import PerAsset


def _strong_bound(part: Part, call: Call) -> float:
    call = call._replace(options=replace(call.options, gap=0.0))
    run_alone(call, sheet := Sheet(part, call.method, call.options))
    return float(sheet.answers.lower_bound[0])


def _later_bound(part: Part, call: Call) -> Callable[[], float] | None:
    """It takes a program of its own, so it waits until a report needs it. The caller may reuse its arrays by then."""
    if call.method == "exact" or call.options.gap is not None or not takes_strong_bound(part):
        return None
    market = part.market
    mean, risk, omega = jax.tree.map(np.array, (market.mean, market.risk, market.omega))
    return partial(_strong_bound, part._replace(market=replace(market, mean=mean, risk=risk, omega=omega)), call)


def _notes(part: Part, findings: Findings) -> Iterator[str]:
    if findings.improvement:
        yield (
            f"A nearby solve found a better portfolio than the first search, by {findings.improvement:.3g} in the "
            "objective. That one is explained here."
        )
    if findings.unproven:
        names = name_some(part.market.assets.index[findings.unproven])
        yield f"No portfolio was found without {names}, but it is not proven that there is none."
    if findings.drawn is not None and (failed := np.isnan(findings.drawn).any(axis=1).sum()):
        yield f"{failed} of the {DRAWS} drawn means gave no portfolio, and count as holding nothing."
    if not takes_strong_bound(part):
        yield f"The bound is the weak one: the strong one takes a matrix of up to {MAX_EXACT_ASSETS:,} assets."


def explain(
    mean: PerAsset,
    cov: Covariance,
    *,
    observations: float | None = None,
    periods_per_year: float | None = None,
    **model: Any,
) -> Explanation:
    """Solve, and tell why each asset is in or out, where the risk lies and what each limit costs.

    The answers come from a few hundred nearby solves, each from the portfolio found. If one of them finds a better
    portfolio, that becomes the result. They search as "auto" does, also under "exact", and prove nothing.

    Args:
        mean: as for `solve`.
        cov: likewise.
        observations: the size of the sample behind the mean. With it, each asset gets a `stability`.
        periods_per_year: with it, the summary and the report give figures per year.
        model: any other arguments of `solve`.

    Raises:
        InputError: as `solve` does, and if it ends without a portfolio.

    >>> why = explain([0.01, 0.02, 0.0], np.diag([0.04, 0.09, 0.09]), bounds=(0, 1), max_assets=2)
    >>> why.assets[["weight", "regret", "hurdle"]].round(3).to_numpy().tolist()
    [[0.683, 0.066, nan], [0.317, 0.006, nan], [0.0, nan, 0.02]]
    """
    arguments = inspect.signature(solve).bind(mean, cov, **model)
    arguments.apply_defaults()
    observations, periods_per_year = (
        None if value is None else float(parameter(name, value, positive=True))
        for name, value in (("observations", observations), ("periods_per_year", periods_per_year))
    )
    mean, cov = frames.moments(mean, cov)
    part, call, keywords = read_solve(mean, cov, arguments.kwargs)
    for note in (told := doubts(part)):
        warnings.warn(note, stacklevel=2)
    run_alone(call, sheet := Sheet(part, call.method, call.options, history=True))
    status = Status(sheet.answers.status[0])
    if status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if not np.isfinite(sheet.answers.weights).all():
        raise InputError(
            f"There is no portfolio to explain: the solve ended as {status.name.lower()}. {status.message}"
        )

    with progress_bar(call.options, "explaining", total=0, unit="solve") as bar:

        def tick(asked: int, done: int) -> None:
            bar.total += asked
            bar.update(done)

        means = None if observations is None else drawn_means(part.market, observations, call.options.seed)
        findings = investigate(sheet, WhatIf(call, sheet, tick), means)
    result, x = result_of(part, findings.answers, recorded(**keywords)), findings.pool.portfolio
    warn_of_result(result, [])
    return Explanation(
        result=result,
        summary=summary_table(part, x, periods_per_year),
        assets=asset_table(part, findings),
        limits=limit_gains(findings, result),
        notes=(*told, *_notes(part, findings)),
        observations=observations,
        periods_per_year=periods_per_year,
        _groups=group_tables(part.grid, x),
        _factors=factor_shares(cov, part.market.assets, active(part.grid, x)),
        _later_bound=_later_bound(part, call),
    )
