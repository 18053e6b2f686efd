from typing import NamedTuple

import pytest

from jaxrsmv.cli import main
from jaxrsmv.data.synthetic import synthetic_market


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def returns(tmp_path, monkeypatch):
    """Six assets, saved as returns.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    frame = synthetic_market(6, 120, seed=3).returns.set_axis(["A", "B", "C", "D", "=E()", "F\x1b[2J"], axis=1)
    frame.to_csv("returns.csv")
    return frame


@pytest.fixture
def command(returns, capsys):
    def run(line):
        return Outcome(main(line.split()), *capsys.readouterr())

    return run
