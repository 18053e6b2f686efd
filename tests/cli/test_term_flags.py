"""The flags that the limits and costs declare give the terms that one would write in Python."""

import json
import re

import numpy as np
import pytest

import jaxrsmv
from jaxrsmv import constraints, costs
from jaxrsmv.errors import InputError
from jaxrsmv.storage.records import record_of
from jaxrsmv.terms.registry import kinds

SECTORS = {"AA": "x", "LOW": "x", "BRK.B": "y", "NA": "y"}
FILES = {
    "g": "asset,sector\nAA,x\nLOW,x\nBRK.B,y\nNA,y",
    "x": "asset,buy (bps),sell %,min position,min trade,borrow\n"
         "AA,10,1,9,0.1,1\nLOW,20,2,9,0.2,2\nBRK.B,0,0,9,0,0\nNA,0,0,9,0,0",
    "one": "asset,mine\nAA,1\nLOW,2\nBRK.B,0\nNA,0\nZZ,5",
    "sides": "asset,low,high\nAA,0,\nLOW,-1%,2%",
    "counts": "sector,min,max\nx,1,\ny,,3",
    "rows": "name,low,high,AA\nb,-1,1,2",
}  # fmt: skip


def by_asset(first, second, rest=0):
    return {"AA": first, "LOW": second, "BRK.B": rest, "NA": rest}


def records(found):
    return [record_of(term) for term in found.get("constraints", []) + found.get("costs", [])]


@pytest.mark.parametrize(
    ("flags", "terms"),
    [
        ("--names 2,3", [constraints.Names(2, 3)]),
        ("--names ,3 --max-trades 0", [constraints.MaxTrades(0), constraints.Names(high=3)]),
        ("--groups g.csv --group-names counts.csv", [constraints.Names({"x": 1}, {"y": 3}, SECTORS)]),
        (
            "--groups g.csv --relative-group-limits -2% 2% --group-limits ,60%",
            [constraints.Groups(SECTORS, high=0.6), constraints.Groups(SECTORS, -0.02, 0.02, relative=True)],
        ),
        (
            "--relative-linear rows.csv",
            [constraints.Linear(by_asset({"b": 2}, {"b": 0}, {"b": 0}), {"b": -1}, {"b": 1}, relative=True)],
        ),
        ("--concentration 5%,40%", [constraints.Concentration(0.05, 0.4)]),
        ("--concentration one.csv,0.4", [constraints.Concentration(by_asset(1, 2), 0.4)]),
        ("--min-trade x.csv", [constraints.MinTrade(by_asset(0.1, 0.2))]),
        ("--trades -1e-2,0", [constraints.Trades(-0.01, 0)]),
        ("--trades sides.csv", [constraints.Trades(by_asset(0, -0.01, None), by_asset(None, 0.02, None))]),
        ("--trading 0.1%,0 --trading ,1%,5%", [costs.Trading(0.001), costs.Trading(sell=0.01, beyond=0.05)]),
        ("--trading x.csv --trading-column 2,3", [costs.Trading(by_asset(0.001, 0.002), by_asset(0.01, 0.02))]),
        ("--shorting x.csv --shorting-column borrow", [costs.Shorting(by_asset(1, 2))]),
        ("--impact 1%", [costs.Impact(0.01)]),
        ("--impact one.csv,2", [costs.Impact(by_asset(1, 2), 2)]),
    ],
)  # fmt: skip
def test_flags_give_terms(keywords, flags, terms):
    assert records(keywords(flags, **FILES)) == list(map(record_of, terms))
    assert "of the wealth" not in " ".join(keywords.notes)


def test_columns_are_found_by_the_names_of_the_arguments(keywords):
    [tier] = keywords("--trading t.csv", t="asset,Sell (bps),buy_pct\nAA,10,1\nLOW,0,0\nBRK.B,0,0\nNA,0,0")["costs"]
    assert (tier.buy["AA"], tier.sell["AA"], tier.beyond) == (0.01, 0.001, 0)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--names 5", "is not LOW,HIGH"),
        ("--names 1.5,3", "whole number"),
        ("--group-names 1,2", "--group-names needs each asset's group"),
        ("--concentration 5%", "is not ABOVE,TOTAL"),
        ("--concentration ,40%", "is not ABOVE,TOTAL"),
        ("--trading 0.1%", "is not BUY,SELL[,BEYOND]"),
        ("--trading 0,001,0,002", "is not BUY,SELL[,BEYOND]"),
        ("--trading one.csv,0", "nor one file"),
        ("--trading x.csv", "--trading-column BUY,SELL,BEYOND"),
        ("--trading one.csv --trading-column mine", "is not BUY,SELL,BEYOND"),
        ("--shorting x.csv", "--shorting-column"),
        ("--shorting=-1%", "0 or more"),
        ("--impact 1 --impact-column a", "is for a file given to --impact"),
        ("--method l1mv --max-trades 2", "--method l1mv cannot take --max-trades"),
        ("--method sn-pdca --impact 1", "cannot take --impact"),
        ("--method l1mv --omega one.csv", "cannot take --omega"),
    ],
)
def test_refusals(keywords, flags, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        keywords(flags, **FILES)


def test_every_term_without_a_function_has_a_flag():
    assert [kind.__name__ for kind in kinds() if not kind.flags] == ["Piecewise", "Piecewise"]


def test_the_command_solves_what_python_does_and_prints_the_limits(command, returns):
    flags = "--phi 0 --bounds 0,40% --concentration 20%,50% --names 5, --min-position 5% --trading 0.1%,0 --impact 1%"
    limits = [constraints.Concentration(0.2, 0.5), constraints.Names(5), constraints.MinPosition(0.05)]
    model = {"phi": 0, "bounds": (0, 0.4), "constraints": limits, "costs": [costs.Trading(0.001), costs.Impact(0.01)]}
    wanted = jaxrsmv.solve(returns.mean(), returns.cov(), **model)
    record = json.loads(command(f"solve returns.csv {flags} --json").out)
    assert record["objective"] == pytest.approx(wanted.objective, abs=1e-10)
    assert [each["kind"] for each in record["parameters"]["costs"]] == ["Impact", "Trading"]
    table = command(f"solve returns.csv {flags}").out
    assert re.search(rf"^names +{wanted.cardinality} +5 ", table, re.MULTILINE) and "\nconcentration " in table


def test_a_backtest_pays_the_costs_if_told_to(command):
    line = "backtest returns.csv --window 100 --every 100 --bounds 0,1 --trading 1%,1% --json"
    free, paying = (json.loads(command(line + more).out)["cells"][0] for more in ("", " --pay-costs"))
    np.testing.assert_allclose([each["rebalances"][0]["cost"] for each in (free, paying)], [0, 0.01], atol=2e-4)
