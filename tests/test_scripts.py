"""The scripts, on the smallest input that takes them through all their steps."""

import re

import pandas as pd
import pytest

from scripts import forecaster, paper


@pytest.mark.slow
def test_the_experiments_write_every_table_and_figure(data_dir, tmp_path):
    paper.main([str(data_dir), "--out", str(tmp_path), "--markets", "ff17"])
    assert {path.name[7] for path in tmp_path.glob("figure-*.png")} == set("12345")
    table = pd.read_csv(tmp_path / "table-3.csv").pivot(index="mean", columns="method", values="objective")
    assert table.ge(table["exact"] - 1e-12, axis="index").all(axis=None)
    assert "| ff17 | 0.0367 (2) ✓ |" in (tmp_path / "table-3.md").read_text(encoding="utf-8")
    assert "| ff17 | sample |" in (tmp_path / "paradox.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_training_through_the_solver_lowers_the_training_loss(capsys):
    forecaster.main(["--steps", "5"])
    losses = dict(re.findall(r"^\| (.+?) \| (-?[\d.e-]+) \|", capsys.readouterr().out, re.MULTILINE))
    assert float(losses["forecast trained through the solver"]) < float(losses["least-squares forecast"])
    assert (
        0 < float(losses["through the weights"]) <= float(losses["least squares"])
        and float(losses["decision loss"]) > 0
    )
