"""What the reader makes of awkward data, and what it says about it."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest

from jaxrsmv.data import files, grid
from jaxrsmv.data.by_asset import read_moments
from jaxrsmv.data.reader import read_returns
from jaxrsmv.errors import InputError

PRICES = """Date,A,B
2024-01-15,100,50
2024-01-16,110,45
2024-01-17,99,54
2024-01-18,99,27.27
"""
RETURNS = [[0.1, -0.1], [-0.1, 0.2], [0.0, -0.495]]
STACKED = """This file was made up for a test.
Missing data are indicated by -99.99 or -999.

  Value Weighted Returns -- Monthly
,Food ,Oil  ,Chips
201911,   1.50,  -4.00, -99.99
201912,  -2.50,   6.00,   3.00
202001,   4.00,  -8.00,  -7.00
202002,  -3.00,   2.00,   5.00

  Value Weighted Returns -- Annual
,Food ,Oil  ,Chips
  2018,  11.00, -14.00,  25.00
  2019,  -9.00,  21.00,  30.00
  2020,  16.00, -30.00, -12.00

Copyright 2021 Nobody
"""


def said(market, words):
    return any(words in note for note in market.notes)


def test_stacked_tables(write):
    monthly = read_returns(write(STACKED))
    np.testing.assert_allclose(monthly.returns["Oil"], [-0.04, 0.06, -0.08, 0.02])
    assert monthly.periods_per_year == 12
    assert said(monthly, "table 1 of 2")
    assert said(monthly, "Chips (starts 2019-12-31)")
    assert read_returns(write(STACKED), start="2019-12", end="2020-01").returns.shape == (2, 3)
    for table in (2, "2", "annual"):
        annual = read_returns(write(STACKED), table=table)
        np.testing.assert_allclose(annual.returns["Chips"], [0.25, 0.3, -0.12])
        assert annual.periods_per_year == 1


def test_a_sheet_of_notes_is_passed_over_and_sheets_are_chosen_by_name(tmp_path):
    dates = pd.bdate_range("2024-01-15", periods=3)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"version": [2]}).to_excel(book, sheet_name="About", index=False)
        pd.DataFrame({"A": [10, 11, 9.9]}, dates).to_excel(book, sheet_name="US")
        pd.DataFrame({"B": [10, 9, 9.9]}, dates).to_excel(book, sheet_name="Europe")
    assert list(read_returns(tmp_path / "book.xlsx").returns) == ["A"]
    assert list(read_returns(tmp_path / "book.xlsx", table="europe").returns) == ["B"]


def test_one_ticker_files_are_joined_by_date(write):
    def ticker(name, closes):
        rows = [f"2024-01-{day},1,9,{close},500" for day, close in closes.items()]
        return write("\n".join(["Date,Open,Close,Adj Close,Volume", *rows]), name)

    first = ticker("BRK.B.csv", {12: 1, 15: 100, 16: 110, 17: 99, 18: 99})
    second = ticker("KO.csv", {15: 50, 16: 45, 18: 54})
    market = read_returns(first, second)
    assert market.returns.round(12).to_dict("list") == {"BRK.B": [0.1, -0.1, 0], "KO": [-0.1, 0, 0.2]}
    assert said(market, "KO (first on 2024-01-17)")
    assert said(market, "leaving out 1 dates")


def test_files_of_the_same_assets_are_put_end_to_end(write):
    header, *rows = PRICES.splitlines()
    halves = write("\n".join([header, *rows[1:]]), "late.csv"), write("\n".join([header, *rows[:2]]), "early.csv")
    np.testing.assert_allclose(read_returns(*halves).returns, RETURNS)


@pytest.mark.parametrize(
    ("other", "complaint"),
    [
        ("Date,C\n2024-01-15,-0.01\n2024-01-16,0.01\n2024-01-17,-0.02", "all of prices or all of returns"),
        ("Date,C\n2024-01-31,10\n2024-02-29,11\n2024-03-31,12", "one frequency"),
        ("Date,C\n2023-01-16,10\n2023-01-17,11\n2023-01-18,12", "share no dates"),
        ("Date,A\n2024-01-15,10\n2024-01-16,11\n2024-01-17,12", "More than one file holds A"),
    ],
)
def test_files_that_cannot_be_joined(write, other, complaint):
    with pytest.raises(InputError, match=complaint):
        read_returns(write(PRICES), write(other, "other.csv"))


def test_months_dated_by_different_days_are_not_interleaved(write):
    def monthly(name, day):
        return write(f"Date,{name}\n" + "".join(f"2024-0{month}-{day},1{month}\n" for month in range(1, 8)), name)

    with pytest.raises(InputError, match="not on the same days"):
        read_returns(monthly("A", "01"), monthly("B", "28"))


@pytest.mark.parametrize(
    ("text", "keyword", "value", "expected"),
    [
        ("Date,A\n01/02/2024,10\n02/01/2024,11\n03/02/2024,12", "date_order", "dmy", [-1 / 11, 0.2]),
        ("Date,A\n01/02/2024,10\n02/01/2024,11\n03/02/2024,9.9", "date_order", "mdy", [0.1, -0.1]),
        ("Date,A\n2024-01-15,1.01\n2024-01-16,0.99\n2024-01-17,1.02", "kind", "gross-returns", [0.01, -0.01, 0.02]),
        ("Date,A\n202401,0.004\n202402,0.005\n202403,0.006", "kind", "returns", [0.004, 0.005, 0.006]),
        ("Date,A\n202401,0.9\n202402,-0.7\n202403,0.2", "units", "percent", [0.009, -0.007, 0.002]),
        ("Date;A\n202401;900\n202402;990\n202403;1.188", "decimal", "comma", [0.1, 0.2]),
        ('Date,A\n202401,900\n202402,990\n202403,"1,188"', "decimal", "point", [0.1, 0.2]),
        ("Date,Ticker,Bid,Ask\n202401,A,10,1\n202402,A,11,1\n202403,A,11,1\n"
         "202401,B,5,1\n202402,B,6,1\n202403,B,5,1", "column", "bid", [0.1, 0]),
    ],
)  # fmt: skip
def test_ambiguity_stops_and_the_named_flag_settles_it(write, text, keyword, value, expected):
    with pytest.raises(InputError, match="--" + keyword.replace("_", "-")):
        read_returns(write(text))
    np.testing.assert_allclose(read_returns(write(text), **{keyword: value}).returns["A"], expected)


def test_one_ticker_in_two_spellings_is_one_asset_unless_they_share_a_date(write):
    rows = "202401,KO,10\n202402,ko,11\n202403,KO,9.9\n" + "".join(
        f"20240{month},BCpC,2{month}\n20240{month},BCPC,3{month}\n" for month in (1, 2, 3)
    )
    market = read_returns(write("date,ticker,close\n" + rows))
    assert list(market.returns) == ["KO", "BCpC", "BCPC"]
    assert said(market, "ko and KO")


@pytest.mark.parametrize("index", [True, False])
def test_an_array_saved_by_pandas_keeps_its_header_out_of_the_data(write, index):
    values = [[0.01, -0.02], [-0.03, 0.04], [0.02, 0.01]]
    assert read_returns(write(pd.DataFrame(values).to_csv(index=index))).returns.to_numpy().tolist() == values


def test_log_returns(write):
    market = read_returns(write("Date,A\n202401,-5\n202402,10"), kind="log-returns")
    np.testing.assert_allclose(market.returns["A"], np.expm1([-0.05, 0.1]))


@pytest.mark.parametrize("cell", ["", "#N/A N/A", "NaN", "null", "-", "#DIV/0!"])
def test_policy_on_missing_prices(write, cell):
    path = write(
        f"Date,Full,Gap,Late,Gone\n2024-01-15,10,20,{cell},5\n2024-01-16,11,{cell},{cell},6\n2024-01-17,12,22,8,7\n"
        f"2024-01-18,11,23,9,6\n2024-01-19,13,21,8,5\n2024-01-22,12,24,7,{cell}"
    )
    market = read_returns(path)
    assert list(market.returns) == ["Full", "Gap"]
    np.testing.assert_allclose(market.returns["Gap"].iloc[:2], [0, 0.1])
    assert said(market, "Late (starts 2024-01-18), Gone (ends 2024-01-19)")
    assert list(read_returns(path, max_gap=0).returns) == ["Full"]
    shared = read_returns(path, missing="drop-dates").returns
    assert list(shared.index.day) == [18, 19]
    np.testing.assert_allclose(shared["Late"], [1 / 8, -1 / 9])
    kept = read_returns(path, missing="keep").returns
    np.testing.assert_allclose(kept["Late"], [np.nan, np.nan, 1 / 8, -1 / 9, -1 / 8])
    np.testing.assert_allclose(kept["Gone"], [1 / 5, 1 / 6, -1 / 7, -1 / 6, np.nan])


def test_the_window_bounds_returns_so_the_price_before_it_is_used(write):
    np.testing.assert_allclose(read_returns(write(PRICES), start="2024-01-17").returns, RETURNS[1:])


def test_assets_are_chosen_before_they_are_checked(write):
    path = write(PRICES.replace(",45", ",0"))
    assert list(read_returns(path, exclude=["B"]).returns) == list(read_returns(path, assets="A").returns) == ["A"]


@pytest.mark.parametrize("header", ["A,B", ",A,B"])
def test_tables_without_dates(write, header):
    rows = [f"{f'{at},' * header.startswith(',')}{a},{b}" for at, (a, b) in enumerate([(0.01, -0.02), (-0.03, 0.04)])]
    market = read_returns(write("\n".join([header, *rows])))
    assert market.returns.to_dict("list") == {"A": [0.01, -0.03], "B": [-0.02, 0.04]}
    assert market.periods_per_year is None


def test_a_wide_table_with_a_few_tickers_that_are_also_fields(write):
    names = ["OPEN", "HIGH", "LOW", "NAV", "DAY", "A", "B", "C", "D"]
    dates = pd.bdate_range("2024-01-15", periods=9)
    frame = pd.DataFrame(np.random.default_rng(0).uniform(50, 51, (9, 9)), dates, names)
    assert list(read_returns(write(frame.assign(Year=2024, Week=dates.isocalendar().week).to_csv())).returns) == names


def test_tickers_that_look_like_numbers_or_fields(write):
    for names in (["7203", "6758"], ["OPEN", "LOW"], ["NA", "NULL"], ["NAV", "KO"], ["Bond Return", "Absolute Return"]):
        assert list(read_returns(write(PRICES.replace("A,B", ",".join(names)))).returns) == names


@pytest.mark.parametrize(
    ("frequency", "periods"), [("B", 252), ("D", 365), ("W", 52), ("BME", 12), ("QE", 4), ("YE", 1), ("h", None)]
)
def test_frequency(write, frequency, periods):
    frame = pd.DataFrame({"A": 100.0 + np.arange(30)}, pd.date_range("1990-01-01", periods=30, freq=frequency))
    market = read_returns(write(frame.to_csv()))
    assert (market.periods_per_year, len(market.returns)) == (periods, 29)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (PRICES + "2024-01-16,110,45", "exact repeats of a date: 2024-01-16"),
        (PRICES + "Total,408,176", "6 ('Total 408 176')"),
        (PRICES + "2024-01-19,#N/A,#N/A", "no asset has a value: 2024-01-19"),
        (PRICES.replace("B\n", "B\n,USD,USD\n"), "names from line 1"),
        (PRICES.replace("2024-01-17", "Date,A,B\n2024-01-17"), "4 ('Date A B')"),
        (PRICES.replace("2024-01-18", "2024-03-18"), "no rows between 2024-01-17 and 2024-03-18"),
        (re.sub(r"(\d)\n", r"\1,7\n", PRICES).replace(",B", ",B,Cash"), "constant from 2024-01-16 to 2024-01-18: Cash"),
        (re.sub(r"(,\d+)(,.*)", r"\1\2\g<1>00", PRICES).replace(",B", ",B,Pence"), "Pence (same as A)"),
        (re.sub(r"(,\w+)(,.*)", r"\1\2\1", PRICES), "exact repeats of a name: A"),
    ],
)
def test_what_is_dropped_is_said(write, text, note):
    market = read_returns(write(text))
    np.testing.assert_allclose(market.returns[["A", "B"]], RETURNS)
    assert market.returns.shape == (3, 2)
    assert said(market, note)


def test_a_jump_is_kept_and_named(write):
    frame = pd.DataFrame({"A": [100, 101, 100, 25, 25.5, 25]}, pd.bdate_range("2024-01-15", periods=6))
    market = read_returns(write(frame.to_csv()))
    assert market.returns["A"].min() == -0.75
    assert said(market, "A -75% on 2024-01-18")


@pytest.mark.parametrize(
    ("content", "options", "complaint"),
    [
        (PRICES.replace(",45", ",0"), {}, "positive and finite: B on 2024-01-16"),
        (PRICES.replace(",45", ",inf"), {}, "positive and finite: B on 2024-01-16"),
        (PRICES.replace(",45", ",about 45"), {}, "'about 45' (line 3, column B)"),
        (PRICES.replace(",45", ',"45,5"'), {}, "one decimal mark"),
        (PRICES.replace(",110", ",1,110"), {}, "Line 3 has a value in column 4"),
        (PRICES.replace(",110", ""), {}, "Line 3 has fewer cells"),
        (PRICES.replace("01-16", "02-30"), {}, "'2024-02-30' (line 3) is not a date"),
        (PRICES.replace("2024-01-16", "Tuesday"), {}, "Line 3 has numbers, but 'Tuesday'"),
        (PRICES.replace("2024-01-15,100", "2024-O1-15,100.5"), {}, "Line 2 has numbers"),
        (PRICES.replace("2024-01-", "wk"), {}, "'wk15' (line 2) is not a date"),
        (PRICES + "2024-01-16,110,46", {}, "different values: B on 2024-01-16"),
        (PRICES.replace(",B", ",A"), {}, "name appears twice, with different values: A on 2024-01-15"),
        ("date,ticker,close\n202401,A,1\n202402,A,2\n202402,A,3", {}, "two different values for A on 2024-02-29"),
        ("Date,A,Date,B\n2024-01-15,1,2024-01-16,2\n2024-01-16,1,2024-01-17,2", {}, "dates of its own"),
        ("Date,A,B\n202401,1%,0.01\n202402,-2%,0.03", {}, "percent signs, but not B"),
        ("Date,A,B\n202401,10,0.01\n202402,11,-0.02", {}, "others like prices"),
        (STACKED, {"units": "fraction"}, "-100% or astronomical: Food on 2019-12-31"),
        (STACKED, {"table": "weighted"}, "matches 2 tables"),
        (STACKED, {"max_gap": 2}, "--max-gap fills prices"),
        (PRICES, {"table": 2}, "matches 0 tables"),
        (PRICES, {"units": "percent"}, "--units is for returns"),
        (PRICES, {"column": "Close"}, "no column 'Close'"),
        (PRICES, {"kind": "yields"}, "Choose from prices"),
        (PRICES, {"exclude": ["C"]}, "--exclude names C"),
        (PRICES, {"start": "2025"}, "run from 2024-01-15 to 2024-01-18"),
        (PRICES, {"start": "01/02/2024"}, "Write it as 2013"),
        (PRICES, {"end": "2024-01-16"}, "two returns or more"),
        (PRICES, {"encoding": "klingon"}, "no encoding called"),
        ("", {}, "no rows of numbers"),
        ("Date,A,B\n", {}, "no rows of numbers"),
        ("<!DOCTYPE html><p>Too many requests</p>", {}, "not a table"),
        (gzip.compress(PRICES.encode(), mtime=0)[:-12], {}, "damaged"),
        (b"PK\x03\x04 and no more", {}, "damaged"),
        (b"PAR1 and no more", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", {}, "workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_faults_are_named(write, content, options, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        read_returns(write(content), **options)


def test_limits_hold_after_unpacking(write, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="Unpacked, it is past the limit"):
        read_returns(write(gzip.compress(PRICES.encode() + b"\n" * 2000)))
    monkeypatch.setattr(grid, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read_returns(write(PRICES + "," * 50))


@pytest.mark.parametrize(
    "mean",
    [
        ",0\nB,0.02\nA,0.01",
        "B;2%\nA;1%",
        "B,A\n0.02,0.01",
        "asset,sd,mean\nB,1,.02\nA,1,.01",
        "mean (%),asset\n2,B\n1,A",
    ],
)
@pytest.mark.parametrize("cov", [",A,B\nA,4,1\nB,1,9", "A,B\n4,1\n1,9", "name;A;B\nB;1,0;9,0\nA;4,0;1,0"])
def test_moments(write, mean, cov):
    vector, matrix = read_moments(write(mean, "mean.csv"), write(cov, "cov.csv"))
    assert list(vector.items()) == [("B", 0.02), ("A", 0.01)]
    assert list(matrix.index) == list(matrix.columns) == ["B", "A"]
    assert matrix.to_numpy().tolist() == [[9, 1], [1, 4]]


def test_moments_without_names_or_with_numbers_for_names(write):
    vector, matrix = read_moments(write("0.01\n0.02", "mean.csv"), write("4,1\n1,9", "cov.csv"))
    assert (vector.tolist(), matrix.to_numpy().tolist()) == ([0.01, 0.02], [[4, 1], [1, 9]])
    vector, matrix = read_moments(write(",0\n7203,0.01\n6758,0.02", "m"), write(",6758,7203\n6758,9,1\n7203,1,4", "c"))
    assert (list(vector.index), matrix.to_numpy().tolist()) == (["7203", "6758"], [[4, 1], [1, 9]])


@pytest.mark.parametrize(
    ("mean", "cov", "complaint"),
    [
        ("A,1\nC,2", "A,B\n4,1\n1,9", "has B, C"),
        ("A,1\nA,2", "A,B\n4,1\n1,9", "'A' twice"),
        ("asset,mean\nA,\nB,1", "A,B\n4,1\n1,9", "no mean for A"),
        ("A,#N/A\nB,1", "A,B\n4,1\n1,9", "error #N/A for A"),
        ("A,1\nB,", "A,B\n4,1\n1,9", "no mean for B"),
        ("A,1\nB,2", "A,B\n4,1", "square"),
    ],
)
def test_faulty_moments(write, mean, cov, complaint):
    with pytest.raises(InputError, match=complaint):
        read_moments(write(mean, "mean.csv"), write(cov, "cov.csv"))
