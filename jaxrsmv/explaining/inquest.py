"""The order of the nearby solves. If one finds a better portfolio, that is explained instead."""

from dataclasses import dataclass, field

import numpy as np

from jaxrsmv.calls.sheet import Sheet
from jaxrsmv.engine.finish import with_bound
from jaxrsmv.explaining.appraisal import ONLY, appraise
from jaxrsmv.explaining.hurdles import Hurdles
from jaxrsmv.explaining.loosening import Loosening, loosenings
from jaxrsmv.explaining.pool import Pool
from jaxrsmv.explaining.what_if import Question, WhatIf
from jaxrsmv.runtime.answers import Answers
from jaxrsmv.status import Status


@dataclass
class Findings:
    """About the pool's best.

    Attributes:
        answers: the solve's, or those of the better portfolio.
        improvement: by how much that is better.
        unproven: the assets without which no portfolio was found, though one may exist.
        gains: for each limit that binds, the fall in the objective if it is loosened.
        drawn: the portfolio for each drawn mean, or NaN.
    """

    answers: Answers
    pool: Pool
    improvement: float = 0.0
    regrets: np.ndarray = field(init=False)
    hurdles: np.ndarray = field(init=False)
    unproven: list[int] = field(default_factory=list)
    gains: list[tuple[Loosening, float]] = field(default_factory=list)
    drawn: np.ndarray | None = None


def _regrets_and_gains(findings: Findings, what_if: WhatIf) -> None:
    pool, part = findings.pool, what_if.part
    x, held = pool.portfolio, np.flatnonzero(pool.portfolio).tolist()
    binding = list(loosenings(part.grid.mandate, x, appraise(part, x).volatility))
    questions = [Question(x, barred=asset) for asset in held]
    found = what_if.answers(questions + [Question(x, mandate=each.applied(part.grid.mandate)) for each in binding])
    pool.add(answers.weights[0] for answers in found[: len(held)])
    findings.unproven = [asset for asset, own in zip(held, found, strict=False) if own.status[0] != Status.INFEASIBLE]
    findings.gains = []
    for loosening, answers in zip(binding, found[len(held) :], strict=True):
        own = appraise(part, answers.weights[0])
        gain = np.inf if answers.status[0] == Status.UNBOUNDED else pool.objective[pool.best] - own.objective
        findings.gains.append((loosening, 0.0 if gain <= pool.noise else gain))
        if np.isfinite(own.objective) and loosening.is_unused(answers.weights[0], own.volatility):
            pool.add(answers.weights)


def _adopt(findings: Findings, what_if: WhatIf, sheet: Sheet, row: int) -> Answers | None:
    """Solve the problem itself from a better portfolio. Returns that solve's own answers.

    If no solve is as good, the portfolio owed its lead to rounding, as in a limit that it keeps only just.
    """
    pool, before = findings.pool, findings.answers
    (found,) = what_if.answers([Question(pool.weights[row])])
    if not pool.matches(found.weights[0], row) and sheet.ratios is None:
        found = what_if.on_own_assets(pool.weights[row])
    if not pool.matches(found.weights[0], row):
        pool.discard(row)
        return None
    pool.add(found.weights)
    findings.improvement += pool.objective[pool.best] - pool.objective[-1]
    pool.best = len(pool.objective) - 1
    answers = found if sheet.ratios is None else sheet.ratios.rated((ONLY, found))[1]
    answers = with_bound(answers, np.fmax(answers.lower_bound, before.lower_bound), pool.noise, np)
    # How a proof ended still holds of the better portfolio.
    kept = np.where(answers.converged, before.status, answers.status)
    findings.answers = answers._replace(status=kept, converged=answers.converged & before.converged)
    return found


def investigate(sheet: Sheet, what_if: WhatIf, means: np.ndarray | None) -> Findings:
    """`means` are the drawn ones."""
    findings = Findings(sheet.answers, pool := Pool(sheet.part, sheet.answers.weights[0]))
    (answers,) = what_if.answers([Question(pool.portfolio)])
    pool.add(answers.weights)
    if means is not None:
        findings.drawn = np.vstack(
            [own.weights for own in what_if.answers([Question(pool.portfolio, mean) for mean in means])]
        )
        pool.add(findings.drawn)
    while True:
        while (row := pool.better()) is not None:
            answers = _adopt(findings, what_if, sheet, row) or answers
        _regrets_and_gains(findings, what_if)
        (hurdles := Hurdles(pool, answers)).search(what_if)
        if pool.better() is None:
            break
    findings.regrets = np.array(
        [pool.regret(asset) if weight else np.nan for asset, weight in enumerate(pool.portfolio)]
    )
    findings.unproven = [asset for asset in findings.unproven if findings.regrets[asset] == np.inf]
    findings.hurdles = hurdles.column()
    return findings
