"""Lists for any number, tables of accounts, the report, and the user's own mean."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import constraints

MODEL = "--kappa 3 --epsilon 0.001 --phi 1e-6 --long-only"
KEYWORDS = {"kappa": 3, "epsilon": 0.001, "phi": 1e-6, "bounds": (0, None)}
BOOKS = {"north": {"A": 0.5, "B": 0.5}, "south": {"C": 0.25, "D": 0.7}}
PRICES = pd.Series([10.0, 20, 25, 35, 50, 60])
TABLES = {
    "weights": "account,asset,weight\nnorth,A,0.5\nsouth,C,0.25\nnorth,B,0.5\nsouth,D,0.7\n",
    "percent": "Ticker;Account;Weight (%)\nA;north;50\nB;north;50\nC;south;25\nD;south;70\n",
    "values": "account,asset,market value\nnorth,A,5000\nnorth,B,5000\nsouth,C,2500\nsouth,D,7000\nsouth,Cash,500\n",
    "totals": "account,asset,market value\nnorth,A,5000\nnorth,B,5000\nnorth Total,,10000\n"
    "south,C,2500\nsouth,D,7000\nsouth,Cash,500\nTotal,,20000\n",
    "shares": "account,asset,shares\nnorth,A,500\nnorth,B,250\nsouth,C,100\nsouth,D,200\nsouth,Cash,500\n",
    "columns": "asset,north,south\nA,0.5,\nB,0.5,0\nC,,0.25\nD,,0.7\n",
    "rows": "account,A,B,C,D\nnorth,0.5,0.5,0,0\nsouth,0,0,0.25,0.7\n",
}


def solved(returns, **keywords):
    return jaxrsmv.solve(returns.mean(), returns.cov(), **KEYWORDS | keywords)


def test_any_number_takes_a_list(command, returns):
    lists = "--bounds 0,40%/60% --trade-cost 0:1e-3:2 --budget 0.9,1 --concentration 0.3,0.5/1"
    outcome = command(f"sweep returns.csv {MODEL} {lists} --out grid.json")
    grid = jaxrsmv.load("grid.json")
    assert outcome.out.split()[:4] == ["bounds_high", "concentration_total", "trade_cost", "budget"]
    alone = solved(
        returns, bounds=(0, 0.6), trade_cost=1e-3, budget=0.9, constraints=constraints.Concentration(0.3, 0.5)
    )
    cell = grid.cell(bounds_high=0.6, trade_cost=1e-3, budget=0.9, concentration_total=0.5)
    np.testing.assert_allclose(cell.weights, alone.weights, atol=1e-8)
    assert "for `jaxrsmv sweep`" in command("solve returns.csv --bounds 0,0.4/0.6").err


@pytest.mark.parametrize("form", TABLES)
def test_each_account_gets_its_orders(command, returns, form):
    Path("accounts.csv").write_text(TABLES[form])
    (prices := PRICES.set_axis(returns.columns).rename("price")).to_csv("prices.csv")
    wealth = "" if form in ("values", "totals", "shares") else "--wealth 10000"
    flags = f"{MODEL} --max-turnover 0.6 --prices prices.csv --orders orders.csv {wealth}"
    outcome = command(f"sweep returns.csv --holdings accounts.csv {flags}")
    assert outcome.status == 0, outcome.err
    orders = pd.read_csv("orders.csv")
    for name, book in BOOKS.items():
        shares = (1e4 * pd.Series(book) / prices).dropna().round()
        wanted = jaxrsmv.orders(
            solved(returns, holdings=book, constraints=constraints.MaxTurnover(0.6)), prices, 1e4, shares
        )
        own = orders[orders["account"] == name]
        assert own["trade"].tolist() == wanted["trade"][(wanted["shares"] != 0) | (wanted["trade"] != 0)].tolist()


def test_a_bad_account_costs_no_other_its_orders(command, returns):
    Path("accounts.csv").write_text(TABLES["weights"] + "typo,ZZ,1\nunits,A,5000\n")
    PRICES.set_axis(returns.columns).rename("price").to_csv("prices.csv")
    Path("wealth.csv").write_text("account,wealth\nnorth,10000\nsouth,20000\ntypo,1\nunits,1\n")
    flags = "--prices prices.csv --wealth wealth.csv --orders orders.csv --json"
    outcome = command(f"sweep returns.csv {MODEL} --holdings accounts.csv {flags}")
    cells = {cell["account"]: cell for cell in json.loads(outcome.out)["cells"]}
    assert outcome.status == 1 and "ZZ" in cells["typo"]["cause"] and "sum to 5000" in cells["units"]["cause"]
    values = pd.read_csv("orders.csv").groupby("account")["value"].sum()
    assert values.to_dict() == pytest.approx({"north": 1e4, "south": 2e4}, rel=0.01)


def test_no_account_is_split_by_its_spelling_and_a_faulty_value_is_named(command):
    line = f"sweep returns.csv {MODEL} --holdings accounts.csv --json"
    table = "account,asset,market value\nOld Fund,A,50\n{},B,50\nsouth,C,#REF!\nsouth,D,70\n"
    Path("accounts.csv").write_text(table.format("Old\xa0Fund"), encoding="utf-8")
    old, south = json.loads(command(line).out)["cells"]
    assert (old["account"], old["status"]) == ("Old Fund", "converged") and "#REF!" in south["cause"]
    Path("accounts.csv").write_text(table.format("OLD FUND"))
    assert "differ only in case" in command(line).err


def test_accounts_of_one_owner_are_still_one_portfolio(command):
    Path("accounts.csv").write_text("account,asset,weight\nown,A,0.3\npension,A,0.2\npension,B,0.5\n")
    line = f"sweep returns.csv {MODEL} --holdings accounts.csv --max-assets 2,3 --json"
    assert list(json.loads(command(line).out)["axes"]) == ["max_assets"]
    assert list(json.loads(command(f"{line} --account-column account").out)["axes"]) == ["max_assets", "account"]
    Path("accounts.csv").write_text("asset,weight\nA,1\n")
    assert "needs a list" in command("sweep returns.csv --holdings accounts.csv").err
    assert "table of accounts" in command("sweep returns.csv --holdings accounts.csv --orders orders.csv").err


def test_a_backtest_with_an_index_and_a_choice(command, returns):
    outcome = command(f"backtest returns.csv {MODEL} --index D --window 40,60 --every 20 --choose 15 --out run.npz")
    assert outcome.status == 0 and "chosen" in outcome.out
    plan = {"window": jaxrsmv.Axis([40, 60]), "every": 20, "choose": 15, "index": returns["D"]}
    wanted = jaxrsmv.backtest(returns.drop(columns="D"), **plan, **KEYWORDS)
    np.testing.assert_allclose(jaxrsmv.load("run.npz").chosen, wanted.chosen, atol=1e-9)


def test_the_report_has_the_orders_the_notes_and_the_gap_of_the_table(command, returns):
    PRICES.set_axis(returns.columns).rename("price").to_csv("prices.csv")
    orders = "--prices prices.csv --wealth 1e5 --orders orders.csv"
    outcome = command(f"solve returns.csv --phi 1e-5 --long-only --max-assets 3 {orders} --report report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert outcome.status == 0 and "Orders in whole lots" in page and "Stability" in page and "returns.csv" in page
    assert "default epsilon shaped" in page and "default phi" not in page
    gap = outcome.out.partition("(gap ")[2].partition(")")[0]
    assert gap.endswith("bp a year") and (gap in page or float(gap.split()[0].lstrip("<")) <= 0.01)
    assert "End it in .html" in command("solve returns.csv --report report.pdf").err


def test_defaults_are_blamed_only_where_they_are_used(command):
    assert (
        "default phi shaped this portfolio: it charges 0.1% of the wealth a period, or 25% a year"
        in command("solve returns.csv").err
    )
    assert "default" not in command("solve returns.csv --phi 0.001 --epsilon 1").err


def test_own_means_beside_a_history(command, returns):
    mean = pd.Series(np.linspace(0, 1e-3, 6), returns.columns, name="mean")
    mean[::-1].to_csv("mean.csv")
    found = json.loads(command(f"solve returns.csv --mean mean.csv {MODEL} --json").out)
    assert found["objective"] == pytest.approx(jaxrsmv.solve(mean, returns.cov(), **KEYWORDS).objective, abs=1e-12)
    mean[1:].to_csv("mean.csv")
    assert "no value for A" in command("solve returns.csv --mean mean.csv").err
    (252 * mean).to_csv("mean.csv")
    assert "are per year or in percent" in command(f"solve returns.csv --mean mean.csv {MODEL}").err


def test_shares_are_holdings_without_orders_and_pooled_accounts_are_named(command, returns):
    Path("shares.csv").write_text("account,asset,shares\nnorth,A,500\nsouth,B,250\n")
    PRICES.set_axis(returns.columns).rename("price").to_csv("prices.csv")
    line = f"solve returns.csv {MODEL} --max-turnover 0.6 --shares shares.csv --prices prices.csv"
    outcome = command(f"{line} --wealth 10000 --out fund.json")
    alone = solved(returns, holdings=BOOKS["north"], constraints=constraints.MaxTurnover(0.6))
    np.testing.assert_allclose(jaxrsmv.load("fund.json").weights, alone.weights, atol=1e-8)
    assert "Took north, south as one portfolio" in outcome.err and "Add --wealth" in command(line).err
    with pytest.warns(UserWarning, match="starts from holdings"):
        jaxrsmv.orders(alone, PRICES.set_axis(returns.columns), 1e6)
