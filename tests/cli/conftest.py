from typing import NamedTuple

import pandas as pd
import pytest

from jaxrsmv.cli import main
from jaxrsmv.cli.flags import parse
from jaxrsmv.cli.side_files import read_model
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


@pytest.fixture
def keywords(tmp_path, monkeypatch):
    """What flags become for a market of four assets. `x="..."` is the text of x.csv."""
    monkeypatch.chdir(tmp_path)

    def read(flags, assets=("AA", "LOW", "BRK.B", "NA"), **texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        read.notes = []
        found = read_model(parse(f"sweep --demo --kappa 1,2 {flags}".split()), pd.Index(assets), read.notes, {})
        assert found.pop("kappa") == [1, 2]
        return found

    return read
