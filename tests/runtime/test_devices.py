"""Sweeps over several devices and several processes. Each needs processes of its own, since JAX starts once."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from oracles import random_market

import jaxrsmv

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")

GRID = {"epsilon": [0.1, 1.0, 3.0, 5.0, 9.0], "phi": [1e-3]}
PLAN = {"window": 40, "every": 20, "epsilon": [0.5, 2.0]}
SETTING = f"""
import os, sys, warnings, jax, numpy as np, jaxrsmv
from jaxrsmv import InputError, Options
folder, devices, processes, rank = sys.argv[1], *map(int, sys.argv[2:])
warnings.simplefilter("ignore", jaxrsmv.LeverageWarning)
jax.config.update("jax_num_cpu_devices", devices)
if processes > 1:
    address = "127.0.0.1:12345"
    jax.distributed.initialize(
        address, processes, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
assert jax.device_count() == devices * processes
os.chdir(folder)
known, GRID, PLAN = np.load("known.npz"), {GRID}, {PLAN}
means, cov, returns = known["means"], known["cov"], known["returns"]

from jaxrsmv.runtime.runner import Runner
from jaxrsmv.runtime.solver import Solver
fetch, solved, used, searches = Runner._fetch, Solver.solved, set(), []
def watched(self, result):
    used.update(jax.tree.leaves(result)[0].sharding.device_set)
    return fetch(self, result)
Runner._fetch = watched
Solver.solved = lambda solver, tasks: searches.append(tasks) or solved(solver, tasks)

def gives(expected, call, *arguments, **keywords):
    used.clear(), searches.clear()
    np.testing.assert_allclose(call(*arguments, **keywords).weights, expected, atol=1e-10)
"""
ONE_PROCESS = """
jax.set_mesh(jax.make_mesh((2, 2), ("data", "model")))
place, sent = Runner._place, []
def placing(self, array, spec):
    if self.mesh is not None:
        sent.append(np.shape(array))
    return place(self, array, spec)
Runner._place = placing
gives(known["sweep"], jaxrsmv.sweep, means, cov, **GRID)
assert len(used) == 4 and sent and (16, 16) not in sent, "the covariance went through the host"
gives(known["sweep"][0, 1, 0], jaxrsmv.solve, means[0], cov)
assert not jax.sharding.get_abstract_mesh().empty
named_last = GRID | {"epsilon": jaxrsmv.Axis(GRID["epsilon"], "doubt")}
gives(known["sweep"].swapaxes(1, 2), jaxrsmv.sweep, iter(means), cov, **named_last)
assert len(used) == 4

from jaxrsmv.compiling import programs
for device in jax.devices()[:2]:
    with jax.default_device(device):
        program = programs.begin("double", None, lambda: lambda x: 2 * x, (np.ones(1, "f"),)).result()
    assert program.output_shardings.device_set == {device}
"""
AFTER_SET_MESH = """
jax.set_mesh(jax.make_mesh((2,), ("data",)))
gives(known["backtest"], jaxrsmv.backtest, returns, **PLAN)
gives(known["sweep"][0, 1, 0], jaxrsmv.solve, means[0], cov, method="exact")
fit = jaxrsmv.calibrate(returns, window=20, horizon=10, steps=2)
with jax.set_mesh(None):
    assert fit.kappa == jaxrsmv.calibrate(returns, window=20, horizon=10, steps=2).kappa != 1
with jax.default_device(jax.devices()[1]):
    gives(known["sweep"], jaxrsmv.sweep, means, cov, **GRID)
assert used == {jax.devices()[1]}
"""
TWO_PROCESSES = """
# As on hosts that share no disk.
os.mkdir(f"host{rank}"), os.chdir(f"host{rank}")
for call, arguments, keywords in [(jaxrsmv.sweep, (means, cov), GRID), (jaxrsmv.backtest, (returns,), PLAN)]:
    name = call.__name__
    gives(known[name], call, *arguments, **keywords, options=Options(checkpoint=name))
    assert len(used) == 2 and os.path.exists(name) == (rank == 0)
    whole = len(searches)
    if rank == 0:
        os.truncate(name, os.path.getsize(name) - 9)
    gives(known[name], call, *arguments, **keywords, options=Options(checkpoint=name))
    assert 0 < len(searches) < whole
with np.testing.assert_raises_regex(InputError, "other inputs"):
    jaxrsmv.sweep(2 * means, cov, **GRID, options=Options(checkpoint="sweep"))

gives(known["sweep"][2 * rank], jaxrsmv.sweep, means[2 * rank], cov, **GRID, options=Options(checkpoint="own"))
assert used == set(jax.local_devices()) and os.path.exists("own")
gives(known["shorter" if rank else "backtest"], jaxrsmv.backtest, returns[: 100 - 20 * rank], **PLAN)
gives(known["sweep"][0], jaxrsmv.sweep, means[0], cov, **GRID, method="exact")
if rank == 1:
    with jax.default_device(jax.local_devices()[0]):
        gives(known["sweep"][1], jaxrsmv.sweep, means[1], cov, **GRID)
labelled = jaxrsmv.sweep(jaxrsmv.Axis(dict(zip(["up", "flat", "down"], means)), "view"), cov, **GRID)
np.testing.assert_allclose(np.moveaxis(labelled.weights, 2, 0), known["sweep"], atol=1e-10)
assert list(labelled.to_frame()["view"].unique()) == ["up", "flat", "down"]
gives(known["sweep"], jaxrsmv.sweep, means, cov, **GRID)
assert len(used) == 2

from jaxrsmv.runtime import explore
first_cells = explore.first_cells
explore.first_cells = lambda *arguments: np.roll(first_cells(*arguments), rank)
with np.testing.assert_raises_regex(RuntimeError, "different steps"):
    jaxrsmv.sweep(means, cov, **GRID)
"""
# gloo listens on the address of the host's name and has no setting for it, so the processes get a network, and a name,
# of their own. Nothing is in that network but its loopback interface.
CONFINED = """
import fcntl, socket, struct, subprocess, sys
SET_FLAGS, UP_LOOPBACK_RUNNING = 0x8914, 0x49
fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sh22x", b"lo", UP_LOOPBACK_RUNNING))
socket.sethostname("localhost")
jobs = [subprocess.Popen([sys.executable, "-c", *sys.argv[1:], rank]) for rank in "01"]
try:
    sys.exit(any([job.wait(timeout=280) for job in jobs]))
finally:
    [job.kill() for job in jobs]
"""


@pytest.fixture
def folder(tmp_path):
    """With what one device finds. The sweep has fifteen cells, which divide evenly among neither two nor four."""
    mean, cov = random_market(0)
    means, returns = np.array([mean, 0 * mean, -mean]), np.random.default_rng(0).multivariate_normal(mean, cov, 100)
    sweep, backtest = jaxrsmv.sweep(means, cov, **GRID), jaxrsmv.backtest(returns, **PLAN)
    weights = {"sweep": sweep.weights, "backtest": np.asarray(backtest.weights)}
    weights["shorter"] = np.asarray(jaxrsmv.backtest(returns[:80], **PLAN).weights)
    np.savez(tmp_path / "known.npz", means=means, cov=cov, returns=returns, **weights)
    return tmp_path


@pytest.mark.parametrize(
    ("checks", "devices"),
    [pytest.param(ONE_PROCESS, "4", id="sweep"), pytest.param(AFTER_SET_MESH, "2", id="rest", marks=pytest.mark.slow)],
)
def test_several_devices_agree_with_one_whatever_mesh_is_set(folder, checks, devices):
    line = [sys.executable, "-c", SETTING + checks, folder, devices, "1", "0"]
    assert subprocess.run(line, timeout=300).returncode == 0


@pytest.mark.slow
def test_two_processes_share_a_call_and_its_checkpoint_and_keep_different_calls_apart(folder):
    unshare = ["unshare", "--net", "--uts", *(["--map-root-user"] if getattr(os, "geteuid", int)() else [])]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace is allowed here, and the collectives cannot be confined without one")
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    line = [*unshare, sys.executable, "-c", CONFINED, SETTING + TWO_PROCESSES, folder, "1", "2"]
    assert subprocess.run(line, env=environment).returncode == 0
