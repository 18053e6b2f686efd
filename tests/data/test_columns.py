"""Which column holds the dates, the names and the values is told from the cells, whatever the headings."""

import gzip
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from jaxrsmv.data import files, grid
from jaxrsmv.data.bars import find_bars
from jaxrsmv.data.reader import read_returns
from jaxrsmv.errors import InputError

DAYS = pd.bdate_range("2023-02-20", periods=40)
STEPS = np.random.default_rng(1).normal(0, 0.015, (len(DAYS), 3))
PRICES = pd.DataFrame(([20, 130, 900] * np.exp(STEPS.cumsum(axis=0))).round(2), DAYS, ["A", "B", "C"])
RETURNS = PRICES.pct_change().iloc[1:]
SECONDS = DAYS.as_unit("s").astype("int64")
NUMBER_DATES = {
    **{form: DAYS.strftime(form) for form in ("%Y%m%d", "%Y%m%d.0", "%y%m%d", "%m%d%Y", "%Y%m%d1600", "%Y%m%d160000")},
    "day first, without its zero": DAYS.strftime("%d%m%Y").astype(int),
    "with thousands marks": [f"{int(day):,}" for day in DAYS.strftime("%Y%m%d")],
    "serial": (DAYS - pd.Timestamp("1899-12-30")).days,
    "serial with a time": (DAYS - pd.Timestamp("1899-12-30")).days + 0.75,
    **{f"unix 1e{power}": SECONDS * 10**power for power in (0, 3, 6, 9)},
}


def assert_reads(market, expected, names=None):
    assert list(market.returns.index) == list(expected.index)
    assert list(market.returns) == list(expected if names is None else names)
    np.testing.assert_allclose(market.returns, expected, atol=1e-12)


def said(market, words):
    return any(words in note for note in market.notes)


def long(**columns):
    rows = PRICES.assign(**columns).melt(list(columns), var_name="papel", value_name="px")
    return rows[["papel", *columns, "px"]]


def bars(headings, rows=40, seed=0):
    """Open, high, low, close and volume, from a walk with ten steps a day."""
    rng = np.random.default_rng(seed)
    walk = (50 * np.exp(rng.normal(0, 0.005, rows * 10).cumsum())).round(2).reshape(rows, 10)
    fields = [walk[:, 0], walk.max(axis=1), walk.min(axis=1), walk[:, -1], rng.integers(1e5, 1e6, rows)]
    return pd.DataFrame(dict(zip(headings, fields, strict=True)), DAYS[:rows])


@pytest.mark.parametrize("form", NUMBER_DATES)
@pytest.mark.parametrize("place", [0, 2, 3])
def test_dates_written_as_numbers_in_any_column_of_a_file_that_runs_backwards(write, form, place):
    frame = PRICES.copy()
    frame.insert(place, "quando", NUMBER_DATES[form])
    market = read_returns(write(frame[::-1].reset_index(drop=True).to_csv(index=place == 2)))
    assert_reads(market, RETURNS)
    assert said(market, "Dates from column quando, names from line 1, values from 3 column(s).")


@pytest.mark.parametrize("form", ["%Y%m%d", "serial", "unix 1e3"])
@pytest.mark.parametrize("order", [["papel", "dia"], ["dia", "papel"]])
def test_a_long_table_with_no_known_heading(write, form, order):
    market = read_returns(write(long(dia=NUMBER_DATES[form]).sort_values(order).to_csv(index=False)))
    assert_reads(market, RETURNS)
    assert said(market, "Dates from column dia, names from column papel, values from column px.")


def test_codes_name_the_assets_of_a_long_table(write):
    rows = long(dia=DAYS).replace({"A": "000001", "B": "600519", "C": "200011"})
    assert_reads(read_returns(write(rows.to_csv(index=False))), RETURNS, ["000001", "600519", "200011"])


def test_a_long_table_whose_assets_share_few_dates(write):
    rows = long(dia=DAYS).iloc[[*range(40), *range(74, 80)]]
    assert_reads(read_returns(write(rows.to_csv(index=False)), missing="drop-dates"), RETURNS[["A", "B"]][-5:])


def test_a_calendar_of_one_assets_returns_is_not_twelve_assets(write):
    months = pd.date_range("2020", periods=12, freq="ME").strftime("%b")
    with pytest.raises(InputError, match="months of a year"):
        read_returns(write(pd.DataFrame(STEPS.reshape(10, 12), range(2010, 2020), months).to_csv()))


def test_other_columns_settle_the_decimal_mark(write):
    rows = pd.DataFrame(
        {"Close": [f"{price * 1000:,.0f}" for price in PRICES["A"]], "Change": "0.5%", "Vol": "1M"}, DAYS
    )
    assert_reads(read_returns(write(rows.to_csv(), "A.csv")), RETURNS[["A"]])


def test_a_second_column_of_dates_and_a_counter_are_no_assets(write):
    market = read_returns(write(PRICES.assign(unix=SECONDS, t=range(len(DAYS))).to_csv()))
    assert_reads(market, RETURNS)
    assert said(market, "Skipped columns of text or dates: unix")


def test_a_listing_date_does_not_date_the_rows(write):
    rows = long(listed="1999-05-17", traded=DAYS)
    assert_reads(read_returns(write(rows.to_csv(index=False))), RETURNS)


def test_whole_prices_in_the_range_of_serial_numbers_stay_prices(write):
    prices = (PRICES / PRICES.iloc[0] * [45_000, 2000, 201_000]).round().astype(int)
    assert_reads(read_returns(write(prices.to_csv())), prices.pct_change().iloc[1:])
    np.testing.assert_allclose(read_returns(write(prices.to_csv(index=False))).returns, prices.pct_change().iloc[1:])


def test_the_flags_pick_columns_by_heading_or_number(write):
    later = DAYS + pd.Timedelta(days=7)
    rows = long(traded=DAYS, settled=later).assign(kurz=lambda rows: rows["papel"] + "x")
    path = write(rows.to_csv(index=False))
    for columns in ({"date_column": "Settled", "asset_column": "kurz"}, {"date_column": 3, "asset_column": 5}):
        assert_reads(read_returns(path, **columns), RETURNS.set_axis(later[1:]), ["Ax", "Bx", "Cx"])
    for flag, name in (("date_column", "when"), ("date_column", "px"), ("asset_column", "who")):
        with pytest.raises(InputError, match=f"--{flag.replace('_', '-')} {name} names no column"):
            read_returns(path, **{flag: name})


@pytest.mark.parametrize(
    "column",
    [
        DAYS.strftime("%d марта %Y"),
        DAYS.strftime("%G-W%V-%u"),
        DAYS.to_julian_date(),
        2000 + np.arange(len(DAYS)) / 12,
        range(len(DAYS), 0, -1),
        ["calm", "wild"] * 20,
        [10001, 10002] * 20,
        [20101 + 10 * (row // 4) + row % 4 for row in range(40)],
    ],
)
def test_no_table_is_undated_while_a_column_looks_like_dates_or_repeats_names(write, column):
    path = write(PRICES.assign(x=column).to_csv(index=False))
    with pytest.raises(InputError, match="--date-column"):
        read_returns(path)
    market = read_returns(path, date_column="none", assets=["A", "B", "C"], kind="prices")
    np.testing.assert_allclose(market.returns, RETURNS)


def test_a_name_beside_several_columns_is_asked_about(write):
    path = write(PRICES.assign(Name="My fund").to_csv())
    with pytest.raises(InputError, match="--column, or set --asset-column none"):
        read_returns(path)
    assert_reads(read_returns(path, asset_column="none"), RETURNS)
    assert_reads(read_returns(path, column="B"), RETURNS[["B"]], ["My fund"])


def test_histories_side_by_side_must_have_the_same_dates(write):
    frame = pd.DataFrame({"d1": SECONDS, "A": PRICES["A"].to_numpy(), "d2": SECONDS, "B": PRICES["B"].to_numpy()})
    assert_reads(read_returns(write(frame.to_csv(index=False))), RETURNS[["A", "B"]])
    with pytest.raises(InputError, match="Column 3 holds dates of its own"):
        read_returns(write(frame.assign(d2=SECONDS + 86400).to_csv(index=False)))


@pytest.mark.parametrize("reverse", [False, True])
def test_years_across_the_top(write, reverse):
    table = PRICES.set_axis(range(1980, 2020)).T
    table.loc["Total"] = table.sum()
    table = table.assign(Founded="1950-06-01", Land="CH").rename_axis("Firma").reset_index()
    table = table[["Firma", "Founded", "Land", *range(1980, 2020)]]
    market = read_returns(write(table.iloc[:, :: -1 if reverse else 1].to_csv(index=False)))
    assert_reads(market, RETURNS.set_axis(pd.date_range("1981", periods=39, freq="YE")))


def test_years_across_the_top_in_an_unknown_form_are_refused(write):
    with pytest.raises(InputError, match="'FY1980' look like dates across the top"):
        read_returns(write(PRICES.set_axis(range(1980, 2020)).T.add_prefix("FY").to_csv()))


@pytest.mark.parametrize(("top", "width"), [("", 7), ("", 8), ("", 1), ("3 40\n", 1), ("3 40\n", 10), ("3\n40\n", 10)])
def test_a_wrapped_block_of_numbers_is_refused(write, top, width):
    run = PRICES.to_numpy().T.ravel()
    lines = (" ".join(map(str, run[at : at + width])) for at in range(0, len(run), width))
    with pytest.raises(InputError, match="one column per asset"):
        read_returns(write(top + "\n".join(lines)))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "headings",
    ["Åpning Høy Lav Siste Volum", "Açılış Yüksek Düşük Şimdi Hac", "Откр. Макс. Мин. Цена Объём", "o h l c v"],
)
def test_open_high_low_and_close_in_any_language_and_order(write, headings, seed):
    frame = bars(headings.split(), seed=seed)
    shuffled = frame.iloc[::-1, np.random.default_rng(seed).permutation(5)]
    assert_reads(read_returns(write(shuffled.to_csv(), "X.csv")), frame.iloc[:, [3]].pct_change().iloc[1:], ["X"])


def test_bars_without_a_header_and_in_a_long_table(write):
    one, other = bars("ohlcv"), bars("ohlcv", seed=1)
    expected = pd.DataFrame({"X": one["c"], "Y": other["c"]}).pct_change().iloc[1:]
    assert_reads(read_returns(write(one.set_axis(SECONDS).to_csv(header=False), "X.csv")), expected[["X"]])
    assert_reads(read_returns(write(pd.concat({"X": one, "Y": other}).to_csv())), expected)


@pytest.mark.parametrize("frame", [bars("ohlcv", rows=15), bars("ohlcv", rows=8), bars("ohlcv").drop(columns="o")])
def test_bars_whose_close_is_in_doubt_are_asked_about(write, frame):
    path = write(frame.to_csv(), "X.csv")
    with pytest.raises(InputError, match="Name the close with --column"):
        read_returns(path)
    assert_reads(read_returns(path, column="c"), frame[["c"]].pct_change().iloc[1:], ["X"])
    assert said(read_returns(path, kind="prices"), "--kind prices keeps them as assets")


def test_assets_that_start_from_one_level_are_not_taken_for_bars():
    rng = np.random.default_rng(0)
    for _ in range(300):
        shape = rng.integers(20, 60), rng.integers(4, 12)
        found = find_bars(100 * np.exp((rng.normal(0, 0.01, shape) + rng.normal(0, 0.01, (shape[0], 1))).cumsum(0)))
        assert found is None or found.close is None


def test_a_permanent_number_holds_an_asset_together(write):
    rows = [
        "10001,202401,,C", "10001,202402,OLD,0.02", "10001,202403,NEW,-0.01", "10001,202404,,0.03",
        "10002,202401,OLD,0.01", "10002,202402,TWIN,-0.02", "10002,202403,TWIN,-99", "10002,202404,TWIN,0.04",
        "10003,202401,TWIN,0.05", "10003,202402,TWIN,-0.03", "10003,202403,TWIN,0.01", "10003,202404,TWIN,B",
        "10004,202401,,0.02", "10004,202402,,-0.04", "10004,202403,,0.06", "10004,202404,,-0.01",
    ]  # fmt: skip
    market = read_returns(write("\n".join(["PERMNO,date,TICKER,RET", *rows])), missing="keep")
    assert market.returns.fillna(9).to_dict("list") == {
        "NEW": [9, 0.02, -0.01, 0.03],
        "TWIN (10002)": [0.01, -0.02, 9, 0.04],
        "TWIN (10003)": [0.05, -0.03, 0.01, 9],
        "10004": [0.02, -0.04, 0.06, -0.01],
    }
    assert said(market, "codes as missing values: -99, B, C")


def test_a_loss_in_percent_is_no_code(write):
    assert read_returns(write("Date,A\n202401,-55\n202402,12\n202403,-7")).returns["A"].tolist() == [-0.55, 0.12, -0.07]


def test_a_renamed_symbol_is_one_asset_unless_its_price_leaps(write):
    rows = pd.DataFrame({"Symbol": ["OLD"] * 15 + ["NEW"] * 25, "Close": PRICES["A"]})
    market = read_returns(write(rows.to_csv(), "X.csv"))
    assert_reads(market, RETURNS[["A"]], ["X"])
    assert said(market, "OLD becomes NEW on 2023-03-13")
    assert list(read_returns(write(rows.to_csv()), asset_column="Symbol", missing="keep").returns) == ["OLD", "NEW"]
    rows.loc[rows["Symbol"] == "NEW", "Close"] = PRICES["B"]
    with pytest.raises(InputError, match="quite another price"):
        read_returns(write(rows.to_csv()))


@pytest.mark.parametrize(
    ("encoding", "headings"),
    [
        ("gbk", "日期,收盘"),
        ("cp1251", "Дата,Цена"),
        ("cp949", "날짜,종가"),
        ("cp932", "日付,終値"),
        ("big5", "日期,收盤價"),
    ],
)
def test_the_code_page_that_yields_known_headings_wins(write, encoding, headings):
    market = read_returns(write(f"{headings}\n{PRICES['A'].to_csv(header=False)}".encode(encoding), "A.csv"))
    assert_reads(market, RETURNS[["A"]])
    assert said(market, f"Dates from column {headings[: headings.index(',')]}")


def test_a_stray_byte_does_not_spoil_the_other_names(write):
    text = PRICES.set_axis(["Société Générale", "Nestlé", "Herm@s"], axis=1).to_csv()
    assert list(read_returns(write(text.encode().replace(b"@", b"\xe8"))).returns) == [
        "Société Générale", "Nestlé", "Hermès",
    ]  # fmt: skip


@pytest.mark.parametrize("options", [{"column": "Kurs"}, {"assets": ["Kurs"]}])
def test_an_error_after_a_guessed_encoding_names_the_flag(write, options):
    with pytest.raises(InputError, match=r"read as cp1252\. If names look wrong, set --encoding"):
        read_returns(write(PRICES.rename(columns={"A": "é"}).to_csv().encode("cp1252")), **options)


def test_log_returns_below_minus_one_are_offered_their_flag(write):
    logs = np.log1p(RETURNS)
    logs.iloc[5, 0] = -1.4
    for frame in (logs, logs[["A"]]):
        with pytest.raises(InputError, match="--kind log-returns"):
            read_returns(write(frame.to_csv()))
        assert_reads(read_returns(write(frame.to_csv()), kind="log-returns", units="fraction"), np.expm1(frame))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_too_many_cells_are_refused_before_the_text_is_decoded(write, monkeypatch, pack):
    monkeypatch.setattr(grid, "HEAD_BYTES", 200)
    monkeypatch.setattr(grid, "MAX_CELLS", 150)
    monkeypatch.setattr(files, "decode", lambda *_: pytest.fail("the text was decoded"))
    with pytest.raises(InputError, match="41 rows of 4 cells are past the limit"):
        read_returns(write(pack(PRICES.to_csv().encode())))


def test_a_lack_of_memory_is_not_called_damage(write, monkeypatch):
    def exhaust(_):
        raise pa.ArrowMemoryError("malloc failed")

    monkeypatch.setattr(files, "grid_from_text", exhaust)
    with pytest.raises(InputError, match=re.escape("table.csv: There is too little memory")):
        read_returns(write(PRICES.to_csv()))
