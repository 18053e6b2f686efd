"""From a mandate's flags and tables, as funds, brokers and spreadsheets write them, to the library's keywords."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxrsmv import constraints
from jaxrsmv.cli.flags import parse
from jaxrsmv.cli.source import load_history
from jaxrsmv.errors import InputError

FUND = """Some Index Fund
Holdings as of,"Mar 15, 2024"
Units in issue,"1,200.50"
Stock,-
Sector,Weight (%),Name,Price,Ticker,Remarks
Tech,25.00,Aa Inc,"1,310.00",AA,"bought 2020, keep"
Shops,40.00,Lowe's,48.00,LOW,
Banks,35.00,Berkshire,17.00,BRK.B,12
,100.00,Total,,,

"Past performance, as ever, is no guide."
"""
GROUPS = "asset,group\nNA,Banks\nAA,Tech\nLOW,Shops\nBRK.B,Banks\nZZ,Mines"


@pytest.mark.parametrize(
    "text",
    [
        FUND,
        "AA,0.25\nLOW,0.4\nBRK.B,0.35",
        "My portfolio\nAA,0.25\nLOW,0.4\nBRK.B,0.35\nTotal,1",
        ",0\nAA,0.25\nLOW,0.4\nBRK.B,0.35",
        ",asset,w\n0,AA,0.25\n1,LOW,0.4\n2,BRK.B,0.35",
        "asset,weight\nAA,0.25\n-,0\nLOW,0.4\nBRK.B,0.35\n-,0\nAccount Total,--",
        "AA,LOW,BRK.B\n0.25,0.4,0.35",
        "Date,AA,LOW,BRK.B\n2024-03-15,25%,40%,35%",
        "Anteil;Aktie\n25,0 %;AA\n40,0 %;LOW\n35,0 %;BRK.B\n100,0 %;Depot",
        "asset,weight\n,%\nAA,25\nLOW,40\nBRK.B,35",
        "asset,weight_pct\naa,25\nLOW,40\nBRK-B,35\nGONE,0",
        "asset,weight (%)\nAA,0.25\nLOW,0.4\nBRK.B,0.35",
        "asset,weight (bps)\nAA,2500\nLOW,4000\nBRK.B,3500",
        "Symbol,Qty,Total Gain Percent,% of Account\nAA,3,7%,25%\nLOW,4,1%,40%\nBRK.B,5,2%,35%\nAccount Total,,,100%",
        "asset,weight\nShares\nAA,0.25\nLOW,0.4\nShares total,0.65\nOthers\nBRK.B,0.35\nGrand Total,1",
        "asset,weight\nAA,0.25\nasset,weight\nLOW,0.4\nBRK.B,0.35\nSource:,a broker",
    ],
)
@pytest.mark.parametrize("flag", ["holdings", "benchmark"])
def test_weights(keywords, flag, text):
    assert keywords(f"--{flag} x.csv", x=text)[flag].tolist() == pytest.approx([0.25, 0.4, 0.35, 0])


def test_one_line_says_how_the_file_was_read(keywords):
    keywords("--holdings x.csv", x=FUND)
    [note] = keywords.notes
    assert "Names from column Ticker, values from column Weight (%) as percent" in note
    assert "Skipped the total on line 9" in note
    assert "3 positions that sum to 1 " in note


def test_a_workbook_with_a_sheet_of_notes(keywords):
    with pd.ExcelWriter("x.xlsx") as book:
        pd.DataFrame({"version": [2]}).to_excel(book, sheet_name="About", index=False)
        pd.DataFrame({"weight": [0.6, 0.4]}, ["LOW", "AA"]).to_excel(book, sheet_name="Held", startrow=3, startcol=1)
    assert keywords("--holdings x.xlsx")["holdings"].tolist() == [0.4, 0.6, 0, 0]


def test_money_is_divided_by_the_wealth(keywords):
    text = 'Symbol,Quantity,Market Value\nAA,3,"$2,500.00"\nLOW,7,"($1,000.00)"'
    assert keywords("--holdings x.csv --wealth 10000", x=text)["holdings"].tolist() == [0.25, -0.1, 0, 0]
    assert keywords("--holdings x.csv --wealth 1", x="AA,4\nLOW,2")["holdings"].tolist() == [4, 2, 0, 0]


def test_leveraged_weights_that_sum_to_one_are_weights(keywords):
    assert keywords("--holdings x.csv", x="AA,12.5\nLOW,-11.5")["holdings"].tolist() == [12.5, -11.5, 0, 0]


@pytest.mark.parametrize("encoding", ["gbk", "cp1251", "cp949"])
def test_the_markets_names_settle_the_code_page(keywords, encoding):
    name = {"gbk": "万科", "cp1251": "ВТБ", "cp949": "기아"}[encoding]
    Path("x.csv").write_bytes(f"{name},1".encode(encoding))
    assert keywords("--holdings x.csv", assets=["AA", name])["holdings"].tolist() == [0, 1]
    assert "--encoding" in keywords.notes[0]
    with pytest.raises(InputError, match="set --encoding"):
        keywords("--holdings x.csv")


def test_codes_that_lost_their_zeros(keywords):
    held = keywords("--holdings x.csv", assets=["005930", "000660"], x="weight,code\n0.3,660\n0.7,5930")["holdings"]
    assert held.tolist() == [0.7, 0.3]


@pytest.mark.parametrize(
    ("flags", "text", "complaint"),
    [
        ("--holdings", "asset,weight\nAA,#N/A\nLOW,0.4", "Line 2 has the spreadsheet error #N/A for AA"),
        ("--holdings", "asset\nAA\nLOW", "names but no values"),
        ("--holdings", "AA,\nLOW,0.4", "no weight for AA"),
        ("--holdings", "asset,weight\nAA,tbd\nLOW,0.4", "'tbd' (line 2"),
        ("--holdings", "asset,weight\nZZ,about 5%\nLOW,0.4", "'about 5%' (line 2"),
        ("--holdings", "asset,weight\nZZ,0.5\nLOW,0.5", "To sell them, delete their rows"),
        ("--holdings", "AA,0.25\nLOW,0.25\nZZ,0.5", "It names ZZ"),
        ("--holdings", "AA,0.5\nLOW,0.3\nTotal SA,0.2", "It names Total SA"),
        ("--holdings", "asset,weight\nAA,0.5\n,0.2", "Line 3 has no name"),
        ("--holdings", "asset,weight\nAA,0,25\nLOW,0,75", "column 3, which has no name"),
        ("--holdings", "asset,weight\nAA,25\nLOW,55", "put % in the heading"),
        ("--holdings", "AA,50.5\nLOW,-50.5", "put % in the heading"),
        ("--holdings", "asset,weight\nAA,25%\nLOW,75", "Line 3 lacks the percent sign"),
        ("--holdings", "asset,weight %\nAA,0.6\nLOW,0.2", "may be fractions despite the heading"),
        ("--holdings", "asset,weight\nAA,1\nLOW,1", "not fractions of the wealth"),
        ("--holdings", "Symbol,Shares\nAA,0.5\nLOW,1", "holds quantities"),
        ("--holdings", "Symbol,Quantity,Price\nAA,3,20.5\nLOW,1,7.5", "--wealth"),
        ("--holdings", "asset,old weight,new weight\nAA,1,0\nLOW,0,1", "2 old weight, 3 new weight"),
        ("--holdings", "asset,weight\nAA,1\n\nTarget\nasset,weight\nLOW,1", "2 tables"),
        ("--wealth 100 --holdings", "Symbol,Quantity\nAA,3", "holds quantities"),
        ("--wealth 100 --holdings", "AA,30%", "in percent, not money"),
        ("--benchmark", "AA,0.5\nZZ,0.5", "scale the other weights"),
        ("--bounds", "asset,high\nAA,#REF!\nLOW,0.2", "Line 2 has the spreadsheet error #REF!"),
        ("--bounds", "asset,from,high\nAA,0,1", "--bounds-column LOW,HIGH"),
        ("--costs", "asset,phi\nAA,\nLOW,1\nBRK.B,1\nNA,1", "no phi for AA"),
        ("--omega", "AA,LOW,BRK.B,NA\n,0,0,0\n0,1,0,0\n0,0,1,0\n0,0,0,1", "no value for AA and AA"),
    ],
)
def test_refusals(keywords, flags, text, complaint):
    with pytest.raises(InputError, match=f"^x.csv: .*{re.escape(complaint)}"):
        keywords(f"{flags} x.csv", x=text)


@pytest.mark.parametrize(
    "text",
    [
        "asset,low,high\nAA,,\nLOW,0.1,0.6\nBRK.B,,0.45",
        "AA,,\nLOW,0.1,0.6\nBRK.B,-inf,0.45",
        "Limits for 2024\nMax weight (%),Why,Ticker,Min weight (%)\n,new,AA,\n60,,LOW,10\n45,risky,BRK.B,n/a",
        ",AA,LOW,BRK.B\nlow,,0.1,\nhigh,,0.6,0.45",
    ],
)
def test_bounds(keywords, text):
    low, high = keywords("--bounds x.csv", x=text)["bounds"]
    assert (low.tolist(), high.tolist()) == ([-np.inf, 0.1, -np.inf, -np.inf], [np.inf, 0.6, 0.45, np.inf])


def test_a_matrix_with_no_cell_above_its_names(keywords):
    omega = keywords("--omega x.csv", assets=["B", "A"], x='"A" "B"\n"A" 4 1\n"B" 1 9')["omega"]
    assert omega.to_numpy().tolist() == [[9, 1], [1, 4]]


def test_doubtful_bounds_are_pointed_out(keywords):
    keywords("--bounds x.csv", x="asset,high\nAA,\nLOW,20")
    assert "2000% of the wealth" in keywords.notes[0]


def test_no_flag_no_keyword(keywords):
    assert keywords("") == {}


def test_numbers(keywords):
    found = keywords(
        "--min-position 2% --min-return -1e-3,0 --max-leverage 1.6 --max-turnover 0.3 --trade-cost 0.001 --budget 0 "
        "--benchmark equal"
    )
    assert [(type(limit), *vars(limit).values()) for limit in found["constraints"]] == [
        (constraints.MaxLeverage, 1.6),
        (constraints.MaxTurnover, 0.3),
        (constraints.MinPosition, 0.02),
        (constraints.MinReturn, [-1e-3, 0]),
    ]
    assert (found["trade_cost"], found["budget"], found["benchmark"].tolist()) == (0.001, 0, [0.25] * 4)


def test_values_by_asset_from_one_file(keywords):
    text = "asset,size,cost (bps)\nNA,0.04,40\nAA,0.01,10\nLOW,0.02,20\nBRK.B,0.03,30\nZZ,1,1"
    found = keywords("--min-position x.csv --trade-cost x.csv", x=text)
    assert found["constraints"][0].size.to_dict() == {"AA": 0.01, "LOW": 0.02, "BRK.B": 0.03, "NA": 0.04}
    assert found["trade_cost"].tolist() == [0.001, 0.002, 0.003, 0.004]


@pytest.mark.parametrize(
    "text",
    [
        GROUPS,
        GROUPS.removeprefix("asset,group\n"),
        "Branche;Aktie;Firma\nMines;ZZ;z\nTech;AA;a\nShops;LOW;l\nBanks;BRK.B;b\nBanks;NA;n",
        "Fund\n\nTicker,Sector,Land,Weight\nAA,Tech,US,1\nLOW,Shops,US,2\nBRK.B,Banks,US,3\nNA,banks,CA,4\n-,Cash,-,1",
        "AA,LOW,BRK.B,NA\nTech,Shops,Banks,Banks",
    ],
)
def test_groups(keywords, text):
    [groups] = keywords("--groups g.csv --group-limits ,0.4", g=text)["constraints"]
    assert list(groups.membership.items()) == [("AA", "Tech"), ("LOW", "Shops"), ("BRK.B", "Banks"), ("NA", "Banks")]
    assert (groups.low, groups.high) == (None, 0.4)


def test_limits_by_group(keywords):
    limits = "Sector,Min %,Max %\nTech,,30\nbanks,10,50\nMines,0,5"
    [groups] = keywords("--groups g.csv --group-limits x.csv", g=GROUPS, x=limits)["constraints"]
    assert (groups.low, groups.high) == ({"Banks": 0.1}, {"Tech": 0.3, "Banks": 0.5})


def test_groups_that_are_numbers(keywords):
    files = {"g": "asset,gics\nAA,45\nLOW,25\nBRK.B,40\nNA,40", "x": "gics,low,high\n40,0,1\n45,0.1,0.2"}
    [groups] = keywords("--groups g.csv --group-limits x.csv", **files)["constraints"]
    assert (groups.membership.tolist(), groups.high) == (["45", "25", "40", "40"], {"45": 0.2, "40": 1})


def test_linear_limits_may_have_any_name(keywords):
    text = "name,low,high,LOW,aa,ZZ,why\nsector,,1,1,,0,x\nbeta,0.9,1.1,0.8,1.2,,y\ntotal,1,,1,1,,z"
    [linear] = keywords("--linear x.csv", x=text)["constraints"]
    assert list(linear.coefficients) == ["AA", "LOW", "BRK.B", "NA"]
    assert linear.coefficients.T.to_dict("list") == {
        "sector": [0, 1, 0, 0], "beta": [1.2, 0.8, 0, 0], "total": [1, 1, 0, 0],
    }  # fmt: skip
    assert (linear.low.tolist(), linear.high.tolist()) == ([-np.inf, 0.9, 1], [1, 1.1, np.inf])


def test_linear_limits_on_assets_named_by_numbers(keywords):
    text = "limit,low,high,6758,7203\ncars,0,1,0,2"
    [linear] = keywords("--linear x.csv", assets=["7203", "6758"], x=text)["constraints"]
    assert linear.coefficients.to_dict("index") == {"cars": {"7203": 2, "6758": 0}}


@pytest.mark.parametrize(
    ("flags", "text", "complaint"),
    [
        ("--group-limits 0,1 --groups", "asset,group\nAA,\nLOW,a\nBRK.B,a\nNA,b", "no value for AA"),
        ("--group-limits 0,1 --groups", GROUPS + "\nAA,Banks", "'AA' twice"),
        ("--group-limits 0,1 --groups", "asset,land,size\nAA,a,x\nLOW,a,x\nBRK.B,a,x\nNA,b,y", "--groups-column"),
        ("--groups g.csv --group-limits", "group,high\nTeck,0.3\nBanks,0.5", "It names Teck"),
        ("--groups g.csv --group-limits", "group,low\nMines,0.1", "No asset of the data is in Mines"),
        ("--linear", "name,low,high,AA,ZZ\nbeta,0,1,1,1", "It names ZZ"),
        ("--linear", "name,low,high,AA,LOW\nbeta,0,1,n/a,1", "coefficient is missing"),
        ("--linear", "name,low,high,AA,LOW\nbeta,#REF!,1,1,1", "error #REF! for beta"),
        ("--linear", "name,AA,LOW\nbeta,1,1", "Give name, low, high"),
        ("--linear", "NAME,LOW,HIGH,AA\nbeta,0,1,1", "Give name, low, high"),
    ],
)
def test_refusals_of_groups_and_linear_limits(keywords, flags, text, complaint):
    with pytest.raises(InputError, match=f"^x.csv: .*{re.escape(complaint)}"):
        keywords(f"{flags} x.csv", g=GROUPS, x=text)


def test_only_a_backtest_keeps_a_late_listing(returns):
    returns.assign(A=returns["A"].iloc[10:]).to_csv("late.csv")
    assert load_history(parse(["backtest", "late.csv"])).returns["A"].isna().sum() == 10
    assert "A" not in load_history(parse(["solve", "late.csv"])).returns
