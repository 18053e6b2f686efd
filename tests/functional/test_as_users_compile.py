"""The other tests turn most of XLA's optimisations off. These run some of them again with its defaults."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    "test",
    [
        "test_mandate_gradients.py::test_jacobians_match_differences_and_the_host",
        "test_scans.py::test_hessians_inside_a_scan[of_every_input-14-jacrev]",
    ],
    ids=["jacobians", "hessians"],
)
def test_derivatives_under_the_default_optimisation(test):
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-m",
        "",
        "-p",
        "no:cacheprovider",
        str(Path(__file__).parent / test),
    ]
    run = subprocess.run(
        command, env=environment | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0"}, capture_output=True, text=True
    )
    assert run.returncode == 0 and "1 passed" in run.stdout, run.stdout
