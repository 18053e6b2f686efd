"""What a solve shares with its process: BLAS threads, forks, Ctrl-C and being killed."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from oracles import random_market

import jaxrsmv
from jaxrsmv.compiling import xla
from jaxrsmv.runtime.solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
GRID = {"epsilon": np.linspace(0.5, 4, 12).tolist(), "phi": [1e-4, 3e-4, 1e-3, 3e-3]}


def test_solves_from_a_pool_leave_blas_its_threads():
    mean, cov = random_market(0)
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda kappa: jaxrsmv.solve(mean, cov, kappa=kappa), range(1, 41)))
        assert threadpoolctl.threadpool_info() == before


def test_any_thread_can_lower_the_threads_of_blas_after_another_has():
    def counts():
        with xla.serial_blas:
            return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    with ThreadPoolExecutor(1) as pool:
        assert counts() == pool.submit(counts).result() == counts() == {1}


FORK = """
import os, signal, jax
{parent}
if os.fork() == 0:
    signal.alarm(100)
    {child}
    import jaxrsmv
    try:
        jaxrsmv.functional.solve([0.01], [[0.04]], method="exact")
    except RuntimeError as error:
        os._exit(7 * ("spawn" in str(error)))
    except jaxrsmv.InputError:
        os._exit(8)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
REFUSED, ADMITTED = 7, 8
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of an earlier fork")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.parametrize(
    ("parent", "child", "outcome"),
    [
        ("import jaxrsmv; jax.numpy.ones(1)", "", REFUSED),
        pytest.param("jax.numpy.ones(1)", "", REFUSED, marks=ON_LINUX),
        ("", "jax.numpy.ones(1)", ADMITTED),
    ],
)
def test_a_child_is_told_to_spawn_if_jax_ran_before_the_fork(parent, child, outcome):
    line = [sys.executable, "-W", "ignore", "-c", FORK.format(parent=parent, child=child)]
    assert subprocess.run(line, timeout=120).returncode == outcome


def test_ctrl_c_keeps_the_cells_that_are_done(monkeypatch):
    whole, solve = jaxrsmv.sweep(*random_market(0), **GRID, method="l1mv"), Solver.solve

    def interrupted(*arguments):
        done = 0
        for cells, answers in solve(*arguments):
            yield cells, answers
            if (done := done + len(cells)) >= 12:
                raise KeyboardInterrupt

    monkeypatch.setattr(Solver, "solve", interrupted)
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="interrupted"):
        part = jaxrsmv.sweep(*random_market(0), **GRID, method="l1mv")
    done = part.converged
    assert 12 <= done.sum() < 48 and (part.status[~done] == "interrupted").all() and np.isnan(part.weights[~done]).all()
    np.testing.assert_array_equal(part.weights[done], whole.weights[done])


KILLED = f"""
import os, signal, sys, jax, numpy as np, jaxrsmv
from jaxrsmv.runtime.solver import Solver
jax.config.update("jax_disable_most_optimizations", True)
record = Solver.record
def fatal(solver, step, cells, answers):
    record(solver, step, cells, answers)
    if sum("round" in key for key in solver.journal.keys()) >= 2:
        os.kill(os.getpid(), signal.SIGKILL)
Solver.record = fatal
market = np.load(sys.argv[1])
jaxrsmv.sweep(market["mean"], market["cov"], **{GRID}, options=jaxrsmv.Options(checkpoint=sys.argv[2]))
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="there is no SIGKILL here")
def test_a_killed_sweep_goes_on_to_the_same_result(tmp_path, monkeypatch):
    (mean, cov), path = random_market(0), tmp_path / "checkpoint"
    solve, solved = Solver.solved, []
    monkeypatch.setattr(Solver, "solved", lambda solver, tasks: solved.extend(tasks.cells) or solve(solver, tasks))
    whole, searches = jaxrsmv.sweep(mean, cov, **GRID), len(solved)
    np.savez(tmp_path / "market.npz", mean=mean, cov=cov)
    killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path / "market.npz", path], timeout=300)
    assert killed.returncode == -signal.SIGKILL
    path.write_bytes(path.read_bytes()[:-9])

    solved.clear()
    resumed = jaxrsmv.sweep(mean, cov, **GRID, options=jaxrsmv.Options(checkpoint=path))
    assert 0 < len(solved) < searches - 4
    np.testing.assert_array_equal(resumed.weights, whole.weights)
    np.testing.assert_array_equal(resumed.lower_bound, whole.lower_bound)
    with pytest.raises(jaxrsmv.InputError, match="other inputs"):
        jaxrsmv.sweep(2 * mean, cov, **GRID, options=jaxrsmv.Options(checkpoint=path))


def test_proofs_are_kept_in_the_checkpoint(tmp_path, monkeypatch):
    keywords = {"phi": [1e-4, 1e-3], "method": "exact", "options": jaxrsmv.Options(checkpoint=tmp_path / "checkpoint")}
    first = jaxrsmv.sweep(*random_market(0), **keywords)
    monkeypatch.setattr("jaxrsmv.exact.prove._whose_turn", None)
    second = jaxrsmv.sweep(*random_market(0), **keywords)
    assert (second.status == "optimal").all() and (second.weights == first.weights).all()
