"""A table whose column is not certain is refused with its columns listed, and the flag that is named picks one."""

import json
from pathlib import Path

import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv.cli import main

RETURNS = jaxrsmv.synthetic_market(3, 60, seed=2).returns.set_axis(["AA", "BB", "CC"], axis=1)
TABLE = "asset,one,two,kind,land\nAA,0.1,0.2,a,x\nBB,0.1,0.3,a,y\nCC,0.1,0.4,b,y"


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """The result as JSON, or else the refusal."""
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv")

    def run(flags, text=TABLE, market="returns.csv"):
        Path("x.csv").write_text(text, encoding="utf-8")
        status = main(f"solve {market} --json {flags}".split())
        out, err = capsys.readouterr()
        return err.splitlines()[-1] if status == 2 else json.loads(out)

    return run


@pytest.mark.parametrize(
    ("flag", "others"),
    [
        ("holdings", ""),
        ("holdings", "--wealth 10"),
        ("benchmark", ""),
        ("costs", ""),
        ("trade-cost", ""),
        ("min-position", ""),
        ("omega", ""),
        ("bounds", ""),
        ("linear", ""),
        ("groups", "--group-limits 0,1"),
    ],
)
def test_the_refusal_lists_the_columns_and_names_the_flag(solve, flag, others):
    refusal = solve(f"--{flag} x.csv {others}")
    assert "1 asset, 2 one, 3 two, 4 kind, 5 land" in refusal and f"--{flag}-column" in refusal
    assert f"--{flag}-column 9" in solve(f"--{flag} x.csv {others} --{flag}-column 9")


@pytest.mark.parametrize("column", ["two", "TWO", "3"])
def test_a_heading_or_a_number_picks(solve, column):
    held = solve(f"--holdings x.csv --holdings-column {column}")["parameters"]["holdings"]
    assert held == {"AA": 0.2, "BB": 0.3, "CC": 0.4}


def test_two_columns_are_picked_for_limits(solve):
    text = "asset,from,until\nAA,0.25,0.25\nBB,0.4,0.4\nCC,0,1"
    weights = solve("--bounds x.csv --bounds-column from,until", text)["weights"]
    assert weights == pytest.approx({"AA": 0.25, "BB": 0.4, "CC": 0.35})


def test_the_names_and_the_sheet_are_picked(solve):
    text = "old,new,weight\nAA,BB,0.75\nBB,AA,0.25"
    held = solve("--holdings x.csv --holdings-asset-column new", text)["parameters"]["holdings"]
    assert (held["AA"], held["BB"]) == (0.25, 0.75)
    with pd.ExcelWriter("x.xlsx") as book:
        for sheet, name in {"Now": "AA", "Target": "BB"}.items():
            pd.DataFrame({"weight": [1]}, [name]).to_excel(book, sheet_name=sheet)
    assert "--holdings-table: 1 Now; 2 Target" in solve("--holdings x.xlsx")
    assert solve("--holdings x.xlsx --holdings-table target")["parameters"]["holdings"]["BB"] == 1


def test_the_mean_is_picked(solve):
    RETURNS.cov().to_csv("cov.csv")
    assert "--mean-column" in solve("--mean x.csv --cov cov.csv", market="")
    assert jaxrsmv.read_moments("x.csv", "cov.csv", mean_column="two")[0].tolist() == [0.2, 0.3, 0.4]


def test_a_flag_without_its_file_is_refused(solve):
    assert "is for a file given to --bounds" in solve("--bounds 0,1 --bounds-column a,b")


@pytest.mark.parametrize(
    "text",
    [
        "Instrument,Qty.,Avg. cost,Invested,Cur. val,\nAA,4,42,170,250,\nBB,2,13,265,400,",
        "Slice,Invested value,Value,Result\nAA,170,250,80\nBB,265,400,135\nTotal,435,650,215",
        "Symbol,Amount,Local value,,Value in EUR\nAA,5,USD,270,250\nBB,2,EUR,400,400",
        "Account Number,Symbol,Current Value\nZ01,AA,$150\n2002,AA,$100\nZ01,BB,$400",
        "銘柄,取得金額,評価額(円)\nAA,170,250\nBB,265,400",
        "Code,Value (pence)\nAA,25000\nBB,40000",
    ],
)
def test_a_brokers_market_values(solve, text):
    held = solve("--holdings x.csv --wealth 1000", text)["parameters"]["holdings"]
    assert (held["AA"], held["BB"]) == pytest.approx((0.25, 0.4))


def test_short_positions_are_negative_and_costs_are_no_values(solve):
    held = solve("--holdings x.csv", "Ticker,Long/Short,Weight\nAA,L,1.3\nBB,S,0.3")["parameters"]["holdings"]
    assert (held["AA"], held["BB"]) == pytest.approx((1.3, -0.3))
    assert "No column is certainly" in solve("--holdings x.csv --wealth 1000", "Symbol,Book Value\nAA,170\nBB,265")
    assert "transactions" in solve("--holdings x.csv --wealth 1000", "Symbol,Action,Value\nAA,Buy,170\nAA,Sell,65")
