"""Value, bound and status against enumeration, on degenerate markets with every kind of limit.

JAXRSMV_CASES sets how many cases each family gets. As a script, with the root and tests/ on PYTHONPATH, this runs them
with XLA's optimisations on, as users' code does.
"""

import os
import subprocess
import sys
import warnings
from collections import Counter
from functools import cache
from pathlib import Path

import enumeration
import numpy as np
import pytest

import jaxrsmv
from jaxrsmv.exact import branching, prove
from jaxrsmv.proving import proofs
from jaxrsmv.proving.incumbent import Best
from jaxrsmv.status import Status

CASES = enumeration.CASES
FAMILIES = ("plain", "boxed", "omega", "mandate")


@cache
def solved_cases(family):
    found = []
    for seed in range(CASES):
        spec = enumeration.problem(seed, family)
        try:
            found.append((seed, spec, enumeration.optimum(spec)))
        except ArithmeticError:  # Clarabel could not tell
            continue
    assert len(found) > 0.9 * CASES
    return found


def outcome(spec, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return jaxrsmv.solve(**enumeration.keywords(spec), **keywords)
        except jaxrsmv.InputError as error:
            return str(error)


def verdicts(family, method, **keywords):
    cases, exact = solved_cases(family), method == "exact"
    return {
        seed: enumeration.judge(spec, outcome(spec, method=method, **keywords), best, exact=exact)
        for seed, spec, best in cases
    }


def assert_sound(found, missed):
    """Nothing may be false. A share may be missed, which the result then does not hide."""
    faults = {seed: verdict for seed, verdict in found.items() if verdict}
    assert not {seed: verdict for seed, verdict in faults.items() if verdict.startswith("false")}
    assert len(faults) <= missed * len(found), faults


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_nothing_false_is_reported(family, method):
    assert_sound(verdicts(family, method), missed=0.1 if (family, method) == ("omega", "auto") else 0.03)


def test_the_root_bound_is_valid_and_stronger():
    family = "boxed"
    assert_sound(verdicts(family, "auto", options=jaxrsmv.Options(gap=0)), missed=0.03)
    pairs = [
        [outcome(spec, options=jaxrsmv.Options(gap=gap)) for gap in (None, 0)] for _, spec, _ in solved_cases(family)
    ]
    gaps = np.array(
        [[each.gap for each in pair] for pair in pairs if not isinstance(pair[0], str) and pair[0].gap < np.inf]
    )
    assert np.all(gaps[:, 1] <= gaps[:, 0]) and np.sum(gaps[:, 1] < gaps[:, 0] / 3) > 8


class Withheld(Best):
    """An incumbent a little worse than the optimum, so that a tree that cuts the optimum off ends above it."""

    def offer(self, weights, *, alone=False):
        pass


@pytest.mark.parametrize(
    ("family", "dropping"), [("plain", True), ("plain", False), *((name, False) for name in FAMILIES[1:])]
)
def test_no_tree_cuts_off_the_optimum(family, dropping, monkeypatch):
    real, applies, ends = prove.prove, prove.applies, []

    def unaided(incumbent, line, bound, *rest):
        blind = Withheld(incumbent.solver, 0, incumbent.answer)
        blind.value = best + 0.02 * blind.scale
        ends.append((real(blind, line, -np.inf, *rest).bound - best) / slack)
        return prove.Proof(bound, Status.STALLED)

    monkeypatch.setattr(proofs, "prove", unaided)
    monkeypatch.setattr(prove, "applies", lambda *arguments: dropping and applies(*arguments))
    for _, spec, (best, x) in solved_cases(family):
        if np.isfinite(best) and np.abs(x).sum() < 1e3:
            slack = 3e-8 * enumeration.unit_of(spec) * (1 + np.abs(x).sum()) + 1e-7 * abs(best)
            outcome(spec, method="exact")
    assert max(ends) <= 1 and np.mean(np.array(ends) >= -1) > 0.9


def test_branching_on_the_number_of_names_keeps_the_optimum(monkeypatch):
    """Least positions that nearly fill the budget, in the structure of the mandate family."""
    real, counts, ends, branched = prove.prove, branching.fractional_counts, [], []

    def unaided(incumbent, line, bound, *rest):
        blind = Withheld(incumbent.solver, 0, incumbent.answer)
        blind.value = best + 0.05 * blind.scale
        ends.append((real(blind, line, -np.inf, *rest).bound - best) / enumeration.unit_of(spec))
        return prove.Proof(bound, Status.STALLED)

    def watched(*arguments):
        branched.extend((chosen := counts(*arguments)).any(axis=1))
        return chosen

    monkeypatch.setattr(proofs, "prove", unaided)
    monkeypatch.setattr(branching, "fractional_counts", watched)
    for seed in range(20):
        spec, size = enumeration.problem(seed, "mandate", kinds=("ordinary",)), enumeration.SIZE
        free, zeros = np.full(len(spec["rows"][1]), np.inf), np.zeros(size)
        spec |= {"least": np.random.default_rng(seed).uniform(0.2, 0.4, size), "bounds": (zeros, zeros + 1)}
        spec |= {"budget": 1.0, "phi": zeros, "holdings": zeros, "leverage": np.inf, "turnover": np.inf}
        spec |= {"level": -np.inf, "rows": (spec["rows"][0], -free, np.minimum(free, 1e3)), "epsilon": 1.0}
        best, _ = enumeration.optimum(spec)
        assert outcome(spec, method="exact").objective == pytest.approx(best, abs=1e-7)
    assert sum(branched) >= 5 and np.abs(ends).max() < 1e-6


@pytest.mark.slow
def test_nothing_false_is_reported_by_optimised_code():
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[1:3])),
        "JAXRSMV_CASES": "28",
        "JAX_DISABLE_MOST_OPTIMIZATIONS": "0",
    }
    subprocess.run([sys.executable, __file__, "boxed"], check=True, env=environment, timeout=600)


if __name__ == "__main__":
    for name in sys.argv[1:] or FAMILIES:
        for way in ("auto", "exact"):
            judged = verdicts(name, way)
            print(
                name,
                way,
                dict(Counter(judged.values())),
                {seed: each for seed, each in judged.items() if each},
                flush=True,
            )
            assert_sound(judged, missed=0.1)
