"""Sweeps over several devices and several processes. Each needs processes of its own, since JAX starts once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import random_market

import jaxrsmv

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")

GRID = {"epsilon": [0.1, 1.0, 3.0, 5.0, 9.0], "phi": [1e-3]}
SWEEP = f"""
import sys, jax, numpy as np, jaxrsmv
folder, devices, processes, rank = sys.argv[1], *map(int, sys.argv[2:])
jax.config.update("jax_num_cpu_devices", devices)
if processes > 1:
    address = "127.0.0.1:12345"
    jax.distributed.initialize(
        address, processes, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
assert jax.device_count() == devices * processes
from jaxrsmv.host.runner import Runner
fetch, used = Runner._fetch, set()
def watched(self, result):
    used.update(jax.tree.leaves(result)[0].sharding.device_set)
    return fetch(self, result)
Runner._fetch = watched
market = np.load(folder + "/market.npz")
np.save(f"{{folder}}/{{rank}}.npy", jaxrsmv.sweep(market["means"], market["cov"], **{GRID}).weights)
assert len(used) == devices * processes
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
def expected(tmp_path):
    """Fifteen cells, which divide evenly among neither two nor four devices."""
    mean, cov = random_market(0)
    means = np.array([mean, 0 * mean, -mean])
    np.savez(tmp_path / "market.npz", means=means, cov=cov)
    return jaxrsmv.sweep(means, cov, **GRID).weights


def test_several_devices_agree_with_one(tmp_path, expected):
    subprocess.run([sys.executable, "-c", SWEEP, tmp_path, "4", "1", "0"], check=True, timeout=300)
    np.testing.assert_allclose(np.load(tmp_path / "0.npy"), expected, atol=1e-12)


@pytest.mark.slow
def test_two_processes_agree_with_one(tmp_path, expected):
    unshare = ["unshare", "--net", "--uts", *(["--map-root-user"] if getattr(os, "geteuid", int)() else [])]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace is allowed here, and the collectives cannot be confined without one")
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    subprocess.run([*unshare, sys.executable, "-c", CONFINED, SWEEP, tmp_path, "1", "2"], check=True, env=environment)
    for rank in "01":
        np.testing.assert_allclose(np.load(Path(tmp_path, f"{rank}.npy")), expected, atol=1e-12)
