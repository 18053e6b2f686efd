"""Random mixes of all limits and costs against enumeration. JAXRSMV_CASES sets how many."""

import warnings
from functools import cache

import enumeration
import mixes
import pytest

import jaxrsmv

CASES = 2 * enumeration.CASES


@cache
def solved_cases():
    found = []
    for seed in range(CASES):
        mix = mixes.draw(seed)
        try:
            found.append((seed, mix, mixes.optimum(mix)))
        except ArithmeticError:
            continue
    assert len(found) > 0.9 * CASES
    return found


def outcome(mix, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxrsmv.ConvergenceWarning)
        warnings.simplefilter("ignore", jaxrsmv.LeverageWarning)
        try:
            return jaxrsmv.solve(**mixes.keywords(mix), **keywords)
        except jaxrsmv.InputError as error:
            return str(error)


@cache
def faults(method):
    verdicts = {
        seed: mixes.judge(mix, outcome(mix, method=method), best, exact=method == "exact")
        for seed, mix, best in solved_cases()
    }
    return {seed: verdict for seed, verdict in verdicts.items() if verdict}


@pytest.mark.parametrize("method", ["auto", pytest.param("exact", marks=pytest.mark.slow)])
def test_nothing_false_is_reported(method):
    assert not {seed: verdict for seed, verdict in faults(method).items() if verdict.startswith("false")}


def test_exact_proves_every_optimum():
    """Without bounds, a riskless asset can leave a node with no finite bound. The proof then says that it stalled."""
    open_ended = {
        seed for seed, mix, _ in solved_cases() if "bounds" not in mix and mix["cov"].diagonal().min() < 1e-12
    }
    assert all(seed in open_ended and verdict == "missed: stalled" for seed, verdict in faults("exact").items())


def test_auto_seldom_misses_the_optimum():
    assert len(faults("auto")) <= 0.05 * CASES, faults("auto")
