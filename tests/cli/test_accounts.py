"""From a broker's prices and shares to the list of orders. All files are made up."""

from pathlib import Path

import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv.cli import main

NAMES = ["AA", "BB", "CC"]
QUOTES = {"AA": 47.5, "BB": 1250.0, "CC": 17.25}
HELD = {"AA": 40, "BB": 2, "CC": 100}
GROWTH = (1 + jaxrsmv.synthetic_market(3, 60, seed=2).returns.set_axis(NAMES, axis=1)).cumprod()
HISTORY = (GROWTH / GROWTH.iloc[-1] * pd.Series(QUOTES)).round(4).rename_axis("Date")


@pytest.fixture
def orders(tmp_path, monkeypatch, capsys):
    """The list of orders, or else the refusal."""
    monkeypatch.chdir(tmp_path)

    def run(flags="", text="", history=HISTORY):
        history.to_csv("history.csv")
        Path("x.csv").write_text(text, encoding="utf-8")
        line = f"solve history.csv --bounds 0.2,0.5 --phi 0 --wealth 10000 --orders orders.csv {flags}"
        if main(line.split()) == 2:
            return capsys.readouterr().err.splitlines()[-1]
        return pd.read_csv("orders.csv", index_col=0)

    return run


@pytest.mark.parametrize(
    "text",
    [
        "AA,47.5\nBB,1250\nCC,17.25",
        "Symbol,Qty,Avg. Price,LTP,Cur. val\nAA,40,31,47.5,1900\nBB,2,1400,1250,2500\nCC,100,12,17.25,1725",
        "Symbol,Price Change,Last Price,Price Paid\nAA,+$1,$47.50,$3\nBB,-$2,$1250,$4\nCC,$0,$17.25,$5\nCash,,,",
        "Wert;Einstandskurs;Aktueller Kurs\nAA;31,0;47,50 €\nBB;14,0;1.250,00 €\nCC;12,0;17,25 €",
        "Code,Units,Price (p),Value (£)\nAA,40,4750,1900\nBB,2,125000,2500\nCC,100,1725,1725",
        "Code,Price\nAA,4750p\nBB,£1250\nCC,1725p",
        "Code,Last,Ccy\nAA,4750,GBp\nBB,1250,GBP\nCC,1725,GBX",
        "Code,Close (ZAc)\nAA,4750\nBB,125000\nCC,1725",
        "Code,Currency,Price,Price (EUR)\nAA,EUR,47.5,47.5\nBB,NOK,14500,1250\nCC,EUR,17.25,17.25",
        "Code,Currency,Price\nAA,EUR,47.5\nBB,EUR,1250\nCC,EUR,17.25\nZZ,NOK,90",
        "Account,Symbol,Share Price\n1,AA,47.5\n2,AA,47.5\n1,BB,1250\n2,CC,17.25",
    ],
)
def test_orders_are_at_the_quote_in_whole_units(orders, text):
    assert orders("--prices x.csv", text)["price"].to_dict() == QUOTES


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Symbol,Avg. Price\nAA,31\nBB,1400\nCC,12", "1 Symbol, 2 Avg. Price. Name the right one with --prices-column"),
        ("Symbol,Price (average)\nAA,31\nBB,1400\nCC,12", "No column is certainly"),
        ("Papír,Bekerülési ár\nAA,31\nBB,1400\nCC,12", "No column is certainly"),
        ("Symbol,Last,Valuta\nAA,47.5,EUR\nBB,14500,NOK\nCC,17.25,EUR", "EUR for AA, NOK for BB"),
        ("Symbol,Last,Pénznem\nAA,47.5,EUR\nBB,14500,HUF\nCC,17.25,EUR", "several currencies"),
        ("Symbol,Last\nAA,$47.5\nBB,C$1250\nCC,$17.25", "several currencies"),
        ("Symbol,Qty,Price,Value\nAA,40,4750,1900\nBB,2,1250,2500\nCC,100,17.25,1725", "For AA, Price times Qty"),
        ("Symbol,Price\nAA,4750\nBB,1250\nCC,17.25", "AA is about 100 times"),
        ("Symbol,Price\nAA,47.5\nAA,44\nBB,1250\nCC,17.25", "different prices for AA"),
        ("Symbol,Side,Price\nAA,Buy,47.5\nBB,Buy,1250\nCC,Buy,17.25", "lists transactions"),
    ],
)
def test_doubtful_prices_are_refused(orders, text, complaint):
    assert complaint in orders("--prices x.csv", text)


@pytest.mark.parametrize("column", ["Árfolyam", "3"])
def test_the_flag_picks_the_prices(orders, column):
    text = "Papír,Bekerülési ár,Árfolyam\nAA,31,47.5\nBB,1400,1250\nCC,12,17.25"
    assert orders(f"--prices x.csv --prices-column {column}", text)["price"].to_dict() == QUOTES


def test_a_history_in_pence_gives_orders_in_pounds(orders):
    rows = (HISTORY * [100, 1, 1]).melt(ignore_index=False, var_name="Ticker", value_name="Close")
    rows["Currency"] = rows["Ticker"].map({"AA": "GBp", "BB": "GBP", "CC": "GBP"})
    assert orders(history=rows)["price"].to_dict() == QUOTES
    assert orders(history=(100 * HISTORY).add_suffix(" (GBX)"))["price"].tolist() == list(QUOTES.values())


@pytest.mark.parametrize(
    ("names", "complaint"),
    [
        (["AA (USD)", "BB (EUR)", "CC (USD)"], "several currencies"),
        (["AA", "BB.DE", "CC"], "several currencies"),
        (["AA.L", "BB.L", "CC.L"], "such as pence"),
    ],
)
def test_a_history_in_doubtful_currencies_gives_no_orders(orders, names, complaint):
    refusal = orders(history=HISTORY.set_axis(names, axis=1))
    assert complaint in refusal and "--prices FILE" in refusal


STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Title,Activity
Trades,Header,Symbol,Quantity,T. Price
Trades,Data,AA,7,40
Open Positions,Header,Currency,Symbol,Quantity,Cost Price
Open Positions,Data,USD,AA,40,42
Open Positions,Data,USD,BB,2,1300
Open Positions,Data,USD,CC,100,15
Open Positions,Total,USD,,142,
"""


@pytest.mark.parametrize(
    ("text", "flags", "changes"),
    [
        ("Date,Symbol,Action,Qty\n2023-01-20,AA,BUY,50\n2023-02-20,AA,SELL,10\n2023-02-20,BB,Buy,2", "", {"CC": 0}),
        ("Typ;Aktie;Antal\nKöp;AA;50\nSälj;AA;-10\nKöp;BB;2\nKöp;CC;100", "", {}),
        ("Symbol,B/S,Quantity\nAA,B,50\nAA,S,10\nBB,B,2\nCC,B,5\nCC,S,5", "", {"CC": 0}),
        ("Action,Symbol,Qty\nYOU BOUGHT,AA,50\nYOU SOLD,AA,10\nDividend,AA,\nDeposit,,\nBuy,BB,2", "", {"CC": 0}),
        ("Symbol,Side,Quantity\nAA,Long,40\nBB,Short,2\nCC,Long,100", "", {"BB": -2}),
        ("Symbol,Term,Quantity\nAA,Long,30\nAA,Short,10\nBB,Short,2\nCC,Long,100", "", {}),
        ("Symbol,Rating,Quantity\nAA,Buy,40\nBB,Sell,2\nCC,Hold,100", "", {}),
        ("Symbol,What,Quantity\nAA,Buy,50\nAA,Sell,10\nBB,Buy,2\nCC,Buy,100", "--shares-side-column What", {}),
        ("Symbol,Pot,Quantity\nAA,Mine,30\nAA,Hers,10\nBB,Mine,2\nCC,Mine,100", "--shares-side-column none", {}),
        ("Papír,Darab,Ár\nAA,40,1\nBB,2,1\nCC,100,1", "--shares-column Darab", {}),
        ("Symbol,Amount,Value in EUR\nAA,40,1900\nBB,2,2500\nCC,100,1725", "", {}),
        (STATEMENT, "", {}),
        (STATEMENT, "--shares-table trades", {"AA": 7, "BB": 0, "CC": 0}),
        ("Symbol,Shares\nAA,40\nBB,2\nCC,100\n\nSymbol,Shares,Trade Date\nAA,5,2024-01-15", "", {}),
    ],
)
def test_trades_start_from_the_shares_held(orders, text, flags, changes):
    table = orders(f"--shares x.csv {flags}", text)
    assert (table["shares"] - table["trade"]).to_dict() == HELD | changes


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Papír,Ügylet,Quantity\nAA,Vétel,50\nAA,Eladás,10", "differ under Ügylet"),
        ("Symbol,What,Quantity\nAA,Buy,50\nBB,Sell,10", "--shares-side-column"),
        ("Symbol,Action,Quantity\nAA,Buy,50\nAA,Split,2", "'Split' under Action"),
        ("Symbol,Action,Quantity\nAA,Buy,5\nAA,Sell,20", "sell more of AA"),
        ("Symbol,Long/Short,Quantity\nAA,Lang,5\nBB,Kurz,2", "'Lang' under Long/Short"),
        ("Symbol,Quantity Sold\nAA,5", "--shares-column"),
        ("Symbol,Market Value\nAA,500", "No column is certainly the number of shares"),
    ],
)
def test_doubtful_shares_are_refused(orders, text, complaint):
    assert complaint in orders("--shares x.csv", text)


def test_the_flag_picks_the_lots(orders):
    text = "asset,odd,even\nAA,3,10\nBB,3,1\nCC,3,50"
    assert "--lot-column" in orders("--lot x.csv", text)
    assert not (orders("--lot x.csv --lot-column even", text)["trade"] % [10, 1, 50]).any()
