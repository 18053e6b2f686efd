"""One table, written in many ways, reads back as the same numbers."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxrsmv.data.reader import read_returns

NAMES = ["Nestlé", "BRK.B", "LOW", "Acme, Inc."]
DATE_SPELLINGS = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y",
    "%a, %d %b %Y", "%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT23:30:00+09:00", "%m/%d/%Y 4:00 PM",
]  # fmt: skip


def prices(seed, rows=60):
    steps = np.random.default_rng(seed).normal(0, 0.01, (rows, len(NAMES)))
    levels = np.round([12, 990, 250_000, 3] * np.exp(steps.cumsum(axis=0)), 4)
    return pd.DataFrame(levels, pd.bdate_range("2021-02-15", periods=rows, name="Date"), NAMES)


def assert_same(market, returns):
    found = market.returns[NAMES]
    assert list(found.index) == list(returns.index)
    np.testing.assert_allclose(found, returns, rtol=0, atol=1e-14)
    assert market.returns.shape == returns.shape
    assert market.periods_per_year == 252


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("__MACOSX/._table.csv", b"\0\5")
        archive.writestr("export/table.csv", content)
    return buffer.getvalue()


def in_random_dialect(frame, is_prices, rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    thousands, point = pick(("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", "."))
    shape = pick("{}", "${}", "{} €", "USD {}") if is_prices else pick("{}", "{}%", "{} %")
    scale = 1 if is_prices else 100 if "%" in shape else pick(1, 100)
    brackets, spelling = pick(False, False, True), pick(*DATE_SPELLINGS)

    def number(value):
        digits = f"{abs(value) * scale:,.6f}".translate({ord(","): thousands, ord("."): point})
        return shape.format(digits) if value >= 0 else ("({})" if brackets else "-{}").format(shape.format(digits))

    dated = [(date.strftime(spelling), [number(value) for value in row]) for date, row in frame.iterrows()]
    layout = pick("wide", "wide", "long", "fields first", "tickers first") if is_prices else pick("wide", "long")
    if layout == "wide":
        header, rows = [[pick("Date", "", "Datum"), *NAMES]], [[date, *row] for date, row in dated]
    elif layout == "long":
        header = [["Symbol", "Date", "Close" if is_prices else "Return"]]
        rows = [[name, date, value] for date, row in dated for name, value in zip(NAMES, row, strict=True)]
    else:
        header = [["Price", *["Volume"] * 4, *["Adj Close"] * 4], ["Ticker", *NAMES, *NAMES]]
        header = [*(header if layout == "fields first" else header[::-1]), ["Date", *[""] * 8]]
        rows = [[date, *["1000"] * 4, *row] for date, row in dated]
    rows = pick(rows, rows[::-1], [rows[at] for at in rng.permutation(len(rows))])
    rows.insert(rng.integers(len(rows)), pick([], [""] * len(header[0])))
    title = pick([], [["Price history"]], [["Exported", "2024-01-31"], ["Source", "a vendor"], []])
    footer = pick([], [[], ["Copyright 2024 A Vendor"]])

    text = io.StringIO()
    quoting, ending = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n", "\r")
    writer = csv.writer(text, delimiter=pick(*",;\t|"), quoting=quoting, lineterminator=ending)
    writer.writerows([*title, *header, *rows, *footer])
    content = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"))
    return pick(bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped)(content)


@pytest.mark.parametrize("seed", range(150))
def test_text_dialects(tmp_path, seed):
    is_prices = seed % 3 > 0
    returns = prices(seed).pct_change().iloc[1:]
    returns = returns if is_prices else returns.round(6)
    path = tmp_path / "table"
    path.write_bytes(in_random_dialect(prices(seed) if is_prices else returns, is_prices, np.random.default_rng(seed)))
    assert_same(read_returns(path), returns)


def with_fields(frame):
    return pd.concat({"Open": frame + 1, "Close": frame}, axis=1, names=["Price", "Ticker"])


def long(frame):
    return frame.melt(ignore_index=False, var_name="ticker", value_name="px").reset_index()


WRITERS = {
    "excel": lambda frame, path: frame.to_excel(path, engine="openpyxl"),
    "excel, off the corner": lambda frame, path: frame.to_excel(path, engine="openpyxl", startrow=3, startcol=2),
    "excel, merged fields": lambda frame, path: with_fields(frame).to_excel(path, engine="openpyxl"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "parquet, zoned": lambda frame, path: frame.tz_localize("Asia/Tokyo").to_parquet(path),
    "parquet, fields": lambda frame, path: with_fields(frame).to_parquet(path),
    "parquet, long": lambda frame, path: long(frame).to_parquet(path),
    "row numbers": lambda frame, path: frame.reset_index().to_csv(path),
    "long with row numbers": lambda frame, path: long(frame).to_csv(path),
    "spaces": lambda frame, path: frame.to_csv(path, sep=" "),
    "no corner cell": lambda frame, path: frame.to_csv(path, index_label=False),
    "dates last": lambda frame, path: frame.assign(Date=frame.index).to_csv(path, index=False),
    "compact dates last": lambda frame, path: frame.assign(**{"": frame.index.strftime("%Y%m%d")}).to_csv(
        path, index=False
    ),
    "dates across the top": lambda frame, path: frame.T.to_csv(path),
    "summer time": lambda frame, path: frame.tz_localize("America/New_York").to_csv(path),
    "two-digit years": lambda frame, path: frame.to_csv(path, date_format="%d-%m-%y"),
    "two-digit years first": lambda frame, path: frame.to_csv(path, date_format="%y-%m-%d"),
    "serial numbers": lambda frame, path: frame.set_axis((frame.index - pd.Timestamp("1899-12-30")).days).to_csv(path),
    "unix time": lambda frame, path: frame.set_axis(frame.index.as_unit("s").astype("int64")).to_csv(path),
    "flat fields": lambda frame, path: (
        frame.add_suffix(".Adjusted").join((frame + 1).add_suffix(".Close")).to_csv(path)
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_files_that_pandas_writes(tmp_path, form):
    path = tmp_path / ("table.xlsx" if "excel" in form else "table")
    WRITERS[form](prices(0), path)
    assert_same(read_returns(path), prices(0).pct_change().iloc[1:])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Газпром", "Сбербанк", "Лукойл", "Аэрофлот"]),
        ("cp932", ["トヨタ自動車", "ソニー", "任天堂", "日立製作所"]),
    ],
)
def test_legacy_encodings_are_guessed_aloud_or_given(tmp_path, encoding, names):
    path = tmp_path / "table.csv"
    prices(0).set_axis(names, axis=1).to_csv(path, encoding=encoding)
    assert "--encoding" in read_returns(path).notes[0]
    assert list(read_returns(path, encoding=encoding).returns) == names
