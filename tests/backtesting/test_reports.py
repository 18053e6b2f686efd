"""The study and the benchmark, on a panel small enough to take them through all their steps."""

import re

import jaxrsmv
from bench import backtest
from scripts import study


def test_the_study_prints_the_summary(listings, tmp_path, capsys):
    listings.to_csv(tmp_path / "returns.csv")
    study.main([str(tmp_path / "returns.csv"), "--window", "40", "--out", str(tmp_path / "run.npz")])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:] if line.startswith("|")]
    assert [row[7] for row in rows] == [
        f"{x:.2f}" for x in jaxrsmv.load(tmp_path / "run.npz").summary()["sharpe_ratio"]
    ]


def test_the_benchmark_gives_skfolio_the_same_problem(returns, capsys, monkeypatch):
    monkeypatch.setattr(backtest, "GRID", {"epsilon": [0.1, 1.0], "phi": [1e-5, 1e-4]})
    returns.iloc[:10, 5] = None
    backtest.report(returns, 40, 25)
    assert float(re.search(r"more than (\S+) from", capsys.readouterr().out)[1]) < 0.01
