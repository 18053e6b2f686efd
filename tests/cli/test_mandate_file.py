"""A mandate file gives the keywords that one would write in Python, and nothing in it is passed over."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import InputError, read_mandate
from jaxrsmv.constraints import Concentration, Groups, Linear, MinReturn, Names, Trades
from jaxrsmv.costs import Shorting, Trading
from jaxrsmv.storage.plain import plain
from jaxrsmv.storage.records import record_of

ASSETS = ["AA", "LOW", "BRK.B"]
TABLES = {
    "assets.csv": "ticker,sector,beta,borrow %\nAA,x,1.2,1\nLOW,x,0.8,2\nBRK.B,y,1,3",
    "limits.csv": "asset,low,high\nAA,0,0.5",
    "counts.csv": "group,max\nx,1",
    "rows.csv": "name,high,AA,LOW\npair,0.1,1,-1",
    "account.csv": "Symbol,Market Value\nAA,250\nLOW,750",
    "percent.csv": "asset,weight\nAA,25\nLOW,55",
}
WHOLE = """
kappa = [1, 2]
phi = 0
max_assets = 3
bounds = { high = { AA = "10 %" } }
benchmark = { AA = 0.5, "BRK.B" = "50%" }
holdings = { file = "account.csv", wealth = 1000 }

[[constraints]]
kind = "Concentration"
above = "5%"
total = 0.4

[[constraints]]
kind = "Groups"
membership = "assets.csv"
low = { x = "-3%" }
relative = true

[[constraints]]
kind = "Names"
groups = { AA = "x", LOW = 45 }
file = "counts.csv"

[[constraints]]
kind = "Linear"
coefficients = { file = "assets.csv", column = "beta" }
high = 1
name = "beta"

[[constraints]]
kind = "Linear"
file = "rows.csv"

[[constraints]]
kind = "Trades"
high = "limits.csv"

[[constraints]]
kind = "MinReturn"
level = [0, "0.1%"]

[[costs]]
kind = "Shorting"
fee = { file = "assets.csv", column = 4 }

[[costs]]
kind = "Trading"
sell = "0.1%"
"""


def as_saved(keywords):
    return plain(keywords | {name: list(map(record_of, keywords.get(name, []))) for name in ("constraints", "costs")})


@pytest.fixture
def mandate(tmp_path):
    """Writes it, with its tables, away from the working folder."""
    folder = tmp_path / "fund"
    folder.mkdir()
    for name, text in TABLES.items():
        (folder / name).write_text(text)

    def write(text, encoding="utf-8"):
        (folder / "m.toml").write_bytes(text.encode(encoding))
        return folder / "m.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_form_of_value(mandate, encoding):
    wanted = {
        "kappa": [1, 2], "phi": 0, "max_assets": 3, "bounds": (-np.inf, {"AA": 0.1}),
        "benchmark": {"AA": 0.5, "BRK.B": 0.5}, "holdings": {"AA": 0.25, "LOW": 0.75},
        "constraints": [
            Concentration(0.05, 0.4),
            Groups({"AA": "x", "LOW": "x", "BRK.B": "y"}, low={"x": -0.03}, relative=True),
            Names(high={"x": 1}, groups={"AA": "x", "LOW": "45"}),
            Linear({"AA": 1.2, "LOW": 0.8, "BRK.B": 1}, high=1, name="beta"),
            Linear(pd.DataFrame({"AA": 1, "LOW": -1}, ["pair"]), {"pair": -np.inf}, {"pair": 0.1}),
            Trades(high={"AA": 0.5}),
            MinReturn([0, 0.001]),
        ],
        "costs": [Shorting({"AA": 0.01, "LOW": 0.02, "BRK.B": 0.03}), Trading(sell=0.001)],
    }  # fmt: skip
    assert as_saved(read_mandate(mandate(WHOLE.replace("\n", "\r\n"), encoding))) == as_saved(wanted)


def test_with_the_markets_names_tables_are_matched_to_it(mandate):
    path, notes = mandate('benchmark = "equal"\ntrade_cost = { file = "assets.csv", column = "borrow" }'), []
    found = read_mandate(path, ["BRK-B", "AA"], notes=notes)
    assert plain(found) == {"benchmark": {"BRK-B": 0.5, "AA": 0.5}, "trade_cost": {"BRK-B": 0.03, "AA": 0.01}}
    assert "Passed over assets that are not in the data: LOW" in notes[0]
    with pytest.raises(InputError, match="Pass assets too"):
        read_mandate(path)


def test_the_example_in_the_manual_is_sound(mandate):
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    path = mandate(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    (path.parent / "index.csv").write_text("AA,1")
    (path.parent / "spreads.csv").write_text("asset,buy,sell\nAA,0.1,0.2")
    pd.DataFrame({"Market value": [1e6, 1.5e6]}, ["AA", "LOW"]).to_excel(path.parent / "account.xlsx")
    found = read_mandate(path)
    assert (found["holdings"]["AA"], found["costs"][0].sell["AA"], len(found["constraints"])) == (0.4, 0.2, 3)


ENTRY = '[[constraints]]\nkind = "{}"\n{}'.format


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("# kappa = 2", "no keys"),
        ("kappa = 5%", "not valid TOML"),
        ("kappa = 1\nkappa = 2", "line 2"),
        ("kapa = 1", "unknown key 'kapa'. Did you mean kappa?"),
        ("max-assets = 1", "Did you mean max_assets?"),
        ("kappa = true", "kappa is true. Give a number"),
        ("kappa = nan", "kappa is nan"),
        ("kappa = 2024-01-01", "kappa is 2024-01-01"),
        ("kappa = 1" + "0" * 400, "Give a number"),
        ("kappa = []", "empty list"),
        ('phi = "0.05"', "without quotes"),
        ('phi = "0,5%"', 'phi is "0,5%". Give a number'),
        ("max_assets = 2.5", "a whole number"),
        ('goal = "best"', '"utility" or "sharpe"'),
        ("bounds = 0.1", "[low, high]"),
        ("bounds = { hi = 1 }", "bounds has the unknown key 'hi'"),
        ("holdings = { BRK.B = 1 }", 'in quotes: "BRK.B"'),
        ("holdings = [0.5, 0.5]", "holdings is a list"),
        ('holdings = "absent.csv"', "absent.csv, which does not exist"),
        ('holdings = { file = "account.csv", colum = 2 }', "Did you mean column?"),
        ('holdings = { file = "account.csv", decimal = "," }', "holdings.decimal cannot be"),
        ('[constraints]\nkind = "Names"', "[[constraints]], with two brackets"),
        ("[[costs]]\nfee = 1", "costs[1] has no kind"),
        (ENTRY("names", ""), "Did you mean Names?"),
        (ENTRY("Shorting", ""), "goes under [[costs]]"),
        (ENTRY("Piecewise", ""), "in Python"),
        (ENTRY("Names", "hihg = 3"), "constraints[1] (Names) has the unknown key 'hihg'"),
        (ENTRY("Names", "high = 3\nkappa = 1"), "Move it above"),
        (ENTRY("Concentration", "above = 0.05"), "lacks total"),
        (ENTRY("Groups", 'membership = "assets.csv"'), "no effect"),
        (ENTRY("Groups", 'relative = "yes"'), 'relative is "yes". Give true or false'),
        (ENTRY("Trades", 'file = "limits.csv"\nlow = 0'), "Keep one of them"),
        (ENTRY("Trades", 'high = "limits.csv"\ncolumn = 2'), "but no file"),
        (ENTRY("MaxLeverage", "limit = [1, 2]"), "limit is a list"),
    ],
)
def test_a_fault_of_form_names_file_and_key(mandate, text, complaint):
    with pytest.raises(InputError, match=rf"m\.toml: .*{re.escape(complaint)}"):
        read_mandate(mandate(text))


@pytest.mark.parametrize(
    ("text", "assets", "complaint"),
    [
        ("holdings = { ZZ = 1 }", ASSETS, r"holdings in .*m\.toml names ZZ"),
        ('holdings = "percent.csv"', None, "put % in the heading"),
        ('trade_cost = "assets.csv"', ASSETS, r"assets\.csv: .* with the key `column`"),
        (ENTRY("Names", 'file = "counts.csv"'), None, "but no groups"),
        (ENTRY("Names", 'groups = "assets.csv"\nlow = "counts.csv"'), None, "No column is certainly the low side"),
    ],
)
def test_values_that_do_not_fit_are_refused(mandate, text, assets, complaint):
    with pytest.raises(InputError, match=complaint):
        read_mandate(mandate(text), assets)


def test_a_flag_replaces_a_keyword_and_adds_a_limit(mandate, keywords):
    path = mandate('kappa = 7\nbudget = 0.9\nbounds = [{ AA = "1%" }, 1]\n' + ENTRY("MaxTurnover", "limit = 0.3"))
    found = keywords(f"--mandate {path} --max-turnover 0.5 --long-only")
    assert [limit.limit for limit in found["constraints"]] == [0.3, 0.5] and found["budget"] == 0.9
    assert found["bounds"][0].tolist() == [0.01, 0, 0, 0]
    assert keywords.notes[0] == f"--kappa replaces kappa in {path}."
    assert keywords.notes[1].startswith("--max-turnover applies together with constraints[1] (MaxTurnover)")


@pytest.mark.parametrize(
    ("line", "text", "complaint"),
    [
        ("solve", "phi = [0, 1]", r"phi in \S+ has a list"),
        ("solve --goal sharpe", "kappa = 2", r"kappa in \S+ plays no part"),
        ("solve --method l1mv", ENTRY("Names", "high = 2"), r"cannot take constraints\[1\] \(Names\) in"),
        ("solve --method l1mv", 'goal = "sharpe"', "cannot take goal in"),
        ("solve --out fund/limits.csv", 'bounds = [0, "limits.csv"]', "overwrite an input"),
        ("sweep", "kappa = 2", "needs a list"),
    ],
)
def test_the_command_checks_the_file_as_it_does_flags(mandate, command, line, text, complaint):
    status, _, err = command(f"{line} returns.csv --mandate {mandate(text)}")
    assert status == 2 and re.search(complaint, err)


@pytest.mark.parametrize("verb", ["solve", "sweep", "backtest"])
def test_the_command_and_python_solve_the_same_file(mandate, command, returns, verb):
    kappa = "[1, 5]" if verb == "sweep" else "5"
    path = mandate(f'kappa = {kappa}\nbounds = [0, "40%"]\n' + ENTRY("Concentration", 'above = "20%"\ntotal = "50%"'))
    model = {"kappa": json.loads(kappa), "bounds": (0, 0.4), "constraints": [Concentration(0.2, 0.5)]}
    assert as_saved(read_mandate(path)) == as_saved(model)
    data = (returns, 100) if verb == "backtest" else (returns.mean(), returns.cov())
    more = "--window 100" if verb == "backtest" else ""
    assert command(f"{verb} returns.csv --mandate {path} --out x.npz {more}").status == 0
    np.testing.assert_allclose(jaxrsmv.load("x.npz").weights, getattr(jaxrsmv, verb)(*data, **model).weights, atol=1e-8)
