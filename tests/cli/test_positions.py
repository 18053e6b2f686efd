"""Funds' and brokers' lists of positions. All are made up, for a market of AA, LOW, BRK.B and NA."""

import re

import pytest

from jaxrsmv.errors import InputError

HELD = [0.25, 0.4, 0.3, 0]
CLASSES = "Ticker,Name,Asset Class,Weight\nAA,Aa,Equity,25\nLOW,Low,Equity,40\nBRKB,Berk,Equity,30\n"
PLAIN = "Symbol,Description,Weight (%)\nAA,Aa,25\nLOW,Low,40\nBRK/B,Berk,30\n"


@pytest.mark.parametrize(
    "text",
    [
        CLASSES
        + "XTSLA,BLK CSH FND TREASURY SL AGENCY,Money Market,4\nUSD,USD CASH,Cash,1\nESH5,S&P EMINI MAR 25,Futures,0",
        PLAIN + "-,US DOLLAR,4.9\n,SOME ESCROW,0.1\n,Total,100\nDivisor,,\n\nNo advice.",
        PLAIN + "SPAXX**,HELD IN MONEY MARKET,3\nPending Activity,,2",
        PLAIN + "EUR,Euro,6\nCASH_USD,,-1",
        PLAIN + "--,Net Other Assets,2\nESU4,S&P500 EMINI FUT SEP24,3",
        "Emittententicker;Name;Anlageklasse;Gewichtung (%)\nAA;a;Aktien;25,00\nLOW;l;Aktien;40,00\n"
        "BRKB;b;Aktien;30,00\nEUR;EUR CASH;Barmittel;5,00",
        "Tunnus;Kpl;Osuus\nAA;30;25,01\nLOW;12;39,99\nBRK.B;58;30,00\nCash;;5,00",
        "Account,Symbol,Weight\n1,AA,0.125\n2,AA,0.125\n1,LOW,0.4\n1,BRK.B,0.3\n2,Cash,0.05",
        "Ticker,Benchmark Weight,Portfolio Weight,Active Weight\nAA,0.5,0.25,-0.25\nLOW,0.5,0.4,-0.1\nBRK.B,0,0.3,0.3",
    ],
)
def test_holdings_leave_their_cash_out(keywords, text):
    assert keywords("--holdings x.csv", x=text)["holdings"].tolist() == pytest.approx(HELD, abs=2e-4)


def test_a_benchmark_spreads_its_cash_and_the_note_gives_each_weight(keywords):
    found = keywords("--benchmark x.csv", x=CLASSES + "USD,USD CASH,Cash,5")["benchmark"]
    assert found.tolist() == pytest.approx([each / 0.95 for each in HELD])
    for said in ("USD CASH (5.00%)", "BRKB for BRK.B (30.00%)", "so they are in percent", "spread over the assets"):
        assert said in keywords.notes[0]


@pytest.mark.parametrize("heading", ["Benchmark Weight", "Weight (Benchmark)", "Bmk Wgt", "Benchmark", "Index %"])
def test_a_benchmark_takes_its_own_column(keywords, heading):
    text = f"Ticker,Weight,{heading},Active Weight\nAA,0.6,0.25,0.35\nLOW,0.4,0.75,-0.35"
    assert keywords("--benchmark x.csv", x=text)["benchmark"].tolist() == [0.25, 0.75, 0, 0]
    assert keywords("--holdings x.csv", x=text)["holdings"].tolist() == [0.6, 0.4, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "Product,Symbol,Amount,Local value,Value in EUR\nCASH & CASH FUND (EUR),,,EUR 50,50\nA,AA,5,USD 270,250\n"
        "L,LOW,2,EUR 400,400\nB,BRK.B,1,GBP 260,300",
        "Symbol,Acquired,Quantity,Current Value,Type\nAA,2020-01-15,1,$100,Cash\nAA,2021-03-15,2,$150,Cash\n"
        "LOW,2020-01-15,4,$400,Cash\nBRK.B,2020-01-15,3,$300,Cash",
        "Symbol,Cost Basis,Value\nAA,90,125\nAA,110,125\nLOW,4,400\nBRK.B,1,300",
        "Symbol,Quantity,Amount\nAA,3,250\nLOW,4,400\nBRK.B,1,300",
        "Symbol,Amount\nAA,250\nLOW,400\nBRK.B,300",
        "Symbol,Currency,Market Value,Market Value (USD)\nAA,EUR,230,250\nLOW,USD,400,400\nBRK.B,USD,300,300",
        "Symbol,Currency,Market Value\nAA,USD,250\nLOW,USD,400\nBRK.B,USD,300\nEUR,EUR,45",
    ],
)
def test_money(keywords, text):
    assert keywords("--holdings x.csv --wealth 1000", x=text)["holdings"].tolist() == pytest.approx(HELD)


@pytest.mark.parametrize(
    ("flags", "text", "complaint"),
    [
        ("", CLASSES + "CASH,PATHWARD FINANCIAL,Equity,5", "It names CASH"),
        ("", PLAIN + "CCV,CASH CONVERTERS INTL,5", "It names CCV"),
        ("", PLAIN + "DG,DOLLAR GENERAL,5", "It names DG"),
        ("", PLAIN + "NOK,NOKIA,5", "It names NOK"),
        ("", PLAIN + "-,AN UNLISTED COMPANY,5", "Line 5 has no name"),
        ("", "Symbol,Type,Weight\nAA,Cash,0.5\nZZ,Cash,0.5", "It names ZZ"),
        ("", "asset,weight\nAA,0.5\nLO.W,0.3", "LO.W"),
        ("", PLAIN + "AA,Another Company,5", "different assets"),
        ("", "asset,weight\nAA,0.25\nAA,0.25\nLOW,0.5", "repeat or total"),
        ("", "Account,Symbol,% of Account\nOne,AA,90%\nOne,Cash,10%\nTwo,LOW,95%\nTwo,Cash,5%", "--wealth"),
        ("--wealth 1000", "Symbol,Value\nAA,300\nAA,100\nAA,200", "repeat or total"),
        ("--wealth 1000", "Symbol,Amount,Price\nAA,30,20.5\nLOW,700,1.5", "quantities or money"),
        ("--wealth 1000", "Symbol,Amount\nAA,3\nLOW,7", "quantities or money"),
        ("--wealth 1000", "Symbol,Value\nAA,$300\nLOW,€100", "several currencies"),
        ("--wealth 1000", "Symbol,Value,\nAA,300,USD\nLOW,100,SEK", "several currencies"),
    ],
)
def test_refusals(keywords, flags, text, complaint):
    with pytest.raises(InputError, match=f"^x.csv: .*{re.escape(complaint)}"):
        keywords(f"--holdings x.csv {flags}", x=text)


def test_a_spelling_that_could_be_two_assets_is_not_matched(keywords):
    with pytest.raises(InputError, match="It names BFB"):
        keywords("--holdings x.csv", assets=["AA", "BF-B", "BF.B"], x="AA,0.5\nBFB,0.5")
