"""What only shows in a process of its own, or touches its settings."""

import os
import subprocess
import sys

import pytest

LIGHT_START = """
import contextlib, sys
from jaxrsmv.cli import main
with contextlib.suppress(SystemExit):
    main(["solve", "--help"])
assert not {"jax", "pandas"} & set(sys.modules)
from jaxrsmv.data.reader import read_returns
read_returns("returns.csv")
assert main(["solve", "absent.csv"]) == 2
assert "jax" not in sys.modules
"""
CHATTY_SOLVER = """
import ctypes, sys
from jaxrsmv import cli
from jaxrsmv.cli import run

def chatty(args):
    ctypes.CDLL(None).puts(b"HighsMipSolverData")
    run.show(["{}"])
    return True

run.run = chatty
sys.argv[1:] = ["solve", "--demo", "--json"]
sys.exit(cli.main())
"""


@pytest.mark.skipif(os.name != "posix", reason="it prints through the C library")
def test_what_a_library_prints_from_c_stays_out_of_the_output():
    done = subprocess.run([sys.executable, "-c", CHATTY_SOLVER], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "{}\n"), done.stderr


def test_help_and_reading_import_nothing_that_they_do_not_need(returns):
    done = subprocess.run([sys.executable, "-c", LIGHT_START], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--epsilon" in done.stdout


def test_a_closed_pipe_costs_neither_a_traceback_nor_the_file(returns, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-m", "jaxrsmv", "solve", "returns.csv", "--method", "l1mv", "--out", "result.json"]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "result.json").exists()
