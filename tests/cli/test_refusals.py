"""Bad input ends with status 2 and a message, before any solve."""

from pathlib import Path

import numpy as np
import pytest

from jaxrsmv.cli import run, source
from jaxrsmv.cli.destination import write_atomically
from jaxrsmv.cli.flags import parse
from jaxrsmv.errors import InputError


@pytest.fixture(autouse=True)
def no_solve(monkeypatch):
    monkeypatch.setattr(run, "covariance", lambda *_: pytest.fail("the input was accepted"))


@pytest.mark.parametrize(
    ("flags", "name", "expected"),
    [
        ("--epsilon 1,2,4", "epsilon", [1, 2, 4]),
        ("--epsilon 1 2 4 --phi 0", "epsilon", [1, 2, 4]),
        ("--kappa 0.1:0.4:4", "kappa", [0.1, 0.2, 0.3, 0.4]),
        ("--phi 0,1e-4:1e-2:3:log", "phi", [0, 1e-4, 1e-3, 1e-2]),
        ("--max-assets 2:4,10", "max_assets", [2, 3, 4, 10]),
        ("--phi 0,1 --kappa 2", "kappa", 2),
        ("--phi 0,1 --bounds -0.1,0.2", "bounds", (-0.1, 0.2)),
        ("--phi 0,1 --bounds -inf 2e-1", "bounds", (-np.inf, 0.2)),
        ("--phi 0,1 --bounds 0,", "bounds", (0, np.inf)),
        ("--phi 0,1 --bounds 2024.csv", "bounds", "2024.csv"),
        ("--min-return -1e-3:2e-3:4", "min_return", [-1e-3, 0, 1e-3, 2e-3]),
        ("--phi 0,1 --gap 0.1%", "gap", 0.001),
        ("--phi 0,1 --budget 0", "budget", 0),
        ("--phi 0,1 --trade-cost 2024.csv", "trade_cost", "2024.csv"),
        ("--phi 0,1 --groups g.csv --group-limits -0.1 0.1", "group_limits", (-0.1, 0.1)),
        ("--phi 0,1", "window", None),
        ("--phi 0,1 b.csv --json c.csv", "files", ["a.csv", "b.csv", "c.csv"]),
    ],
)
def test_syntax(flags, name, expected):
    assert getattr(parse(["sweep", "a.csv", *flags.split()]), name) == expected


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("", "COMMAND"),
        ("solve", "Give one market"),
        ("solve returns.csv --demo", "Give one market"),
        ("solve absent.csv", "absent.csv: Cannot open"),
        ("solve .", "Cannot open"),
        ("solve returns.csv --cov factor", "use --covariance"),
        ("solve returns.csv --kappa -1e-3", "0 or more"),
        ("solve returns.csv --kappa nan", "finite"),
        ("solve returns.csv --epsilon 1,2", "jaxrsmv sweep"),
        ("solve returns.csv --max-assets 2.5", "whole number"),
        ("solve returns.csv --bounds 0.2", "LOW,HIGH"),
        ("solve returns.csv --bounds -0.1,1 --long-only", "contradicts"),
        ("solve returns.csv --effort -1", "effort"),
        ("solve returns.csv --confidence 95", "0.95"),
        ("solve returns.csv --confidence 0.9 --epsilon 1", "Give one of them"),
        ("solve returns.csv --factors 2", "--covariance factor"),
        ("solve returns.csv --time-limit 5", "--method exact"),
        ("solve returns.csv --method l1mv --seed 0", "no effect"),
        ("solve returns.csv --method l1mv --max-assets 2", "cannot take --max-assets"),
        ("solve returns.csv --observations 9", "only for --confidence"),
        ("solve returns.csv --missing keep", "jaxrsmv backtest"),
        ("solve returns.csv --groups g.csv", "Add --group-limits"),
        ("solve returns.csv --group-limits 0,0.3", "Add --groups"),
        ("solve returns.csv --min-return 0,0.001", "jaxrsmv sweep"),
        ("solve returns.csv --gap -1", "0 or more"),
        ("solve returns.csv --checkpoint run.npz", "unrecognized"),
        ("sweep returns.csv --min-return -1:1:3:log", "never reach 0"),
        ("backtest", "files of prices or returns, or --demo"),
        ("backtest returns.csv --holdings x.csv", "unrecognized"),
        ("backtest returns.csv --phi 0:1:2000 --min-return 0:1:2000", "4,000,000 cells"),
        ("solve --demo --start 2012", "--start is for files"),
        ("solve --mean m --cov c --confidence 0.9", "--observations"),
        ("solve returns.csv --out result.txt", ".csv or .json or .npz"),
        ("solve returns.csv --out absent/result.csv", "cannot be written"),
        ("solve returns.csv --out ./returns.csv", "overwrite an input"),
        ("solve returns.csv --plot result.doc", ".png"),
        ("sweep returns.csv", "needs a list"),
        ("sweep returns.csv --phi 0:1", "FIRST:LAST:COUNT"),
        ("sweep returns.csv --phi 0:1:5:log", "never reach 0"),
        ("sweep returns.csv --phi 0:1:1e9", "limit"),
        ("sweep returns.csv --phi 0:1:2000 --kappa 1:2:2000", "4,000,000 cells"),
        ("sweep returns.csv --kappa 1:2:13 --epsilon 1,2 --phi 0,1 --plot grid.png", "12 panels"),
    ],
)
def test_flags(command, line, complaint):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert complaint in err


@pytest.mark.parametrize(
    ("flag", "name", "text", "complaint"),
    [
        ("--holdings", "x.csv", "asset,weight\nA,0.5\nZ,0.5", "names Z"),
        ("--holdings", "x.json", "[1, 2]", "Cannot read holdings"),
        ("--holdings", "x.npz", "text", "Cannot read holdings"),
        ("--bounds", "x.csv", "asset,from,to\nA,0,1", "low and high"),
        ("--costs", "x.csv", "A,0.001", "no value for"),
        ("--omega", "x.csv", ",A,B,C\nA,1,0,0\nB,0,1,0", "square"),
    ],
)
def test_files_by_asset(command, flag, name, text, complaint):
    Path(name).write_text(text)
    status, _, err = command(f"solve returns.csv {flag} {name}")
    assert status == 2
    assert complaint in err
    assert "\x1b" not in err


def test_too_many_assets_for_a_dense_covariance(command, monkeypatch):
    monkeypatch.setattr(source, "MAX_DENSE_ASSETS", 5)
    status, _, err = command("solve returns.csv")
    assert status == 2
    assert "--covariance factor" in err


def test_a_plot_without_matplotlib(command, monkeypatch):
    monkeypatch.setattr(run, "find_spec", lambda name: None)
    assert "pip install matplotlib" in command("solve returns.csv --plot weights.png").err


def test_a_write_that_fails_halfway_leaves_the_earlier_file(tmp_path):
    def fill_the_disk(draft):
        draft.write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.csv"
    path.write_text("earlier")
    with pytest.raises(InputError, match="No space"):
        write_atomically(path, fill_the_disk)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("result.csv", "earlier")]
